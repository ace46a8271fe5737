"""One line of the benchmark's table."""

import time
from collections.abc import Callable
from statistics import median
from typing import NamedTuple


class Row(NamedTuple):
    """`ratio` must reach `target`, or stay under it if `at_most`."""

    work: str
    ours: str
    baseline: str
    ratio: float
    target: float | None = None
    at_most: bool = False

    def __str__(self) -> str:
        verdict = ""
        if self.target is not None:
            met = self.ratio <= self.target if self.at_most else self.ratio >= self.target
            verdict = (
                f"{'≤' if self.at_most else '≥'} {self.target:g}×, {'met' if met else 'missed'}"
            )
        ratio = f"{self.ratio:.3g}" if self.ratio < 100 else f"{self.ratio:,.0f}"
        return f"| {self.work} | {self.ours} | {self.baseline} | {ratio}× | {verdict} |"


def timed(*functions: Callable[[], object], rounds: int = 5) -> list[float]:
    """The median seconds of each function, taking turns so that noise falls on all alike."""
    seconds: list[list[float]] = [[] for _ in functions]
    for _ in range(rounds):
        for samples, function in zip(seconds, functions):
            started = time.perf_counter()
            function()
            samples.append(time.perf_counter() - started)
    return [median(samples) for samples in seconds]


def duration(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"
