"""A histogram of durations that is cheap enough to fill on every call."""

from bisect import bisect_left

BOUNDS = (0.0001, 0.0005, 0.002, 0.01, 0.05, 0.25, 1, 5, 30)


class Timings:
    """It takes no lock: where threads share one, a count that is lost once in a long while does no harm."""

    def __init__(self) -> None:
        self.counts = [0] * (len(BOUNDS) + 1)
        self.seconds = 0.0

    def add(self, seconds: float) -> None:
        self.counts[bisect_left(BOUNDS, seconds)] += 1
        self.seconds += seconds

    def include(self, other: "Timings") -> None:
        self.counts = [ours + theirs for ours, theirs in zip(self.counts, other.counts, strict=True)]
        self.seconds += other.seconds
