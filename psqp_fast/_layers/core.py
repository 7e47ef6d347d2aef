"""A layer on NumPy arrays: it shares a batch out among threads, remembers its solutions, and reports what failed."""

import copy
import math
import threading
import warnings
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.inputs import Vector, as_count, as_vector
from .._models.problem import Problem
from .._parametric.piece import Moving
from .arguments import BOUNDS, STARTS, Arguments, Shape, bound_of, fill_bounds, find_faults
from .memory import Memory
from .records import FAILED, Records
from .worker import Gradients, Report, Worker

RUN_ENTRIES = 16_384  # variables and rows in a run of samples: enough to dwarf its Python and its first scaling
LONGEST_RUN = 32  # samples: a usual batch of tiny problems still has a run for each thread
WAVE = 3  # samples solved for each one known, before their solutions serve as starts too
COUNTS = ("samples", "warm_starts", "cold_starts", "failed", "kinks", "without_gradient")
ON_FAILURE = ("raise", "mark")

NO_SECOND_DERIVATIVES = ("a psqp_fast layer has first derivatives only, so its gradient cannot be differentiated. Take "
                         "differences of gradients instead.")


class Output(NamedTuple):
    """What a layer returns. Each field has the batch's dimensions first.

    Attributes
    ----------
    x, f, g
        The solution, and the objective and the constraints there. Gradients flow back from all three.
    success
        Whether each sample was solved. It can be false only with ``on_failure="mark"``.
    """

    x: Any
    f: Any
    g: Any
    success: Any


