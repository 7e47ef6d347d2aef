"""What a sequence has shown of where work pays. Work is counted in iterations of the interior-point method."""

PROMISING_SHARE, HOPELESS_SHARE = 0.7, 0.2  # of what that method took last, by whether the start is mostly right
SHORTEST, LONGEST = 25, 100  # what it is taken to need at least, and at most
PROBE = 4  # enough for the few Newton steps of an easy problem
PROBE_EVERY, FULL_EVERY = 4, 16  # of the solves in a long run of fallbacks
EASIER = 0.1  # times the η of the last start that failed: a start this much better is worth a probe
EARLY_EVERY = 8  # interior-point runs, of which one polishes early although that has failed


class Budget:
    def __init__(self) -> None:
        self.interior_iterations = 0  # of its last run
        self.least_cancellation = 0.0  # in ∇L, when the least multipliers were last sought
        self.unpolished = False  # whether Newton's method has failed even from the last solution itself
        self._fallbacks, self._failed_eta, self._polish_pause = 0, 0.0, 0

    def allow(self, eta: float, promising: bool) -> float:
        """The work that a warm solve may spend before it falls back. It shrinks while the solves keep doing so."""
        if self.unpolished:
            return 0
        if self._fallbacks % FULL_EVERY == 0:
            share = PROMISING_SHARE if promising else HOPELESS_SHARE
            return share * min(max(self.interior_iterations, SHORTEST), LONGEST)
        probes = self._fallbacks < PROBE_EVERY or self._fallbacks % PROBE_EVERY == 0 or eta < EASIER * self._failed_eta
        return PROBE * probes

    def was_enough(self) -> None:
        self._fallbacks, self.unpolished = 0, False

    def ran_out(self, eta: float) -> None:
        self._fallbacks, self._failed_eta = self._fallbacks + 1, eta

    def polishes_early(self) -> bool:
        """Whether this run of the interior-point method should try Newton's method before it has converged."""
        self._polish_pause = max(self._polish_pause - 1, 0)
        return not self._polish_pause

    def polish_failed(self) -> None:
        self._polish_pause = EARLY_EVERY
