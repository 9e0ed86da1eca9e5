"""Seeded property tests of the allocation and the bias estimate."""

import numpy as np
import pytest
import scipy.optimize
import scipy.stats

from mlmc_pkg.planning.estimators.allocation import optimal
from mlmc_pkg.planning.estimators.decay import decay
from mlmc_pkg.planning.estimators.ml2r import weights
from mlmc_pkg.planning.rules import AIM
from mlmc_pkg.planning.statistics.distribution import monotone

seeds = pytest.mark.parametrize("seed", range(10))


@seeds
def test_the_allocation_is_the_optimum_given_the_samples_at_hand(seed):
    rng = np.random.default_rng(seed)
    variances, costs, have = (10 ** rng.uniform(0, 3, 5), 10 ** rng.uniform(0, 2, 5), 10 ** rng.uniform(1, 3, 5))
    samples = optimal(variances[:, None], costs, have, np.ones(1))
    assert (variances / samples).sum() <= AIM * (1 + 1e-9)
    best = scipy.optimize.minimize(
        lambda x: np.log(costs @ np.exp(x)),
        np.full(5, 10.0),
        bounds=[(np.log(n), None) for n in have],
        constraints={"type": "ineq", "fun": lambda x: np.log(AIM / (variances @ np.exp(-x)))},
    )
    assert costs @ samples == pytest.approx(np.exp(best.fun), rel=1e-3)


@seeds
def test_the_allocation_meets_the_budget_of_every_output(seed):
    rng = np.random.default_rng(seed)
    variances, budget = 10 ** rng.uniform(-2, 4, (6, 4)), rng.uniform(0.4, 1, 4)
    samples = optimal(variances, 2.0 ** np.arange(6), 10 ** rng.uniform(0, 3, 6), budget)
    assert ((variances / samples[:, None]).sum(axis=0) / budget).max() == pytest.approx(AIM)


@pytest.mark.parametrize("alpha", [0.3, 0.5, 1, 2, 3])
def test_a_geometric_tail_is_bounded_to_within_one_level(alpha):
    means = 2.0 ** (-alpha * np.arange(1, 7))[:, None]
    truth = means[-1] / (2**alpha - 1)
    assert truth <= decay(means, 1e-6 * means, None).bias() <= 2**alpha * truth


@pytest.mark.parametrize("top", [6, 10, 20])
def test_an_algebraic_tail_is_not_taken_for_a_geometric_one(top):
    means = -np.diff(1 / np.arange(1.0, top + 2))[:, None]
    assert decay(means, 1e-9 * means, None).bias() >= 0.95 / (top + 1)


@pytest.mark.parametrize(("top", "alpha"), [(1, 1), (3, 0.5), (4, 2)])
def test_richardson_weights_cancel_the_series(top, alpha):
    values = 7 + sum((k + 2) * 2.0 ** (-k * alpha * np.arange(top + 1)) for k in range(1, top + 1))
    assert weights(top, alpha) @ np.diff(values, prepend=0) == pytest.approx(7)


@seeds
def test_making_a_cdf_monotone_does_not_add_to_its_error(seed):
    rng = np.random.default_rng(seed)
    truth = np.sort(rng.random((5, 30)), axis=1)
    noisy = truth + rng.normal(0, 0.1, truth.shape)
    mended = monotone(noisy)
    assert (np.diff(mended) >= 0).all() and mended.min() >= 0 and mended.max() <= 1
    assert (abs(mended - truth).max(axis=1) <= abs(noisy - truth).max(axis=1)).all()
