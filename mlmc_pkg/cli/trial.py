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
from mlmc_pkg.driver import drive, opened_store
from mlmc_pkg.errors import ConfigError, MLMCError
from mlmc_pkg.levels import CHAINS, COMMON, RANDOM, Level, SampleSequence
from mlmc_pkg.pipeline.project import check_studies, lock
from mlmc_pkg.planning.estimation import Estimation
from mlmc_pkg.planning.estimators import consistency
from mlmc_pkg.planning.estimators.auto import RIVALS
from mlmc_pkg.planning.estimators.box import level_at
from mlmc_pkg.planning.estimators.pilot import first_samples
from mlmc_pkg.planning.estimators.task import Task
from mlmc_pkg.planning.planner import Planner
from mlmc_pkg.reporting import diagnostics
from mlmc_pkg.reporting.rates import fitted_rates
from mlmc_pkg.sampling.drawing import BlockRange, Failure, draw_block, draw_range
from mlmc_pkg.sampling.functionals import PLAIN, STATE
from mlmc_pkg.sampling.store import Store
from mlmc_pkg.text import duration, times


@contextlib.contextmanager
def _opened(file: Path, name: str | None, point: int | None) -> Iterator[Iterator[tuple[str, Study, Store]]]:
    """Each point with its title."""
    config = load([file])
    sweeps = check_studies({name: config.entry(name, file)} if name is not None else config.studies).values()
    chosen = [(sweep, k) for sweep in sweeps for k in range(len(sweep)) if point in (None, k)]
    if not chosen:
        raise ConfigError(f"--point: there is no point {point}; they run from 0 to {max(map(len, sweeps)) - 1}")
    with lock(config.results):
        yield (
            (sweep.title(k), sweep.studies[k], opened_store(config.results, sweep.studies[k])) for sweep, k in chosen
        )


def forecast(file: Path, study: str | None, point: int | None) -> None:
    with _opened(file, study, point) as studies:
        for title, checked, store in studies:
            drive(planner := Planner(checked, store), pilot_only=True)
            print(title)
            _print_remarks(checked)
            for estimation in planner.estimations:
                if checked.settings.budget:
                    print(f"  the budget is {duration(checked.settings.budget)} of CPU time")
                    continue
                _print_forecast(planner, estimation)
            if (
                checked.settings.statistic.kind in ("quantile", "expected_shortfall", "sobol")
                or checked.settings.relative_tolerance
            ):
                print("  This goal is met in stages, and the forecast covers the first.")
            first = planner.estimations[0].statistic.tried[0]
            for mistake in diagnostics.mistakes(first) if first.plain else []:
                print(f"  Warning: {mistake}{planner.note().quoted()}")


def _print_remarks(study: Study) -> None:
    for kind, lines in zip(["Note", "Warning"], study.remarks()):
        print(*(f"  {kind}: {line}\n" for line in lines), sep="", end="")


def _print_forecast(planner: Planner, estimation: Estimation) -> None:
    samples, task = estimation.expected(), estimation.statistic.task
    race = estimation.statistic.races.get(task.functional)
    task = race.best.task if race else task
    seconds = planner.seconds(samples)
    own = {
        s.level: n
        for s, n in sorted(samples.items())
        if s.point_set == task.study.points
        and s.scheme == task.scheme.name
        and bool(s.level.multi) == (task.study.directions > 1)
    }
    note = " (over max_cpu_hours)" * bool(seconds > 3600 * planner.study.settings.max_cpu_hours)
    counts = " ".join(f"{math.ceil(n):,}" if n < 1e12 else f"{n:.2g}" for n in own.values())
    figures = f"L = {max(own, default=task.base).fine}, {duration(seconds)} of CPU time{note}, N = {counts}"
    print(f"  tolerance {estimation.goal.label:<8g} {estimation.cause or figures}")
    if race and race.field and not estimation.cause:
        for c in race.field:
            ahead = {} if c.fit else c.request.outlook
            drawn = {s: max(summary.samples, ahead.get(s, 0)) for s, summary in c.task.keyed(c.task.seen).items()}
            ratio = (c.spent + c.left) / (race.best.spent + race.best.left)
            verdict = "auto's choice so far" if c is race.best else f"{times(ratio)} times the work"
            print(f"    {c.name:<6} {duration(planner.seconds(ahead | drawn))}, {verdict}")
        for name in (name for name in RIVALS if all(c.name != name for c in race.field)):
            print(f"    {name:<6} not tried: {race.out.get(name, 'it could not save enough')}")


