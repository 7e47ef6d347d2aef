"""The whole way of a solve: the tables of stages, and the loop that runs one.

A stage takes a task, and returns its point and why it stopped, or None if the problem is not of its kind. Only the loop
chooses what comes next, shares out the work, and asks the gate.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.budget import Budget
from .._core.halt import Halt
from .._core.tolerances import PROMISING
from .._core.workspace import Workspace
from .adaptive.path import descend, go_on, homotopy, whole_step
from .attempt import CONVERGED, Attempt, Task
from .gate import Gate, Lead, Verdict
from .interior.stages import interior, interior_in_natural_units, mehrotra_if_convex, warm_interior
from .paper import psqp, stabilized
from .rays import follow_ray
from .secant_sqp import secant_sqp
from .square import keep_start, newton_if_square
from .widening import widen

LEADS = 20  # that the gate may give in one solve, as from one saddle after another
LEAD_WORK = 100  # interior-point iterations' worth, for QPs that no other stage could stand in for


class Stage(NamedTuple):
    name: str
    run: Callable[[Workspace, Task], Attempt | None]
    share: float = math.inf  # of the iterations that are left,
    least: float = 5  # but no fewer than these,
    most: float = math.inf  # and no more than these
    fallback: bool = False  # whether it is one; then it may end at the acceptable level
    afresh: bool = False  # whether it starts with nothing learnt
    after: str = ""  # the stage that must have run just before, if it serves only to complete that one


Table = tuple[Stage, ...]

# A warm solve: the adaptive scheme of the paper's section 8.
WHOLE_STEP = Stage("whole_step", whole_step, share=0.25)
HOMOTOPY = Stage("homotopy", homotopy, share=0.25)
DESCEND = Stage("descend", descend, share=0.25)
GO_ON = Stage("go_on", go_on, share=0.5)
SECANT = Stage("secant_sqp", secant_sqp)
WIDEN = Stage("widen", widen, share=0.25)
RAY = Stage("follow_ray", follow_ray)
WARM_INTERIOR = Stage("warm_interior", warm_interior, share=0.25, most=500, fallback=True)

FROM_THE_PATH: Table = (WHOLE_STEP, HOMOTOPY, DESCEND, WIDEN)
FROM_A_START: Table = (DESCEND, HOMOTOPY, WIDEN)
PAPER: dict[str, Table] = {"psqp": (Stage("psqp", psqp.follow), WIDEN),
                           "stabilized": (Stage("stabilized", stabilized.follow), WIDEN)}
PAPER_SHARE, PAPER_MOST = 0.5, 60  # with a fallback at hand; on a small problem the work alone would allow thousands

KEEP_START = Stage("keep_start", keep_start, afresh=True)
COLD: Table = (
    Stage("newton", newton_if_square, share=0.1, most=30, fallback=True, afresh=True),
    Stage("mehrotra", mehrotra_if_convex, fallback=True, afresh=True), RAY,
    WARM_INTERIOR._replace(after="mehrotra"),
    Stage("interior", interior, share=0.75, least=1000, fallback=True, afresh=True), WIDEN, RAY, WARM_INTERIOR,
    Stage("natural_units", interior_in_natural_units, share=0.75, most=500, fallback=True, afresh=True), WIDEN, RAY)
FALLBACK: Table = (WARM_INTERIOR, KEEP_START, *COLD)


def table_for(ws: Workspace, task: Task) -> Table:
    options = task.options
    secant = _secant(ws, task)
    if task.origin is None:
        return KEEP_START, *secant, *COLD
    if options.method == "auto":
        warm = FROM_A_START if task.origin is task.start.instance.p else FROM_THE_PATH
    else:
        warm = PAPER[options.method]
        if options.fallback:
            warm = warm[0]._replace(share=PAPER_SHARE, most=PAPER_MOST), *warm[1:]
    if options.fallback:
        return secant + warm + FALLBACK
    return secant + tuple(stage._replace(share=math.inf) for stage in warm)


def _secant(ws: Workspace, task: Task) -> Table:
    """A model without exact second derivatives has a stage of its own."""
    return (SECANT,) if (ws.model.curvature or ws.model.estimates) and task.options.method == "auto" else ()


def table_after(ws: Workspace, task: Task, lead: Lead) -> Table:
    """The stages that go on from a point that the gate has named."""
    options = task.options
    may_fall_back = (options.fallback or task.origin is None) and not lead.last
    if lead.elsewhere and options.method != "auto" and not may_fall_back:
        return ()  # the paper's methods only follow their branch
    return *_secant(ws, task), GO_ON, *(WARM_INTERIOR,) * may_fall_back


@np.errstate(all="ignore")  # wild trial points overflow, and are then rejected for not being finite
def solve(ws: Workspace, task: Task, gate: Gate, budget: Budget) -> Verdict:
    gate.begin(task.start.instance)
    try:
        if task.origin is None:
            return _run_table(ws, task, gate, budget)
        eta = _allow_warm_work(ws, task, budget)
        verdict = _run_table(ws, task, gate, budget)
    except Halt as halt:
        ws.monitor.stages.append(ws.monitor.step)
        return gate.cut_short(halt)
    budget.note(eta, fell_back=ws.monitor.stage == "interior")
    return verdict


def _run_table(ws: Workspace, task: Task, gate: Gate, budget: Budget) -> Verdict:
    table = table_for(ws, task)
    leads = 0
    while table:
        stage = table[0]
        table = table[1:]
        attempt = _run_stage(ws, task, stage, budget)
        if attempt is None:
            continue
        found = gate.judge(attempt, may_settle=stage.fallback)
        if isinstance(found, Verdict):
            return found
        ws.monitor.report_setback("the gate asks for more" if found else attempt.stop.value)
        if found is None:
            _keep_if_better(ws, task, attempt)
        elif leads < LEADS:
            leads += 1
            task.reached = found.point
            task.reached.guess_working_set()
            ws.allow(LEAD_WORK)
            table = table_after(ws, task, found) + table * (not found.last)
    return gate.give_up()


def _allow_warm_work(ws: Workspace, task: Task, budget: Budget) -> float:
    """For all stages before the first fallback together. Returns the η of the start, which it evaluates."""
    start = task.start
    ws.evaluate(start)
    ws.regularization.relax()
    if not ws.scaling.refits:  # the residual has no units yet
        ws.linearize(start)
    if task.origin is start.instance.p:
        start.guess_working_set()
    if not task.options.fallback:
        ws.allow(math.inf)
    elif start.eta == math.inf:  # only the homotopy can lead it into the model's domain
        ws.allow(LEAD_WORK)
    else:
        ws.allow(budget.allow(start.eta, start.mean_residual() <= PROMISING))
    return start.eta


def _run_stage(ws: Workspace, task: Task, stage: Stage, budget: Budget) -> Attempt | None:
    monitor = ws.monitor
    if stage.after and monitor.stages[-1:] != [stage.after]:
        return None
    monitor.step = stage.name
    began = monitor.iterations
    monitor.stage_end = began + min(max(stage.share * max(monitor.max_iter - began, 1), stage.least), stage.most)
    if stage.afresh:
        ws.forget()
    if stage.fallback:
        monitor.stage = "interior"
    if monitor.t < 1 and task.options.fallback:
        monitor.t = 1.0
    attempt = stage.run(ws, task)
    if attempt is not None:
        monitor.stages.append(stage.name)
        if stage.fallback and attempt.stop is CONVERGED:
            budget.interior_took(monitor.iterations - began)
    return attempt


def _keep_if_better(ws: Workspace, task: Task, attempt: Attempt) -> None:
    """The next warm stage goes on from the end of this one, unless that is worse than the start in every way."""
    point = attempt.point
    start = task.start
    if point.eta < math.inf and (task.origin is None or ws.monitor.stage == "interior" or point.eta < start.eta
                                 or point.theta <= start.theta):
        task.reached = ws.new_point(point)
