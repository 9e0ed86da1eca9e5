"""A run: one attempt at the studies that share a set of samples, in a folder of small JSON files.

    spec.json                 the studies, frozen, since a config may be edited while jobs are queued
    pilot.json                the pilot's receipt
    round_<r>/plan.json       the jobs of round r; none, once all studies are over
    round_<r>/job_<j>.json    a job's receipt
    <study>/                  the dataset and the report, before they are published

Shards are not outputs of any rule, so Snakemake never deletes one. Every attempt has a new folder and
replays its plans from the store, so no plan is ever stale.
"""

import functools
import json
import math
from pathlib import Path
from typing import Any

from mlmc_pkg.files import FORMAT_VERSION, check_format, write_atomically

PUBLISHED = ("estimate.nc", "convergence.png", "report.html")


def write_json(path: Path, data: dict[str, Any]) -> None:
    write_atomically(path, json.dumps({"format_version": FORMAT_VERSION, **data}, indent=1))


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is absent or damaged."""
    try:
        data = json.loads(path.read_bytes())
        version = int(data["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    check_format(path, version)
    return data


def stamp_file(results: Path, study: str) -> Path:
    """The record of what `results/<study>/` was made from."""
    return results / "_runs" / "stamps" / f"{study}.json"


@functools.lru_cache(maxsize=8)
def _jobs(plan: Path, written: int) -> list[dict[str, Any]]:
    """Snakemake asks for each resource of each job, so a plan is parsed only once."""
    return read_json(plan).get("jobs", [])


class Run:
    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder)

    def spec(self) -> dict[str, Any]:
        return read_json(self.folder / "spec.json")

    def plan_file(self, round: int | str) -> Path:
        return self.folder / f"round_{round}" / "plan.json"

    def receipt_file(self, round: int | str, job: int | str) -> Path:
        return self.folder / f"round_{round}" / f"job_{job}.json"

    def jobs(self, round: int | str) -> list[dict[str, Any]]:
        path = self.plan_file(round)
        return _jobs(path, path.stat().st_mtime_ns) if path.exists() else []

    def jobs_done(self, round: int | str) -> str:
        done = len(list(self.plan_file(round).parent.glob("job_*.json")))
        return f"{done} of {len(self.jobs(round))} jobs done"

    def receipts(self) -> list[dict[str, Any]]:
        return [read_json(path) for path in [self.folder / "pilot.json", *self.folder.glob("round_*/job_*.json")]]

    def resource(self, name: str, attempt: int = 1, round: int | str = 0, job: int | str = 0) -> Any:
        """What a job asks for: the study's own figure, or else the plan's. Time and memory grow on a retry."""
        planned = self.jobs(round)[int(job)] if int(round) else {"runtime": 3600, "mem_mb": 2000}
        value: Any = self.spec().get("resources", {}).get(name) or planned.get(name)
        if name == "runtime":
            return math.ceil(value * 2 ** (attempt - 1) / 60)
        if name == "mem_mb":
            return math.ceil(value * 1.5 ** (attempt - 1))
        return value or (1 if name == "threads" else None)
