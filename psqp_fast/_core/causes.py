"""Why a solve ends as it does, each with a message that says what to try."""

import numpy as np

from .._ext.point import Point
from .._result import Cause
from .sides import beyond_bounds
from .workspace import Workspace

WORST_ROWS = 3  # named in a message
WORTH_NAMING = 1e-6  # the share of the worst violation from which another one is

MINIMUM = Cause("Solved: a local minimum to the tolerance.")
ACCEPTABLE_MINIMUM = Cause("Solved to the acceptable level: a local minimum, but not to the tolerance.")


def infeasible(point: Point) -> Cause:
    lower, upper = point.instance.lower[point.n:], point.instance.upper[point.n:]
    beyond = beyond_bounds(point)[point.n:]
    ranked = np.argsort(-beyond, kind="stable")[:WORST_ROWS].tolist()
    worst = tuple(i for i in ranked if beyond[i] > WORTH_NAMING * beyond.max())
    rows = ", ".join(f"{{g[{k}]}} = {point.g[i]:.6g} is outside [{lower[i]:g}, {upper[i]:g}] by {beyond[i]:.3g}"
                     for k, i in enumerate(worst))
    return Cause(f"Locally infeasible: no nearby point violates the constraints less. {rows}. "
                 "Check these rows and the bounds on their variables, or try another x0.", rows=worst)


def crossed_bounds(low: float, high: float, variable: int, rows: list[int]) -> Cause:
    """These rows bound one variable."""
    named = " and ".join(f"{{g[{k}]}}" for k in range(len(rows)))
    return Cause(f"One variable must be at least {low:g} and at most {high:g}, by {named}.", tuple(rows), (variable,))


def unbounded(point: Point) -> Cause:
    j = int(np.abs(point.x).argmax())
    return Cause(f"Unbounded: f fell to {point.f:.3g} as {{x[0]}} went to {point.x[j]:.3g}. Check the sign of the "
                 "objective, and add the bounds or constraints that are missing.", variables=(j,), function="objective")


def evaluation_error(ws: Workspace, point: Point, when: str = "") -> Cause:
    """Names the first function and entry that is NaN or infinite at the point."""
    found = _first_nonfinite(ws, point)
    return found._replace(text=f"Evaluation error: {when}{found.text}. Start where the model is defined, and add "
                          "bounds that keep x there.")


def _first_nonfinite(ws: Workspace, point: Point) -> Cause:
    f, g, gradient, jacobian, hessian = ws.model.evaluate(point.x, point.instance.p, point.lam_g)
    if not np.isfinite(f):
        assertion = ws.functions.failed_assertion(point.x, point.instance.p)
        if assertion is None:
            return Cause(f"the objective is {f}", function="objective")
        return Cause(f"an assertion of the model fails: {Cause.quoted(repr(assertion))}", function="objective")
    for i in np.flatnonzero(~np.isfinite(g))[:1].tolist():
        return Cause(f"entry {{i[0]}} of the constraints, {{g[0]}}, is {g[i]}", (i,), (), "constraints")
    for j in np.flatnonzero(~np.isfinite(gradient))[:1].tolist():
        return Cause(f"entry {{j[0]}} of the gradient is {gradient[j]}: the derivative of the objective by {{x[0]}}",
                     (), (j,), "gradient")
    entries = jacobian.tocoo()
    for k in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        return Cause(f"entry ({{i[0]}}, {{j[0]}}) of the jacobian is {entries.data[k]}: the derivative of {{g[0]}} by "
                     "{x[0]}", (int(entries.row[k]),), (int(entries.col[k]),), "jacobian")
    entries = hessian.tocoo()
    for k in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        return Cause(f"entry ({{j[0]}}, {{j[1]}}) of the hessian is {entries.data[k]}: a second derivative by "
                     "{x[0]} and {x[1]}", (), (int(entries.row[k]), int(entries.col[k])), "hessian")
    return Cause("the model gave NaN or Inf once but not again at the same point, or the residuals overflow")


def not_a_minimum(variable: int) -> Cause:
    return Cause("Not a minimum: the first-order conditions hold, but the problem curves down along a direction that "
                 "mostly moves {x[0]}. Try an x0 off this point, or the default method with fallback=True.",
                 variables=(variable,))


def stalled(point: Point, why: str) -> Cause:
    return Cause(f"Stalled with a KKT error of {point.error:.1e}: {why}")


def path_lost(point: Point, t: float) -> Cause:
    return stalled(point, f"the path could not be followed beyond t = {t:.6g}. It may fold or become infeasible there. "
                   "Try fallback=True, or a smaller change of p.")


def no_progress(ws: Workspace, point: Point) -> Cause:
    check = "" if ws.is_compiled else " If you wrote derivatives yourself, test them with check_derivatives."
    worst = _worst_entry(point, ws.tol)
    text = stalled(point, f"no step improves on this point{worst.text}.{check} Try better scaling or a larger tol; the "
                   "model must be twice differentiable.").text
    return worst._replace(text=text)


@np.errstate(all="ignore")
def _worst_entry(point: Point, tol: float) -> Cause:
    """A clause that names the row that is violated most, or else the variable that is least stationary, if any is."""
    beyond = beyond_bounds(point)[point.n:]
    if point.infeasibility > tol and beyond.max(initial=0) > 0:
        i = int(beyond.argmax())
        return Cause(f", where {{g[0]}} is outside its bounds by {beyond[i]:.3g}", rows=(i,))
    slopes = np.abs(point.residual[:point.n] + point.lam_x)
    j = int(slopes.argmax())
    if slopes[j] > tol:
        return Cause(f", where the Lagrangian still has a slope of {slopes[j]:.3g} in {{x[0]}}", variables=(j,))
    return Cause()


def noise_remains(point: Point, noise: float) -> Cause:
    return stalled(point, f"the functions are noisy or rounded, by about {noise:.0e}, so differences can neither "
                   "improve this point nor show it to be a minimum. Accept it with a tol above that error, or give "
                   "derivatives.")


def below_rounding(point: Point, tol: float) -> Cause:
    return Cause(f"Stalled at the best point, with a KKT error of {point.error:.1e}: tol = {tol:g} is below the "
                 "rounding error of this problem. Use a larger tol.")


def kink(variable: int) -> Cause:
    return Cause("Stalled where the derivatives jump as {x[0]} moves: the model seems to have a kink (abs, min, max, a "
                 "norm at zero) or noise. The point may well be a minimum. State a kink by extra variables and rows.",
                 variables=(variable,))
