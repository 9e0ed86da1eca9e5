"""Drawing blocks: the one place where a model is called."""

import functools
import math
import time
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from mlmc_pkg.config.study import Study
from mlmc_pkg.errors import MLMCError, SampleError
from mlmc_pkg.levels import ALONE, power_of_two
from mlmc_pkg.models.base import Draw
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.moments import HEAD, RANDOMISATIONS, measure, merge
from mlmc_pkg.numerics.randomness.stream import Stream, block_stream
from mlmc_pkg.sampling.functionals import PLAIN, View
from mlmc_pkg.sampling.shard import Raw
from mlmc_pkg.sampling.store import Source, Tape
from mlmc_pkg.usercode.loading import fault


class Order(NamedTuple):
    """Blocks of a source to be drawn, and for each view the block before which it is needed."""

    source: Source
    blocks: range
    views: dict[View, int]


class Failure(SampleError):
    """A block that could not be drawn."""

    def __init__(self, message: str, source: Source, block: int) -> None:
        super().__init__(message, source, block)
        self.source, self.block = source, block

    def __str__(self) -> str:
        return str(self.args[0])


def fulfil(study: Study, order: Order, tape_of: Callable[[Source, View], Tape]) -> Generator[float, None, None]:
    """Draw what the tapes lack, yielding each block's seconds. However this ends, finished blocks are kept."""
    tapes = {view: tape_of(order.source, view) for view in (PLAIN, *order.views)}
    for view, tape in tapes.items():
        tape.load(order.blocks, raw=view == PLAIN and len(tapes) > 1)
    next_save = time.monotonic()

    def save(close: bool) -> None:
        if tapes[PLAIN].folder:
            study.check_unchanged()
        for tape in tapes.values():
            tape.save(close)

    try:
        for block in order.blocks:
            views = [v for v, tape in tapes.items() if block < order.views.get(v, math.inf) and block not in tape.rows]
            if not views:
                continue
            plain = tapes[PLAIN]
            if block in plain.raw:
                rows, raw = _rows([plain.raw[block]], views, order.source), None
                for row in rows:
                    row[:HEAD] = plain.rows[block][:HEAD]
            else:
                rows, raw = draw_block(study, order.source, block, views)
            for view, row in zip(views, rows):
                tapes[view].add(block, row, raw if view == PLAIN else None)
            if (now := time.monotonic()) > next_save + 0.1:
                save(close=False)
                next_save = now + 50 * (time.monotonic() - now)  # saving takes at most 2% of the time
            yield rows[0][2]
    finally:
        save(close=True)


def draw_block(study: Study, source: Source, block: int, views: list[View]) -> tuple[list[Array], Raw | None]:
    """A row for each view, and the samples themselves if they are few or dear enough to keep."""
    edges = study.edges(source)
    first, n = edges.start(block), edges.size(block)
    last: list[Raw] = []

    def batches() -> Iterator[Raw]:
        rng, size = _stream(study, source, block, first), study.model.batch(source.level)
        if source.quasi:  # its random numbers are all held at once
            steps = study.model.cost(source.level) or 2**source.level.fine
            size = max(min(size, power_of_two(2**20 / steps)), RANDOMISATIONS)
        for done in range(0, n, size):
            last[:] = [_as_raw(study, source, _sample(study, source, min(size, n - done), rng), min(size, n - done))]
            yield last[0]

    try:
        study.model.prepare()
        _warm_up(len(views) > 1 or views[0] != PLAIN)
        started = study.model.charged_seconds()
        rows = _rows(batches(), views, source)
    except (Exception, SystemExit) as error:
        cause = str(error) if isinstance(error, MLMCError) else f"the model raised {fault(error)}"
        raise Failure(f"level {source.level}: {cause}\n{study.reproduction(source, block)}", source, block) from error
    seconds = study.model.charged_seconds() - started
    for row in rows:
        row[2] = seconds
    outputs, batch = last[0].values[0].shape
    worth_keeping = first < 4096 or (seconds > 1e-3 * n and first < 2**17)
    small = (first + n) * outputs <= 2**18 or seconds > 1e-5 * n * outputs
    return rows, last[0] if batch == n and worth_keeping and small else None


