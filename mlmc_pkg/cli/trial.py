"""The subcommands that try a model before a full run: forecast and check. Their samples are stored for that run."""

import contextlib
import itertools
import math
import traceback
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mlmc_pkg.config.reading import load
from mlmc_pkg.config.study import Study
from mlmc_pkg.driver import drive
from mlmc_pkg.errors import ConfigError, MLMCError, suggestion
from mlmc_pkg.levels import Level, SampleSequence
from mlmc_pkg.pipeline.project import check_studies, lock
from mlmc_pkg.planning.estimators import consistency
from mlmc_pkg.planning.estimators.box import level_at
from mlmc_pkg.planning.estimators.pilot import first_samples
from mlmc_pkg.planning.estimators.task import Task
from mlmc_pkg.planning.planner import Planner
from mlmc_pkg.reporting import diagnostics
from mlmc_pkg.reporting.rates import fitted_rates
from mlmc_pkg.sampling.drawing import BlockRange, Failure, draw_block, draw_range
from mlmc_pkg.sampling.functionals import PLAIN
from mlmc_pkg.sampling.store import Store
from mlmc_pkg.text import duration


@contextlib.contextmanager
def _opened(file: Path, name: str | None) -> Iterator[list[tuple[Study, Store]]]:
    config = load([file])
    if name is not None and name not in config.studies:
        raise ConfigError(f"{file}: there is no study '{name}'; {suggestion(name, config.studies)}")
    studies = check_studies({key: entry for key, entry in config.studies.items() if name in (None, key)})
    with lock(config.results):
        yield [(study, Store(config.results, study)) for study in studies.values()]


def forecast(file: Path, study: str | None) -> None:
    with _opened(file, study) as studies:
        for checked, store in studies:
            drive(planner := Planner(checked, store), pilot_only=True)
            print(checked.name)
            for estimation in planner.estimations:
                if checked.settings.budget:
                    print(f"  the budget is {duration(checked.settings.budget)} of CPU time")
                    continue
                samples = {level: float(summary.samples) for level, summary in estimation.drawn().items()}
                samples = dict(
                    sorted({**samples, **(estimation.request.outlook if estimation.request else {})}.items())
                )
                seconds = planner.seconds(samples)
                note = " (over max_cpu_hours)" * bool(seconds > 3600 * checked.settings.max_cpu_hours)
                counts = " ".join(f"{math.ceil(n):,}" if n < 1e12 else f"{n:.2g}" for n in samples.values())
                finest = max(samples, default=checked.level(0)).fine
                figures = f"L = {finest}, {duration(seconds)} of CPU time{note}, N = {counts}"
                print(f"  tolerance {estimation.goal.label:<8g} {estimation.cause or figures}")
            if checked.settings.statistic.kind == "quantile" or checked.settings.relative_tolerance:
                print("  This goal is met in stages, and the forecast covers the first.")
            for mistake in diagnostics.mistakes(planner.estimations[0].statistic.tasks[PLAIN]):
                print(f"  Warning: {mistake}{planner.note().quoted()}")


def check(
    file: Path, study: str | None, levels: int | None, samples: int | None, level: str | None, block: int | None
) -> None:
    if (level is None) != (block is None) or (block or 0) < 0:
        raise ConfigError("--level and --block go together, as the failure's message gives them")
    if (levels is not None and levels < 0) or (samples is not None and samples < 2):
        raise ConfigError("--levels is at least 0, and --samples at least 2")
    with _opened(file, study) as studies:
        if level is not None and block is not None:
            return _reproduce(studies[0][0], level, block)
        faults = [fault for checked, store in studies for fault in _table(checked, store, levels, samples)]
    if faults:
        raise MLMCError("\n".join(faults))


def _reproduce(study: Study, level: str, block: int) -> None:
    try:
        sequence = SampleSequence(study.points, Level.parse(level))
    except ValueError:
        raise ConfigError(f"--level: '{level}' is not a level; give it as the failure's message does") from None
    try:
        draw_block(study, sequence, block, [PLAIN])
    except Failure as failure:
        if not isinstance(failure.__cause__, MLMCError):
            traceback.print_exception(failure.__cause__)
        raise
    print(f"Block {block} of level {level} was drawn without a fault.")


def _table(study: Study, store: Store, top: int | None, samples: int | None) -> list[str]:
    task = Task(study, PLAIN)
    top = min(task.floor + 4 if top is None else max(top, task.floor), task.max_level, (study.ladder or 99) - 1)
    levels = [study.level(k) for k in range(task.floor, top + 1)]
    if study.directions > 1:
        cube = itertools.product(range(top + 1 - task.floor), repeat=study.directions)
        levels = sorted(level_at(task, index) for index in cube if sum(index) <= top - task.floor)

    def draw(level: Level, n: int) -> None:
        sequence = SampleSequence(study.points, level)
        blocks = study.edges(sequence).covering(n)
        sum(draw_range(study, BlockRange(sequence, range(blocks), {PLAIN: blocks}), store.cache))
        task.seen[level] = store.cache(sequence, PLAIN).summary(blocks)
        task.check_outputs()

    if task.timed and not samples and not study.settings.pilot_samples:
        draw(task.base, 8)
    for level in levels:
        draw(level, samples or first_samples(task, level))

    note = store.cache(SampleSequence(study.points, levels[0]), PLAIN).note()
    study.learn_names(note.names)
    k = int(np.argmax(task.seen[levels[-1]].correction.variance))
    gaps = {gap.level: gap.score()[k] for gap in consistency.gaps(task.seen)}
    which = f", output {study.output_names[k] if study.output_names else k}" * (len(task.spread()) > 1)
    header = ["samples", "mean diff", "mean fine", "var diff", "var fine", "kurtosis", "consistency", "cost"]
    print(f"{study.name}{which}\n{'level':>7}" + "".join(f"{name:>12}" for name in header))
    for level, s in task.seen.items():
        row = [
            s.correction.mean[k],
            s.fine.mean[k],
            s.correction.variance[k],
            s.fine.variance[k],
            s.correction.kurtosis[k],
        ]
        cells = [f"{x:.4g}" if math.isfinite(x) else "-" for x in [*row, gaps.get(level, math.nan), task.cost(level)]]
        print(f"{level!s:>7}{s.samples:>12,}" + "".join(f"{cell:>12}" for cell in cells))
    if not study.ladder:
        fitted = fitted_rates(task, k)
        rates = [f"{name} = {getattr(fitted, name).value:.2f}" for name in ("alpha", "beta", "gamma")]
        start = f", from level {fitted.held_from:g}" * math.isfinite(fitted.held_from)
        print("  " + ", ".join(rates).replace("= nan", "needs more --samples") + start)
    if note.line:
        print(f" {note.quoted()}")
    warnings = [*diagnostics.declarations(task, k), *diagnostics.constant_output(task), *filter(None, [note.doubt])]
    print(*(f"  Warning: {warning}\n" for warning in warnings), sep="")
    # Samples that depend on each other also fail the consistency check, which would hide the cause.
    cause = task.dependence().failure or consistency.failure(list(consistency.gaps(task.seen)), 0.0)
    return [f"{study.name}: {fault}{note.quoted()}" for fault in ([cause] if cause else diagnostics.mistakes(task))]
