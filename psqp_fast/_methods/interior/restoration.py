"""Section 3.3: the restoration phase, which lowers the ℓ1 norm of the gap near the iterate by the same method."""

import contextlib

import numpy as np

from ..._core.inputs import Vector
from ..._core.sides import INACTIVE
from ..attempt import Attempt, Stop
from .barrier import Barrier, Layout
from .method import FilterMethod

GROWTH = 1e8  # by which its own infeasibility may grow: that starts at zero
TOL = 1e-8  # the loosest that it works to, since the gate has to find its end stationary
NEARLY_MET, TIGHTER = 1e2, 1e-2  # at a gap within so many tolerances, it goes on to that share of its own


def restore(method: FilterMethod) -> Attempt | None:
    """Moves the method's iterate to one that is less infeasible and that the filter takes. Else returns its end."""
    outer = method.barrier
    monitor = outer.ws.monitor
    curvature = outer.ws.model.curvature
    with curvature.definite() if curvature else contextlib.nullcontext():
        phase = _set_up(method)
        if phase is None:
            return Attempt(outer.point, Stop.UNDEFINED)
        stage = monitor.stage
        monitor.stage = "restoration"
        monitor.report_barrier(phase.barrier.point, phase.mu)
        end = _descend(method, phase)
    monitor.stage = stage
    return end or _hand_back(method, phase.barrier)


def _set_up(method: FilterMethod) -> FilterMethod | None:
    """The problem (30), and its first iterate."""
    outer = method.barrier
    options = method.options
    n = outer.n
    m = outer.m
    size = outer.size
    count = outer.count
    rows = np.flatnonzero(outer.side[n:] != INACTIVE)
    added = np.append(size + rows, size + m + rows)
    weight = np.concatenate([outer.weight, outer.weight[n:], outer.weight[n:]])
    layout = Layout(outer.side, np.append(outer.index, added).astype(np.int32),
                    np.append(outer.sign, np.ones(added.size)), np.append(outer.pull, options.kappa_d * weight[added]),
                    weight)
    spring = options.resto_proximity_weight / np.maximum(1 / weight[:n], np.abs(outer.point.x)) ** 2
    price = options.resto_penalty_parameter
    inner = Barrier(outer.ws, outer.ws.new_point(outer.point), layout, 1.0, outer.confined, price, spring)

    mu = max(method.mu, outer.here.largest_gap)
    inner.here.v[:size] = outer.here.v
    inner.here.distance[:count] = outer.here.distance
    inner.here.z[:count] = np.minimum(outer.cost * outer.here.z, price * weight[outer.index])
    _close_gap(inner, count, mu, price)
    inner.here.z[count:] = mu / inner.here.distance[count:]
    inner.point.lam_g[:] = 0
    return FilterMethod(inner, options, mu, min(method.tol, TOL), GROWTH) if inner.linearize() else None


def _close_gap(inner: Barrier, count: int, mu: float, price: float) -> None:
    """Gives p and n the values (33) that are best for the present x and s. `count` bounds come before theirs."""
    here = inner.here
    weight = inner.weight[inner.n:inner.size]
    gap = (inner.point.g - here.v[inner.n:inner.size]) * weight
    here.v[inner.size:] = np.append(_part(-gap, mu / price) / weight, _part(gap, mu / price) / weight)
    here.distance[count:] = here.v[inner.index[count:]]
    inner.measure()


def _part(gap: Vector, level: float) -> Vector:
    """The n of (33), in a form that does not cancel."""
    root = np.hypot(level, gap)
    return (level + np.where(gap > 0, level * (level / (root + gap)), root - gap)) / 2


def _descend(method: FilterMethod, phase: FilterMethod) -> Attempt | None:
    """Returns None once the method can go on."""
    outer = method.barrier
    inner = phase.barrier
    options = method.options
    monitor = outer.ws.monitor
    search = method.search
    search.filter.begin(outer.here.theta, outer.here.phi(method.mu), 0)
    search.filter.close()
    met = min(method.tol, options.constr_viol_tol)
    square = method.square  # then the phase goes on to the end
    goal = max(0 if square else options.required_infeasibility_reduction * outer.here.largest_gap, met)
    first_tol = phase.tol
    failed = False
    while monitor.next_iteration(inner.point):
        if phase.step():
            failed = False
        elif failed:
            return Attempt(inner.point, Stop.LEAST_VIOLATION)
        else:
            failed = True
            _close_gap(inner, outer.count, phase.mu, options.resto_penalty_parameter)
            inner.linearize()
            phase.measure()
        there = outer.there
        there.v[:] = inner.here.v[:outer.size]
        there.distance[:] = inner.here.distance[:outer.count]
        outer.arrive(inner.point)
        measures = there.theta, there.phi(method.mu)
        if there.largest_gap <= goal and (square or (search.filter.admits(*measures)
                                                     and search.filter.improves(*measures))):
            return None
        if phase.error <= phase.tol == first_tol and there.largest_gap <= NEARLY_MET * first_tol:
            phase.tol *= TIGHTER
        if phase.error <= phase.tol or phase.has_settled():
            return Attempt(inner.point, Stop.LEAST_VIOLATION)
        phase.update_mu()
    return Attempt(inner.point, Stop.SPENT)


def _hand_back(method: FilterMethod, inner: Barrier) -> Attempt | None:
    """The bounds' multipliers move as if the whole phase had been one Newton step, and those of the rows are zero."""
    outer = method.barrier
    here, there = outer.here, outer.there
    change = (method.mu / outer.cost - here.z * there.distance) / here.distance
    tau = method.search.tau
    there.z[:] = here.z + change * tau / max(tau, (-change / here.z).max(initial=0))
    unit = outer.weight[outer.index] / outer.cost
    if (there.z / unit).max(initial=0) > method.options.bound_mult_reset_threshold:
        there.z[:] = unit
    central = method.mu / outer.cost / there.distance
    there.z[:] = there.z.clip(central / method.options.kappa_sigma, central * method.options.kappa_sigma)  # (16)
    inner.point.lam_g[:] = 0
    outer.trial = outer.accept(inner.point)
    if not outer.linearize():
        return Attempt(outer.point, Stop.UNDEFINED)
    method.measure()
    return None
