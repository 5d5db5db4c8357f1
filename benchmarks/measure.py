"""Timing and reporting."""

import os
import statistics
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

QUICK = os.environ.get("QUICK") == "1"
RUNS = 3 if QUICK else 5


class Figure(NamedTuple):
    what: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None
    aim: float | None = None
    """A further goal, past the target."""

    def row(self) -> str:
        target = ""
        if self.at_least is not None:
            target = f"at least {self.at_least:,.9g}" + (
                "" if self.value >= self.at_least else ": **missed**"
            )
        if self.at_most is not None:
            target = f"at most {self.at_most:,.9g}" + ("" if self.value <= self.at_most else ": **missed**")
        if self.aim is not None:
            target += f"; aim {self.aim:g}" if target else f"aim {self.aim:g}"
        return f"| {self.what} | {self.shown()} | {target} |"

    def shown(self) -> str:
        digits = 0 if self.value >= 100 or self.value % 1 == 0 else 1 if self.value >= 10 else 2
        return f"{self.value:z,.{digits}f}{self.unit and ' '}{self.unit}"


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def race(*contestants: Callable[[], object], runs: int = RUNS) -> list[float]:
    """Median seconds for each. They take turns, so that a drift in the machine's speed hits all alike."""
    rounds = [[seconds(each) for each in contestants] for _ in range(runs)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def batches(rows: int, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, rows, size))


def random_ints(count: int, seed: int = 1) -> np.ndarray:
    return np.random.default_rng(seed).integers(-(2**63), 2**63 - 1, count)


def millions(count: int) -> str:
    return f"{count / 1e6:g}M"
