"""Drawing blocks in several processes, for `estimate(cores=...)`."""

import concurrent.futures
import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Generator
from pathlib import Path

from threadpoolctl import threadpool_info, threadpool_limits

from mlmc_pkg.config.study import Study
from mlmc_pkg.errors import MLMCError
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.sampling.drawing import BlockRange, draw_range
from mlmc_pkg.sampling.functionals import PLAIN, Functional
from mlmc_pkg.sampling.shard import Raw
from mlmc_pkg.sampling.store import Store

Blocks = tuple[dict[Functional, dict[int, Array]], dict[int, Raw]]

_REMEDY = "Use cores=1, or `mlmc run`, whose jobs start afresh."
_worker: tuple[Study, Store]


def in_parallel(study: Study, store: Store, work: list[BlockRange], cores: int) -> Generator[float, None, None]:
    """Workers are forked, so that a function need not be picklable. OpenMP cannot survive that, and gets new ones."""
    pool: concurrent.futures.Executor
    if any(library["user_api"] == "openmp" for library in threadpool_info()):
        import cloudpickle
        import loky

        threads = dict.fromkeys(["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"], str(study.settings.resources.threads))
        try:
            arguments = os.getpid(), cloudpickle.dumps(study.given), study.folder, store.folder
        except Exception as error:
            raise MLMCError(f"OpenMP is loaded, so the model must be pickled, but {error}. {_REMEDY}") from None
        pool = loky.ProcessPoolExecutor(cores, initializer=_rebuild, initargs=arguments, env=threads)
    else:
        fork = multiprocessing.get_context("fork")
        pool = concurrent.futures.ProcessPoolExecutor(cores, fork, _adopt, (os.getpid(), study, store))
    futures = []
    try:
        futures += [pool.submit(_draw, span, _held(store, span)) for span in work]
        for span, future in zip(work, futures):
            blocks, seconds = future.result()
            _add(store, span, blocks)
            yield seconds
    except concurrent.futures.BrokenExecutor as error:
        raise MLMCError(
            f"a worker process could not run the model: {str(error).strip():.200}\n"
            f"It may have crashed or run out of memory. {_REMEDY}"
        ) from None
    finally:
        for future in futures:
            future.cancel()
        pool.shutdown()


def _adopt(parent: int, study: Study, store: Store) -> None:
    global _worker
    _worker = study, store

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _rebuild(parent: int, given: bytes, folder: Path, stored: Path | None) -> None:
    study = Study(pickle.loads(given), folder)
    threadpool_limits(study.settings.resources.threads)
    store = Store(None, study)
    store.folder = stored  # a function that has been pickled may not describe itself as it did
    _adopt(parent, study, store)


def _held(store: Store, span: BlockRange) -> Blocks:
    caches = {functional: store.cache(span.sequence, functional) for functional in (PLAIN, *span.functionals)}
    rows = {name: {b: cache.rows[b] for b in span.blocks if b in cache.rows} for name, cache in caches.items()}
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
