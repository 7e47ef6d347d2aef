"""Follows a minimum along a line in p: smoothly on each working set, and by (3.1) from one set to the next."""

import numpy as np

from .._core.inputs import Vector
from .._core.monitor import Monitor
from .._core.sides import EQUAL, INACTIVE, Sides, held_at
from .._ext.point import Instance, Point
from .._methods.checks.second_order import way_down
from .direction import STILL, is_unloaded, jump, one_sided
from .margins import LOCATED, TOGETHER, Indices, Margins, speed_of
from .newton import refine, settle, state_of, touching
from .nodes import Node, rate_between, state_between
from .system import LEAST_RESIDUAL, System
from .trouble import Cause, Collapse, Trouble

LONGEST_STEP = 1 / 8  # so that no feature wider than a sixteenth of the path falls between two nodes
SHORTEST_STEP = 1e-11  # the path ends where no longer one succeeds
CRAWL, STUMBLES = 1e-7, 20  # or where it has not moved this far in spite of so many failures
GROWTH, SHRINKAGE, SAFETY = 3.0, 0.25, 0.8  # of the step
OVERSHOOT = 1.2  # a step ends just beyond the next crossing that the tangent foresees,
LEAST_SHARE = 1e-3  # but is not cut to less than this, or a margin that only touches zero would never be passed
HALVING_GAIN = 4  # the error of a step's cubic over that of its two halves, which are kept: 16 in the limit
STRAIGHT = 0.05  # error over distance moved, which holds the branch however small x is or however loose the tolerance
ROUGH_TANGENT = 1e6  # how much more rounding a tangent may have than asked for, since each step checks it anyway
LEAST_NOISE = 1e-12
NOISE_MARGIN = 10  # times the error that Newton's method leaves
SMALLEST_FEATURE = 1e3  # times the noise: the least that STRAIGHT looks at


