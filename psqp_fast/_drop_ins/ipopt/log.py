"""The log of a solve in the form of Ipopt's, which parmest, IDAES and Pyomo read back."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from time import perf_counter, process_time
from typing import TextIO

import numpy as np

from ..._core.inputs import Vector
from ..._models.compiler.formula import Mask
from ..._result import Result
from ..port import Port, Start
from .options import Settings
from .statuses import outcome
from .texts import TEXTS, dotted, own_version

SUMMARY, TABLE, DETAILS, VECTORS = 3, 5, 6, 8  # the print levels from which Ipopt shows these
COLUMNS = "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"

Observe = Callable[[Result], bool]


class Log:
    """For the solves that are made under one set of options. They share its output_file."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._file = settings.ipopt["output_file"]
        self._prints = settings.ipopt["print_level"] >= TABLE
        self._appends = settings.ipopt["file_append"] == "yes"

    def leaves_failure_untold(self) -> bool:
        """Whether nothing on the console shows a failure, although the program has not asked for silence."""
        settings = self._settings
        if self._prints or settings.solver.get("verbose"):
            return False
        return settings.given.get("print_level") is None or settings.ipopt["print_level"] >= SUMMARY

    def solve(self, port: Port, p: Vector | None, start: Start, bounds: Mapping[str, Vector],
              observe: Observe | None = None, console: Sequence[TextIO] | None = None,
              describe: Callable[[Result], str] | None = None) -> Result:
        """As `Port.solve`. The `console` is stdout by default. `describe` gives the message with names."""
        if not (self._file or (self._prints and (console is None or console))):
            return port.solve(p, start, bounds, observe)
        ipopt = self._settings.ipopt
        with ExitStack() as stack:
            sinks = [(stream, ipopt["print_level"])
                     for stream in ([sys.stdout] if console is None else console) if self._prints]
            if self._file:
                file = stack.enter_context(open(self._file, "a" if self._appends else "w", encoding="utf-8"))
                sinks.append((file, ipopt["file_print_level"]))
                self._appends = True
            page = Page(port, self._settings, sinks)

            def watch(iterate: Result) -> bool:
                page.row(iterate)
                return observe is not None and observe(iterate)

            result = port.solve(p, start, bounds, watch)
            page.end(result, result.message if describe is None else describe(result))
        return result


class Page:
    """The log of one solve. Each sink is a stream and its print level."""

    def __init__(self, port: Port, settings: Settings, sinks: list[tuple[TextIO, int]]) -> None:
        self._port = port
        self._settings = settings
        self._sinks = sinks
        self._last: Result | None = None
        self._wall = perf_counter()
        self._cpu = process_time()

    def row(self, iterate: Result) -> None:
        """A dash stands where the step has no such number. After Ipopt's columns comes the kind of the step."""
        last, self._last = self._last, iterate
        if last is None:
            self._begin()
        stage = "" if last is None else last.stats["stage"]
        number = f"{iterate.stats['iterations']:4d}{'r' if stage == 'restoration' else ' '}"
        step = self._port.barrier_step()
        mu, shift = ("-" if not value > 0 else f"{math.log10(value):.1f}" for value in (step.mu, step.shift))
        length = "-" if math.isnan(step.length) else f"{step.length:.2e}"
        size = 0.0 if last is None else np.abs(iterate.x - last.x).max()
        violation = self._violations(iterate).max()
        self._write(TABLE, f"{number}{iterate.f:14.7e} {violation:8.2e} {iterate.eta:8.2e} {mu:>5} {size:8.2e} "
                           f"{shift:>5} {'-':>8} {length:>8}   -  {stage}".rstrip())

    def end(self, result: Result, message: str) -> None:
        stats = result.stats
        if self._last is None or self._last.stats["iterations"] < stats["iterations"]:
            self.row(result)
        violations, n = self._violations(result), len(result.x)
        figures = {"Objective": result.f, "Dual infeasibility": result.eta,
                   "Constraint violation": violations[n:].max(initial=0),
                   "Variable bound violation": violations[:n].max(),
                   "Complementarity": result.eta, "Overall NLP error": result.eta}
        cpu = process_time() - self._cpu
        in_model = min(sum(self._port.seconds()), cpu)
        totals = {"Number of objective function evaluations": stats["evaluations"],
                  "Number of Lagrangian Hessian evaluations": stats["hessians"],
                  "Total CPU secs in IPOPT (w/o function evaluations)": f"{cpu - in_model:10.6f}",
                  "Total CPU secs in NLP function evaluations": f"{in_model:10.6f}",
                  "Total seconds in IPOPT": f"{perf_counter() - self._wall:10.6f}"}
        self._write(SUMMARY, "", f"Number of Iterations....: {stats['iterations']}", "",
                    f"{'(scaled)':>43}{'(unscaled)':>27}",
                    *(f"{name:.<24}: {value:24.16e}  {value:24.16e}" for name, value in figures.items()), "",
                    *(f"{name:53}= {value}" for name, value in totals.items()), "",
                    f"EXIT: {TEXTS[outcome(result, self._settings).code].exit}", message)

    def _begin(self) -> None:
        settings, (lower, upper), n = self._settings, self._port.bounds(), self._port.n
        level = SUMMARY if settings.ipopt["print_user_options"] == "yes" else DETAILS
        self._write(level, "List of user-set options:", "",
                    *(f"{name:>40} = {value}" for name, value in settings.given.items()), "")
        self._write(SUMMARY, f"This is psqp_fast {dotted(own_version())} in the place of Ipopt, running with linear "
                             "solver LDL.", "")
        is_free = lower != upper
        if settings.user_scaling:
            self._write(VECTORS, *self._scaling(is_free[:n], is_free[n:]))
        counts = {"variables": is_free[:n].sum(), "equality constraints": (~is_free[n:]).sum(),
                  "inequality constraints": (is_free & np.isfinite([lower, upper]).any(axis=0))[n:].sum()}
        self._write(TABLE, *(f"{'Total number of ' + name:.<53}: {count:8d}" for name, count in counts.items()))
        self._write(TABLE, "", COLUMNS)

    def _scaling(self, is_free: Mask, is_inequality: Mask) -> Iterator[str]:
        """The stated factors. Ipopt calls the equalities c, and the inequalities d."""
        x_scale, g_scale, f_scale = self._port.units()
        yield f"objective scaling factor = {f_scale:g}"
        for name, factors in (("x", x_scale[is_free]), ("c", g_scale[~is_inequality]), ("d", g_scale[is_inequality])):
            yield f"{name} scaling provided"
            yield f'DenseVector "{name} scaling vector" with {len(factors)} elements:'
            yield from (f"{name} scaling vector[{i:5d}]={factor:23.16e}" for i, factor in enumerate(factors, 1))
        yield ""

    def _violations(self, iterate: Result) -> Vector:
        lower, upper = self._port.bounds()
        values = np.append(iterate.x, iterate.g)
        with np.errstate(invalid="ignore"):
            return np.maximum(np.maximum(lower - values, values - upper), 0)

    def _write(self, level: int, *lines: str) -> None:
        for stream, wanted in self._sinks:
            if wanted >= level:
                stream.write("\n".join(lines) + "\n")
                stream.flush()
