"""What a layer is called with: the shapes that it takes, and the samples that it cannot solve as they stand."""

import numpy as np
from numpy.typing import NDArray

from .._core.inputs import INFINITE_BOUND, Vector, as_bounds, as_vector
from .._models.problem import Problem

Shape = tuple[int, ...]
Arguments = dict[str, Vector]  # those that were given, each with a row for each sample

BOUNDS = ("lbx", "ubx", "lbg", "ubg")
STARTS = ("x0", "lam_x0", "lam_g0")
NAMES = ("p", *STARTS, *BOUNDS)
FOR_ROWS = ("lam_g0", "lbg", "ubg")


def full_shapes(problem: Problem, shapes: dict[str, Shape]) -> dict[str, Shape]:
    """What each argument is broadcast to: the batch's shape, then its own size. p is among them, given or not."""
    n_p = problem._functions.n_p
    if "p" not in shapes and n_p:
        raise ValueError(f"p is missing: this problem has {n_p} parameters")
    shapes = {"p": (0,)} | shapes
    sizes = {}
    for name, shape in shapes.items():
        width = shape[-1] if shape else 1
        if name == "p":
            sizes[name] = width if n_p is None else n_p
        else:
            sizes[name] = problem.m if name in FOR_ROWS else problem.n
        if width != sizes[name] and (name == "p" or width != 1):
            size = sizes[name]
            raise ValueError(f"{name} must have shape ({size},) or (batch, {size}), but has shape {shape}")
    try:
        batch = np.broadcast_shapes(*(shape[:-1] for shape in shapes.values()))
    except ValueError:
        batched = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items() if len(shape) > 1)
        raise ValueError(f"the arguments have batches of different sizes: {batched}") from None
    return {name: (*batch, size) for name, size in sizes.items()}


def bound_of(name: str, n: int, lower: NDArray, upper: NDArray) -> NDArray:
    """The named one of BOUNDS, as a view of arrays whose last axis runs over (x, g)."""
    side = lower if name.startswith("lb") else upper
    return side[..., n:] if name in FOR_ROWS else side[..., :n]


def fill_bounds(problem: Problem, arguments: Arguments, lower: Vector, upper: Vector) -> None:
    """Writes each sample's bounds on (x, g): those given, and the problem's own for the rest."""
    lower[:] = problem._lower
    upper[:] = problem._upper
    for name in arguments.keys() & BOUNDS:
        given = arguments[name]
        infinite = np.abs(given) >= INFINITE_BOUND
        bound_of(name, problem.n, lower, upper)[:] = np.where(infinite, np.copysign(np.inf, given), given)


def find_faults(problem: Problem, arguments: Arguments, lower: Vector, upper: Vector) -> dict[int, str]:
    """For each sample with a NaN, an infinite p or start, or bounds that cross: what is wrong."""
    sound = np.ones(len(lower), bool)
    for name in arguments.keys() - BOUNDS:
        sound &= np.isfinite(arguments[name]).all(axis=1)
    if arguments.keys() & BOUNDS:
        sound &= ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all(axis=1)
    faults = {}
    for k in np.flatnonzero(~sound).tolist():
        sample = {name: rows[k] for name, rows in arguments.items()}
        try:
            for name in ("p", *STARTS):
                as_vector(name, sample.get(name, 0), None)
            as_bounds(problem.n, problem._lower, problem._upper, *map(sample.get, BOUNDS))
        except ValueError as error:
            faults[k] = str(error)
    return faults