class Tracer:
    """`run` fills `nodes`. It raises Trouble where the path ends, and Halt at a limit."""

    def __init__(self, system: System, solution: Point, p_end: Vector, tol: float, monitor: Monitor) -> None:
        self.system, self.tol, self.monitor = system, tol, monitor
        self.origin, self.p_end, self.dp = solution.instance, p_end, p_end - solution.instance.p
        self.point = system.adopt(solution, ROUGH_TANGENT, pivoting=False)  # for each node; `side` is the working set
        self.nodes: list[Node] = []
        self.jumps: list[float] = []  # where the multipliers did
        self.refusals: list[tuple[float, Cause]] = []  # where each rejected step would have led
        self.tied = np.zeros(system.size, np.int8)  # entries whose side was chosen at the last node

    def run(self) -> None:
        self._begin()
        h = LONGEST_STEP
        while (last := self.nodes[-1]).t < 1:
            self.monitor.t = last.t
            self.monitor.next_iteration(self.point)
            time_left = self.margins.time_left(last)
            if (due := np.flatnonzero((time_left <= TOGETHER) & (self.tied[self.margins.entry] == INACTIVE))).size:
                self._turn(due)
                continue
            step = min(h, max(OVERSHOOT * float(time_left.min(initial=np.inf)), LEAST_SHARE * h, SHORTEST_STEP))
            try:
                ahead, doubt, error = self._step(last, 1.0 if last.t + step > 1 - SHORTEST_STEP else last.t + step)
                factor = min(max(SAFETY / error**0.25, SHRINKAGE), GROWTH) if error else GROWTH
                if not error <= 1:
                    raise Trouble(Cause.ROUGH)
                crossing = self._advance(ahead, doubt)
            except Trouble as trouble:
                self.monitor.rejected += 1
                self.refusals.append((last.t + step, trouble.cause))
                h = step * (factor if trouble.cause is Cause.ROUGH else SHRINKAGE)
                if h < SHORTEST_STEP or self._is_crawling():
                    raise Collapse(trouble.cause) from None
                continue
            self.monitor.accepted += 1
            h = min(max(step * factor, h if factor > 1 else 0), LONGEST_STEP)
            if crossing is not None and self.nodes[-1].t < 1:
                if (self.tied[self.margins.entry[crossing]] == INACTIVE).any():
                    self._turn(crossing)
                else:
                    self._break_tie(crossing, ahead[0])
                    h = max(step / 2, SHORTEST_STEP)
            self._report()

    def visit(self, node: Node) -> Point:
        """Puts the node into `point`, evaluated."""
        self._place(node.t, node.state)
        self.system.ws.evaluate(self.point)
        return self.point

    def _begin(self) -> None:
        error = settle(self.system, self.point)
        self.margins = Margins(self.origin, self.point.side)
        self.nodes.append(self._with_rate(0.0, error, np.zeros(2 * self.system.size + 1)))  # it may be a kink
        self._turn(np.zeros(0, np.intp))

    def _is_crawling(self) -> bool:
        """Whether Newton's method keeps failing at points that are then passed, which only rounding explains."""
        t = self.nodes[-1].t
        return sum(t - CRAWL < where < t and why is Cause.SINGULAR for where, why in self.refusals) > STUMBLES

    def _step(self, last: Node, t: float) -> tuple[list[Node], Vector, float]:
        """The nodes at t and halfway; how far the cubic to t misses the latter; and that over what is allowed."""
        h, half = t - last.t, (last.t + t) / 2
        end = self._node(t, last.state + h * last.rate, last.rate)
        state, rate = state_between(last, end, half), rate_between(last, end, half)
        middle = self._node(half, state, rate)
        miss = np.maximum(np.abs(middle.state - state), h / 4 * np.abs(middle.rate - rate))  # rates show odd errors

        n, size, unit = self.system.n, self.system.size, middle.unit
        noise = np.max([last.noise, middle.noise, end.noise], axis=0)
        magnitude = np.maximum(1, np.minimum(np.abs(last.state), np.abs(end.state)) * (last.state * end.state > 0))
        magnitude[size:-1] = magnitude[size:-1].max()
        allowed = HALVING_GAIN * self.tol * magnitude + np.append(noise.repeat(size) * unit, 0)
        moved = (np.abs(end.state - last.state) + h * np.abs(middle.rate))[:n] / unit[:n]
        bent = (miss[:n] / unit[:n]).max() / (STRAIGHT * moved.max() + SMALLEST_FEATURE * noise[0])
        return [end, middle], miss, float(max((miss / allowed).max(), bent))

    def _advance(self, ahead: list[Node], doubt: Vector) -> Indices | None:
        """Keeps the nodes ahead, nearest last, up to the first crossing. Returns the margins that cross there."""
        pending, span = list(ahead), ahead[-1].t - self.nodes[-1].t
        while pending:
            self.monitor.poll()
            left, right = self.nodes[-1], pending[-1]
            suspect = self.margins.first_suspect(left, right, doubt * ((right.t - left.t) / span) ** 4)
            if suspect is not None and suspect[0] <= left.t + LOCATED:
                return suspect[1]
            if suspect is not None and suspect[0] < right.t - LOCATED:
                t = suspect[0]
                pending.append(self._node(t, state_between(left, right, t), rate_between(left, right, t)))
                continue
            self.nodes.append(pending.pop())
            self.tied[:] = INACTIVE
            if suspect is not None:
                return suspect[1]
        return None

    def _turn(self, crossing: Indices) -> None:
        """Chooses the working set that holds beyond the last node."""
        node, system, margins = self.nodes[-1], self.system, self.margins
        if not self.tied.any():
            self.monitor.iterations = 0  # max_iter counts from the last event
        weak = margins.sides(np.union1d(crossing, margins.vanishing(node)))
        point = self.point
        self._place(node.t, node.state)
        jumped_away = self.tied * point.lam > SMALLEST_FEATURE * node.noise[1] * node.unit[system.size:]
        self.tied = np.where(weak == INACTIVE, self.tied * ~jumped_away, weak)
        arriving = self.tied * (node.resting == INACTIVE)  # holding these first keeps (3.1) convex on the way
        point.side[:] = np.where(arriving == INACTIVE, point.side, arriving)
        point.value[:] = held_at(point, point.side)
        system.ws.evaluate(point)
        if not system.ws.linearize(point):
            raise Trouble(Cause.NOT_FINITE)
        rate, jumped = one_sided(system, point, self.tied, self.dp)
        point.side[is_unloaded(system, point, rate)] = INACTIVE  # held, it could clash with a row it depends on
        self._restart(node.t, np.append(rate, 0), jumped)

    def _break_tie(self, crossing: Indices, beyond: Node) -> None:
        """Changes the sides of entries that (3.1) left undecided, and that the node `beyond` shows to be wrong."""
        node, size = self.nodes[-1], self.system.size
        point, wrong = self.visit(node), self.margins.sides(crossing)
        entering = wrong * (point.side == INACTIVE)
        point.side[:] = np.where(wrong == INACTIVE, point.side, entering)
        point.lam[point.side == INACTIVE] = 0
        jumped = entering.any() and jump(self.system, point, (beyond.state[:size] - point.value) * (entering != 0))
        if jumped:
            released = (point.lam == 0) & (point.side != EQUAL)
            self.tied[released] += (point.side * (self.tied == INACTIVE))[released]
            point.side[released] = INACTIVE
        self._restart(node.t, node.rate, jumped)

    def _restart(self, t: float, rate: Vector, jumped: bool) -> None:
        """Begins the piece of the path that belongs to the point's new working set."""
        if jumped and t not in self.jumps[-1:]:
            self.jumps.append(t)
        self.margins = Margins(self.origin, self.point.side)
        self.nodes.append(self._node(t, state_of(self.point), rate))

    def _place(self, t: float, state: Vector) -> None:
        origin, size = self.origin, self.system.size
        self.point.instance = Instance(self.p_end if t == 1 else origin.p + t * self.dp, origin.lower, origin.upper)
        self.point.value[:], self.point.lam[:] = state[:size], state[size:2 * size]

    def _node(self, t: float, state: Vector, rate: Vector) -> Node:
        """The minimum on the working set at t, from a guess of its state and rate."""
        point = self.point
        self._place(t, state)
        try:
            error = refine(self.system, point)
        except Trouble as trouble:  # bounds that x rests on without a force may still block the way down
            resting = self.nodes[-1].resting * (point.side == INACTIVE)
            if trouble.cause is not Cause.NONCONVEX or not resting.any():
                raise
            return self._node_holding(resting, t, state, rate)
        node = self._with_tangent(t, error, rate)
        if is_unloaded(self.system, point, node.rate[:-1]).any():
            self._check_cone()
        return node

    def _node_holding(self, resting: Sides, t: float, state: Vector, rate: Vector) -> Node:
        self.point.side[:] += resting
        try:
            return self._node(t, state, rate)
        finally:
            self.point.side[:] -= resting

    def _check_cone(self) -> None:
        """Convexity on the working set proves a minimum only if each held entry presses on its bound."""
        if not self.system.ws.linearize(self.point):
            raise Trouble(Cause.NOT_FINITE)
        if way_down(self.system.ws, self.point) is not None:
            raise Trouble(Cause.NONCONVEX)

    def _with_tangent(self, t: float, error: Vector, near: Vector) -> Node:
        load, f_rate = self.system.load_along(self.point, self.dp)
        if not np.isfinite(load.sum() + f_rate):
            raise Trouble(Cause.NOT_FINITE)
        rate = self.system.response(load, near[:-1])
        if rate is None:
            raise Trouble(Cause.SINGULAR)
        # Rounding in the equations moves the state as a load of its size would, which Newton's method cannot see.
        gain = np.abs(rate) / self._unit() / (self.system.norm(load) or np.inf)
        error = np.maximum(error, LEAST_RESIDUAL * gain.reshape(2, -1).max(axis=1))
        return self._with_rate(t, error, np.append(rate, f_rate + self.point.gradient @ rate[:self.system.n]))

    def _with_rate(self, t: float, error: Vector, rate: Vector) -> Node:
        point, system, size = self.point, self.system, self.system.size
        state = np.concatenate([held_at(point, point.side), point.lam, [point.f]])
        unit, noise = self._unit(), NOISE_MARGIN * np.maximum(error, LEAST_NOISE)
        still = np.abs(rate[:size]) <= STILL * speed_of(rate, unit) * unit[:size]
        at_bound = touching(system, point, noise[0] + LOCATED * np.abs(rate[:size]) / unit[:size])
        return Node(t, state, rate, unit, noise, at_bound, at_bound * still)

    def _unit(self) -> Vector:
        point, scaling = self.point, self.system.ws.scaling
        return np.concatenate([np.maximum(1 / scaling.primal, np.abs(point.value)),
                               max(1, np.abs(point.lam * scaling.dual).max()) / scaling.dual])

    def _report(self) -> None:
        if self.monitor.verbose or self.monitor.callback is not None:
            self.monitor.t = self.nodes[-1].t
            self.monitor.report(self.visit(self.nodes[-1]))
