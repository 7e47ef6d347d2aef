"""One solve of a model, before anything is loaded. All of Pyomo's interfaces are built on it."""

from collections.abc import Mapping, Sequence
from itertools import compress
from time import perf_counter
from typing import Any, TextIO

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.staleflag import StaleFlagManager

from ..._core.inputs import Vector
from ..._result import Result
from ..ipopt import Settings, outcome, translate_ampl
from ..ipopt.rates import bound_rates
from ..ipopt.texts import EMPTY_BOUNDS, TEXTS, solver_message
from ..ipopt.values import checked
from .numbers import EmptyBounds
from .session import Session

Pairs = list[tuple[Any, float]]


class Attempt:
    """`result` is in the model's terms, and None if the bounds leave no point. It outlasts later solves.

    `overrides` are options of `Solver`, which win over those among `options`. The log goes to `streams`. With
    `scaled`, the suffix scaling_factor counts whatever the options say.
    """

    def __init__(self, model: Any, options: Mapping[str, Any], overrides: Mapping[str, Any],
                 streams: Sequence[TextIO] = (), timelimit: float | None = None, scaled: bool = False) -> None:
        began = perf_counter()
        if not isinstance(model, BlockData):
            raise TypeError(f"model must be a ConcreteModel or one Block of it, not {type(model).__name__}")
        if not model.parent_component().is_constructed():
            raise RuntimeError(f"the model '{model.name}' is not constructed: call create_instance first")
        settings = _settings(options, overrides, timelimit)
        self.model = model
        self.session = session = Session.of(model, settings.sense)
        self.structure = session.structure
        self.result: Result | None = None
        self.iterations = 0
        session.solved_for = None
        try:
            self._numbers = session.bounds.numbers()
        except EmptyBounds as error:
            self.code = EMPTY_BOUNDS
            self.cause = str(error)
        else:
            self.result = result = session.solve(model, self._numbers, settings, scaled, streams)
            self.code = outcome(result, settings).code
            self.cause = result.message
            self.iterations = result.stats["iterations"]
        self.seconds = perf_counter() - began

    @property
    def success(self) -> bool:
        return self.result is not None and self.result.success

    @property
    def message(self) -> str:
        return solver_message(self.code, self.cause)

    @property
    def ampl_code(self) -> int:
        return TEXTS[self.code].ampl_code

    def values(self) -> Pairs:
        assert self.result is not None
        return self._of_variables(self.result.x, self._numbers.present)

    def load(self) -> None:
        """Writes the values into the Vars."""
        assert self.result is not None
        StaleFlagManager.mark_all_as_stale()
        for variable, number in self.values():
            variable.set_value(number, True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def suffix(self, name: str) -> Pairs:
        """Each value is the rate at which the objective grows with a bound. It is empty for an unknown name."""
        result = self.result
        assert result is not None
        if name == "dual":
            return list(zip(self.structure.constraints, (0.0 - result.lam_g).tolist(), strict=True))
        if name in ("ipopt_zL_out", "ipopt_zU_out"):
            side = int(name == "ipopt_zU_out")
            ends = self._numbers.upper if side else self._numbers.lower
            rates = bound_rates(result.lam_x, self.structure.sense)[side]
            return self._of_variables(rates, self._numbers.present & np.isfinite(ends[:len(rates)]))
        return []

    def reduced_costs(self) -> Pairs:
        assert self.result is not None
        return self._of_variables(0.0 - self.result.lam_x, self._numbers.present)

    def _of_variables(self, numbers: Vector, chosen: Any) -> Pairs:
        return list(compress(zip(self.structure.variables, numbers.tolist(), strict=True), chosen.tolist()))


def _settings(given: Mapping[str, Any], overrides: Mapping[str, Any], timelimit: float | None) -> Settings:
    """The prefix OF_ sends an option through a file, and Pyomo sets "solver" for its own use."""
    settings = translate_ampl({key.removeprefix("OF_"): value for key, value in given.items() if key != "solver"},
                              overrides)
    chosen = settings.solver
    if timelimit:  # 0 is the default of `pyomo solve`
        try:
            chosen["time_limit"] = min(checked("max_wall_time", timelimit), chosen["time_limit"] or float("inf"))
        except (TypeError, ValueError) as error:
            raise type(error)(f"timelimit {error}") from None
    return settings
