"""SciPy's forms of objectives, constraints and bounds, as blocks of callbacks."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning
from scipy.sparse.linalg import LinearOperator

from ..._core.inputs import Vector, as_numbers, as_vector
from ..._models.callbacks.block import Block, Callback, Step
from ..._models.callbacks.entries import Entries, as_entries, joined
from ..._models.callbacks.pattern import Pattern

Function = Callable[..., Any]


class Constraint(NamedTuple):
    block: Block
    lower: Vector
    upper: Vector
    kind: str | None = None  # "eq" or "ineq" where it came as a dict


def from_products(name: str, product: Function, n: int) -> Entries:
    """The nonzeros of a matrix that is known only by its products with vectors."""
    columns = (as_entries(name, product(np.eye(1, n, j)[0]), (n, 1)) for j in range(n))
    return joined([column._replace(columns=column.columns + j) for j, column in enumerate(columns)])


def hessian_entries(name: str, hessian: Any, n: int) -> Entries:
    if isinstance(hessian, LinearOperator):
        return from_products(name, hessian.matvec, n)
    return as_entries(name, hessian, (n, n))


def split_pair(both: Function) -> tuple[Function, Function]:
    """The value and the derivative of a function that returns the pair, which is called once for each x."""
    last: list[Any] = [None, None]

    def pair(x: Vector, *args: Any) -> Any:
        if (at := x.tobytes()) != last[0]:
            last[:] = at, both(x, *args)
        return last[1]

    return (lambda *at: pair(*at)[0]), (lambda *at: pair(*at)[1])


def objective_block(fun: Function, args: tuple[Any, ...], jac: Function | None, hess: Function | None,
                    hessp: Function | None) -> Block:
    name = f"the result of `{'hess' if hess else 'hessp'}`"

    def hessian(x: Vector, p: Vector, weights: Vector) -> Entries:
        if hess:
            entries = hessian_entries(name, hess(x, *args), x.size)
        else:
            assert hessp is not None
            entries = from_products(name, lambda v: hessp(x.copy(), v, *args), x.size)
        return entries._replace(values=weights[0] * entries.values)

    return Block(1, Callback("the result of `fun`", lambda x, p: fun(x, *args)),
                 Callback("the result of `jac`", lambda x, p: jac(x, *args)) if jac else None,
                 hessian=Callback(name, hessian) if hess or hessp else None)


def difference_step(eps: Any, relative: Any, n: int, owner: str = "") -> Step | None:
    """From SciPy's `eps`, or else its `finite_diff_rel_step`."""
    if eps is None and relative is None:
        return None
    name, given = (f"{owner}finite_diff_rel_step", relative) if eps is None else ("eps", eps)
    return Step(np.abs(as_vector(name, given, n, broadcast=True)), relative=eps is None)


def listed(constraints: Any) -> list[Any]:
    """From one constraint, None, or any collection of them."""
    if isinstance(constraints, Mapping | LinearConstraint | NonlinearConstraint):
        return [constraints]
    return [] if constraints is None else list(constraints)


def as_constraints(constraints: Any, x0: Vector, step: Step | None = None) -> list[Constraint]:
    """`step` is for the differences of those that do not name their own."""
    rows = [as_constraint(f"constraints[{i}]", each, x0) for i, each in enumerate(listed(constraints))]
    for row in rows:
        row.block.step = row.block.step or step
    return rows


def as_constraint(name: str, given: Any, x0: Vector) -> Constraint:
    if isinstance(given, Mapping):
        kind = str(given.get("type")).lower()
        if kind not in ("eq", "ineq"):
            raise ValueError(f"{name}['type'] must be 'eq' or 'ineq', not {given.get('type')!r}")
        block = nonlinear_block(name, x0, given.get("fun"), given.get("jac"), args=given.get("args", ()))
        return Constraint(block, np.zeros(block.size), np.full(block.size, 0 if kind == "eq" else np.inf), kind)
    if isinstance(given, LinearConstraint):
        block = linear_block(name, given.A, x0.size)
    elif isinstance(given, NonlinearConstraint):
        block = nonlinear_block(name, x0, given.fun, given.jac, given.hess, given.finite_diff_jac_sparsity)
        block.step = difference_step(None, given.finite_diff_rel_step, x0.size, f"{name}.")
    else:
        raise TypeError(f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint, not {given!r:.60}")
    if np.any(given.keep_feasible):
        warnings.warn(f"psqp_fast ignores keep_feasible of {name}", OptimizeWarning, stacklevel=2)
    lower, upper = (as_vector(f"{name}.{side}", getattr(given, side), block.size, broadcast=True, finite=False)
                    for side in ("lb", "ub"))
    return Constraint(block, lower, upper)


def linear_block(name: str, matrix: Any, n: int) -> Block:
    shape = matrix.shape[0], n
    entries = as_entries(f"{name}.A", matrix, shape)
    transposed = entries.transposed()
    return Block(shape[0], Callback(name, lambda x, p: transposed.combine_rows(x, shape[0])),
                 Callback(name, lambda x, p: entries),
                 Pattern(entries.rows, entries.columns, shape), linear=True)


def nonlinear_block(name: str, x0: Vector, fun: Any, jac: Any, hess: Any = None, sparsity: Any = None,
                    args: Any = ()) -> Block:
    """Whatever stands for `jac` or `hess` without being a function, such as "2-point" or BFGS(), means differences."""
    if not callable(fun):
        raise TypeError(f"the `fun` of {name} must be a function, not {fun!r:.60}")
    of_fun, of_jac, of_hess = (f"the result of the `{part}` of {name}" for part in ("fun", "jac", "hess"))

    def value(x: Vector, p: Vector | None = None) -> Vector:
        return as_numbers(of_fun, fun(x, *args)).ravel()

    size, n = value(x0.copy()).size, x0.size
    return Block(size, Callback(of_fun, value), Callback(of_jac, lambda x, p: jac(x, *args)) if callable(jac) else None,
                 None if sparsity is None else Pattern.of(f"{name}.finite_diff_jac_sparsity", sparsity, (size, n)),
                 Callback(of_hess, lambda x, p, v: hessian_entries(of_hess, hess(x, v), n)) if callable(hess) else None)


def bound_sides(bounds: Any, n: int) -> tuple[Any, Any]:
    """lbx and ubx from None, Bounds, or (low, high) pairs in which None means no bound."""
    if bounds is None:
        return None, None
    if isinstance(bounds, Bounds):
        return bounds.lb, bounds.ub
    try:
        pairs = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in bounds]
    except (TypeError, ValueError):
        raise ValueError("bounds must be a Bounds or a sequence of (low, high) pairs") from None
    if len(pairs) not in (1, n):
        raise ValueError(f"bounds must have a pair for each of the {n} variables, but has {len(pairs)}")
    lower, upper = zip(*pairs, strict=True)
    return np.hstack(lower), np.hstack(upper)
