"""`estimate`: the same planner and blocks as the workflow, in one process or a few."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import ThreadpoolController

from mlmc_pkg.config.study import Study
from mlmc_pkg.errors import ConfigError, NotConverged
from mlmc_pkg.planning.jobs import cut
from mlmc_pkg.planning.planner import Planner, missing_ranges
from mlmc_pkg.reporting.progress import progress_bar
from mlmc_pkg.sampling.drawing import draw_range
from mlmc_pkg.sampling.store import Store
from mlmc_pkg.sampling.workers import in_parallel

if TYPE_CHECKING:
    import xarray


def estimate(
    model: str | Callable[..., Any] | None = None,
    *,
    store: str | os.PathLike[str] | None = None,
    cores: int = 1,
    progress: bool | None = None,
    **study: Any,
) -> "xarray.Dataset":
    """Run one study, given by the keys of a config, and return its dataset.

    `store` is a results folder whose samples are reused and extended; the workflow can share it.
    `progress` defaults to a bar on a terminal or in a notebook. Paths are relative to the working folder.
    Raises ConfigError for a bad study, SampleError if the model fails, and NotConverged otherwise.
    """
    from mlmc_pkg.reporting.dataset import dataset

    if not isinstance(cores, int) or cores < 1:
        raise ConfigError(f"cores: should be a whole number from 1, not {cores!r}")
    checked = Study(study if model is None else {"model": model, **study}, Path.cwd())
    planner = Planner(checked, Store() if store is None else Store(Path(store), checked))
    drive(planner, cores, progress)
    result = dataset(planner)
    if result.attrs["cause"]:
        raise NotConverged(result.attrs["warnings"], result)
    for warning in result.attrs["warnings"].splitlines():
        print(f"Warning: {warning}", file=sys.stderr)
    return result


@functools.lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Finding them takes milliseconds, so it is done again only after an import."""
    return ThreadpoolController()


def drive(planner: Planner, cores: int = 1, progress: bool | None = None, pilot_only: bool = False) -> None:
    # BLAS gets the threads that a job would, as their number can change the last bit.
    threads = _thread_pools(len(sys.modules)).limit(limits=planner.study.settings.resources.threads)
    with threads, progress_bar(planner, progress) as bar:
        while needs := planner.advance(pilot_only=pilot_only):
            bar.next_round()
            work = missing_ranges(planner.store, needs)
            pieces = cut(planner, work, cores, shortest=0.1, longest=10.0) if cores > 1 else []
            if len(pieces) > 1:
                spans = [span for piece in pieces for span in piece.spans]
                drawn = in_parallel(planner.study, planner.store, spans, cores)
            else:
                drawn = (seconds for span in work for seconds in draw_range(planner.study, span, planner.store.cache))
            with contextlib.closing(drawn):
                for seconds in drawn:
                    bar.advance(seconds)
