"""The points of a run that share their samples, as a job or an allocation sees them."""

import functools
from pathlib import Path
from typing import Any

from mlmc_pkg.config.sweep import Sweep
from mlmc_pkg.errors import MLMCError
from mlmc_pkg.files import read_json, write_json
from mlmc_pkg.levels import Level, SampleSequence
from mlmc_pkg.pipeline.run import Run
from mlmc_pkg.planning.planner import Needs, Planner, missing_ranges
from mlmc_pkg.planning.recheck import awaits_recheck, recheck
from mlmc_pkg.reporting.dataset import contents
from mlmc_pkg.sampling.drawing import BlockRange, Failure
from mlmc_pkg.sampling.functionals import Functional
from mlmc_pkg.sampling.store import BlockCache, Store


@functools.lru_cache(maxsize=64)
def _sweep(folder: Path, name: str) -> Sweep:
    frozen = Run(folder).spec()["studies"][name]
    return Sweep(frozen["given"], Path(frozen["folder"]), name, frozen["file"])


class Group:
    """The job that is `starting` the group, with its pilot, first tests any stored samples that are in doubt."""

    def __init__(self, run: Run, number: int, starting: bool = False) -> None:
        self.run, self.number, frozen = run, number, run.spec()["groups"][number]
        studies = [_sweep(run.folder, name).study(point) for name, point in frozen["points"]]
        for study in (study for study in studies if study.sharing != frozen["sharing"]):
            raise MLMCError(f"the model of '{study.name}' was edited during the run; start the run again.")
        results, records = Path(run.spec()["results"]), list(map(read_json, run.failure_files(number)))
        self.notes: list[str] = []
        """What the user is to be told about the store."""
        if starting and (note := recheck(results, studies[0])):
            self.notes.append(note)
        self.store = Store(results, studies[0])
        if records and awaits_recheck(self.store, studies[0]):  # the test could not run, so nothing stored is believed
            self.store, records = Store(), [{"message": record["message"]} for record in records]
        planners = [Planner(study, self.store) for study in studies]
        self.planner = max(planners, key=lambda planner: planner.study.seconds_allowed(in_pilot=True))
        """Any study of the group can draw its blocks. This one has the longest time limit."""
        self._open = [planner for planner in planners if not self._point_file(planner).exists()]
        self._crashes = [record["message"] for record in records if "block" not in record]
        failures = [Failure(r["message"], _sequence(r), r["block"], r["unsuited"]) for r in records if "block" in r]
        self._failures = sorted(failures, key=lambda failure: (failure.sequence, failure.block))

    def _point_file(self, planner: Planner) -> Path:
        return self.run.point_file(planner.study.name, planner.study.point or 0)

    def missing(self, pilot_only: bool = False) -> list[BlockRange]:
        """Replay the planners over the store, and return what they lack. The result of any that is over is written."""
        needs: Needs = {}
        for planner in list(self._open):
            own = planner.advance(self._failures, pilot_only)
            if own and self._crashes:
                planner.abandon(self._crashes[0])
            if planner.is_over():
                self._finish(planner)
            else:
                needs |= {cache: max(blocks, needs.get(cache, 0)) for cache, blocks in own.items()}
        return missing_ranges(self.store, needs)

    def _finish(self, planner: Planner) -> None:
        picture = planner.study.model.picture() if planner.study.point is None else None
        record = {"contents": contents(planner).as_json(), "picture": picture and [picture[0], picture[1].tolist()]}
        write_json(self._point_file(planner), record)
        self._open.remove(planner)

    def cache(self, sequence: SampleSequence, functional: Functional) -> BlockCache:
        """To draw into. A job that only draws need not read what is stored already."""
        return self.store.caches.get((sequence, functional)) or self.store.blank(sequence, functional)

    def in_pilot(self) -> bool:
        return any(e.request and e.in_pilot for planner in self._open for e in planner.estimations)

    def status(self) -> tuple[dict[str, str], float]:
        """A line by study, and the CPU seconds left. Of the studies with one estimator, the dearest counts."""
        texts, lefts = {}, dict[str, float]()
        for planner in self._open:
            texts[planner.study.name], left = planner.status()
            kind = planner.study.settings.estimator
            lefts[kind] = max(left, lefts.get(kind, 0.0))
        return texts, sum(lefts.values())

    def seconds(self, span: BlockRange) -> float | None:
        """The forecast time of these blocks."""
        edges, pace = self.planner.study.edges(span.sequence), self.planner.pace(span.sequence)
        return pace and pace * edges.samples(span.blocks)


def _sequence(record: dict[str, Any]) -> SampleSequence:
    return SampleSequence(record["points"], Level.parse(record["level"]), record.get("recipe", ""))


def failure_record(failure: Failure) -> dict[str, Any]:
    place = {"points": failure.sequence.points, "level": str(failure.sequence.level), "block": failure.block}
    return place | {"message": str(failure), "unsuited": failure.unsuited}


def order_of(span: BlockRange) -> dict[str, Any]:
    """As a plan holds it."""
    return {
        "points": span.sequence.points,
        "level": str(span.sequence.level),
        "recipe": span.sequence.recipe,
        "blocks": [span.blocks.start, span.blocks.stop],
        "views": list(span.functionals.items()),
    }


def span_of(order: dict[str, Any]) -> BlockRange:
    functionals = {Functional(kind, *map(tuple, rest)): blocks for (kind, *rest), blocks in order["views"]}
    return BlockRange(_sequence(order), range(*order["blocks"]), functionals)
