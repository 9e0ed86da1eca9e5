"""How far the runs are, and the time that they have left. Jobs write it, and anyone may read it."""

import contextlib
import math
import os
import time
from pathlib import Path
from typing import NamedTuple, TextIO

from mlmc_pkg.files import read_json, write_json
from mlmc_pkg.pipeline.run import Run, latest_file, runs_folder, stamp_file
from mlmc_pkg.text import duration

WATCHED = "MLMC_WATCHED"
"""Set if `mlmc run` shows bars. The workflow then names its results folder after this word, and prints no progress."""
ROUND, PUBLISHING = 3.0, 4.0
"""The time of a round's start, and of the last stages, in units of the time that a job's imports take."""


class State(NamedTuple):
    text: str
    left: float  # seconds by the clock; NaN before anything has been timed, and 0 once the study is published

    def __str__(self) -> str:
        return self.text + f", about {duration(self.left)} left" * (self.left > 0)


class _Outlook(NamedTuple):
    """Of a run, in seconds."""

    work: float
    longest: float  # of its running jobs
    overhead: float
    texts: dict[str, str]


def states(results: Path) -> dict[str, State]:
    """By study that is being run. Runs share the cores evenly. The wait in a queue is not foreseen."""
    runs = [Run(runs_folder(results) / token) for token in read_json(latest_file(results)).get("active", [])]
    outlooks, found = list(map(_outlook, runs)), {}
    for run, own in zip(runs, outlooks):
        if not (spec := run.spec()):
            continue
        shared = sum(min(other.work, own.work) for other in outlooks) * spec["resources"]["threads"] / spec["cores"]
        for name, frozen in spec["studies"].items():
            over, count = run.points_over(name), frozen["points"]
            if stamp_file(results, name).exists():
                found[name] = State("done", 0.0)
            elif over == count:
                found[name] = State("reporting", max(shared, own.longest) * (not run.rounds()) + own.overhead)
            else:
                text = f"{over:,} of {count:,} points" if count > 1 else own.texts.get(name, "pilot")
                found[name] = State(text, max(shared, own.longest) + own.overhead)
    return found


def _outlook(run: Run) -> _Outlook:
    plan = run.plan(round := run.rounds())
    jobs, texts = plan.get("jobs", []), dict(plan.get("status", {}))
    lefts, waiting, slowness = [0.0], 0.0, 1.0
    later, imports = plan.get("later", 0.0), plan.get("imports", math.nan)
    for number, job in enumerate(jobs):
        if beat := read_json(run.progress_file(round, number)):
            lefts.append(max(beat["left"] - _age(run.progress_file(round, number)), beat["left"] / 10))
            later, imports, texts = later + beat["later"], beat["imports"], texts | beat["status"]
            slowness = beat["slowness"] if beat["left"] else slowness
        elif round:
            waiting += job["seconds"] + imports
    publishing = PUBLISHING * imports - (0.0 if jobs else _age(run.plan_file(round)))
    overhead = max(publishing, imports / 2) + ROUND * imports * (later > 0)
    return _Outlook(sum(lefts) + slowness * (waiting + later), max(lefts), overhead, texts)


def _age(path: Path) -> float:
    with contextlib.suppress(OSError):
        return max(time.time() - path.stat().st_mtime, 0.0)
    return 0.0


def announce(run: Run, names: list[str], terminal: TextIO | None) -> None:
    """A plain line on each of these studies, in the log and, unless bars are shown, on the terminal."""
    known = states(Path(run.spec()["results"]))
    for line in (f"{name}: {known[name]}" for name in names if name in known):
        print(line)
        if terminal and not os.environ.get(WATCHED):
            print(line, file=terminal)


class Heartbeat:
    """What a job tells of itself."""

    def __init__(self, run: Run, round: int, job: int, terminal: TextIO | None) -> None:
        self._run, self._file, self._terminal = run, run.progress_file(round, job), terminal
        self.imports, self._status = time.process_time(), dict[str, str]()
        # A sweep is announced by one job, and not before it has seen a few points.
        sweeps = [name for name, frozen in run.spec()["studies"].items() if frozen["points"] > 1]
        self._written, self._announced = -math.inf, dict.fromkeys(sweeps, math.inf if job else time.monotonic())

    def due(self) -> bool:
        return time.monotonic() > self._written + 0.3

    def write(self, left: float, later: float, slowness: float = 1.0) -> None:
        """The CPU seconds that the job has left, and that it leaves to later rounds beyond its plan's figure.

        `slowness` is the time that its samples take, over their forecast.
        """
        record = {"left": left, "later": later, "slowness": slowness}
        write_json(self._file, record | {"imports": self.imports, "status": self._status})
        self._written = time.monotonic()

    def tell(self, status: dict[str, str]) -> bool:
        """Whether any of these studies has gone unannounced for some seconds. If so, a beat is due."""
        self._status |= status
        if late := any(time.monotonic() > self._announced.get(name, -math.inf) + 5 for name in status):
            self._written = -math.inf
        return late

    def announce(self, names: list[str]) -> None:
        announce(self._run, names, self._terminal)
        self._announced |= dict.fromkeys(names, time.monotonic())
