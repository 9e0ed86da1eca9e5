"""`mlmc export`: the stored runs of a study as CSV. Their inputs are drawn again from the seed."""

import contextlib
import csv
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mlmc_pkg.config.reading import load
from mlmc_pkg.config.study import Study
from mlmc_pkg.errors import MLMCError
from mlmc_pkg.levels import ALONE, Level, SampleSequence
from mlmc_pkg.models.external.base import Coupled, External, places_of
from mlmc_pkg.models.external.named import leaves
from mlmc_pkg.models.external.per_level import Place, level_names
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.pipeline.project import check_studies
from mlmc_pkg.planning.recheck import awaits_recheck
from mlmc_pkg.sampling.drawing import batches_of
from mlmc_pkg.sampling.functionals import PLAIN
from mlmc_pkg.sampling.store import BlockCache, Store
from mlmc_pkg.text import spreadsheet_text


def export(file: Path, study: str | None, output: Path | None) -> None:
    config = load([file])
    name = study or (next(iter(config.studies)) if len(config.studies) == 1 else "")
    sweep = check_studies({name: config.entry(name, file)})[name]
    stores = [Store(config.results, point) for point in sweep.studies]
    has_plain = any(store.stored() for store in stores)
    if any(next(store.folder.glob("*+*"), None) for store in stores if store.folder):
        print("Runs for Sobol indices, rare events and posteriors are not exported.", file=sys.stderr)
        if not has_plain:
            raise MLMCError(f"'{name}' has no plain runs; they are drawn for `statistic: mean` without `observations`")
    if not has_plain:
        raise MLMCError(f"no samples of '{name}' are stored for its present model; draw them with `mlmc run`")
    if any(map(awaits_recheck, stores, sweep.studies)):
        doubt = "an earlier release stored these runs, and may have got their outputs wrong"
        print(f"Warning: {doubt}. `mlmc run` tests that.", file=sys.stderr)
    header: list[str] = []
    left, done = 0.0, set()
    with output.open("w", newline="", encoding="utf-8") if output else contextlib.nullcontext(sys.stdout) as target:
        writer = csv.writer(target, lineterminator="\n")
        for number, (point, store) in enumerate(zip(sweep.studies, stores)):
            place = [(name, label) for name, label in sweep.place(number).items() if name != "estimator"]
            if repr(place) in done:  # estimators share one store
                continue
            done.add(repr(place))
            caches = {sequence: store.blank(sequence, PLAIN).load(raw=True) for sequence in store.stored()}
            point.learn_names(next((note.names for cache in caches.values() if (note := cache.note()).names), ()))
            for row in (place + row for sequence, cache in caches.items() for row in _rows(point, sequence, cache)):
                if not header:
                    writer.writerow(map(spreadsheet_text, _distinct(header := [name for name, _ in row])))
                if place and header != [name for name, _ in row]:
                    raise MLMCError(f"{sweep.title(number)} has other columns than the first point; write it singly")
                writer.writerow(spreadsheet_text(x) if isinstance(x, str) else x for _, x in row)
            left += sum(row[0] for c in caches.values() for block, row in c.rows.items() if not _kept(c, block))
    if left:
        print(f"Of {left:,.0f} further samples only the moments are stored, so they are left out.", file=sys.stderr)


def _distinct(names: list[str]) -> list[str]:
    return [f"{name}_{names[:k].count(name) + 1}" if name in names[:k] else name for k, name in enumerate(names)]


def _kept(cache: BlockCache, block: int) -> bool:
    return block in cache.raw or cache.rows[block][0] == 1


def _rows(study: Study, sequence: SampleSequence, cache: BlockCache) -> Iterator[list[tuple[str, Any]]]:
    """The runs of one sample have the same `sample`."""
    model, edges = study.model, study.edges(sequence)
    for block in sorted(block for block in cache.rows if _kept(cache, block)):
        outputs, given = _outputs(sequence.level, cache, block), []
        if isinstance(model, Coupled):
            runs = [run for n, rng in batches_of(study, sequence, block) for run in model.runs(n, rng)]
            given = [[("seed", seed), *leaves(inputs)] for inputs, seed in runs]
        for k in range(edges.size(block)):
            for place, values in outputs.items():
                names = map(str, study.names(len(values)))
                own = model.per_level.at(place) if isinstance(model, External) else {}
                yield [
                    *level_names(place).items(),
                    ("sample", f"{sequence.points}/{sequence.level}/{edges.start(block) + k}"),
                    *((name, x if isinstance(x, int | float) else str(x)) for name, x in own.items()),
                    *(given[k] if given else []),
                    *zip(names, values[:, k].tolist()),
                ]


def _outputs(level: Level, cache: BlockCache, block: int) -> dict[Place, Array]:
    """By the level of the run, shaped (outputs, n). An antithetic pair gives its mean."""
    places = places_of(level)[::-1]
    if raw := cache.raw.get(block):
        if level.multi:
            return dict(zip(places, raw.values if len(raw.values) == len(places) else raw.values[:1]))
        return {place: np.tensordot(weights, raw.values, 1) for place, weights in zip(places, raw.weights)}
    _, fine, coarse = cache.single(block)
    return dict(zip(places, [fine] if level.coarse == ALONE or len(places) > 2 else [fine, coarse]))
