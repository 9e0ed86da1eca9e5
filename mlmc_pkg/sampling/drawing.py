"""Drawing blocks: the one place where a model is called."""

import functools
import itertools
import math
import time
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from mlmc_pkg.config.study import Study
from mlmc_pkg.errors import Killed, MLMCError, SampleError, Unsuited
from mlmc_pkg.levels import CHAINS, COMMON, DESIGN, RANDOM, Level, SampleSequence, power_of_two
from mlmc_pkg.models.external.base import Coupled
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.moments import HEAD, RANDOMISATIONS, measure
from mlmc_pkg.numerics.randomness.stream import SingleStreams, Stream, Use, block_stream
from mlmc_pkg.sampling.deadline import Overtime, deadline
from mlmc_pkg.sampling.functionals import PLAIN, STATE, Functional
from mlmc_pkg.sampling.measuring import joined, measured, measured_singly
from mlmc_pkg.sampling.schemes import sampler
from mlmc_pkg.sampling.schemes.chains import state_row
from mlmc_pkg.sampling.schemes.runs import checked_raw
from mlmc_pkg.sampling.shard import Raw
from mlmc_pkg.sampling.store import BlockCache
from mlmc_pkg.text import printable
from mlmc_pkg.usercode.loading import fault

LOOKED_AT = 2048
"""Under a scheme, a planner may read so many samples of a level, so they are always kept."""

Chunk = list[tuple[int, list[Array], Raw | None]]
"""Blocks that are finished together: each one's number, a row for each functional, and any samples to keep."""


class BlockRange(NamedTuple):
    """Blocks of a sequence to be drawn, and for each functional the block before which it is needed."""

    sequence: SampleSequence
    blocks: range
    functionals: dict[Functional, int]


class Failure(SampleError):
    """A block that could not be drawn. It is `unsuited` if the model might run on other points, or without a search."""

    def __init__(self, message: str, sequence: SampleSequence, block: int, unsuited: bool = False) -> None:
        super().__init__(message, sequence, block, unsuited)
        self.sequence, self.block, self.unsuited = sequence, block, unsuited

    def __str__(self) -> str:
        return str(self.args[0])


def draw_range(
    study: Study, span: BlockRange, cache_of: Callable[[SampleSequence, Functional], BlockCache]
) -> Generator[float, None, None]:
    """Draw what the caches lack, yielding each block's seconds. However this ends, finished blocks are kept."""
    caches = {functional: cache_of(span.sequence, functional) for functional in (PLAIN, *span.functionals)}
    for functional, cache in caches.items():
        cache.load(
            range(span.blocks.start - (functional == STATE), span.blocks.stop),
            raw=functional == PLAIN and len(caches) > 1,
        )
    next_save = time.monotonic()

    def save(close: bool) -> None:
        if caches[PLAIN].folder:
            study.check_unchanged()
        for cache in caches.values():
            cache.save(close)

    def lacking(block: int) -> tuple[list[Functional], bool]:
        """The functionals that lack this block, and whether its samples themselves are stored."""
        return [f for f, (stop, rows) in wanted.items() if block < stop and block not in rows], block in plain.raw

    plain, wanted = caches[PLAIN], {f: (span.functionals.get(f, math.inf), cache.rows) for f, cache in caches.items()}
    try:
        for (functionals, kept), blocks in itertools.groupby(span.blocks, lacking):
            if not functionals:
                continue
            for chunk in _chunks(study, span.sequence, blocks, functionals, plain if kept else None, caches.get(STATE)):
                for k, functional in enumerate(functionals):
                    add, is_plain = caches[functional].add, functional == PLAIN
                    for block, rows, raw in chunk:
                        add(block, rows[k], raw if is_plain else None)
                if (now := time.monotonic()) > next_save + 0.1:
                    save(close=False)
                    next_save = now + 50 * (time.monotonic() - now)  # saving takes at most 2% of the time
                yield from [rows[0][2] for _, rows, _ in chunk]
    finally:
        save(close=True)


