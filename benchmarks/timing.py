"""What all benchmarks share. Each module here has a `run()` that yields its tables."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | float]]

    def __str__(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        cells = [[_cell(value) for value in line] for line in lines]
        return f"### {self.title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in cells)


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}"


def side_by_side(*rivals: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each rival's least CPU seconds. They take turns, after one untimed call, so they share any noise."""
    best = [float("inf")] * len(rivals)
    for turn in range(repeats + 1):
        for k, rival in enumerate(rivals):
            start = time.process_time()
            rival()
            if turn:
                best[k] = min(best[k], time.process_time() - start)
    return best
