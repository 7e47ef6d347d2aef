"""Checks the callbacks and patterns given to `Problem`, and joins them into its functions."""

from typing import Any

from ..._core.functions import Functions
from .block import Block, Callback
from .differences import Box
from .functions import CallbackFunctions
from .in_place import InPlace, fills_in_place, value_pattern
from .jitted import JittedFunctions, all_jitted
from .pattern import Pattern


def from_callbacks(n: int, m: int, n_p: int | None, callbacks: dict[str, Any], jac_sparsity: Any, hess_sparsity: Any,
                   box: Box) -> Functions:
    given = {name: function for name, function in callbacks.items() if function is not None or name == "objective"}
    for name, function in given.items():
        if not callable(function):
            raise TypeError(f"{name} must be a function, not {function!r:.60}")
    if "constraints" not in given and (m or "jacobian" in given):
        raise ValueError(f"`constraints` is missing, though {f'm is {m}' if m else '`jacobian` is given'}")

    for name, size in (("gradient", n), ("constraints", m)):
        if fills_in_place(given.get(name), inputs=2):
            if not size:
                raise ValueError("`constraints` fills an array, so m must give its length, but m is 0")
            given[name] = InPlace(given[name], size)
    for name, inputs, keyword, sparsity, shape in (("jacobian", 2, "jac_sparsity", jac_sparsity, (m, n)),
                                                   ("hessian", 3, "hess_sparsity", hess_sparsity, (n, n))):
        if fills_in_place(given.get(name), inputs):
            pattern = value_pattern(name, keyword, sparsity, shape)
            given[name] = InPlace(given[name], pattern.nnz, pattern, name == "hessian" and pattern.is_triangular())

    jac = None if jac_sparsity is None else Pattern.of("jac_sparsity", jac_sparsity, (m, n))
    hess = None if hess_sparsity is None else Pattern.of("hess_sparsity", hess_sparsity, (n, n)).symmetric()
    call = {name: Callback(f"the result of `{name}`", function) for name, function in given.items()}
    if "constraints" in call and not m:
        call["constraints"] = Callback("since m is 0, the result of `constraints`", given["constraints"])
    functions = CallbackFunctions(
        n, n_p, Block(1, call["objective"], call.get("gradient")),
        [Block(m, call["constraints"], call.get("jacobian"), jac)] if "constraints" in call else [],
        box, call.get("hessian"), hess, call.get("gradient_p"), call.get("jacobian_p"), call.get("hessian_p"))
    return JittedFunctions(functions, given) if all_jitted(given) else functions
