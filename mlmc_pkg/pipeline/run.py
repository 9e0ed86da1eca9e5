"""A run: one attempt at a batch of studies, in a folder of small files.

    spec.json                    the studies, frozen, since a config may be edited while jobs are queued
    round_0/job_<j>.json         a pilot job's receipt
    round_<r>/plan.json          the jobs of round r, and the studies that were over before it
    round_<r>/job_<j>.json       a sampling job's receipt
    round_<r>/progress_<j>.json  what a job has left to do
    failures/<group>/            the samples that failed
    points/<study>/<k>.json      the result at each point of a study, once it is over
    after_<r>/                   the datasets and reports of the studies that plan r names

A group is the points, of one study or several, that share their samples.
Shards are not outputs of any rule, so Snakemake never deletes one. Every attempt has a new folder and
replays its plans from the store, so no plan is ever stale.
"""

import functools
import itertools
import math
import shutil
from pathlib import Path
from typing import Any

from mlmc_pkg.files import read_json, write_json

PUBLISHED = ("estimate.nc", "convergence.png", "report.html")
OVERVIEW = ("estimates.csv", "index.html")
LAST = "last"
PILOT = {"seconds": 0.0, "runtime": 3600, "mem_mb": 2000}
"""What a job asks for before anything has been measured."""


def runs_folder(results: Path) -> Path:
    return results / "_runs"


def stamp_file(results: Path, study: str) -> Path:
    """The record of what `results/<study>/` was made from."""
    return runs_folder(results) / "stamps" / f"{study}.json"


def latest_file(results: Path) -> Path:
    """The record of the last config that was run: its studies, their runs, and the overview made of them."""
    return runs_folder(results) / "latest.json"


@functools.lru_cache(maxsize=256)
def _parsed(path: Path, written: int) -> dict[str, Any]:
    return read_json(path)


def _unchanging(path: Path) -> dict[str, Any]:
    """Snakemake asks for each resource of each job, so a file is parsed only once."""
    try:
        return _parsed(path, path.stat().st_mtime_ns)
    except OSError:
        return {}


class Run:
    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder)

    def spec(self) -> dict[str, Any]:
        return _unchanging(self.folder / "spec.json")

    def plan_file(self, round: int | str) -> Path:
        return self.folder / f"round_{round}" / "plan.json"

    def receipt_file(self, round: int | str, job: int | str) -> Path:
        return self.folder / f"round_{round}" / f"job_{job}.json"

    def progress_file(self, round: int | str, job: int | str) -> Path:
        return self.folder / f"round_{round}" / f"progress_{job}.json"

    def failure_files(self, group: int) -> list[Path]:
        return sorted(self.folder.glob(f"failures/{group}/*.json"))

    def record_failure(self, group: int, round: int, job: int, record: dict[str, Any]) -> None:
        write_json(self.folder / "failures" / str(group) / f"{round}_{job}.json", record)

    def point_file(self, study: str, point: int) -> Path:
        return self.folder / "points" / study / f"{point}.json"

    def points_over(self, study: str) -> int:
        return sum(1 for _ in self.point_file(study, 0).parent.glob("[0-9]*.json"))

    def is_open(self, group: int) -> bool:
        return not all(self.point_file(*point).exists() for point in self.spec()["groups"][group]["points"])

    def plan(self, round: int | str) -> dict[str, Any]:
        """Round 0 is the pilots, whose plan is part of the spec."""
        return _unchanging(self.plan_file(round)) if int(round) else self.spec().get("pilots", {"jobs": [PILOT]})

    def jobs(self, round: int | str) -> list[dict[str, Any]]:
        return self.plan(round).get("jobs", [])

    def rounds(self) -> int:
        """The number of plans so far."""
        return next(round for round in itertools.count() if not self.plan_file(round + 1).exists())

    def receipts(self) -> list[dict[str, Any]]:
        return list(filter(None, map(read_json, self.folder.glob("round_*/job_*.json"))))

    def datasets(self, wave: str) -> Path:
        return self.folder / f"after_{wave}" / "datasets"

    def reports(self, wave: str) -> Path:
        return self.folder / f"after_{wave}" / "reports"

    def published_after(self, wave: str) -> list[str]:
        """The studies of a wave, which is the number of a round or LAST, unless a later run has taken them over."""
        names = self.plan(self.rounds() if wave == LAST else wave).get("over", [])
        return [name for name in names if self.point_file(name, 0).exists()]

    def forget(self, study: str) -> None:
        if (points := self.point_file(study, 0).parent).exists():
            for folder in [points, *(wave / study for wave in self.folder.glob("after_*/*"))]:
                shutil.rmtree(folder, ignore_errors=True)

    def resource(self, name: str, attempt: int = 1, round: int | str = 0, job: int | str = 0) -> Any:
        """What a job asks for: the study's own figure, or else the plan's. Time and memory grow on a retry."""
        value: Any = self.spec().get("resources", {}).get(name) or self.jobs(round)[int(job)].get(name)
        if name == "runtime":
            return math.ceil(value * 2 ** (attempt - 1) / 60)
        if name == "mem_mb":
            return math.ceil(value * 1.5 ** (attempt - 1))
        return value or (1 if name == "threads" else None)
