"""What a sequence has shown of where work pays. Work is counted in iterations of the interior-point method."""

PROMISING_SHARE, HOPELESS_SHARE = 0.7, 0.2  # of what that method took last, by whether the start is mostly right
SHORTEST, LONGEST = 25, 100  # what it is taken to need at least, and at most
PROBE = 4  # enough for the few Newton steps of an easy problem
PROBE_EVERY, FULL_EVERY = 4, 16  # of the solves in a long run of fallbacks
EASIER = 0.1  # times the η of the last start that failed: a start this much better is worth a probe


class Budget:
    def __init__(self) -> None:
        self._fallback_cost = SHORTEST
        self._fallbacks = 0  # in a row
        self._failed_eta = 0.0

    def allow(self, eta: float, promising: bool) -> float:
        """The work that a warm solve may spend before it falls back. It shrinks while the solves keep doing so."""
        if self._fallbacks % FULL_EVERY == 0:
            return (PROMISING_SHARE if promising else HOPELESS_SHARE) * self._fallback_cost
        due = self._fallbacks < PROBE_EVERY or self._fallbacks % PROBE_EVERY == 0
        return PROBE if due or eta < EASIER * self._failed_eta else 0

    def note(self, eta: float, fell_back: bool) -> None:
        """Call after each warm solve, with the η of its start."""
        if fell_back:
            self._fallbacks += 1
            self._failed_eta = eta
        else:
            self._fallbacks = 0

    def interior_took(self, iterations: int) -> None:
        self._fallback_cost = min(max(iterations, SHORTEST), LONGEST)
