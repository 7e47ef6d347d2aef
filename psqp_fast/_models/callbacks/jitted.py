"""Hands Numba callbacks to the kernels as one C function."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.inputs import Vector
from ..._ext.jitted_model import JittedModel, Task
from ..._ext.python_model import scatter
from .functions import CallbackFunctions
from .in_place import InPlace
from .model import first_patterns


def all_jitted(given: dict[str, Any]) -> bool:
    """Whether every callback that a solve needs is there, compiled, and (but for the objective) fills an array."""
    names = ["gradient", "hessian"] + (["constraints", "jacobian"] if "constraints" in given else [])
    if not all(isinstance(given.get(name), InPlace) for name in names):
        return False
    return all(map(is_native, (given["objective"], *(given[name].function for name in names))))


def is_native(function: Any) -> bool:
    """Whether Numba compiles it, and not in object mode, which only Python can call."""
    return hasattr(function, "py_func") and not getattr(function, "targetoptions", {}).get("forceobj")


class JittedFunctions:
    """Solves call the compiled entry point. Everything else calls the same functions through Python."""

    def __init__(self, interpreted: CallbackFunctions, given: dict[str, Any]) -> None:
        self.n, self.m, self.n_p = interpreted.n, interpreted.m, interpreted.n_p
        self.parameter_derivatives = interpreted.parameter_derivatives
        self.failed_assertion = interpreted.failed_assertion
        self._interpreted, self._given = interpreted, given

    def __reduce__(self) -> tuple[Any, ...]:
        return JittedFunctions, (self._interpreted, self._given)

    def new_model(self) -> JittedModel:
        jacobian, upper = first_patterns(self._interpreted)
        hessian: InPlace = self._given["hessian"]
        assert hessian.pattern is not None
        # Sorting the values' numbers, counted from the end so that none is 0, shows where each value belongs.
        numbers = hessian.pattern.filled(np.arange(-hessian.size, 0.0))
        places = np.full((2, upper.nnz), float(hessian.size))
        scatter(upper.indptr, upper.indices, *(numbers.mirrored() if hessian.one_triangle else numbers), *places)
        return JittedModel(self.n, self.m, self._entry, self._replay,
                           (jacobian.indptr, jacobian.indices, upper.indptr, upper.indices),
                           hessian.size, *places.astype(np.intp))

    def _replay(self, task: int, x: Vector, p: Vector, lam_g: Vector) -> None:
        self._given[Task(task).name.lower()](*((x, p, lam_g) if task == Task.HESSIAN else (x, p)))

    @cached_property
    def _entry(self) -> Any:
        filling = {name: each.function for name, each in self._given.items() if isinstance(each, InPlace)}
        return compile_entry(self.n, self.m, self._given["objective"], **filling)


def compile_entry(n: int, m: int, objective: Callable[..., float], gradient: Any, hessian: Any,
                  constraints: Any = None, jacobian: Any = None) -> Any:
    import numba
    from numba.core.types import CPointer, float64, intc, intp

    if constraints is None:
        constraints = jacobian = numba.njit(lambda x, p, out: None)
    doubles = CPointer(float64)
    signature = intc(intc, doubles, doubles, intp, doubles, doubles, intp)

    @numba.njit(signature)
    def run(task: int, x_at: Any, p_at: Any, n_p: int, lam_at: Any, out_at: Any, size: int) -> int:
        x, p, out = numba.carray(x_at, n), numba.carray(p_at, n_p), numba.carray(out_at, size)
        if task == Task.OBJECTIVE:
            out[0] = objective(x, p)
        elif task == Task.GRADIENT:
            gradient(x, p, out)
        elif task == Task.CONSTRAINTS:
            constraints(x, p, out)
        elif task == Task.JACOBIAN:
            jacobian(x, p, out)
        else:
            hessian(x, p, numba.carray(lam_at, m), out)
        return 0

    # A function of its own, since Numba takes seconds to compile a long `try` block.
    @numba.cfunc(signature)
    def entry(task: int, x_at: Any, p_at: Any, n_p: int, lam_at: Any, out_at: Any, size: int) -> int:
        try:
            return run(task, x_at, p_at, n_p, lam_at, out_at, size)
        except Exception:
            return 1

    return entry
