"""Dealing studies into runs. Few runs pay for few imports; on a cluster each study still gets its own."""

from collections.abc import Mapping
from typing import Any

from mlmc_pkg.config.sweep import Sweep, by_samples
from mlmc_pkg.pipeline.run import PILOT


def batches(sweeps: Mapping[str, Sweep], cores: int) -> list[list[str]]:
    """Deal the studies of each kind into a run per core, by their points.

    Studies that share samples stay together, unless they name different partitions or accounts. Those get a run each,
    and `predecessors` puts the runs in turn.
    """
    by_queue: dict[tuple[str | None, str | None], dict[str, Sweep]] = {}
    for name, sweep in sweeps.items():
        asked = sweep.studies[0].settings.resources
        by_queue.setdefault((asked.partition, asked.account), {})[name] = sweep
    kinds: dict[str, list[list[str]]] = {}
    for names in (names for queue in by_queue.values() for names in _connected(queue)):
        studies = [study for name in names for study in sweeps[name].studies]
        # Users' code may clash with other code in one process.
        code = sorted({str(path) for study in studies for path in study.files if path.suffix == ".py"})
        kinds.setdefault(repr([resources(sweeps, names), code]), []).append(names)
    found = []
    for units in kinds.values():
        dealt: list[list[str]] = [[] for _ in range(min(len(units), cores))]
        for names in sorted(units, key=lambda names: -sum(len(sweeps[name]) for name in names)):
            min(dealt, key=lambda batch: sum(len(sweeps[name]) for name in batch)).extend(names)
        found += dealt
    return found


def predecessors(sweeps: Mapping[str, Sweep], runs: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """Return, for each run, the earlier runs that share samples with it. It waits for them, and draws only the rest."""
    samples = {run: {study.sharing for name in names for study in sweeps[name].studies} for run, names in runs.items()}
    order = list(runs)
    return {run: [other for other in order[:k] if samples[other] & samples[run]] for k, run in enumerate(order)}


def _connected(sweeps: Mapping[str, Sweep]) -> list[list[str]]:
    linked: list[tuple[list[str], set[str]]] = []
    for name, sweep in sweeps.items():
        names, samples = [name], {study.sharing for study in sweep.studies}
        for other in [other for other in linked if other[1] & samples]:
            linked.remove(other)
            names, samples = other[0] + names, other[1] | samples
        linked.append((names, samples))
    return [names for names, _ in linked]


def resources(sweeps: Mapping[str, Sweep], names: list[str]) -> dict[str, Any]:
    """Return the largest of the requests of these studies, which all name the same partition and account."""
    found: dict[str, Any] = {}
    for name in names:
        given = sweeps[name].studies[0].settings.resources.model_dump(exclude_none=True)
        found |= {key: max(value, found.get(key, value)) for key, value in given.items()}
    return found


def groups_and_pilots(sweeps: Mapping[str, Sweep], names: list[str], cores: int) -> dict[str, Any]:
    """That part of a run's spec. The groups are dealt into a pilot job for each of the run's cores."""
    groups = [
        {"sharing": group[0].sharing, "points": [[study.name, study.point or 0] for study in group]}
        for group in by_samples(study for name in names for study in sweeps[name].studies)
    ]
    count = min(len(groups), max(cores // resources(sweeps, names)["threads"], 1))
    jobs = [PILOT | {"parts": [{"group": k} for k in range(job, len(groups), count)]} for job in range(count)]
    return {"groups": groups, "pilots": {"jobs": jobs}}
