"""Takes a call of one of Pyomo's interfaces through a replacement: the solve, its comparison and its rescue."""

from collections.abc import Callable, Mapping
from pathlib import Path
from time import perf_counter
from typing import Any, Protocol

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base import Objective
from pyomo.core.expr.numvalue import value
from pyomo.core.expr.visitor import replace_expressions
from pyomo.repn.plugins.nl_writer import NLWriter

from ..._result import Status
from ..ipopt.switch import ACTIVE, Answer, NoIpopt, Switch, Trial, Witness
from .attempt import Attempt
from .rival import Peek, ipopt_options, peeked, real_ipopt

REFUSALS = (ValueError, MemoryError)  # of a model that we cannot set up


class Call(Protocol):
    model: Any
    options: dict[str, Any]

    def executable(self) -> str | None:
        """The one that the program has chosen, if any."""

    def attempt(self, overrides: Mapping[str, Any]) -> Attempt:
        """Solves, and leaves the model as it is."""

    def finish(self, attempt: Attempt) -> Any:
        """Loads, raises and returns as the interface does."""


def supervised(call: Call, peek: Peek, on_ipopt: Callable[[], Any]) -> Any:
    """`on_ipopt` makes the program's own call on the original method."""
    switch = ACTIVE[-1]
    switch.note_solve()
    began = perf_counter()
    try:
        attempt = call.attempt(switch.options)
    except REFUSALS as error:
        if switch.witness is not None:
            _compare(switch.witness, call, peek, None, Answer(perf_counter() - began, False, f"Refused: {error}."))
        if switch.rescue and _can_rescue(switch, call, f"Refused: {error}."):
            with real_ipopt(call):
                return on_ipopt()
        raise
    if switch.witness is not None:
        _compare(switch.witness, call, peek, attempt, Answer(perf_counter() - began, attempt.success, attempt.cause))
    stopped = attempt.result is not None and attempt.result.status is Status.STOPPED
    if switch.rescue and not (attempt.success or stopped) and _can_rescue(switch, call, attempt.cause):
        with real_ipopt(call):
            return on_ipopt()
    return call.finish(attempt)


def _can_rescue(switch: Switch, call: Call, cause: str) -> bool:
    what = f"the solve of '{call.model.name}'"
    try:
        with real_ipopt(call):
            switch.report_rescue(what, cause)
    except NoIpopt as error:
        switch.report_no_rescue(what, error)
        return False
    return True


def _compare(witness: Witness, call: Call, peek: Peek, attempt: Attempt | None, ours: Answer) -> None:
    """Nothing is loaded yet, so Ipopt starts where we did."""
    values = ComponentMap(attempt.values() if attempt is not None and attempt.success else ())

    def repeat() -> Answer:
        nonlocal ours
        answer, found = peeked(peek, call)
        if not (ours.solved and answer.solved):
            return answer
        shared = [variable for variable in values if variable in found]
        ours = ours._replace(f=_objective(call.model, values), x=np.array([values[each] for each in shared]))
        return answer._replace(f=_objective(call.model, ComponentMap([*values.items(), *found.items()])),
                               x=np.array([found[each] for each in shared]))

    theirs = witness.aside(repeat)
    n, m = (0, 0) if attempt is None else (len(attempt.structure.variables), len(attempt.structure.constraints))
    witness.record(Trial(call.model, call.model.name, n, m, ours, theirs, lambda stem: _save(call, stem)))


def _objective(model: Any, values: ComponentMap) -> float:
    """By Pyomo's own arithmetic, and with the sign by which lower is better."""
    objective = next(model.component_data_objects(Objective, active=True), None)
    if objective is None:
        return 0.0
    numbers = {id(variable): number for variable, number in values.items()}
    try:
        return int(objective.sense) * float(value(replace_expressions(objective.expr, numbers), exception=False))
    except (ArithmeticError, TypeError, ValueError):  # as where a term that the writer drops is undefined
        return np.nan


def _save(call: Call, stem: Path) -> str:
    """The model with its start, the names of its rows and columns, and the options."""
    file = stem.with_suffix(".nl")
    with (file.open("w", newline="\n") as nl, stem.with_suffix(".row").open("w") as rows,
          stem.with_suffix(".col").open("w") as columns):
        NLWriter().write(call.model, nl, rows, columns, symbolic_solver_labels=True, linear_presolve=False,
                         scale_model=False)
    options = ipopt_options(call.options)
    stem.with_suffix(".opt").write_text("".join(f"{key.removeprefix('OF_')} {each}\n" for key, each in options.items()))
    return str(file)