def _chunks(
    study: Study,
    sequence: SampleSequence,
    blocks: Iterator[int],
    functionals: list[Functional],
    kept: BlockCache | None,
    states: BlockCache | None,
) -> Iterator[Chunk]:
    """They are drawn, unless their samples have been `kept`."""
    if kept and STATE not in functionals:
        for block in blocks:
            rows = measured([kept.raw[block]], functionals, sequence.quasi)
            for row in rows:
                row[:HEAD] = kept.rows[block][:HEAD]
            yield [(block, rows, None)]
    elif isinstance(study.model, Coupled) and sequence.points == RANDOM and study.edges(sequence).largest == 1:
        most = min(max(2**16 // (len(study.model.inputs.names) + 1), 1), 256)
        while some := list(itertools.islice(blocks, most)):
            yield from _singles(study, study.model, sequence, some, functionals)
    else:
        for block in blocks:
            state = states.rows[block - 1] if states and block else None
            yield [(block, *draw_block(study, sequence, block, functionals, state))]


def _singles(
    study: Study, model: Coupled, sequence: SampleSequence, blocks: list[int], functionals: list[Functional]
) -> Iterator[Chunk]:
    """Blocks of one sample, as `draw_block` gives them. Quick runs share the work around them, 20 ms at a time."""
    started, done = model.charged_seconds(), 0
    runs = model.one_by_one(sequence.level, len(blocks), SingleStreams(study.settings.seed, sequence.level, blocks))
    while done < len(blocks):
        finished, caught, until = [], None, time.perf_counter() + 0.02
        try:
            with deadline(study.seconds_allowed(in_pilot=True)):
                for readings in runs:
                    finished.append(readings)
                    if time.perf_counter() > until:
                        break
        except (Exception, SystemExit, Overtime) as error:
            caught = error
        if n := len(finished):
            try:
                raw = checked_raw(study, model.joined(sequence.level, finished), sequence.level, n)
                tables = measured_singly(raw, functionals, seconds := (model.charged_seconds() - started) / n)
            except SampleError as error:
                raise _failure(study, sequence, blocks[done], error) from error
            outputs, chunk = len(raw.values[0]), []
            for k, (block, *rows) in enumerate(zip(blocks[done:], *tables)):
                keeps = _keeps(block, 1, outputs, seconds)
                chunk.append((block, rows, raw._replace(values=[v[:, [k]] for v in raw.values]) if keeps else None))
            yield chunk
        started, done = model.charged_seconds(), done + n
        if caught:
            raise _failure(study, sequence, blocks[min(done, len(blocks) - 1)], caught) from caught


def _keeps(first: int, n: int, outputs: int, seconds: float) -> bool:
    """Whether a block's samples are few or dear enough to keep."""
    worth_keeping = first < 4096 or (seconds > 1e-3 * n and first < 2**17)
    return worth_keeping and ((first + n) * outputs <= 2**18 or seconds > 1e-5 * n * outputs)


def draw_block(
    study: Study, sequence: SampleSequence, block: int, functionals: list[Functional], state: Array | None = None
) -> tuple[list[Array], Raw | None]:
    """A row for each functional, and the samples themselves if they are few or dear enough to keep.

    Chains go on from `state`, the row of the block before.
    """
    edges = study.edges(sequence)
    first, n = edges.start(block), edges.size(block)
    needed = sequence.scheme == DESIGN or (first < LOOKED_AT and bool(sequence.scheme or sequence.points == COMMON))
    last: list[Raw] = []

    def batches() -> Iterator[Raw]:
        done, sample = first, sampler(study, sequence, state)
        for size, rng in batches_of(study, sequence, block):
            if not needed:
                last.clear()
            last.append(sample(size, rng, done))
            done += size
            yield last[-1]

    try:
        study.model.prepare()
        _warm_up(len(functionals) > 1 or functionals[0] != PLAIN)
        started = study.model.charged_seconds()
        with deadline(None if study.model.predictable else study.seconds_allowed(in_pilot=True)):
            rows = measured(batches(), [f for f in functionals if f != STATE] or [PLAIN], sequence.quasi)
    except (Exception, SystemExit, Overtime) as error:
        raise _failure(study, sequence, block, error) from error
    seconds = study.model.charged_seconds() - started
    if STATE in functionals:
        rows.insert(functionals.index(STATE), state_row(last[-1], n))
    for row in rows:
        row[2] = seconds
    outputs, batch = last[0].values[0].shape
    return rows, joined(last) if needed or (batch == n and _keeps(first, n, outputs, seconds)) else None


def _failure(study: Study, sequence: SampleSequence, block: int, error: BaseException) -> Failure:
    cause = str(error) if isinstance(error, MLMCError) else f"the model raised {fault(error)}"
    n = study.edges(sequence).size(block)
    if isinstance(error, Overtime):
        cause = (
            f"{'a sample' if n == 1 else f'a block of {n:,} samples'} ran for longer than `max_cpu_hours`, which is "
            f"{study.settings.max_cpu_hours:g}. Mend the model if it hangs, or raise that key."
        )
    message = f"level {sequence.level}: {cause}\n{study.reproduction(sequence, block)}"
    unsuited = isinstance(error, Unsuited) or (sequence.scheme == DESIGN and not isinstance(error, Killed))
    return Failure(printable(message), sequence, block, unsuited)


@functools.cache
def _warm_up(features: bool) -> None:
    """Load the kernels now, so that no block is charged for that."""
    np.empty(30 * 2**20, np.uint8)  # once it has freed this, glibc keeps each batch's arrays rather than unmap them
    values = np.zeros((1, 1))
    measure(Functional.of("below", 0, 0.0).apply(values, slice(1)) if features else values, None, False)


def batches_of(study: Study, sequence: SampleSequence, block: int) -> Iterator[tuple[int, Stream]]:
    """The size and the random numbers of each call of the model that makes up a block."""
    edges, level, seed = study.edges(sequence), sequence.level, study.settings.seed
    if sequence.point_set == COMMON:
        rng: Any = block_stream(seed, Level.step(0), block, Use.COMMON)
        rng.ordered, level = True, study.batched_as(sequence)
    else:
        rng = block_stream(seed, level, block, {"": Use.PLAIN, DESIGN: Use.DESIGN}.get(sequence.scheme, Use.SCHEME))
    n, size = edges.size(block), study.model.batch(level)
    if sequence.quasi or sequence.scheme:
        steps = study.model.cost(level) or 2**level.fine  # its random numbers are all held at once
        size = max(min(size, power_of_two(2**20 / steps)), RANDOMISATIONS if sequence.quasi else 1)
    if points := sequence.quasi and sequence.point_set != CHAINS:
        from mlmc_pkg.numerics.randomness.quasi import QuasiStream

        rng = QuasiStream(rng, sequence.point_set, seed, level, edges.start(block))
    for done in range(0, n, size):
        if points:
            rng.begin(min(size, n - done))
        yield min(size, n - done), rng