class Core:
    """The arguments are those of the two public layers. Any number of threads may call it at once."""

    def __init__(self, problem: Problem, guess: Any, on_failure: str, workers: int, memory: int | None,
                 options: dict[str, Any]) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a Problem, as from_casadi(nlp) returns, not {type(problem).__name__}")
        if not isinstance(on_failure, str) or on_failure not in ON_FAILURE:
            raise ValueError(f"on_failure must be 'raise' or 'mark', not {on_failure!r:.60}")
        self.problem = problem
        self.size = problem.n + problem.m
        self._guess = None if guess is None else as_vector("guess", guess, problem.n, broadcast=True)
        self._on_failure = on_failure
        self._threads = as_count("workers", workers, 1)
        self._capacity = None if memory is None else as_count("memory", memory, 0)
        self._options = options
        self._idle = [self._new_worker()]  # which checks the options
        self._revision = 0
        self._lock = threading.Lock()
        self.reset()

    def reset(self) -> None:
        self._memory: Memory | None = None
        self.counts = dict.fromkeys(COUNTS, 0)

    def forward(self, given: Arguments) -> tuple[Output, Vector, NDArray[np.int8]]:
        """The solutions, and the two arrays that `backward` takes. The arguments have their `full_shapes`."""
        batch = given["p"].shape[:-1]
        arguments = {name: _as_rows(array, batch) for name, array in given.items()}
        records = Records.blank(math.prod(batch), arguments["p"].shape[1], self.problem.n, self.size)
        records.p[:] = arguments["p"]
        fill_bounds(self.problem, arguments, records.lower, records.upper)
        faults = find_faults(self.problem, arguments, records.lower, records.upper)
        if faults and self._on_failure == "raise":
            raise ValueError(_first_of(faults, batch, "has bad input"))

        sound = np.ones(len(records), bool)
        sound[list(faults)] = False
        failures = self._solve_in_waves(records, sound, arguments)
        if self._revise(records):
            records.state[:] = FAILED
            records.solution[:] = 0
            failures = self._solve_in_waves(records, sound, arguments)
            if self._revise(records):
                raise RuntimeError("the problem's functions changed again while the batch was solved anew; they must "
                                   "give the same values for the same x and p")
        records.revision[:] = self._revision
        self._count({"failed": len(faults) + len(failures)})
        if failures and self._on_failure == "raise":
            raise RuntimeError(f"{_first_of(failures, batch, 'was not solved')} With on_failure='mark', the layer "
                               "marks such a sample in `success` and goes on.")
        fields = records.x.copy(), records.f.copy(), records.g.copy(), records.state != FAILED
        output = Output(*(_as_batch(rows, batch) for rows in fields))
        return output, _as_batch(records.table, batch), _as_batch(records.state, batch)

    def _solve_in_waves(self, records: Records, sound: NDArray[np.bool_], arguments: Arguments) -> dict[int, str]:
        """A batch that is far larger than the memory goes in growing waves, so that few samples start far away."""
        memory = self._memory_for(records, arguments)
        starts = {name: arguments[name] for name in STARTS if name in arguments}

        def solve(worker: Worker, run: slice) -> Report:
            return worker.solve(records[run], sound[run], {name: rows[run] for name, rows in starts.items()}, memory)

        failures: dict[int, str] = {}
        begin = 0
        while begin < len(records) and not (failures and self._on_failure == "raise"):
            length = max(1, WAVE * max(len(memory), begin)) if memory.capacity and not starts else len(records)
            end = min(begin + length, len(records))
            failures |= self._share_out(solve, begin, end)
            with self._lock:
                memory.add(records[begin:end])
            self._count({"samples": end - begin})
            begin = end
        return failures

    def _revise(self, records: Records) -> bool:
        """Holds each solution of a traced problem against the real functions. True if they had to be traced again."""
        revised = getattr(self.problem._functions, "revised", None)
        if revised is None:
            return False
        for k in np.flatnonzero(records.state != FAILED):
            functions = revised(records.x[k].copy(), records.p[k].copy(), records.f[k], records.g[k])
            if functions is not None:
                with self._lock:
                    self.problem = copy.copy(self.problem)
                    self.problem._functions = functions
                    self._revision += 1
                    self._idle = []
                return True
        return False

    def _memory_for(self, records: Records, arguments: Arguments) -> Memory:
        """It starts anew when a kind of bound is first given, or p changes its length."""
        with self._lock:
            memory = self._memory
            known = () if memory is None else memory.bounds
            bounds = tuple(name for name in BOUNDS if name in arguments or name in known)
            if memory is None or memory.bounds != bounds or memory.n_p != records.p.shape[1]:
                self._memory = memory = Memory(records, bounds, self._capacity)
            return memory

    def backward(self, table: Vector, state: NDArray[np.int8], on_x: Vector, on_f: Vector, on_g: Vector,
                 wanted: Collection[str]) -> Arguments:
        """The gradients of on_x . x + on_f f + on_g . g in the wanted ones among p and the bounds."""
        batch = state.shape
        records = Records(np.ascontiguousarray(_as_rows(table, batch)), state.ravel(), self.problem.n, self.size)
        if (records.revision != self._revision).any():
            raise RuntimeError("the problem's functions have changed since this forward pass, and were traced again: "
                               "pass what changes in p")
        seeds = np.ascontiguousarray(np.concatenate([_as_rows(on_x, batch), _as_rows(on_g, batch)], axis=1))
        weights = np.asarray(on_f, np.float64).ravel()
        moving = Moving("p" in wanted, np.zeros(self.size, bool), np.zeros(self.size, bool))
        bounds = [name for name in BOUNDS if name in wanted]
        for name in bounds:
            bound_of(name, records.n, moving.lower, moving.upper)[:] = True
        gradients = Gradients(np.zeros(records.p.shape), np.zeros(seeds.shape), np.zeros(seeds.shape))

        def pull_back(worker: Worker, run: slice) -> Report:
            return worker.pull_back(records[run], seeds[run], weights[run], moving, gradients[run])

        if failures := self._share_out(pull_back, 0, len(records)):
            self._count({"without_gradient": len(failures)})
            message = _first_of(failures, batch, "has no gradient")
            if self._on_failure == "raise":
                raise RuntimeError(f"{message} With on_failure='mark', the layer warns and takes zero.")
            warnings.warn(f"{message} Zero is taken instead.", RuntimeWarning, stacklevel=2)
        found = {name: bound_of(name, records.n, gradients.lower, gradients.upper) for name in bounds}
        found["p"] = gradients.p
        return {name: _as_batch(found[name], batch) for name in wanted}

    def _share_out(self, job: Callable[[Worker, slice], Report], begin: int, end: int) -> dict[int, str]:
        """Does the job on these samples, in runs whose length depends on the problem alone. Returns the failures."""
        length = min(max(1, RUN_ENTRIES // self.size), LONGEST_RUN)
        runs = [slice(first, min(first + length, end)) for first in range(begin, end, length)]

        def work(run: slice) -> Report:
            with self._lock:
                idle = self._idle
                worker = idle.pop() if idle else None
            worker = worker or self._new_worker()
            report = job(worker, run)
            idle.append(worker)  # not after an exception, which may have left it anywhere
            return report

        if min(self._threads, len(runs)) <= 1:
            reports = [work(run) for run in runs]
        else:
            pool = ThreadPoolExecutor(self._threads, thread_name_prefix="psqp_fast")
            try:
                reports = list(pool.map(work, runs))
            finally:
                pool.shutdown(cancel_futures=True)
        failures: dict[int, str] = {}
        for run, report in zip(runs, reports, strict=True):
            self._count(report.counts)
            failures |= {run.start + k: cause for k, cause in report.failures.items()}
        return failures

    def _new_worker(self) -> Worker:
        return Worker(self.problem, self._guess, self._options)

    def _count(self, counts: dict[str, int]) -> None:
        with self._lock:
            for name, count in counts.items():
                self.counts[name] += count

    def _settings(self) -> tuple[Any, ...]:
        return self.problem, self._guess, self._on_failure, self._threads, self._capacity, self._options

    def _history(self) -> dict[str, Any]:
        return {"_memory": self._memory, "counts": self.counts}

    def __reduce__(self) -> tuple[Any, ...]:
        return Core, self._settings(), self._history()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Core":
        """The copy shares the problem, which never changes, and so need not compile it again."""
        other = Core(*self._settings())
        with self._lock:
            vars(other).update(copy.deepcopy(self._history(), memo))
        return other


def _as_rows(array: Any, batch: Shape) -> Vector:
    return np.asarray(array, np.float64).reshape(math.prod(batch), array.shape[-1])


def _as_batch(rows: NDArray, batch: Shape) -> NDArray:
    return rows.reshape(batch + rows.shape[1:])


def _first_of(causes: dict[int, str], batch: Shape, verdict: str) -> str:
    """A sentence that names the first of these samples, by its place in the batch, and its cause."""
    first = min(causes)
    place = tuple(map(int, np.unravel_index(first, batch))) if len(batch) > 1 else first
    others = f" (the first of {len(causes)})" if len(causes) > 1 else ""
    return f"sample {place}{others} {verdict}: {causes[first].rstrip('.')}."
