"""Drawing blocks: the one place where a model is called."""

import functools
import math
import time
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from mlmc_pkg.config.study import Study
from mlmc_pkg.errors import MLMCError, SampleError
from mlmc_pkg.levels import ALONE, SampleSequence, power_of_two
from mlmc_pkg.models.base import Draw
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.moments import HEAD, RANDOMISATIONS, measure, merge
from mlmc_pkg.numerics.randomness.stream import Stream, block_stream
from mlmc_pkg.sampling.deadline import Overtime, deadline
from mlmc_pkg.sampling.functionals import PLAIN, Functional
from mlmc_pkg.sampling.shard import Raw
from mlmc_pkg.sampling.store import BlockCache
from mlmc_pkg.usercode.loading import fault


class BlockRange(NamedTuple):
    """Blocks of a sequence to be drawn, and for each functional the block before which it is needed."""

    sequence: SampleSequence
    blocks: range
    functionals: dict[Functional, int]


class Failure(SampleError):
    """A block that could not be drawn."""

    def __init__(self, message: str, sequence: SampleSequence, block: int) -> None:
        super().__init__(message, sequence, block)
        self.sequence, self.block = sequence, block

    def __str__(self) -> str:
        return str(self.args[0])


def draw_range(
    study: Study, span: BlockRange, cache_of: Callable[[SampleSequence, Functional], BlockCache]
) -> Generator[float, None, None]:
    """Draw what the caches lack, yielding each block's seconds. However this ends, finished blocks are kept."""
    caches = {functional: cache_of(span.sequence, functional) for functional in (PLAIN, *span.functionals)}
    for functional, cache in caches.items():
        cache.load(span.blocks, raw=functional == PLAIN and len(caches) > 1)
    next_save = time.monotonic()

    def save(close: bool) -> None:
        if caches[PLAIN].folder:
            study.check_unchanged()
        for cache in caches.values():
            cache.save(close)

    try:
        for block in span.blocks:
            functionals = [
                v
                for v, cache in caches.items()
                if block < span.functionals.get(v, math.inf) and block not in cache.rows
            ]
            if not functionals:
                continue
            plain = caches[PLAIN]
            if block in plain.raw:
                rows, raw = _rows([plain.raw[block]], functionals, span.sequence), None
                for row in rows:
                    row[:HEAD] = plain.rows[block][:HEAD]
            else:
                rows, raw = draw_block(study, span.sequence, block, functionals)
            for functional, row in zip(functionals, rows):
                caches[functional].add(block, row, raw if functional == PLAIN else None)
            if (now := time.monotonic()) > next_save + 0.1:
                save(close=False)
                next_save = now + 50 * (time.monotonic() - now)  # saving takes at most 2% of the time
            yield rows[0][2]
    finally:
        save(close=True)


def draw_block(
    study: Study, sequence: SampleSequence, block: int, functionals: list[Functional]
) -> tuple[list[Array], Raw | None]:
    """A row for each functional, and the samples themselves if they are few or dear enough to keep."""
    edges = study.edges(sequence)
    first, n = edges.start(block), edges.size(block)
    last: list[Raw] = []

    def batches() -> Iterator[Raw]:
        for size, rng in batches_of(study, sequence, block):
            last[:] = [_as_raw(study, sequence, study.model.sample(sequence.level, size, rng), size)]
            yield last[0]

    try:
        study.model.prepare()
        _warm_up(len(functionals) > 1 or functionals[0] != PLAIN)
        started = study.model.charged_seconds()
        with deadline(None if study.model.predictable else study.seconds_allowed(in_pilot=True)):
            rows = _rows(batches(), functionals, sequence)
    except Overtime:
        cause = (
            f"{'a sample' if n == 1 else f'a block of {n:,} samples'} ran for longer than `max_cpu_hours`, which is "
            f"{study.settings.max_cpu_hours:g}. Mend the model if it hangs, or raise that key."
        )
        raise Failure(
            f"level {sequence.level}: {cause}\n{study.reproduction(sequence, block)}", sequence, block
        ) from None
    except (Exception, SystemExit) as error:
        cause = str(error) if isinstance(error, MLMCError) else f"the model raised {fault(error)}"
        raise Failure(
            f"level {sequence.level}: {cause}\n{study.reproduction(sequence, block)}", sequence, block
        ) from error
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
    measure(Functional.of("below", 0, 0.0).apply(values, slice(1)) if features else values, None, False)


