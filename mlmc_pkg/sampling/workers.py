"""Drawing blocks in several processes, for `estimate(cores=...)`."""

import concurrent.futures
import contextlib
import functools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from threadpoolctl import threadpool_limits

from mlmc_pkg.config.study import Study
from mlmc_pkg.errors import ConfigError, MLMCError
from mlmc_pkg.levels import SampleSequence
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.sampling.drawing import BlockRange, draw_block, draw_range
from mlmc_pkg.sampling.forking import can_fork
from mlmc_pkg.sampling.functionals import PLAIN, Functional
from mlmc_pkg.sampling.measuring import ROUNDING_BETWEEN_MACHINES, same_outputs
from mlmc_pkg.sampling.shard import Raw
from mlmc_pkg.sampling.store import Store

T = TypeVar("T")
Blocks = tuple[dict[Functional, dict[int, Array]], dict[int, Raw]]

_REMEDY = "Use cores=1, or `mlmc run`, whose jobs start afresh."
_worker: tuple[Study, Store]
_function: Callable[[int], Any]


class Workers:
    """The processes that draw the blocks of one call of `estimate`.

    They are forked for each round where that is safe, which takes no time and needs no pickle. Otherwise they are
    started afresh, which takes seconds, so they are kept until this is closed.
    """

    def __init__(self, cores: int) -> None:
        self.cores = cores
        self._fresh: concurrent.futures.Executor | None = None

    def close(self) -> None:
        if self._fresh:
            self._fresh.shutdown()
        self._fresh = None

    def draw(self, study: Study, store: Store, work: list[BlockRange]) -> Generator[float, None, None]:
        """Draw these blocks into the store, yielding their seconds. A model that cannot be sent is run here."""
        if not self._fresh and can_fork(bool(study.functions)):
            with _forked(self.cores, _adopt, study, store) as pool:
                yield from _gathered(pool, store, work, _draw, [(span, ({}, {})) for span in work])
            return
        try:
            parcel, is_first = _Parcel.of(study, store), not self._fresh
            pool = self._started(study)
            if is_first and not all(function.files for function in study.functions):
                _check_repeats(pool, parcel, store)
            calls = [(parcel, span, _held(store, span)) for span in work]
            yield from _gathered(pool, store, work, _draw_from_parcel, calls)
        except _Unsendable as error:
            print(
                f"Warning: only one core is used. This process has threads, so it cannot be forked, and the model "
                f"cannot be sent to a new one: {error}. To use {self.cores}, name the model's file, as in "
                "model='my_model.py:sample'.",
                file=sys.stderr,
            )
            self.cores = 1
            self.close()
            for span in work:
                yield from draw_range(study, span, store.cache)

    def _started(self, study: Study) -> concurrent.futures.Executor:
        import loky

        threads = dict.fromkeys(["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"], str(study.settings.resources.threads))
        self._fresh = self._fresh or loky.ProcessPoolExecutor(
            self.cores, initializer=_end_with, initargs=(os.getpid(),), env=threads
        )
        return self._fresh


class _Unsendable(Exception):
    """A study cannot be pickled, or a fresh process cannot unpickle it or gets other samples from it."""


class _Parcel(NamedTuple):
    """All that a fresh process needs to draw a study's blocks."""

    given: bytes
    folder: Path
    files: tuple[tuple[Path, str], ...]  # the model's, each with its digest
    stored: Path | None

    @classmethod
    def of(cls, study: Study, store: Store) -> "_Parcel":
        from mlmc_pkg.usercode.shipping import pickled

        try:
            return cls(pickled(study.given), study.folder, tuple(study.files.items()), store.folder)
        except Exception as error:  # objects refuse in many ways
            raise _Unsendable(str(error)) from None


def _check_repeats(pool: concurrent.futures.Executor, parcel: _Parcel, store: Store) -> None:
    """Have a worker repeat the cheapest block. It lacks what the user has set in a library, such as its precision."""
    firsts = {
        s: cache.rows[0] for (s, functional), cache in store.caches.items() if functional == PLAIN and cache.holds(1)
    }
    if firsts:
        sequence = min(firsts, key=lambda sequence: firsts[sequence][2])
        (row,) = _results(pool, _first_block, [(parcel, sequence)])
        if not same_outputs(row, firsts[sequence], sequence.quasi, ROUNDING_BETWEEN_MACHINES):
            raise _Unsendable("it gives other outputs there, perhaps as a library's settings are not carried over")


