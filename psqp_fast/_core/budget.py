"""How much work a warm solve may spend before it falls back, in iterations of the interior-point method."""

PROMISING_SHARE, HOPELESS_SHARE = 0.7, 0.2  # of what that method took last, by whether the start is mostly right
SHORTEST, LONGEST = 25, 100  # what it is taken to need at least, and at most
PROBE = 4  # enough for the few Newton steps of an easy problem
LONGEST_PAUSE = 15


class Budget:
    """In a sequence whose solves keep falling back, a growing number of them get only a probe."""

    def __init__(self) -> None:
        self.interior_iterations = 0  # of its last run
        self._pause = self._next_pause = 0

    def allow(self, promising: bool) -> float:
        if self._pause:
            return PROBE
        return min(max(self.interior_iterations, SHORTEST), LONGEST) * (PROMISING_SHARE if promising else HOPELESS_SHARE)

    def was_enough(self) -> None:
        self._pause = self._next_pause = 0

    def ran_out(self) -> None:
        if self._pause:
            self._pause -= 1
        else:
            self._pause, self._next_pause = self._next_pause, min(2 * self._next_pause + 3, LONGEST_PAUSE)
