"""Fitted rates, and warnings in plain words. A healthy model gets none."""

import math
from collections.abc import Iterator

import numpy as np

from mlmc_pkg.levels import Level
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.planning.estimators.decay import fitted_rate
from mlmc_pkg.planning.estimators.pilot import constant_outputs
from mlmc_pkg.planning.estimators.task import Task
from mlmc_pkg.planning.planner import Estimation
from mlmc_pkg.sampling.functionals import PLAIN


def _corrections(task: Task) -> list[Level]:
    """The last five along the hierarchy, or along the first axis of a multi-index, that are well sampled."""
    line = [k for k in sorted(task.seen) if k.fine and k.coarse == k.fine - 1 and k.multi[:1] in ((), (k.fine,))]
    return [level for k, level in enumerate(line) if level.fine == k + 1 and task.samples(level) > 4][-5:]


def rates(task: Task, column: int) -> dict[str, tuple[float, float]]:
    """alpha, beta and gamma per level, each with its standard error."""
    levels = _corrections(task)
    if len(levels) < 2:
        return dict.fromkeys(("alpha", "beta", "gamma"), (math.nan, math.nan))

    def fit(sizes: Array, errors: Array) -> tuple[float, float]:
        rate, error = fitted_rate(sizes[:, None], errors[:, None])
        return float(rate[0]), float(error[0])

    mean, variance, kurtosis, error2 = np.array([task.seen[k].correction for k in levels])[:, :, column].T
    uncertainty = np.sqrt(np.fmax(kurtosis, 3) / [task.samples(level) for level in levels])
    varies = variance > (1e-12 * abs(task.seen[levels[0]].fine.mean[column]) + 1e-12 * task.spread()[column]) ** 2
    return {
        "alpha": fit(abs(mean) * (mean**2 > 9 * error2), np.sqrt(error2)),
        "beta": fit(variance * varies, variance * uncertainty),
        "gamma": fit(1 / np.array([task.cost(level) for level in levels]), 0 * mean),
    }


def warnings(estimation: Estimation, column: int) -> Iterator[str]:
    task = estimation.statistic.task
    if not task.seen or estimation.fit is None:
        return
    yield from _constant_output(estimation)
    yield from _kurtosis(estimation)
    yield from hierarchy_warnings(task, column)
    budget = task.study.settings.budget
    if budget and (spent := sum(summary.seconds for summary in estimation.drawn().values())) > 1.25 * budget:
        yield f"The first samples took {spent:.2g} s, beyond the budget. Lower `pilot_samples`, or raise `budget`."


def hierarchy_warnings(task: Task, column: int) -> Iterator[str]:
    if not task.study.ladder:
        yield from _rates(task, column)
    yield from _costs(task)


def _constant_output(estimation: Estimation) -> Iterator[str]:
    task = estimation.statistic.tasks[PLAIN]
    in_field = task.study.model.outputs().coordinates and task.spread().any()  # parts of a field are often still
    if (constant := np.flatnonzero(constant_outputs(task))).size and not in_field:
        n, names = max(map(task.samples, task.seen)), task.study.output_names
        which = "The output" if len(task.spread()) == 1 else f"Output {names[constant[0]] if names else constant[0]}"
        yield (
            f"{which} was the same in all of {n:,} samples, so its error counts no event rarer than that. "
            "If it is not truly constant, raise `pilot_samples` or use importance sampling."
        )


def _kurtosis(estimation: Estimation) -> Iterator[str]:
    """High kurtosis matters where few events make the variance of levels that carry much of the error."""
    task, fit, columns = estimation.statistic.task, estimation.fit, estimation.statistic.columns
    assert fit
    if estimation.cause:
        return
    if task.functional.largest() is not None:  # the corrections of an indicator are rare by nature, and bounded
        return
    columns = np.arange(len(fit.variance)) if columns is None else columns
    squares = np.broadcast_to(np.square(task.tolerance), task.spread().shape)[columns]
    worst = int(np.argmax(fit.variance / squares))
    kurtosis = {level: task.seen[level].correction.kurtosis[columns[worst]] for level in fit.parts}
    # The built-in models are calibrated, but a user's may hide events rarer still.
    events = 5 if task.study.model.predictable else 1000
    shaky = [level for level, k in kurtosis.items() if k > 100 and task.samples(level) < events * k]
    if sum(fit.parts[level][worst] for level in shaky) > 0.25 * squares[worst]:
        level = max(shaky, key=lambda level: fit.parts[level][worst])
        yield (
            f"The kurtosis on level {level} is {kurtosis[level]:,.0f}: a few rare samples make its variance, so the "
            "error estimate is itself uncertain, and has been widened. Smooth the output, or raise `pilot_samples`."
        )


def _rates(task: Task, column: int) -> Iterator[str]:
    fitted = rates(task, column)
    for name in ("alpha", "beta"):
        declared, (rate, error) = getattr(task.study.settings.rates, name), fitted[name]
        if declared and (rate + 3 * error < 0.7 * declared or rate - 3 * error > 1.6 * declared):
            yield f"The declared {name} is {declared:g}, but the samples show {rate:.2g}. Correct or remove it."
    finest = _corrections(task)[-1:]
    if finest and task.functional == PLAIN:
        summary = task.seen[finest[0]]
        if summary.correction.variance[column] > summary.fine.variance[column] > 0 and fitted["beta"][0] < 0.25:
            yield (
                "The corrections vary more than the output itself, so the levels save nothing. "
                "Check that the fine and coarse outputs use the same random numbers."
            )


def _costs(task: Task) -> Iterator[str]:
    """Only times of 0.2 ms a sample and more say anything about the model rather than about Python."""
    levels = _corrections(task)[-3:]
    if len(levels) < 2 or not task.study.declared_cost(levels[0]) or task.seen[levels[-1]].pace < 2e-4:
        return
    first, last = levels[0], levels[-1]
    if task.seen[last].seconds < 0.1:  # one pause of the process would swamp it
        return
    measured = (task.seen[last].pace / task.seen[first].pace) ** (1 / (len(levels) - 1))
    declared = (task.cost(last) / task.cost(first)) ** (1 / (len(levels) - 1))
    small = task.seen[last].samples < 256 and task.study.model.edges(last).largest > 1  # blocks too small to vectorise
    if measured > (3.0 if small else 1.7) * declared or measured < declared / 1.7:
        key = "costs" if task.study.settings.costs else "cost_growth"
        yield (
            f"The declared cost grows {declared:.2g} times per level, but the measured time {measured:.2g} times. "
            f"The error holds, but work is wasted: correct `{key}`, or remove it to have the levels timed."
        )
