"""The single-term estimator of Rhee and Glynn (2015): each of N samples draws its level l with
probability p_l, and counts (P_l - P_(l-1)) / p_l. No level is out of reach, so there is no bias.

The levels are drawn by systematic sampling (Vihola, 2018). Level l then occurs N p_l times, rounded
up or down; where that is at least one it simply contributes its mean, and only the tail is left to chance.
"""

import numpy as np

from mlmc_pkg.config.study import no_finite_cost
from mlmc_pkg.levels import Level
from mlmc_pkg.numerics.randomness.stream import seed_sequence
from mlmc_pkg.planning.estimators.allocation import cautious, optimal
from mlmc_pkg.planning.estimators.hierarchy import Hierarchy, by_level
from mlmc_pkg.planning.estimators.pilot import pilot, pilot_levels
from mlmc_pkg.planning.estimators.task import MOST_BIAS, Fit, Plan, Stop, Task
from mlmc_pkg.sampling.functionals import PLAIN


def unbiased(task: Task) -> Plan[Fit]:
    yield from pilot(task, pilot_levels(task))
    offset = np.random.default_rng(seed_sequence(task.study.settings.seed, Level.step(0), 2)).random()
    last, head = task.max_level, 0
    rates = None
    while True:
        # Only levels that were certain to be drawn shape the plan, so the tail stays a fair lottery.
        levels = Hierarchy(task, head or None)
        head = levels.top
        fit = levels.fit()
        if task.in_pilot:
            task.accepts(fit)
        if not np.isfinite(task.tolerance).any():
            return fit
        # The rates are judged once, on well-sampled levels, and kept if the finest ones are too noisy to tell.
        reason = _infinite(task, levels)
        if reason and rates:
            levels.beta, levels.decay = rates[0], levels.decay._replace(ratio=rates[1])
        elif reason:
            if head >= min(6, last):
                raise Stop(reason)
            head += 1
            yield from task.draw(by_level(np.r_[2 * levels.have(head)[:-1], levels.have(head)[-1]]))
            continue
        rates = levels.beta, levels.decay.ratio
        bias = levels.decay.bias(last - head) * (task.study.settings.max_level is not None)
        if task.scaled(bias**2).max() > MOST_BIAS:
            levels.check_convergence()

        # N p_l is the optimal allocation. In the tail the mean adds to the variance, as it may be missed.
        variances, further = levels.variances(last), np.arange(1, last - head + 1)[:, None]
        variances[head + 1 :] += (levels.decay.size * levels.decay.ratio**-further) ** 2
        have = np.pad(levels.have(head), (0, last - head))
        budget = 1 - np.minimum(task.scaled(bias**2), MOST_BIAS)
        expected = optimal(task.scaled(variances), levels.costs(last), have, budget)
        certain = min(max(head, int(np.flatnonzero(expected >= 1).max())), levels.stride())
        chances = np.minimum(expected[head + 1 :], 1.0)
        tail = (variances[head + 1 :] / np.maximum(chances, 1e-300)[:, None]).sum(axis=0)
        if certain > head or task.scaled(fit.variance + tail + bias**2).max() > 1:
            asked = cautious(expected[: certain + 1], have[: certain + 1], levels.uncertainties(certain))
            asked = np.maximum(asked, 4 * (have[: certain + 1] == 0))
            head = certain
            if (yield from task.draw(by_level(asked), by_level(expected[: certain + 1]))) or head > levels.top:
                continue

        beyond = np.floor(np.r_[np.cumsum(chances[::-1])[::-1], 0.0] + offset)
        drawn = {Level.step(head + 1 + k): chances[k] for k in np.flatnonzero(-np.diff(beyond)).tolist()}
        yield from task.draw(dict.fromkeys(drawn, 1))
        fit.value = fit.value + sum(task.seen[level].correction.mean / chance for level, chance in drawn.items())
        fit.parts |= dict.fromkeys(drawn, 0 * tail)
        fit.variance, fit.bias, fit.plain_cost = fit.variance + tail, bias, levels.plain_cost()
        if task.accepts(fit):
            return fit
        raise Stop("the bias at `max_level` is too large for the tolerance; remove that key.")


def _infinite(task: Task, levels: Hierarchy) -> str | None:
    """The second moment of the corrections must fall faster than their cost grows."""
    gamma = float(np.log2(task.growth()))
    plausible = levels.fitted_beta + 3 * levels.beta_error > gamma
    declared = task.functional == PLAIN and task.study.rates.beta
    levels.beta = np.where(plausible & bool(declared), levels.beta, levels.fitted_beta)
    active = levels.means[-2:].any(axis=0) & np.isfinite(task.tolerance)
    varies = np.sqrt(task.seen[Level.step(levels.top)].correction.variance) > 1e-6 * abs(levels.means[-1])
    beta = np.minimum(np.where(varies, levels.beta, np.inf), 2 * np.log2(levels.decay.ratio))[active]
    margin = np.maximum(0.15, 2.5 * levels.beta_error * (varies & (not declared)))[active]
    return no_finite_cost(beta.min(), gamma) if (beta < gamma + margin).any() else None
