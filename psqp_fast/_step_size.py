"""The step Δt of the paper's algorithms, damped by its history as the end of section 3.2 proposes."""

SMALLEST_STEP = 1e-9  # a path that needs shorter steps has ended
LEAST_BOLDNESS = 1 / 8  # so that Δt can always recover


class StepSize:
    """Δt shrinks by γ₁ and grows by γ₂, both to the power `boldness`.

    Each growth that is rejected at once halves the boldness, and each that is accepted raises it again. So Δt settles
    just below the longest step that works, where fixed factors would have every other step rejected.
    """

    def __init__(self, gamma1: float, gamma2: float, longest: float = 1.0) -> None:
        self.gamma1, self.gamma2, self.longest = gamma1, gamma2, longest
        self.dt, self.boldness, self.grown = longest, 1.0, False

    @property
    def collapsed(self) -> bool:
        return self.dt < SMALLEST_STEP

    def end(self, t: float, last: float = 1.0) -> float:
        return _clipped(t + self.dt, last)

    def fan(self, t: float, count: int) -> list[float]:
        """Up to `count` values of t + Δt, largest first: as many Δt above the present one as below, if 1 leaves room."""
        ends, dt = [self.end(t)], self.dt
        while len(ends) < (count + 1) // 2 and ends[0] < 1:
            dt *= self.gamma2
            ends.insert(0, _clipped(t + dt, 1.0))
        while len(ends) < count and (dt := self.gamma1 * (ends[-1] - t)) >= SMALLEST_STEP:
            ends.append(t + dt)
        return ends

    def grow(self, accepted: float) -> None:
        if self.grown:
            self.boldness = min(1.5 * self.boldness, 1.0)
        self.dt, self.grown = min(accepted * self.gamma2**self.boldness, self.longest), True

    def shrink(self, rejected: float) -> None:
        self.dt = min(rejected, self.dt) * self.gamma1 ** (self.boldness if self.grown else 1)
        if self.grown:
            self.boldness = max(self.boldness / 2, LEAST_BOLDNESS)
        self.grown = False


def _clipped(t: float, last: float) -> float:
    """Exactly `last` where t is beyond it, or too near it for another step."""
    return t if t < last - SMALLEST_STEP / 2 else last
