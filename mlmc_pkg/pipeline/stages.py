"""The stages that draw samples and plan them. They import neither xarray nor matplotlib."""

import contextlib
import json
import resource
import sys
import traceback
from pathlib import Path
from typing import Any

from mlmc_pkg.config.study import Study
from mlmc_pkg.errors import Killed, MLMCError
from mlmc_pkg.levels import Level, SampleSequence
from mlmc_pkg.pipeline.run import Run, read_json, write_json
from mlmc_pkg.planning.jobs import Job, cut
from mlmc_pkg.planning.planner import Needs, Planner, missing_ranges
from mlmc_pkg.sampling.drawing import BlockRange, Failure, draw_range
from mlmc_pkg.sampling.functionals import Functional
from mlmc_pkg.sampling.store import Store
from mlmc_pkg.text import duration

SHORTEST = 1 / 40
"""No job is shorter than this share of the target length, if there is work enough."""


def planners(run: Run, only: str | None = None) -> list[Planner]:
    spec = run.spec()
    if not spec:
        raise MLMCError(f"{run.folder} belongs to a run that has been replaced by a later one.")
    found: list[Planner] = []
    for name, frozen in spec["studies"].items():
        if only in (None, name):
            study = Study(frozen["given"], Path(frozen["folder"]), name, frozen["file"])
            if study.key != spec["key"] or study.sharing != spec.get("sharing", study.sharing):
                raise MLMCError(f"the model of '{name}' was edited during the run; start the run again.")
            found.append(Planner(study, found[0].store if found else Store(Path(spec["results"]), study)))
    return found


def _most_patient(group: list[Planner]) -> Planner:
    """Any study of a group can draw its blocks. This one ends none that another would wait for."""
    return max(group, key=lambda planner: planner.study.seconds_allowed(in_pilot=True))


def failures(run: Run) -> list[Failure]:
    records = [receipt["failure"] for receipt in run.receipts() if "failure" in receipt]
    found = [Failure(r["message"], SampleSequence(r["points"], Level.parse(r["level"])), r["block"]) for r in records]
    return sorted(found, key=lambda failure: (failure.sequence, failure.block))


def _missing_ranges(group: list[Planner], known: list[Failure], pilot_only: bool = False) -> list[BlockRange]:
    needs: Needs = {}
    for planner in group:
        for cache, blocks in planner.advance(known, pilot_only).items():
            needs[cache] = max(blocks, needs.get(cache, 0))
    return missing_ranges(group[0].store, needs)


def pilot(run: Run, job_seconds: float) -> None:
    """Compile the model and draw its first samples. Any that would take long are left to jobs of their own."""
    group, receipt = planners(run), {}
    planner = _most_patient(group)
    planner.study.model.enter_job(run.folder.resolve(), first=True)
    clock = _Allowance(planner, 3 * SHORTEST * job_seconds, job_seconds)
    try:
        while work := _missing_ranges(group, [], pilot_only=True):
            # Two blocks of each level come first, so that as many levels as possible are timed.
            firsts = [o._replace(blocks=o.blocks[:2]) for o in work if not planner.measured(o.sequence)]
            if not all(map(clock.draw, work if planner.study.model.predictable else firsts + work)):
                break
    except Failure as failure:
        receipt = _failed(failure)
    write_json(run.folder / "pilot.json", receipt | _usage(planner))


class _Allowance:
    """Seconds of sampling. A first block may owe its time to start-up, so a second gets `grace` to show that."""

    def __init__(self, planner: Planner, seconds: float, grace: float) -> None:
        self.planner, self.left, self.grace, self.drawn = planner, seconds, grace, 0

    def draw(self, span: BlockRange) -> bool:
        """Whether all these blocks could be afforded."""
        planner = self.planner
        with contextlib.closing(draw_range(planner.study, span, planner.store.cache)) as drawing:
            for block in span.blocks:
                forecast = (planner.pace(span.sequence) or 0.0) * planner.study.edges(span.sequence).size(block)
                if forecast > (self.grace / 2 if self.drawn < 2 else self.left):
                    return False
                if (seconds := next(drawing, None)) is None:
                    break
                self.left -= seconds * bool(self.drawn)
                self.drawn += 1
        return True