def check(
    file: Path,
    study: str | None,
    point: int | None,
    levels: int | None,
    samples: int | None,
    level: str | None,
    block: int | None,
) -> None:
    if (level is None) != (block is None) or (block or 0) < 0:
        raise ConfigError("--level and --block go together, as the failure's message gives them")
    if (levels is not None and levels < 0) or (samples is not None and samples < 2):
        raise ConfigError("--levels is at least 0, and --samples at least 2")
    with _opened(file, study, point) as studies:
        if level is not None and block is not None:
            return _reproduce(*next(studies)[1:], level, block)
        faults = [fault for opened in studies for fault in _table(*opened, levels, samples)]
    if faults:
        raise MLMCError("\n".join(faults))


def _reproduce(study: Study, store: Store, level: str, block: int) -> None:
    points, _, name = level.rpartition("/")
    try:
        if points.partition("+")[0].removesuffix("-direct") not in ("", RANDOM, COMMON, CHAINS, "sobol", "lattice"):
            raise ValueError
        sequence = SampleSequence(points or study.points, Level.parse(name))
    except ValueError:
        raise ConfigError(f"--level: '{level}' is not a level; give it as the failure's message does") from None
    if sequence.scheme:  # its recipe is found by going as far as the store allows
        asked = [other for other, _ in Planner(study, store).advance() if other[:2] == sequence[:2]]
        if not asked:
            raise MLMCError(f"the study does not lack {level} now; run it again for the place of any failure")
        sequence = asked[0]
    try:
        draw_block(study, sequence, block, [PLAIN], store.cache(sequence, STATE).rows.get(block - 1))
    except Failure as failure:
        if not isinstance(failure.__cause__, MLMCError):
            traceback.print_exception(failure.__cause__)
        raise
    print(f"Block {block} of level {level} was drawn without a fault.")


def _table(title: str, study: Study, store: Store, top: int | None, samples: int | None) -> list[str]:
    task = Task(study := study.variant("mlmc") if study.points in (COMMON, CHAINS) else study, PLAIN)
    top = min(task.floor + 4 if top is None else max(top, task.floor), study.finest)
    levels = [study.level(k) for k in range(task.floor, top + 1)]
    if study.directions > 1:
        cube = itertools.product(range(top + 1 - task.floor), repeat=study.directions)
        levels = sorted(level_at(task, index) for index in cube if sum(index) <= top - task.floor)

    def draw(level: Level, n: int) -> None:
        sequence = SampleSequence(study.points, level)
        blocks = study.edges(sequence).covering(n)
        sum(draw_range(study, BlockRange(sequence, range(blocks), {PLAIN: blocks}), store.cache))
        task.learn({level: store.cache(sequence, PLAIN).summary(blocks)})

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
    print(f"{title}{which}\n{'level':>7}" + "".join(f"{name:>12}" for name in header))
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
    _print_remarks(study)
    if note.line:
        print(f" {note.quoted()}")
    warnings = [*diagnostics.declarations(task, k), *diagnostics.constant_output(task), *filter(None, [note.doubt])]
    print(*(f"  Warning: {warning}\n" for warning in warnings), sep="")
    # Samples that depend on each other also fail the consistency check, which would hide the cause.
    cause = task.dependence().failure or consistency.failure(list(consistency.gaps(task.seen)), 0.0)
    return [f"{title}: {fault}{note.quoted()}" for fault in ([cause] if cause else diagnostics.mistakes(task))]