@functools.cache
def _warm_up(features: bool) -> None:
    """Load the kernels now, so that no block is charged for that."""
    np.empty(30 * 2**20, np.uint8)  # once it has freed this, glibc keeps each batch's arrays rather than unmap them
    values = np.zeros((1, 1))
    measure(View.of("below", 0, 0.0).apply(values, slice(1)) if features else values, None, False)


def _stream(study: Study, source: Source, block: int, first: int) -> Stream:
    rng = block_stream(study.spec.seed, source.level, block)
    if not source.quasi:
        return rng
    from mlmc_pkg.numerics.randomness.quasi import QuasiStream

    return QuasiStream(rng, source.points, study.spec.seed, source.level, first)


def _sample(study: Study, source: Source, n: int, rng: Any) -> Draw:
    if source.quasi:
        rng.begin(n)
    return study.model.sample(source.level, n, rng)


def _as_raw(study: Study, source: Source, draw: Draw, n: int) -> Raw:
    sides = [draw.fine] if source.level.coarse == ALONE else [draw.fine, draw.coarse]
    terms = [
        (k, weight, values)
        for k, side in enumerate(sides)
        for weight, values in (side if isinstance(side, list) else [(1.0, side)])
    ]
    weights = np.zeros((2, len(terms)))
    for term, (k, weight, _) in enumerate(terms):
        weights[k, term] = weight
    values = [np.ascontiguousarray(v.reshape(n, -1).T, dtype=float) for _, _, v in terms]
    study.check_outputs([len(v) for v in values])
    return Raw(weights, values, np.nan if draw.work is None else draw.work)


def _rows(batches: Iterator[Raw] | list[Raw], views: list[View], source: Source) -> list[Array]:
    counts: list[float] = []
    parts: list[list[Array]] = [[] for _ in views]
    work = 0.0
    for raw in batches:
        counts.append(raw.values[0].shape[1])
        work += raw.work
        for view, moments in zip(views, parts):
            moments.append(_measure(raw, view, source.quasi))
            if view != PLAIN or not np.isfinite(moments[-1][..., :2]).all():
                _check_finite(raw, moments[-1], int(sum(counts[:-1])))
            if len(moments) > 256:  # so that memory does not grow with the block
                moments[:] = [merge(np.array(counts, float), np.array(moments))]
        if len(counts) > 256:
            counts[:] = [sum(counts)]
    totals = [
        moments[0] if len(counts) == 1 else merge(np.array(counts, float), np.array(moments)) for moments in parts
    ]
    return [np.concatenate([[sum(counts), work, 0.0], total.ravel()]) for total in totals]


def _measure(raw: Raw, view: View, quasi: bool) -> Array:
    outputs, n = raw.values[0].shape
    step = max(2**16 // n, 1)  # features at a time, so that they stay in cache
    parts = []
    for first in range(0, len(view.columns) or outputs, step):
        fine, coarse = (_side(raw, weights, view, slice(first, first + step)) for weights in raw.weights)
        assert fine is not None
        parts.append(measure(fine, coarse, quasi))
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def _side(raw: Raw, weights: Array, view: View, part: slice) -> Array | None:
    total = None
    for weight, values in zip(weights.tolist(), raw.values):
        if weight:
            term = view.apply(values, part) if weight == 1 else weight * view.apply(values, part)
            total = term if total is None else total + term
    return total


def _check_finite(raw: Raw, moments: Array, before: int) -> None:
    for is_fine, values in zip(raw.weights[0], raw.values):
        if not np.isfinite(values).all():
            output, sample = np.argwhere(~np.isfinite(values))[0]
            raise SampleError(
                f"the {'fine' if is_fine else 'coarse'} output of sample {before + sample} of the block is "
                f"{str(values[output, sample]).replace('nan', 'NaN')}. Mend the model: no sample may be dropped."
            )
    if not np.isfinite(moments[..., :2]).all():
        raise SampleError("the outputs are so large that their variance overflows; rescale them.")
