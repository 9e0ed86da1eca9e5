"""Studies that share samples keep their own partitions and accounts."""

from pathlib import Path

import pytest

from mlmc_pkg.config.sweep import Sweep
from mlmc_pkg.pipeline.batches import batches, predecessors, resources

SHORT = {"partition": "short", "account": "teaching", "runtime": 10}
LONG = {"partition": "long", "account": "research", "runtime": 2880}


def test_a_run_never_mixes_queues_and_waits_for_those_that_share_its_samples():
    asked = {"a": SHORT, "b": LONG, "c": SHORT | {"runtime": 20}, "d": {}, "e": SHORT | {"account": "other"}}
    sweeps = {name: Sweep({"model": "gbm", "tolerance": 1, "resources": x}, Path()) for name, x in asked.items()}
    sweeps["apart"] = Sweep({"model": "gbm", "tolerance": 1, "seed": 1, "resources": {"partition": "third"}}, Path())
    runs = {"".join(names): names for names in batches(sweeps, cores=4)}
    assert predecessors(sweeps, runs) == {"ac": [], "b": ["ac"], "d": ["ac", "b"], "e": ["ac", "b", "d"], "apart": []}
    assert resources(sweeps, runs["ac"]) == SHORT | {"runtime": 1200, "threads": 1}
    assert resources(sweeps, runs["b"]) == LONG | {"runtime": 48 * 3600, "threads": 1}


@pytest.mark.slow
def test_each_job_is_submitted_with_its_own_studys_request_and_no_sample_is_drawn_twice(folder):
    """The scheduler is a script that notes each request, and runs the job at once."""
    folder.configure(a={"resources": SHORT, "tolerance": 0.05}, b={"resources": LONG})
    Path("submit.sh").write_text('echo "$1 $2 $3" >>requests; sh "$4" >/dev/null 2>&1; echo 1')
    request = "{resources.slurm_partition} {resources.slurm_account} {resources.runtime}"
    folder.snakemake(
        "--executor", "cluster-generic", "--cluster-generic-submit-cmd", f"sh submit.sh {request}", "--jobs", 2,
        "--seconds-between-status-checks", 1,
    )  # fmt: skip
    assert list(dict.fromkeys(Path("requests").read_text().splitlines())) == ["short teaching 10", "long research 2880"]
    assert folder.result("a").converged.all() and folder.result("b").converged.all()
    assert len(set(folder.calls())) == len(folder.calls())
