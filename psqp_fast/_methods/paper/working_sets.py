"""Working sets as Algorithm 5.1 uses them: their subsets, their dependent entries and their Newton steps."""

import itertools

import numpy as np
from numpy.typing import NDArray

from ..._core.inputs import Vector
from ..._core.sides import EQUAL, INACTIVE, LOWER, UPPER, Sides
from ..._core.workspace import Workspace
from ..._ext.point import Instance, Point

Mask = NDArray[np.bool_]

MAX_ENUMERATED = 4  # entries whose power set is still searched: 16 subsets
WRONG_SIGN = 1e-6  # times η: how far a predicted slack or multiplier may miss, about as in an LP solver
PROBE_SHIFT, PROBE_DELTA = 10.0, 1e-10  # ρ and δ at which K tells the rank of J alone, down to about √(ρδ)
PROBE_PASSES = 3  # each shrinks what is outside the null space
IN_NULL_SPACE = 1e-6  # the share of a unit probe that must survive in an entry


def subsets(sides: Sides, optional: Mask) -> list[Sides]:
    """`sides` without each subset of the optional entries, fullest first. Empty if those are too many."""
    indices = np.flatnonzero(optional)
    if indices.size > MAX_ENUMERATED:
        return []
    found = []
    for count in range(indices.size + 1):
        for dropped in itertools.combinations(indices, count):
            found.append(sides.copy())
            found[-1][list(dropped)] = INACTIVE
    return found


def multiplier_range(held: Sides) -> tuple[Vector, Vector]:
    return np.where((held == LOWER) | (held == EQUAL), -np.inf, 0), np.where(held > 0, np.inf, 0)


def value_range(instance: Instance, held: Sides) -> tuple[Vector, Vector]:
    lower, upper = instance.lower, instance.upper
    return np.where(held == UPPER, upper, lower), np.where(held == LOWER, lower, upper)


def dependent(ws: Workspace, held: Sides) -> Mask:
    """The held entries whose gradients, in `ws.kkt`, take part in a dependence, so their multipliers are not unique.

    Solving with K and multiplying by -δ projects a random vector on the null space of Jᵀ.
    """
    kkt = ws.kkt
    n = ws.n
    primal = ws.scaling.primal
    dual = ws.scaling.dual
    if not held[n:].any():
        return np.zeros(held.size, bool)
    kkt.factorize(held, PROBE_SHIFT, PROBE_DELTA)
    if not kkt.factored:
        return held != INACTIVE
    probe = np.random.default_rng(0).standard_normal(held.size)
    for _ in range(PROBE_PASSES):
        probe[:n] = 0
        probe = -PROBE_DELTA * dual * kkt.solve(probe / primal)[0]
    probe[:n] = 0
    probe[:n] = (kkt.multiply(probe / dual) * dual)[:n]  # what the bounds' multipliers must make up for
    kkt.discard_factor()
    return (held != INACTIVE) & (np.abs(probe) > IN_NULL_SPACE)


def newton_step(ws: Workspace, base: Point, held: Sides) -> Point:
    """The end of the step that treats `held` as equalities, by the factor that `ws.kkt` has for it.

    It is not evaluated: its g is the linear estimate. Slacks and multipliers may have the wrong sign.
    """
    kkt = ws.kkt
    n = ws.n
    holding = held != INACTIVE
    gap = np.where(holding, value_range(base.instance, held)[0] - base.value, 0)
    step = np.r_[gap[:n], np.where(holding, 0, -base.lam)[n:]]  # the part that the working set dictates
    step += kkt.solve(np.r_[-base.residual, gap[n:]] - kkt.multiply(step))[0]
    image = kkt.multiply(step)
    trial = ws.new_point(base)
    trial.value[:] += np.r_[step[:n], image[n:]]
    trial.lam[:] = np.where(holding, np.r_[-base.residual - image[:n], base.lam_g + step[n:]], 0)
    trial.side[:] = held
    return trial
