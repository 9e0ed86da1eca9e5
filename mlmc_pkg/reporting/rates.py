"""The rates that a result reports. They rest on the levels that are sampled well enough to show them."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mlmc_pkg.levels import Level
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.planning import rules
from mlmc_pkg.planning.estimators.decay import fitted_rate
from mlmc_pkg.planning.estimators.task import Task


class Rate(NamedTuple):
    value: float = math.nan
    error: float = math.nan
    levels: int = 0  # that it rests on


class Fitted(NamedTuple):
    alpha: Rate = Rate()
    beta: Rate = Rate()
    gamma: Rate = Rate()
    held_from: float = math.nan  # the level of the first correction that they describe


def corrections(task: Task) -> list[Level]:
    """Along the hierarchy, or along the first axis of a multi-index, while they have more than a few samples."""
    return list(itertools.takewhile(lambda level: task.samples(level) > 4, task.line()))


def fitted_rates(task: Task, column: int) -> Fitted:
    levels = corrections(task)
    if len(levels) < 2:
        return Fitted()
    mean, variance, kurtosis, error2 = np.array([task.seen[k].correction for k in levels])[:, :, column].T
    # A sample that is too small for the events of the level below has missed them, and cannot tell.
    kurtosis = np.fmax(np.fmax(kurtosis, np.r_[3.0, kurtosis[:-1]]), 3.0)
    uncertainty = np.sqrt((kurtosis - 1) / [task.samples(level) for level in levels])
    sampled = uncertainty <= max(rules.SHAKY, min(np.sort(uncertainty)[1], rules.EVENTLESS))
    sampled &= np.cumsum(uncertainty > rules.EVENTLESS) == np.cumsum(uncertainty > rules.EVENTLESS)[np.argmax(sampled)]
    fine = task.seen[levels[-1]].fine
    variance = variance * (sampled & (variance > 1e-24 * (fine.mean[column] ** 2 + fine.variance[column])))
    size = abs(mean) * (mean**2 > (rules.CLEAR + 1) ** 2 * error2) * (uncertainty <= rules.EVENTLESS)
    series = [(size, np.sqrt(error2)), (variance, variance * uncertainty)]
    first = next(k for k in range(len(levels)) if all(_straight(x[k:], error[k:]) for x, error in series))
    alpha, beta = (_rate(x[first:], error[first:]) for x, error in series)
    gamma = _rate(1 / np.array([task.cost(level) for level in levels[-5:]]), 0 * mean[-5:])
    held = alpha.value > 0 or beta.value > 0
    return Fitted(alpha, beta, gamma, task.floor + 1 + first if held else math.nan)


def _rate(sizes: Array, errors: Array) -> Rate:
    value, error = fitted_rate(sizes[:, None], errors[:, None])
    return Rate(float(value[0]), float(error[0]), int(np.count_nonzero(sizes)))


def _straight(sizes: Array, errors: Array) -> bool:
    """Whether the sizes above zero lie on their fitted line, as far as their errors can tell."""
    if (used := np.flatnonzero(sizes)).size < 3:
        return True
    logs = np.log(sizes[used]) + used * np.log(2) * _rate(sizes, errors).value
    noise = rules.CLEAR * errors[used] / sizes[used]
    return bool((logs - noise).max() - (logs + noise).min() < np.log(rules.STEADY))
