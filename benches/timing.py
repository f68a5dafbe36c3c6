"""Timing ours and a peer side by side."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Comparison:
    """How many times faster ours is than a peer, per core, at the same work."""

    work: str
    peer: str
    ours_seconds: float
    peer_seconds: float
    target: float
    note: str = ""
    """Evidence that the two did the same work, such as how well they agree."""

    @property
    def ratio(self) -> float:
        return self.peer_seconds / self.ours_seconds


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of `repeats` calls, summed over threads, so a figure per core."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def show(comparisons: Iterable[Comparison]) -> None:
    """Print rows of a Markdown table."""
    for row in comparisons:
        verdict = "met" if row.ratio >= row.target else "MISSED"
        ratio = f"{row.ratio:,.0f}" if row.ratio >= 100 else f"{row.ratio:.3g}"
        cells = [row.work, row.peer, f"{ratio}×", f"{row.target:,g}× {verdict}", row.note]
        print("| " + " | ".join(cells) + " |", flush=True)