def _forked(cores: int, start: Callable[..., None], *inherited: Any) -> concurrent.futures.Executor:
    return concurrent.futures.ProcessPoolExecutor(
        cores, multiprocessing.get_context("fork"), start, (os.getpid(), *inherited)
    )


def _results(
    pool: concurrent.futures.Executor, function: Callable[..., T], calls: Iterable[tuple]
) -> Generator[T, None, None]:
    futures = []
    try:
        futures += [pool.submit(function, *arguments) for arguments in calls]
        for future in futures:
            yield future.result()
    except concurrent.futures.BrokenExecutor as error:
        raise MLMCError(
            f"a worker process could not run the model: {str(error).strip():.200}\n"
            f"It may have crashed or run out of memory. {_REMEDY}"
        ) from None
    finally:
        for future in futures:
            future.cancel()


def forked_map(function: Callable[[int], T], numbers: range, cores: int) -> Generator[T, None, None]:
    """The workers start when the first result is asked for."""
    with _forked(cores, _inherit, function) as pool:
        yield from _results(pool, _call, zip(numbers))


def _gathered(
    pool: concurrent.futures.Executor,
    store: Store,
    work: list[BlockRange],
    draw: Callable[..., tuple[Blocks, float]],
    calls: Iterable[tuple],
) -> Generator[float, None, None]:
    """Make a call for each range of blocks, add what it drew to the store, and yield its seconds."""
    with contextlib.closing(_results(pool, draw, calls)) as results:
        for (blocks, seconds), span in zip(results, work):
            _add(store, span, blocks)
            yield seconds


def _end_with(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


def _inherit(parent: int, function: Callable[[int], Any]) -> None:
    global _function
    _function = function
    _end_with(parent)


def _call(number: int) -> Any:
    return _function(number)


def _adopt(parent: int, study: Study, store: Store) -> None:
    global _worker
    _worker = study, store
    _end_with(parent)


@functools.lru_cache(maxsize=1)
def _unpacked(parcel: _Parcel) -> tuple[Study, Store]:
    try:
        given = pickle.loads(parcel.given)
    except Exception as error:  # objects refuse in many ways
        raise _Unsendable(str(error)) from None
    study = Study(given, parcel.folder)
    for path, content in parcel.files:
        if study.files.get(path, content) != content:
            raise ConfigError(f"{path} changed during the run; start the run again.")
    threadpool_limits(study.settings.resources.threads)
    store = Store(None, study)
    store.folder = parcel.stored  # a function that has been pickled may not describe itself as it did
    return study, store


def _first_block(parcel: _Parcel, sequence: SampleSequence) -> Array:
    return draw_block(_unpacked(parcel)[0], sequence, 0, [PLAIN])[0][0]


def _draw_from_parcel(parcel: _Parcel, span: BlockRange, held: Blocks) -> tuple[Blocks, float]:
    global _worker
    _worker = _unpacked(parcel)
    return _draw(span, held)


def _held(store: Store, span: BlockRange) -> Blocks:
    caches = {functional: store.cache(span.sequence, functional) for functional in (PLAIN, *span.functionals)}
    blocks = range(span.blocks.start - 1, span.blocks.stop)  # chains go on from the one before
    rows = {name: {b: cache.rows[b] for b in blocks if b in cache.rows} for name, cache in caches.items()}
    return rows, {b: caches[PLAIN].raw[b] for b in span.blocks if b in caches[PLAIN].raw}


def _add(store: Store, span: BlockRange, blocks: Blocks) -> None:
    for functional, rows in blocks[0].items():
        store.cache(span.sequence, functional).rows |= rows
    store.cache(span.sequence, PLAIN).raw |= blocks[1]


def _draw(span: BlockRange, held: Blocks) -> tuple[Blocks, float]:
    study, store = _worker
    _add(store, span, held)
    seconds = sum(draw_range(study, span, store.cache))
    return _held(store, span), seconds
