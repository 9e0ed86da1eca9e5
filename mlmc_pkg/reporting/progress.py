"""A progress bar for `estimate`, on a terminal or in a notebook."""

import contextlib
import shutil
import sys
import time
from collections.abc import Iterator
from typing import Any

from mlmc_pkg.planning.planner import Planner
from mlmc_pkg.text import duration


class Bar:
    def __init__(self, planner: Planner, display: Any) -> None:
        self._planner, self._display = planner, display
        self._text, self._done, self._total, self._shown = "", 0.0, 0.0, 0.0

    def next_round(self) -> None:
        if self._display:
            self._text, left = self._planner.status()
            self._total, self._shown = self._done + left, 0.0
            self.advance(0.0)

    def advance(self, seconds: float) -> None:
        self._done += seconds
        if self._display and time.monotonic() > self._shown + 0.2:
            self._shown = time.monotonic()
            filled = int(20 * min(self._done / self._total, 1)) if self._total else 0
            left = f"{duration(self._total - self._done)} left, " if self._total > self._done else ""
            self._display(f"[{'#' * filled:-<20}] {left}{self._text}")


@contextlib.contextmanager
def progress_bar(planner: Planner, wanted: bool | None) -> Iterator[Bar]:
    """One line that is rewritten in place, which terminals and notebooks both understand."""
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules if wanted is None else wanted):
        yield Bar(planner, None)
        return
    columns = shutil.get_terminal_size((120, 24)).columns - 1

    def display(line: str) -> None:
        print(f"\r{line[:columns]:<{columns}}", end="\r", file=sys.stderr, flush=True)

    try:
        yield Bar(planner, display)
    finally:
        display("")
