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
from mlmc_pkg.errors import ConfigError, MLMCError, suggestion
from mlmc_pkg.levels import ALONE, Level, SampleSequence
from mlmc_pkg.models.external.base import Coupled, External, places_of
from mlmc_pkg.models.external.named import leaves
from mlmc_pkg.models.external.per_level import Place, level_names
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.pipeline.project import check_studies
from mlmc_pkg.sampling.drawing import batches_of
from mlmc_pkg.sampling.functionals import PLAIN
from mlmc_pkg.sampling.store import BlockCache, Store
from mlmc_pkg.text import spreadsheet_text


def export(file: Path, study: str | None, output: Path | None) -> None:
    config = load([file])
    name = next(iter(config.studies)) if study is None and len(config.studies) == 1 else study
    if name not in config.studies:
        problem = f"there is no study '{name}'" if name else "name one study with --study"
        raise ConfigError(f"{file}: {problem}; {suggestion(name or '', config.studies)}")
    checked = check_studies({name: config.studies[name]})[name]
    store = Store(config.results, checked)
    caches = {sequence: store.blank(sequence, PLAIN).load(raw=True) for sequence in store.stored()}
    if not any(cache.rows for cache in caches.values()):
        raise MLMCError(f"no samples of '{name}' are stored for its present model; draw them with `mlmc run`")
    checked.learn_names(next((note.names for cache in caches.values() if (note := cache.note()).names), ()))
    written = 0
    with output.open("w", newline="", encoding="utf-8") if output else contextlib.nullcontext(sys.stdout) as target:
        writer = csv.writer(target, lineterminator="\n")
        for sequence, cache in caches.items():
            for row in _rows(checked, sequence, cache):
                if not written:
                    writer.writerow(map(spreadsheet_text, _distinct([name for name, _ in row])))
                writer.writerow(spreadsheet_text(x) if isinstance(x, str) else x for _, x in row)
                written += 1
    left = sum(row[0] for c in caches.values() for block, row in c.rows.items() if not _kept(c, block))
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
                names = study.output_names or (["value"] if len(values) == 1 else map(str, range(len(values))))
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
