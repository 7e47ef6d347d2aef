"""Solves a problem of callbacks as cyipopt would report it, and again from its last solution."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._core.functions import Functions
from ..._core.inputs import Vector, as_bounds
from ..._models.callbacks.block import Block, Callback
from ..._models.callbacks.differences import Box
from ..._models.callbacks.functions import CallbackFunctions
from ..._models.callbacks.pattern import Pattern
from ..._models.problem import Problem
from ..._result import Result, Status
from ..._solver import Solver
from ..ipopt import Log, Settings, StartRule, outcome
from ..ipopt.statuses import OUTCOMES
from ..port import Port
from .failures import INVALID_PROBLEM, LOGGER, STATUS_MESSAGES, WALL_TIME_MESSAGE, Abort, Guard

Info = dict[str, Any]


class Parts(NamedTuple):
    """The model to be minimized, whose objective already has the settings' sense, and the user's bounds."""

    objective: Block
    constraints: list[Block]
    bounds: tuple[Vector, Vector, Vector, Vector]  # lbx, ubx, lbg, ubg
    hessian: Callback | None = None
    hess_sparsity: Pattern | None = None
    scales: tuple[Any, Any] = None, None  # of x and g
    traced: Functions | None = None  # the same model, to be solved in the place of the callbacks


def failed(abort: Abort, x: Vector, m: int) -> Info:
    """For a solve that has no iterate to show. The cause is logged too, since many programs never read the status."""
    LOGGER.error("%s", abort)
    return {"x": x.copy(), "g": np.full(m, np.nan), "obj_val": np.nan, "mult_g": np.zeros(m),
            "mult_x_L": np.zeros(x.size), "mult_x_U": np.zeros(x.size), "status": abort.code,
            "status_msg": STATUS_MESSAGES[abort.code], "message": str(abort)}


class Engine:
    """The model's data may change between solves unseen. So p counts them: nothing is reused as being at the same p."""

    def __init__(self, parts: Parts, settings: Settings) -> None:
        self.settings, (self._lbx, self._ubx, lbg, ubg) = settings, parts.bounds
        n, ipopt = self._lbx.size, settings.ipopt
        free = np.full(n + lbg.size, np.inf)
        try:
            self.lower, self.upper = lower, upper = as_bounds(
                n, -free, free, *settings.bounds(self._lbx, self._ubx, of_variables=True),
                *settings.bounds(lbg, ubg, of_variables=False))
        except ValueError as error:
            raise Abort(INVALID_PROBLEM, f"Invalid bounds: {error}.") from None
        self._guard, exact = Guard(n), ipopt["hessian_approximation"] == "exact"

        def chosen(block: Block, option: str) -> Block:
            differenced = ipopt[option] != "exact" and not block.linear
            return self._guard.block(dataclasses.replace(block, derivative=None if differenced else block.derivative,
                                                         hessian=block.hessian if exact else None))

        hessian = self._guard.hessian(parts.hessian, parts.hess_sparsity) if exact else None
        self._blocks = [chosen(parts.objective, "gradient_approximation"),
                        *(chosen(block, "jacobian_approximation") for block in parts.constraints)]
        self.functions = CallbackFunctions(n, 1, self._blocks[0], self._blocks[1:], Box(lower[:n], upper[:n]), hessian,
                                           parts.hess_sparsity)
        problem = Problem._of(parts.traced or self.functions, lower[:n], upper[:n], lower[n:], upper[n:])
        self.port = Port(Solver(settings.with_units(problem, *parts.scales), **settings.solver, _confined=True))
        self._rule = StartRule(settings.start)
        self._log = Log(settings)
        self.p = np.zeros(1)
        self.iterations = 0

    def solve(self, x: Vector, lam_x: Vector, lam_g: Vector, watch: Callable[[int, bool, Info], bool] | None) -> Info:
        """`watch` gets each iteration's number, whether it restores feasibility, and its iterate. True stops."""
        def observe(iterate: Result) -> bool:
            assert watch is not None
            return watch(iterate.stats["iterations"], iterate.stats["stage"] == "restoration", self._info(iterate))

        sense = self.settings.sense
        start = self._rule.choose(self.port, x, True, sense * lam_x, sense * lam_g)
        self.p = self.p + 1
        self._guard.forget()
        try:
            result = self._log.solve(self.port, self.p, start, {}, observe if watch else None)
        except Abort as abort:
            last = self.port.iterate()
            self.iterations = last.stats["iterations"]
            return failed(abort, last.x, self.functions.m)
        self.iterations = result.stats["iterations"]
        info = self._info(result)
        if result.success and not self._guard.was_last_at(info["x"]):  # a simulation's state is read after the solve
            for block in self._blocks:
                block.function.function(info["x"].copy(), self.p)
        code, message = outcome(result, self.settings).code, result.message
        if watch and (result.status is Status.STOPPED or watch(self.iterations, False, self._info(result))):
            code, message = OUTCOMES[Status.STOPPED].code, "A callback asked for a premature termination."
        del info["error"]
        return info | {"status": code, "status_msg": STATUS_MESSAGES.get(code, WALL_TIME_MESSAGE), "message": message}

    def _info(self, result: Result) -> Info:
        at_upper = result.lam_x > 0
        result = self.settings.restore(result, self._lbx, self._ubx)
        return {"x": result.x.copy(), "g": result.g.copy(), "obj_val": result.f, "mult_g": result.lam_g.copy(),
                "mult_x_L": np.where(at_upper, 0.0, 0.0 - result.lam_x),
                "mult_x_U": np.where(at_upper, result.lam_x, 0.0), "error": result.eta}
