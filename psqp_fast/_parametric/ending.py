"""Names the reason why a path ends before t = 1."""

import numpy as np

from .._result import Status
from .nodes import Node
from .tracer import Tracer
from .trouble import Cause, Collapse, Trouble

FOLD, BIFURCATION = "fold", "bifurcation"

NEAR = 1e-5  # in t: how far from the end its signs are looked for
STEEPENING = 10  # of the tangent over that distance; at a fold it is the root of NEAR over the distance left
LEAST_ORDER = 0.1  # of a pole; a bounded entry has order 0
CLOSING_ORDER = 0.9  # multipliers grow as distance^-1/2 where the feasible set closes, and ^-1 where it is only pinched
BASELINE = 6  # nodes over which an order is measured

ELSEWHERE = "solve(p_end) goes on to another minimum, if there is one."


def explain(tracer: Tracer, trouble: Trouble) -> tuple[str, str]:
    """The status and the message."""
    status, reason = _at_collapse(tracer, trouble.cause) if isinstance(trouble, Collapse) else _at_event(trouble.cause)
    return status, f"The path ends at t = {tracer.nodes[-1].t if tracer.nodes else 0:.10g}: {reason}"


def _at_event(cause: Cause) -> tuple[str, str]:
    if cause is Cause.INFEASIBLE:
        return Status.INFEASIBLE, "beyond it the problem is locally infeasible. The last events name the rows at fault."
    if cause is Cause.NONCONVEX:
        return FOLD, f"a fold, where a constraint stops holding x and the minimum vanishes. {ELSEWHERE}"
    if cause is Cause.FLAT:
        return BIFURCATION, f"a bifurcation, where the minimum is not isolated and x may jump. {ELSEWHERE}"
    if cause is Cause.NOT_FINITE:
        return Status.EVALUATION_ERROR, f"{cause.value} just beyond it."
    return Status.STALLED, f"{cause.value}. Try check_derivatives, better scaling, or solve(p_end)."


def _at_collapse(tracer: Tracer, cause: Cause) -> tuple[str, str]:
    n, size, last = tracer.system.n, tracer.system.size, tracer.nodes[-1]
    start = max(k for k in range(1, len(tracer.nodes)) if tracer.nodes[k].t == tracer.nodes[k - 1].t)
    piece = tracer.nodes[start:]
    if _order_of_pole(piece, slice(n)) > LEAST_ORDER:
        return Status.UNBOUNDED, "x grows without bound there."
    order = _order_of_pole(piece, slice(size, 2 * size))
    if LEAST_ORDER < order < CLOSING_ORDER:
        return Status.INFEASIBLE, "the feasible set closes there, and the multipliers grow without bound."
    if order >= CLOSING_ORDER:
        return Status.STALLED, f"the multipliers grow without bound there. {ELSEWHERE}"
    earlier = next((node for node in reversed(piece) if node.t < last.t - NEAR), piece[0])
    before, after = (np.abs(node.rate[:n] / last.unit[:n]).max() for node in (earlier, last))
    if after > STEEPENING * before and cause is not Cause.NOT_FINITE:
        return FOLD, f"a fold, where the minimum meets a saddle and both vanish. {ELSEWHERE}"
    if any(why is Cause.NONCONVEX and abs(t - last.t) < NEAR for t, why in tracer.refusals):
        return BIFURCATION, f"a bifurcation, where the minimum turns into a saddle. {ELSEWHERE}"
    return _at_event(cause)


def _order_of_pole(piece: list[Node], where: slice) -> float:
    """a, if the fastest of these entries grows as distance^-a. Then state / rate is distance / a."""
    earlier, last = piece[-BASELINE:][0], piece[-1]
    i = int(np.abs(last.rate[where] / last.unit[where]).argmax())
    with np.errstate(all="ignore"):
        before, after = (node.state[where][i] / node.rate[where][i] for node in (earlier, last))
    return (last.t - earlier.t) / (before - after) if 0 < after < min(before, np.sqrt(NEAR)) else 0.0
