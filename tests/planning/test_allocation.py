"""Seeded property tests of blocks, moments, allocation and the bias estimate."""

import numpy as np
import pytest
import scipy.optimize
import scipy.stats

from mlmc_pkg.levels import Edges, Level
from mlmc_pkg.numerics.moments import measure, summarise
from mlmc_pkg.planning.estimators.allocation import AIM, optimal
from mlmc_pkg.planning.estimators.decay import decay
from mlmc_pkg.planning.estimators.ml2r import weights
from mlmc_pkg.planning.statistics.distribution import monotone
from mlmc_pkg.text import with_error

seeds = pytest.mark.parametrize("seed", range(10))


@seeds
def test_blocks_tile_the_samples_and_stay_small(seed):
    rng = np.random.default_rng(seed)
    edges = Edges(*(2 ** int(k) for k in np.sort(rng.integers(0, 20, 2))))
    for block in range(400):
        assert edges.smallest <= edges.size(block) <= min(edges.largest, max(edges.start(block) / 16, edges.smallest))
    for n in map(int, 2 ** rng.uniform(0, 40, 200)):
        assert edges.start(edges.covering(n) - 1) < n <= edges.start(edges.covering(n))
    assert all(edges.start(edges.covering(2**k)) == 2**k for k in range(20, 40))


@pytest.mark.parametrize("level", [Level.step(0), Level.step(7), Level(3, 1), Level(3, -1), Level.at((0, 2, 1))])
def test_a_level_is_read_back_from_its_name(level):
    assert Level.parse(str(level)) == level


@seeds
@pytest.mark.parametrize("offset", [0.0, 1e9])
def test_merged_moments_are_those_of_the_whole(seed, offset):
    rng = np.random.default_rng(seed)
    x = offset + rng.exponential(size=(2, 3000))
    parts = np.split(x, np.unique(rng.integers(1, 3000, 40)), axis=1)
    rows = [np.r_[p.shape[1], 0, 1, measure(np.ascontiguousarray(p), None, False).ravel()] for p in parts]
    merged, exact = summarise(np.array(rows), False).correction, x - offset
    accuracy = 1e-12 + 1e-15 * offset
    np.testing.assert_allclose(merged.mean - offset, exact.mean(axis=1), rtol=accuracy)
    np.testing.assert_allclose(merged.variance, exact.var(axis=1, ddof=1), rtol=accuracy)
    np.testing.assert_allclose(merged.kurtosis, scipy.stats.kurtosis(exact, axis=1, fisher=False), rtol=accuracy)


def test_a_constant_has_no_variance():
    assert not measure(np.full((1, 777), 0.1), None, False)[0, 0, 1:].any()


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
    assert truth <= decay(means, 1e-6 * means, 0 * means, None).bias() <= 2**alpha * truth


@pytest.mark.parametrize("top", [6, 10, 20])
def test_an_algebraic_tail_is_not_taken_for_a_geometric_one(top):
    means = -np.diff(1 / np.arange(1.0, top + 2))[:, None]
    assert decay(means, 1e-9 * means, 0 * means, None).bias() >= 0.95 / (top + 1)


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


def test_a_value_is_shown_to_the_digits_of_its_error():
    assert with_error(10.45058, 0.00487) == ("10.4506", "0.0049")
    assert with_error(1e9 + 0.5, 0.002) == ("1000000000.5000", "0.0020")
    assert with_error(1.23456e-20, 3.2e-23) == ("1.2346e-20", "3.2e-23")
