"""What `mlmc run` shows on a terminal: a bar per study, below whatever else the workflow has to say."""

import json
import shutil
import sys
import time
from pathlib import Path

from tqdm import tqdm

from mlmc_pkg.files import read_json
from mlmc_pkg.pipeline.progress import WATCHED, State, states
from mlmc_pkg.pipeline.run import latest_file
from mlmc_pkg.reporting.bars import TimeBar

CHATTER = (
    "Using workflow specific profile",
    "Using profile",
    "Assuming unrestricted shared filesystem",
    "Building DAG of jobs",
    "Using shell:",
    "Provided cores:",
    "Provided remote nodes:",
    "Rules claiming more threads",
    "Complete log",
    "Elapsed time:",
    "host:",
)
FAILED = ("Exiting because a job", "WorkflowError:", "At least one job did not")
"""After the summary, which has given the causes, these add nothing."""


class Watcher:
    def __init__(self) -> None:
        self._results: Path | None = None
        self._bars: dict[str, TimeBar] = {}
        self._next, self._summarised = 0.0, False

    def hear(self, line: str) -> None:
        if line.startswith(f"{WATCHED} "):
            self._results = Path(json.loads(line.removeprefix(WATCHED)))
        elif not line.startswith(CHATTER + FAILED * self._summarised):
            if self._results and "files" in read_json(latest_file(self._results)):
                self._summarised = True
                self.close()
            tqdm.write(line, file=sys.stderr)

    def refresh(self) -> None:
        if not self._results or (start := time.monotonic()) < self._next:
            return
        shown = _fitted(states(self._results), shutil.get_terminal_size((100, 24)).lines - 2)
        width = min(max(map(len, shown), default=0), 24)
        for name, state in shown.items():
            if name not in self._bars:
                self._bars[name] = TimeBar(f"{name:<{width}.{width}}", len(self._bars))
            self._bars[name].show(*state)
        self._next = start + max(0.25, 50 * (time.monotonic() - start))  # it takes at most 2% of a core

    def close(self) -> None:
        for bar in reversed(self._bars.values()):
            bar.close()
        self._results, self._bars = None, {}


def _fitted(known: dict[str, State], rows: int) -> dict[str, State]:
    """Studies beyond the terminal's height share the last row."""
    if len(known) <= rows:
        return known
    items = list(known.items())
    rest = [state.left for _, state in items[max(rows - 1, 0) :]]
    return dict(items[: -len(rest)]) | {f"{len(rest)} more": State(f"{rest.count(0)} done", max(rest))}