def allocate(run: Run, round: int, job_seconds: float) -> list[str]:
    """Replay the planners over the store, and cut what they lack into jobs. Returns a line per study."""
    group, spec = planners(run), run.spec()
    work = _missing_ranges(group, failures(run))
    cores = max(spec["cores"] // spec["resources"]["threads"], 1)
    jobs = cut(group[0], work, cores, SHORTEST * job_seconds, job_seconds)
    spare = SHORTEST * job_seconds * (len(jobs) == 1)
    receipts = [receipt for receipt in run.receipts() if receipt]
    described = [_describe(job, group[0], receipts) | {"spare_seconds": spare} for job in jobs]
    if work and round > 3 and all(_same_work(described, run.jobs(round - back)) for back in (1, 2, 3)):
        raise MLMCError(f"the shards that jobs write do not show in {spec['results']}; is it on a shared file system?")
    lines = []
    for planner in group:
        text, left = planner.status()
        if text:
            lines.append(f"{planner.study.name}: {text}, about {duration(left / min(cores, len(jobs)))} left")
    write_json(run.plan_file(round), {"status": lines, "jobs": described})
    return lines


def _same_work(jobs: list[dict[str, Any]], others: list[dict[str, Any]]) -> bool:
    return json.dumps([job["orders"] for job in jobs]) == json.dumps([job["orders"] for job in others])


def _describe(job: Job, planner: Planner, receipts: list[dict[str, Any]]) -> dict[str, Any]:
    """A job as JSON, with room in time for start-up and slower nodes, and in memory for finer levels."""
    model, levels = planner.study.model, [span.sequence.level for span in job.spans]
    peak = max(r["peak_mb"] for r in receipts)
    beyond = min(max(max(levels).fine - max(r["finest"] for r in receipts), 0), 3) * (not model.predictable)
    memory = peak + max(peak - 300, 0) * (2**beyond - 1) + max(model.memory(k) * model.batch(k) for k in levels) / 2**20
    return {
        "seconds": job.seconds,
        "runtime": 300 + 3 * job.seconds,
        "mem_mb": max(1.5 * memory, 600),
        "orders": [
            {
                "points": span.sequence.points,
                "level": str(span.sequence.level),
                "blocks": [span.blocks.start, span.blocks.stop],
                "views": list(span.functionals.items()),
            }
            for span in job.spans
        ],
    }


def sample(run: Run, round: int, job: int) -> None:
    """A failed sample is no failure of the job: its receipt tells the next allocation which studies to stop."""
    group, receipt = planners(run), {}
    planner = _most_patient(group)
    planner.study.model.enter_job(run.folder.resolve(), first=False)
    alarm = run.plan_file(round).with_name("failed")  # it tells the round's other jobs to stop
    if alarm.exists() and not any("failure" in read_json(path) for path in alarm.parent.glob("job_*.json")):
        alarm.unlink(missing_ok=True)  # its job did not end, and this may be the retry
    try:
        for given in run.jobs(round)[job]["orders"]:
            functionals = {Functional(kind, *map(tuple, rest)): blocks for (kind, *rest), blocks in given["views"]}
            span = BlockRange(
                SampleSequence(given["points"], Level.parse(given["level"])), range(*given["blocks"]), functionals
            )
            print(f"level {span.sequence.level}: blocks {span.blocks.start} to {span.blocks.stop - 1}")
            with contextlib.closing(draw_range(planner.study, span, planner.store.blank)) as drawing:
                while not alarm.exists() and next(drawing, None) is not None:
                    pass
        _finish_small_rounds(group, failures(run), run.jobs(round)[job]["spare_seconds"])
    except Failure as failure:
        receipt = _failed(failure)
    finest = max(Level.parse(given["level"]).fine for given in run.jobs(round)[job]["orders"])
    write_json(run.receipt_file(round, job), receipt | _usage(planner) | {"finest": finest})
    if receipt:
        alarm.touch()


def _finish_small_rounds(group: list[Planner], known: list[Failure], seconds: float) -> None:
    """A round's only job goes on with further rounds that would not be worth a process of their own."""
    planner = _most_patient(group)
    while seconds > 0 and (work := _missing_ranges(group, known)):
        seconds -= 0.1 + sum(job.seconds for job in cut(planner, work, 1, seconds, seconds))
        for span in work if seconds > 0 else []:
            sum(draw_range(planner.study, span, planner.store.cache))


def _failed(failure: Failure) -> dict[str, Any]:
    traceback.print_exception(failure)  # into the job's log
    if isinstance(failure.__cause__, Killed):
        raise failure  # the job fails, so that a cluster retries it with more memory
    sequence = failure.sequence
    return {
        "failure": {
            "message": str(failure),
            "points": sequence.points,
            "level": str(sequence.level),
            "block": failure.block,
        }
    }


def _usage(planner: Planner) -> dict[str, Any]:
    who = [resource.RUSAGE_SELF] + [resource.RUSAGE_CHILDREN] * (not planner.study.model.predictable)
    peak = sum(resource.getrusage(part).ru_maxrss for part in who) / (2**20 if sys.platform == "darwin" else 2**10)
    return {
        "peak_mb": peak,
        "finest": max((s.level.fine for (s, _), t in planner.store.caches.items() if t.rows), default=0),
    }
