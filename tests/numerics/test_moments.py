import numpy as np
import pytest
import scipy.optimize
import scipy.stats

from mlmc_pkg.numerics.moments import measure, summarise

seeds = pytest.mark.parametrize("seed", range(10))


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
