"""Section 3.2: several values of Δt at once, each on a thread with its own workspace."""

from collections.abc import Callable

from ..._core.workspace import Workspace
from ..._ext.point import Instance, Point
from .tracking import Track, moved

Attempt = Callable[[Workspace, Point, Instance], Point | None]


class Lanes:
    """The first lane is the calling thread with the solver's own workspace, so one lane starts no thread."""

    def __init__(self, ws: Workspace, count: int) -> None:
        from concurrent.futures import ThreadPoolExecutor

        self.ws = ws
        self.count = count
        self.pool = ThreadPoolExecutor(count, "psqp_fast")
        while len(ws.siblings) < count - 1:
            ws.siblings.append(Workspace(ws.functions, ws.tol, ws.monitor, ws.criterion, ws.linear_solver, ws.stated))
        for sibling in ws.siblings:
            ws.share_work_with(sibling)

    def longest_step(self, attempt: Attempt, track: Track) -> tuple[float, Point | None]:
        """Tries values of t around t + Δt. Returns the largest that works and its point, else the smallest and None.

        It waits for every lane, so neither the result nor the counts depend on which thread is faster.
        """
        first, *others = track.steps.fan(track.t, self.count)
        futures = [self.pool.submit(attempt, sibling, track.point, track.at(t))
                   for sibling, t in zip(self.ws.siblings, others, strict=False)]
        own = attempt(self.ws, track.point, track.at(first))
        trials = [future.result() for future in futures]
        if own is not None:
            return first, own
        for t, trial in zip(others, trials, strict=True):
            if trial is not None:
                return t, moved(self.ws, trial, trial.instance)
        return min([first, *others]), None
