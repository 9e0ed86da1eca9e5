"""The stages that draw samples and plan them. They import what they need when they need it, and never xarray."""

import json
import mmap
import os
import signal
import sys
from collections.abc import Callable
from typing import Any, TextIO

from mlmc_pkg.errors import MLMCError
from mlmc_pkg.files import read_json, write_json
from mlmc_pkg.pipeline.progress import announce
from mlmc_pkg.pipeline.run import Run

_ENDING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def _checked(run: Run) -> dict[str, Any]:
    if not (spec := run.spec()):
        raise MLMCError(f"{run.folder} belongs to a run that has been replaced by a later one.")
    return spec


def sample(run: Run, round: int, job: int, job_seconds: float, attempt: int, terminal: TextIO | None = None) -> None:
    """Do a job, which in round 0 is a pilot. It goes on in a child process, so that a crash fails one group alone."""
    last_attempt = attempt > _checked(run)["retries"]
    at = _supervised(lambda group, cause: run.record_failure(group, round, job, {"message": cause}), last_attempt)
    from mlmc_pkg.pipeline.sampling import Job

    try:
        Job(run, round, job, job_seconds, terminal).work(last_attempt, at)
    finally:
        at(-1)


def _supervised(crashed: Callable[[int, str], None], last_attempt: bool) -> Callable[[int], None]:
    """Fork. The child is handed a function with which to name the group that it is at, or -1 for none.

    The parent never returns. If the child dies at a group, it records that and forks another, which finds in the store
    what has been done. Otherwise it exits with the child's status.
    """
    shared = memoryview(mmap.mmap(-1, 8)).cast("q")
    while True:
        shared[0] = -1
        if not (child := os.fork()):
            return lambda group: shared.__setitem__(0, group)
        status = _awaited(child)
        if shared[0] < 0 or -status in _ENDING or (status == -signal.SIGKILL and not last_attempt):
            sys.exit(status if status >= 0 else 128 - status)
        ending = f"was ended by {signal.Signals(-status).name}" if status < 0 else f"ended with status {status}"
        remedy = "Raise `resources: {mem_mb: ...}`" if status == -signal.SIGKILL else "Mend it"
        cause = "memory probably ran out" if status == -signal.SIGKILL else "the model crashed"
        crashed(shared[0], f"{cause}: its process {ending}. {remedy}; finished samples are kept.")


def _awaited(child: int) -> int:
    """Its status, or minus the signal that told this process to end. That is passed on, so that it can tidy up."""
    told = []

    def pass_on(number: int, _: object) -> None:
        told.append(number)
        os.kill(child, signal.SIGTERM)

    before = {n: signal.signal(n, pass_on) for n in _ENDING if signal.getsignal(n) != signal.SIG_IGN}
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    for number, handler in before.items():
        signal.signal(number, handler)
    return -told[0] if told else status


def allocate(run: Run, round: int, job_seconds: float, terminal: TextIO | None = None) -> None:
    """Replay the planners of the open groups over the store, and cut what they lack into jobs."""
    spec = _checked(run)
    planned: dict[str, Any] = {"jobs": [], "status": {}}
    if groups := list(filter(run.is_open, range(len(spec["groups"])))):
        from mlmc_pkg.pipeline.allocation import plan

        planned = plan(run, groups, job_seconds)
    if planned["jobs"] and round > 3 and all(_work(planned) == _work(run.plan(round - back)) for back in (1, 2, 3)):
        raise MLMCError(f"the shards that jobs write do not show in {spec['results']}; is it on a shared file system?")
    over = [name for name, frozen in spec["studies"].items() if run.points_over(name) == frozen["points"]]
    before = {name for earlier in range(1, round) for name in run.plan(earlier)["over"]}
    planned |= {"over": [name for name in over if name not in before], "job_seconds": job_seconds}
    write_json(run.plan_file(round), planned | {"imports": min(receipt["imports"] for receipt in run.receipts())})
    for path in sorted(run.folder.glob(f"round_{round - 1}/job_*.json")):
        for note in read_json(path).get("notes", []):
            print(f"Note: {note}", file=terminal)
    announce(run, [name for name in spec["studies"] if name not in over], terminal)


def _work(plan: dict[str, Any]) -> str:
    return json.dumps([[(part["group"], part.get("orders")) for part in job["parts"]] for job in plan["jobs"]])
