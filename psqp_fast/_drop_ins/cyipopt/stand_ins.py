"""`Problem` and `minimize_ipopt` under cyipopt's own name. They follow the replacement that is in effect."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from ..._core.inputs import Vector
from ..ipopt.patches import Patches
from ..ipopt.switch import ACTIVE, Answer, NoIpopt, Switch, Trial
from . import minimize, problem
from .engine import Info
from .routes import real

T = TypeVar("T")

SUCCESSES = (0, 1)
STOPPED = 5
SILENT = {"print_level": 0, "sb": "yes"}


class Problem(problem.Problem):
    __doc__ = problem.Problem.__doc__

    def __init__(self, n: int, m: int, problem_obj: Any = None, lb: Any = None, ub: Any = None, cl: Any = None,
                 cu: Any = None) -> None:
        super().__init__(n, m, problem_obj, lb, ub, cl, cu)
        self.__sizes = int(n), int(m)
        self.__callbacks = problem_obj
        self.__given_bounds = lb, ub, cl, cu
        self.__ipopt_options: dict[str, Any] = {}
        self.__scaling: tuple[Any, ...] = ()
        self.__twin: Any = None  # the real Problem, while it solves

    def add_option(self, keyword: str | bytes, val: Any) -> None:
        super().add_option(keyword, val)
        self.__ipopt_options[_text(keyword)] = val

    def set_problem_scaling(self, obj_scaling: float = 1.0, x_scaling: Any = None, g_scaling: Any = None) -> None:
        super().set_problem_scaling(obj_scaling, x_scaling, g_scaling)
        self.__scaling = obj_scaling, x_scaling, g_scaling

    def solve(self, x: Any, lagrange: Any = (), zl: Any = (), zu: Any = ()) -> tuple[Vector, Info]:
        switch = ACTIVE[-1] if ACTIVE else Switch()
        for name, value in switch.options.items():
            super().add_option(f"psqp.{name}", value)
        start = np.array(x), *([] if each is None else list(each) for each in (lagrange, zl, zu))
        owner = self if self.__callbacks is None else self.__callbacks
        sense = -1.0 if self.__ipopt_options.get("obj_scaling_factor", 1) < 0 else 1.0
        return _supervised(switch, self, type(owner).__name__, start[0], sense,
                           functools.partial(super().solve, x, lagrange, zl, zu),
                           functools.partial(self.__on_ipopt, owner, start), lambda answer: answer[1])

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Vector] | None:
        return super().get_current_iterate(scaled) if self.__twin is None else self.__twin.get_current_iterate(scaled)

    def get_current_violations(self, scaled: bool = False) -> dict[str, Vector] | None:
        twin = self.__twin
        return super().get_current_violations(scaled) if twin is None else twin.get_current_violations(scaled)

    def __on_ipopt(self, owner: Any, start: tuple[Any, ...], silent: bool) -> tuple[Vector, Info]:
        callbacks = SimpleNamespace(**{name: getattr(owner, name) for name in problem.CALLBACKS
                                       if hasattr(owner, name) and not (silent and name == "intermediate")})
        twin = real("Problem")(*self.__sizes, callbacks, *self.__given_bounds)
        for name, value in _for_ipopt(self.__ipopt_options, silent).items():
            twin.add_option(name, value)
        if self.__scaling:
            twin.set_problem_scaling(*self.__scaling)
        self.__twin = twin
        try:
            return twin.solve(*start)
        finally:
            self.__twin = None
            twin.close()


@functools.wraps(minimize.minimize_ipopt)
def minimize_ipopt(*arguments: Any, **keywords: Any) -> Any:
    given = inspect.signature(minimize.minimize_ipopt).bind(*arguments, **keywords).arguments
    options = given.pop("options", None)
    if given.get("method") is not None or not (options is None or isinstance(options, dict)):
        return minimize.minimize_ipopt(**given, options=options)
    switch = ACTIVE[-1] if ACTIVE else Switch()
    options = {_text(name): value for name, value in (options or {}).items()}
    own = {f"psqp.{name}": value for name, value in switch.options.items()}

    def on_ipopt(silent: bool) -> Any:
        # It looks up cyipopt.Problem, which may be ours.
        patches = Patches()
        patches.set(real("minimize_ipopt").__globals__["cyipopt"], "Problem", real("Problem"))
        try:
            return real("minimize_ipopt")(**given | {"callback": None}, options=_for_ipopt(options, silent))
        finally:
            patches.undo()

    return _supervised(switch, minimize_ipopt, "minimize_ipopt", given["x0"],
                       -1.0 if options.get("obj_scaling_factor", 1) < 0 else 1.0,
                       lambda: minimize.minimize_ipopt(**given, options=options | own), on_ipopt,
                       lambda result: result.info)


def _supervised(switch: Switch, owner: object, name: str, x0: Any, sense: float, solve: Callable[[], T],
                on_ipopt: Callable[[bool], T], info_of: Callable[[T], Info]) -> T:
    """Ipopt goes first in a comparison, so that the program's last evaluation is at the answer that it gets."""
    def timed(solver: Callable[[], T]) -> tuple[T, Answer]:
        began = perf_counter()
        info = info_of(returned := solver())
        status = info.get("message") or _text(info["status_msg"])
        return returned, Answer(perf_counter() - began, info["status"] in SUCCESSES, status, sense * info["obj_val"],
                                info["x"].copy())

    def save(stem: Path) -> str:
        np.save(stem.with_suffix(".npy"), x0)
        return f"{stem.with_suffix('.npy')}, which is only the start: callbacks cannot be saved"

    switch.note_solve()
    witness = switch.witness
    theirs = None if witness is None else witness.aside(lambda: timed(lambda: on_ipopt(True))[1])
    returned, ours = timed(solve)
    info = info_of(returned)
    if witness is not None:
        witness.record(Trial(owner, name, len(info["x"]), len(info["g"]), ours, theirs, save))
    if not switch.rescue or ours.solved or info["status"] == STOPPED:
        return returned
    try:
        real("Problem")
    except NoIpopt as error:
        switch.report_no_rescue(f"the solve of {name}", error)
        return returned
    switch.report_rescue(f"the solve of {name}", info["message"])
    return on_ipopt(False)


def _for_ipopt(options: dict[str, Any], silent: bool) -> dict[str, Any]:
    kept = {name: value for name, value in options.items()
            if name.partition(".")[0] != "psqp" and not (silent and name in ("output_file", "disp"))}
    return kept | SILENT if silent else kept


def _text(word: str | bytes) -> str:
    return word.decode() if isinstance(word, bytes) else word
