"""Solves one problem at many parameter values, in chains of warm starts."""

import operator
import os
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.inputs import Vector, as_numbers
from .._models.problem import Problem
from .._result import Result, Status
from .._solver import Solver
from .tour import Indices, tour

if TYPE_CHECKING:
    from concurrent.futures import Executor

PROGRESS_DELAY = 2.0  # seconds before the bar appears: short runs stay silent
CHAIN_LENGTH = 500  # an executor's default: a chain's set-up and first step then cost a small share of it
CUT_SHORT = (Status.STOPPED, Status.TIME_LIMIT)  # by the user's own wish, so not worth a second attempt


def solve_many(problem: Problem, params: Any, x0: Any = None, lam_x0: Any = None, lam_g0: Any = None, *,
               workers: int | None = None, executor: "Executor | None" = None, progress: bool = True,
               **options: Any) -> list[Result]:
    """Solves one problem at many values of p. A point that fails spoils no other.

    One point is solved first. The others follow from it along chains of neighbours, each warm from the last.

    Parameters
    ----------
    problem : Problem
        The problem to solve.
    params : array_like
        A row for each p, in any order; a flat list if p is one number.
    x0 : array_like, optional
        The guess for cold starts. The first is that of the central point.
    lam_x0, lam_g0 : array_like, optional
        With `x0`, a warm start for ``params[0]``, which is then the first point.
    workers : int, optional
        The number of chains. It is 1 by default; with an executor, one for each 500 points and at least one a core.
    executor : concurrent.futures.Executor, optional
        Runs the chains. Without one, each has a thread.
    progress : bool
        Whether a bar appears after two seconds.
    **options
        Options of `Solver`. Limits apply to each solve.

    Returns
    -------
    list of Result
        One for each row of `params`, in their order.

    Raises
    ------
    ValueError
        If a row has the wrong size or is not finite, or `workers` is below 1.

    Examples
    --------
    >>> problem = ps.from_numpy(lambda x, p: (x[0] - p[0]) ** 2, n=1, n_p=1, ubx=1)
    >>> np.array([result.x[0] for result in ps.solve_many(problem, [0.5, 3, -1])])
    array([ 0.5,  1. , -1. ])
    """
    from tqdm import tqdm

    solver = Solver(problem, **options)
    params = as_rows(params, problem._functions.n_p)
    count = count_chains(workers, executor, len(params))
    if not len(params):
        return []
    route = tour(params)
    seed = route[len(route) // 2] if lam_x0 is None and lam_g0 is None else 0
    with tqdm(total=len(params), unit="solve", delay=PROGRESS_DELAY, leave=False, disable=not progress) as bar:
        first = solver.solve(params[seed], x0=x0, lam_x0=lam_x0, lam_g0=lam_g0)
        bar.update()
        anchor = (params[seed], first) if first.success else None
        pieces = split(route, seed, count)
        chains = [Chain(problem, options, params[piece], x0, anchor) for piece in pieces]
        if executor is not None:
            solved = on_executor(chains, executor, bar.update)
        elif count > 1 and len(chains) > 1:
            solved = on_threads(chains, solver, bar.update)
        else:
            solved = in_turn(chains, solver, bar.update)
    results = [first] * len(params)
    for piece, chain_results in zip(pieces, solved, strict=True):
        for row, result in zip(piece, chain_results, strict=True):
            results[row] = result
    return results


def as_rows(params: Any, n_p: int | None) -> Vector:
    rows = np.array(as_numbers("params", list(params) if isinstance(params, Iterator) else params), order="C")
    if rows.ndim == 3 and rows.shape[2] == 1:  # a list of column vectors
        rows = rows[:, :, 0]
    if rows.ndim == 1 and (n_p in (1, None) or not rows.size):
        rows = rows.reshape(len(rows), 1 if n_p is None else n_p)
    if rows.ndim != 2 or n_p not in (None, rows.shape[1]):
        width = "" if n_p is None else f" of {n_p} entries"
        raise ValueError(f"params must have one row{width} for each problem, but has shape {rows.shape}")
    if not np.isfinite(rows).all():
        row, column = np.argwhere(~np.isfinite(rows))[0]
        raise ValueError(f"params[{row}, {column}] is {'NaN' if np.isnan(rows[row, column]) else 'infinite'}")
    return rows


def count_chains(workers: Any, executor: Any, points: int) -> int:
    from concurrent.futures import Executor

    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}; "
                        "a Dask client gives one by client.get_executor()")
    if workers is None:
        return 1 if executor is None else max(os.cpu_count() or 1, points // CHAIN_LENGTH)
    if not hasattr(workers, "__index__"):
        raise TypeError(f"workers must be an integer, not {workers!r}")
    if workers < 1:
        raise ValueError(f"workers must be at least 1, not {workers}")
    return operator.index(workers)


def split(route: Indices, seed: int, count: int) -> list[Indices]:
    """The route without the seed, in pieces that each begin at their end nearer to the seed.

    With a central seed, two pieces both begin right beside it. A lone worker also takes the two sides in turn.
    """
    place = int(np.argmax(route == seed))
    others = np.delete(np.arange(len(route)), place)
    pieces = np.array_split(others, min(count, len(route)) if count > 1 else [place])
    return [route[piece if abs(piece[0] - place) <= abs(piece[-1] - place) else piece[::-1]]
            for piece in pieces if len(piece)]


@dataclass
class Chain:
    """Neighbouring parameter values, and all that it takes to solve them in another process."""

    problem: Problem
    options: dict[str, Any]
    params: Vector
    x0: Any
    anchor: tuple[Vector, Result] | None  # a solved point to set out from

    def run(self) -> list[Result]:
        return list(self.follow())

    def follow(self, solver: Solver | None = None) -> Iterator[Result]:
        solver, anchor = solver or Solver(self.problem, **self.options), self.anchor
        held = resume(solver, anchor)
        for p in self.params:
            result = solver.solve(p, x0=None if held else self.x0)
            if held and not result.success and result.status not in CUT_SHORT and self.options.get("fallback", True):
                # The neighbour may be to blame, so the point gets the start that it would have had alone.
                solver.reset()
                result = solver.solve(p, x0=self.x0)
                held = result.success or resume(solver, anchor)
            if result.success:
                anchor, held = (p, result), True
            yield result


def resume(solver: Solver, anchor: tuple[Vector, Result] | None) -> bool:
    """Makes the solver hold the anchor's solution and no other. False if it then holds none."""
    solver.reset()
    if anchor is None:
        return False
    p, result = anchor
    return solver.solve(p, x0=result.x, lam_x0=result.lam_x, lam_g0=result.lam_g).success


def in_turn(chains: list[Chain], solver: Solver, advance: Callable[[], Any]) -> list[list[Result]]:
    solved: list[list[Result]] = [[] for _ in chains]
    for chain, results in zip(chains, solved, strict=True):
        for result in chain.follow(solver):
            results.append(result)
            advance()
    return solved


def on_threads(chains: list[Chain], solver: Solver, advance: Callable[[], Any]) -> list[list[Result]]:
    """The first chain takes over `solver`. An exception in any thread, or Ctrl-C, ends each after its current point."""
    from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

    abandoned, counting = threading.Event(), threading.Lock()

    def run(chain: Chain) -> list[Result]:
        results = []
        for result in chain.follow(solver if chain is chains[0] else None):
            if abandoned.is_set():
                break
            results.append(result)
            with counting:
                advance()
        return results

    with ThreadPoolExecutor(len(chains), thread_name_prefix="psqp_fast") as pool:
        try:
            futures = [pool.submit(run, chain) for chain in chains]
            wait(futures, return_when=FIRST_EXCEPTION)
        finally:
            abandoned.set()
    return [future.result() for future in futures]


def on_executor(chains: list[Chain], executor: "Executor", advance: Callable[[int], Any]) -> list[list[Result]]:
    from concurrent.futures import as_completed

    futures = [executor.submit(chain.run) for chain in chains]
    try:
        for future in as_completed(futures):
            advance(len(future.result()))
    finally:
        for future in futures:
            future.cancel()
    return [future.result() for future in futures]