def batches_of(study: Study, sequence: SampleSequence, block: int) -> Iterator[tuple[int, Stream]]:
    """The size and the random numbers of each call of the model that makes up a block."""
    edges, level = study.edges(sequence), sequence.level
    rng: Any = block_stream(study.settings.seed, level, block)
    n, size = edges.size(block), study.model.batch(level)
    if sequence.quasi:
        from mlmc_pkg.numerics.randomness.quasi import QuasiStream

        rng = QuasiStream(rng, sequence.points, study.settings.seed, level, edges.start(block))
        steps = study.model.cost(level) or 2**level.fine  # its random numbers are all held at once
        size = max(min(size, power_of_two(2**20 / steps)), RANDOMISATIONS)
    for done in range(0, n, size):
        if sequence.quasi:
            rng.begin(min(size, n - done))
        yield min(size, n - done), rng


def _as_raw(study: Study, sequence: SampleSequence, draw: Draw, n: int) -> Raw:
    sides = [draw.fine] if sequence.level.coarse == ALONE else [draw.fine, draw.coarse]
    terms = [
        (k, weight, values)
        for k, side in enumerate(sides)
        for weight, values in (side if isinstance(side, list) else [(1.0, side)])
    ]
    weights = np.zeros((2, len(terms)))
    for term, (k, weight, _) in enumerate(terms):
        weights[k, term] = weight
    values = [np.ascontiguousarray(v.reshape(n, -1).T, dtype=float) for _, _, v in terms]
    study.check_outputs([len(v) for v in values], draw.note)
    return Raw(weights, values, np.nan if draw.work is None else draw.work, draw.note)


def _rows(batches: Iterator[Raw] | list[Raw], functionals: list[Functional], sequence: SampleSequence) -> list[Array]:
    counts: list[float] = []
    parts: list[list[Array]] = [[] for _ in functionals]
    work = 0.0
    for raw in batches:
        counts.append(raw.values[0].shape[1])
        work += raw.work
        for functional, moments in zip(functionals, parts):
            moments.append(_measure(raw, functional, sequence.quasi))
            if functional != PLAIN or not np.isfinite(moments[-1][..., :2]).all():
                _check_finite(raw, moments[-1], int(sum(counts[:-1])))
            if len(moments) > 256:  # so that memory does not grow with the block
                moments[:] = [merge(np.array(counts, float), np.array(moments))]
        if len(counts) > 256:
            counts[:] = [sum(counts)]
    totals = [
        moments[0] if len(counts) == 1 else merge(np.array(counts, float), np.array(moments)) for moments in parts
    ]
    return [np.concatenate([[sum(counts), work, 0.0], total.ravel()]) for total in totals]


def _measure(raw: Raw, functional: Functional, quasi: bool) -> Array:
    outputs, n = raw.values[0].shape
    step = max(2**16 // n, 1)  # features at a time, so that they stay in cache
    parts = []
    for first in range(0, len(functional.columns) or outputs, step):
        fine, coarse = (_side(raw, weights, functional, slice(first, first + step)) for weights in raw.weights)
        assert fine is not None
        parts.append(measure(fine, coarse, quasi))
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def _side(raw: Raw, weights: Array, functional: Functional, part: slice) -> Array | None:
    total = None
    for weight, values in zip(weights.tolist(), raw.values):
        if weight:
            term = functional.apply(values, part) if weight == 1 else weight * functional.apply(values, part)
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
