"""A problem whose derivatives the user gives, or shapes by options of the functions that CasADi makes for Ipopt."""

import contextlib
from collections.abc import Callable, Collection, Mapping
from typing import Any

import casadi as ca
import numpy as np

from ..._core.inputs import Vector
from ..._models.casadi.buffers import BufferedCall
from ..._models.casadi.functions import CasadiFunctions
from ..._models.casadi.nlp import as_function
from ..._models.problem import Problem
from ..ipopt import Settings
from .oracle import RECIPES, Oracle, expressions_of, shaped

OPTION_OF = {"nlp_grad_f": "grad_f", "nlp_jac_g": "jac_g", "nlp_hess_l": "hess_lag"}
SHAPING = ("common_options", "specific_options")  # they act on CasADi's functions, which must then be the ones called


def given_functions(options: Mapping[str, Any], oracle: Oracle) -> dict[str, ca.Function]:
    """By CasADi's name, the derivatives that come from those options, from the option "cache", or from a library."""
    n, m, given = oracle.x.nnz(), oracle.g.nnz(), {}
    for name, shape in zip(OPTION_OF, ((n, 1), (m, n), (n, n)), strict=True):
        option, (inputs, outputs) = OPTION_OF[name], RECIPES[name]
        function = options.get(option, options.get("cache", {}).get(name))
        if function is None and oracle.library is not None:
            with contextlib.suppress(RuntimeError):
                function = oracle.derived(name)
        if function is None:
            continue
        if not isinstance(function, ca.Function) or (function.n_in(), function.n_out()) != (len(inputs), len(outputs)):
            raise ValueError(f"{option} must be a casadi.Function from ({', '.join(inputs)}) to ({', '.join(outputs)})")
        pattern = function.sparsity_out(len(outputs) - 1)
        if pattern.shape != shape and not (option == "grad_f" and pattern.shape == shape[::-1]):
            raise ValueError(f"{option} must give a matrix of shape {shape}, but gives {pattern.shape}")
        if option == "hess_lag" and not pattern.is_triu():
            raise ValueError("hess_lag has entries below the diagonal, but the Hessian must be upper triangular")
        given[name] = function
    return given


def needs_casadi(options: Mapping[str, Any], given: Collection[str]) -> bool:
    return bool(given) or any(options.get(key) for key in SHAPING)


def with_given_derivatives(oracle: Oracle, options: Mapping[str, Any], given: Mapping[str, ca.Function],
                           settings: Settings) -> Problem:
    """Beside a given Hessian, the rest of the model still runs in vector loops."""
    if needs_casadi(options, given.keys() - {"nlp_hess_l"}) or settings.ipopt["hessian_approximation"] != "exact":
        return _evaluated_by_casadi(oracle, options, given, settings)
    x, p, weight, lam_g = symbols = [ca.MX.sym(name, size) for name, size in zip(
        RECIPES["nlp_hess_l"][0], (oracle.x.nnz(), oracle.p.nnz(), 1, oracle.g.nnz()), strict=True)]
    hessian = _last_output(given["nlp_hess_l"], shaped(x, oracle.x), shaped(p, oracle.p),
                           settings.sense * weight, lam_g)
    nlp = expressions_of(oracle.model)
    model = oracle.model if settings.sense > 0 else as_function(nlp | {"f": -nlp["f"]})
    return Problem._of(CasadiFunctions(model, hessian=ca.Function("given", symbols, [hessian])), None, None, None, None)


def _evaluated_by_casadi(oracle: Oracle, options: Mapping[str, Any], given: Mapping[str, ca.Function],
                         settings: Settings) -> Problem:
    """CasADi derives what is not given. Where Ipopt would approximate the Hessian, differences give it."""
    n, m, n_p, sense = oracle.x.nnz(), oracle.g.nnz(), oracle.p.nnz(), settings.sense
    x, p, lam_g = ca.MX.sym("x", n), ca.MX.sym("p", n_p), ca.MX.sym("lam_g", m)

    def last_output(name: str, *more: Any) -> ca.MX:
        function = given[name] if name in given else oracle.derived(name, options)
        return _last_output(function, shaped(x, oracle.x), shaped(p, oracle.p), *more)

    def in_place(value: ca.MX) -> Callable[..., None]:
        evaluate = _evaluation([x, p], value)
        return lambda x, p, out: np.copyto(out, evaluate(x, p))

    f = _evaluation([x, p], sense * ca.densify(last_output("nlp_f")))
    parts: dict[str, Any] = {"objective": lambda x, p: f(x, p)[0],
                             "gradient": in_place(sense * ca.densify(last_output("nlp_grad_f")))}
    if m:
        jacobian = last_output("nlp_jac_g")
        parts |= {"constraints": in_place(ca.densify(last_output("nlp_g"))), "jacobian": in_place(jacobian),
                  "jac_sparsity": ca.DM(jacobian.sparsity(), 1).sparse()}
    if settings.ipopt["hessian_approximation"] == "exact":
        hessian = ca.triu2symm(last_output("nlp_hess_l", sense, lam_g))
        values = _evaluation([x, p, lam_g], hessian)
        parts |= {"hessian": lambda x, p, lam_g, out: np.copyto(out, values(x, p, lam_g)),
                  "hess_sparsity": ca.DM(hessian.sparsity(), 1).sparse()}
    return Problem(n=n, m=m, n_p=n_p, **parts)


def _last_output(function: ca.Function, *arguments: Any) -> ca.MX:
    """An input that the function does not use may be empty."""
    return function.call([value if function.nnz_in(i) else ca.MX(*function.size_in(i))
                          for i, value in enumerate(arguments)], False, True)[-1]


def _evaluation(symbols: list[ca.MX], value: ca.MX) -> Callable[..., Vector]:
    """A function from vectors to the nonzeros of the value, which its next call overwrites."""
    call = BufferedCall(ca.Function("given", symbols, [value]))
    return lambda *arguments: call.at(*arguments)[0]
