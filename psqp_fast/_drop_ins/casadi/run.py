"""The record of one call of a solver, and the statistics that CasADi would give for it."""

import math
from collections.abc import ItemsView, KeysView, Mapping, ValuesView
from dataclasses import dataclass
from time import perf_counter, process_time
from typing import Any

from ..._core.inputs import Vector
from ..._result import Result
from ..ipopt import Settings, statistics

NOT_RECORDED = ("mu", "d_norm", "regularization_size", "alpha_pr", "alpha_du")  # the columns of Ipopt's own method


class Iterations(int):
    """The number of iterations, which also serves as CasADi's dict of their history."""

    history: dict[str, list[float]]

    def __getitem__(self, key: str) -> list[float]:
        return self.history[key]

    def __contains__(self, key: object) -> bool:
        return key in self.history

    def get(self, key: str, default: Any = None) -> Any:
        return self.history.get(key, default)

    def keys(self) -> KeysView[str]:
        return self.history.keys()

    def values(self) -> ValuesView[list[float]]:
        return self.history.values()

    def items(self) -> ItemsView[str, list[float]]:
        return self.history.items()


class Stopwatch:
    __slots__ = "cpu", "wall"

    def __init__(self) -> None:
        self.wall, self.cpu = perf_counter(), process_time()

    def read(self) -> tuple[float, float]:
        """Seconds of wall time and of CPU time."""
        return perf_counter() - self.wall, process_time() - self.cpu


@dataclass(slots=True, eq=False)
class Run:
    """`given` and `result` are in the user's terms. While the call lasts, the result is its latest iterate."""

    given: Mapping[str, Vector]
    result: Result
    settings: Settings
    history: list[tuple[float, float, float]]  # before each step: the f that is minimized, violation and KKT error
    finished: bool = True
    evaluation_seconds: float = 0.0
    hessian_seconds: float = 0.0
    callback: tuple[int, float] = (0, 0.0)  # its calls and seconds
    wall: float = 0.0
    cpu: float = 0.0
    reported: bool = False  # its failure has been printed

    def stats(self, plain: bool) -> dict[str, Any]:
        """With `plain`, "iterations" is a real dict, and no number."""
        result, stats = self.result, statistics(self.result, self.wall, self.settings)
        f, violations, errors = (list(column) for column in zip(*self.history, strict=True)) if self.history else (
            [], [], [])
        history = {"obj": [self.settings.sense * value for value in f] + [result.f],
                   "inf_pr": [*violations, self._violation()], "inf_du": [*errors, result.eta]}
        history |= {key: [math.nan] * (len(f) + 1) for key in NOT_RECORDED}
        if result.success:
            history["mu"][-1] = 0.0  # programs put it into the KKT conditions, which a solution meets without a barrier
        if plain:
            stats["iterations"] = history
        else:
            stats["iterations"] = Iterations(stats["iterations"])
            stats["iterations"].history = history
        if not self.finished:
            stats["return_status"] = "Unset"
        # f, g and their first derivatives are found together, so each has that count, and f has the time.
        together = stats["evaluations"], 0.0
        parts = {"nlp_f": (stats["evaluations"], self.evaluation_seconds), "nlp_g": together, "nlp_grad_f": together,
                 "nlp_jac_g": together, "nlp_hess_l": (stats["hessians"], self.hessian_seconds), "nlp_grad": (0, 0.0),
                 "callback_fun": self.callback, "total": (1, self.wall)}
        busy = self.cpu / self.wall if self.wall else 1.0
        for name, (calls, seconds) in parts.items():
            stats[f"n_call_{name}"], stats[f"t_wall_{name}"], stats[f"t_proc_{name}"] = calls, seconds, busy * seconds
        return stats

    def _violation(self) -> float:
        given, g = self.given, self.result.g
        return float(max((given["lbg"] - g).max(initial=0), (g - given["ubg"]).max(initial=0)))
