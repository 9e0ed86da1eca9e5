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
from mlmc_pkg.config.sweep import Sweep, by_samples
from mlmc_pkg.errors import ConfigError, NotConverged
from mlmc_pkg.planning.jobs import cut
from mlmc_pkg.planning.planner import Planner, missing_ranges
from mlmc_pkg.planning.recheck import recheck
from mlmc_pkg.reporting.contents import Contents, stacked
from mlmc_pkg.reporting.dataset import contents
from mlmc_pkg.reporting.progress import points_bar, study_bar
from mlmc_pkg.sampling.drawing import Failure, draw_range
from mlmc_pkg.sampling.forking import can_fork
from mlmc_pkg.sampling.lookalikes import lookalike_note
from mlmc_pkg.sampling.store import Store
from mlmc_pkg.sampling.workers import Workers, forked_map

if TYPE_CHECKING:
    import xarray

Folder = str | os.PathLike[str] | None


def estimate(
    model: str | Callable[..., Any] | None = None,
    *,
    store: Folder = None,
    cores: int = 1,
    progress: bool | None = None,
    **study: Any,
) -> "xarray.Dataset":
    """Run one study, given by the keys of a config, and return its dataset.

    `store` is a results folder whose samples are reused and extended; the workflow can share it.
    `progress` defaults to a bar on a terminal or in a notebook. Paths are relative to the working folder.
    Raises ConfigError for a bad study, SampleError if the model fails, and NotConverged otherwise.
    In a sweep every point is tried, and any that fails raises NotConverged, whose `result` holds the others.
    """
    if not isinstance(cores, int) or cores < 1:
        raise ConfigError(f"cores: should be a whole number from 1, not {cores!r}")
    sweep = Sweep(study if model is None else {"model": model, **study}, Path.cwd())
    with contextlib.closing(Workers(cores)) as workers:
        if sweep.axes:
            result = stacked(sweep.axes, _points(sweep, store, workers, progress)).dataset()
        else:
            drive(planner := Planner(sweep.studies[0], opened_store(store, sweep.studies[0])), workers, progress)
            result = contents(planner).dataset()
    if result.attrs["cause"]:
        raise NotConverged(result.attrs["warnings"], result)
    for warning in result.attrs["warnings"].splitlines():
        print(f"Warning: {warning}", file=sys.stderr)
    return result


def opened_store(results: Folder, study: Study) -> Store:
    """Return the study's store, once any samples that an earlier release may have drawn wrongly have been tested."""
    if results is None:
        return Store()
    with _limited_threads(study):
        if note := recheck(Path(results), study):
            print(f"Note: {note}", file=sys.stderr)
    return Store(Path(results), study)


def _points(sweep: Sweep, results: Folder, workers: Workers, progress: bool | None) -> list[Contents]:
    """The first group loads the kernels. If the others are enough for the cores, each gets one to itself."""
    groups = by_samples(sweep.studies)

    def finish(number: int, workers: Workers | None = None) -> dict[int | None, Contents]:
        store, found = None, {}
        for study in groups[number]:
            planner = None
            try:
                store = store or opened_store(results, study)
                drive(planner := Planner(study, store), workers, progress=False)
            except Failure as failure:
                planner = planner or Planner(study, Store())
                planner.abandon(str(failure))
            found[study.point] = contents(planner)
        return found

    with points_bar(len(sweep), progress) as bar:
        found, rest = finish(0, workers), range(1, len(groups))
        bar.update(len(found))
        # The model may have started threads by now, so whether it can be forked is known only after the first group.
        cores = workers.cores
        apart = cores > 1 and len(rest) >= 2 * cores and can_fork(any(study.functions for study in sweep.studies))
        others = forked_map(finish, rest, cores) if apart else (finish(number, workers) for number in rest)
        with contextlib.closing(others):
            for finished in others:
                found |= finished
                bar.update(len(finished))
    return [found[number] for number in range(len(sweep))]


@functools.lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Finding them takes milliseconds, so it is done again only after an import."""
    return ThreadpoolController()


def _limited_threads(study: Study) -> contextlib.AbstractContextManager[Any]:
    """Give BLAS the threads that a job would, as their number can change the last bit."""
    return _thread_pools(len(sys.modules)).limit(limits=study.settings.resources.threads)


def drive(
    planner: Planner, workers: Workers | None = None, progress: bool | None = None, pilot_only: bool = False
) -> None:
    """Draw what the planner asks for until it is done, in this process or with these workers."""
    workers = workers or Workers(1)
    with _limited_threads(planner.study), study_bar(planner, workers.cores, progress) as bar:
        declined: list[Failure] = []
        while needs := planner.advance(declined, pilot_only):
            bar.next_round()
            work = missing_ranges(planner.store, needs)
            pieces = cut(planner, work, workers.cores, shortest=0.1, longest=10.0) if workers.cores > 1 else []
            if len(pieces) > 1:
                spans = [span for piece in pieces for span in piece.spans]
                drawn = workers.draw(planner.study, planner.store, spans)
            else:
                drawn = (seconds for span in work for seconds in draw_range(planner.study, span, planner.store.cache))
            try:
                with contextlib.closing(drawn):
                    for seconds in drawn:
                        bar.advance(seconds)
            except Failure as failure:
                if not planner.can_decline(failure):
                    raise
                declined.append(failure)
            if not planner.study.point and (note := lookalike_note(planner.store)):
                print(f"Note: {note}", file=sys.stderr)
