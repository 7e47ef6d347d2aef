"""The step Δt of the paper's algorithms, damped by its history as the end of section 3.2 proposes."""

SMALLEST_STEP = 1e-9  # a path that needs shorter steps has ended
LEAST_BOLDNESS = 1 / 4  # Δt still doubles in four steps, and at most one step in five is wasted


class StepSize:
    """Δt shrinks by γ₁, and grows by γ₂ to the power `boldness`.

    With fixed factors, every other step is rejected once Δt has found the longest that works. So a growth that is
    rejected halves the boldness, and only a success beyond the last rejected Δt doubles it again.
    """

    def __init__(self, gamma1: float, gamma2: float, longest: float = 1.0) -> None:
        self.gamma1 = gamma1
        self.gamma2 = gamma2
        self.longest = longest
        self.dt = longest
        self.too_long = longest
        self.boldness = 1.0
        self.grown = False

    @property
    def collapsed(self) -> bool:
        return self.dt < SMALLEST_STEP

    def end(self, t: float, last: float = 1.0) -> float:
        return _clipped(t + self.dt, last)

    def fan(self, t: float, count: int) -> list[float]:
        """Up to `count` values of t + Δt, largest first: as many above the present one as below, if there is room."""
        ends = [self.end(t)]
        dt = self.dt
        while len(ends) < (count + 1) // 2 and ends[0] < 1:
            dt *= self.gamma2
            ends.insert(0, _clipped(t + dt, 1.0))
        while len(ends) < count and (dt := self.gamma1 * (ends[-1] - t)) >= SMALLEST_STEP:
            ends.append(t + dt)
        return ends

    def grow(self, accepted: float) -> None:
        if accepted >= self.too_long:
            self.boldness = min(2 * self.boldness, 1.0)
        self.dt = min(accepted * self.gamma2**self.boldness, self.longest)
        self.grown = True

    def shrink(self, rejected: float) -> None:
        if self.grown:
            self.boldness = max(self.boldness / 2, LEAST_BOLDNESS)
        self.too_long = min(rejected, self.dt)
        self.dt = self.gamma1 * self.too_long
        self.grown = False


def _clipped(t: float, last: float) -> float:
    """Exactly `last` where t is beyond it, or too near it for another step."""
    return t if t < last - SMALLEST_STEP / 2 else last
