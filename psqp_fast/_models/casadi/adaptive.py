"""An adaptive integrator, whose Hessian comes from a collocation of the same equations wherever that is as accurate.

Values and first derivatives, which decide the solution, are always the integrator's own. Its Hessian costs several
times as much as those, and that of its twin next to nothing. The two Jacobians tell, lane by lane, if the twin serves.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np

from ..._core.inputs import Vector
from ..._ext.buffered_model import derivatives_into, hessian_into
from ..._ext.graph import TooLarge
from ..compiler.formula import Entries, Formula, Mask, Poll
from ..compiler.plan import Compiled, compile_model
from ..compiler.program import entries_of, positions_among
from ..compiler.rules import derivative_rules
from .buffers import SYMBOLIC_WORK, unless_interrupted
from .integrators import LARGEST_IMPLICIT, has_extras
from .opaque import Opaque, OpaqueEvaluator, flat_call
from .serialized import Fields
from .tape import NotScalar

STAGES = 5  # of Radau's method: order nine, and stable however stiff the equations
ELEMENTS = (2, 8)  # the second twin is made once the first misses most lanes
ERROR_GROWTH = 300  # an integrator's sensitivities are about this much less accurate than its tolerances ask
BEST_AGREEMENT, WORST_AGREEMENT = 1e-6, 1e-3  # Newton's method gains nothing beyond the one, and needs the other
QUIET = {"show_eval_warnings": False, "error_on_fail": False, "max_iter": 20}


class Adaptive:
    """`read` gives the formula of a function. Raises LookupError for an integrator that can have no twin."""

    def __init__(self, function: ca.Function, read: Callable[[ca.Function], Formula]) -> None:
        fields, self.function, self.read = Fields(function), function, read
        if has_extras(fields) or STAGES * (function.nnz_in(0) + function.nnz_in(1)) > LARGEST_IMPLICIT:
            raise LookupError("an integrator with sensitivities, events or too many states")
        self.times = fields.number("Integrator::t0"), fields.vector("Integrator::tout").tolist()
        relative, self.absolute = (ERROR_GROWTH * fields.number(f"SundialsInterface::{name}")
                                   for name in ("reltol", "abstol"))
        self.relative = min(max(relative, BEST_AGREEMENT), WORST_AGREEMENT)
        self.own = Opaque(function)
        self._known: dict[bytes, AdaptiveDerivatives] = {}

    def differentiate(self, moving: Mask, used: Mask) -> "AdaptiveDerivatives":
        key = moving.tobytes() + used.tobytes()
        if key not in self._known:
            self._known[key] = AdaptiveDerivatives(self, moving, used)
        return self._known[key]


class AdaptiveDerivatives:
    def __init__(self, node: Adaptive, moving: Mask, used: Mask) -> None:
        self.node, self.own = node, node.own.differentiate(moving, used)
        self.jacobian_entries, self.hessian_entries = self.own.jacobian_entries, self.own.hessian_entries
        self.has_hessian = self.own.has_hessian
        self._twins: dict[tuple[int, int], Compiled] = {}

    def evaluator(self, lanes: int) -> "AdaptiveEvaluator":
        return AdaptiveEvaluator(self, lanes)

    def twin(self, lanes: int, elements: int) -> "Twin":
        """Its variables are the moving arguments of all lanes, and its rows the used results."""
        node, own = self.node, self.own
        with SYMBOLIC_WORK:
            if (lanes, elements) not in self._twins:
                flow = ca.integrator("twin", "collocation", node.function.oracle(), *node.times, {
                    "number_of_finite_elements": elements, "interpolation_order": STAGES, "rootfinder_options": QUIET})
                x, rest, results = flat_call(flow, own.order, own.count)
                one = ca.Function("lane", [x, rest], [results[own.used.tolist()]])
                x, rest = (ca.MX.sym("lanes", part.numel(), lanes) for part in (x, rest))
                formula = node.read(ca.Function("lanes", [x, rest], [0, ca.densify(one.map(lanes)(x, rest))]))
                self._twins[lanes, elements] = compile_model(formula, x.numel(), rest.numel(), derivative_rules())
            return Twin(self, self._twins[lanes, elements], lanes)


class Twin:
    def __init__(self, plan: AdaptiveDerivatives, program: Compiled, lanes: int) -> None:
        self._own, self._model = own, model = plan.own, program.new_model()
        place, row, lane = np.argsort(own.order), np.searchsorted(own.used, own.jacobian_entries[0]), np.arange(lanes)

        def variables(arguments: np.ndarray) -> np.ndarray:
            return place[arguments] + own.count * lane[:, None]

        jacobian: Entries = (row + len(own.used) * lane[:, None]).astype(np.intc), variables(own.jacobian_entries[1])
        hessian: Entries = variables(own.hessian_entries[0]), variables(own.hessian_entries[1])
        self._in_jacobian = positions_among(jacobian, entries_of(model.jac_indptr, model.jac_indices))
        self._in_hessian = positions_among(hessian, entries_of(model.hess_indptr, model.hess_indices))

    def derivatives(self, arguments: Vector, multipliers: Vector) -> tuple[Vector, Vector]:
        """The entries of the Jacobian and of the Hessian."""
        own, model = self._own, self._model
        x, p = (arguments[:, part].ravel() for part in np.split(own.order, [own.count]))
        slopes, curvature = np.zeros(model.n + model.jac_nnz + 1), np.zeros(model.hess_nnz + 1)
        derivatives_into(model, x, p, np.empty(1 + model.m), slopes[:-1])
        hessian_into(model, x, p, np.append(0, multipliers[:, own.used]), curvature[:-1])
        return slopes[model.n:][self._in_jacobian], curvature[self._in_hessian]


class AdaptiveEvaluator(OpaqueEvaluator):
    def __init__(self, plan: AdaptiveDerivatives, lanes: int) -> None:
        super().__init__(plan.own)
        self._adaptive, self._elements = plan, list(ELEMENTS)
        self._twin: Twin | None = None

    def hessian(self, arguments: Vector, multipliers: Vector, poll: Poll) -> Vector:
        node, jacobian = self._adaptive.node, self.derivatives(arguments, poll)[1]  # it is remembered
        if self._twin is None and self._elements:
            try:
                self._twin = self._adaptive.twin(len(arguments), self._elements.pop(0))
            except (NotScalar, TooLarge, MemoryError, RuntimeError) as error:
                unless_interrupted(error)
                self._elements.clear()
        if self._twin is None:
            return super().hessian(arguments, multipliers, poll)
        slopes, results = self._twin.derivatives(arguments, multipliers)
        with np.errstate(invalid="ignore"):
            allowed = node.relative * np.abs(jacobian).max(axis=0) + node.absolute
            missed = ~((np.abs(slopes - jacobian) <= allowed).all(axis=1) & np.isfinite(results).all(axis=1))
        if self._elements and 2 * missed.sum() > len(missed):
            self._twin = None
            return self.hessian(arguments, multipliers, poll)
        results[missed] = super().hessian(arguments[missed], multipliers[missed], poll)
        return results
