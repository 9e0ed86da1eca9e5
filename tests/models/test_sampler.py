from pathlib import Path

import numpy as np
import pytest

from mlmc_pkg import ConfigError, estimate, sampler
from mlmc_pkg.config.study import Study
from tests.cases.sde import CLARK_CAMERON


def test_a_built_in_model_can_be_part_of_a_users():
    """E[log S(1)] = log 100 + 0.05 - 0.3**2 / 2."""
    final = sampler("gbm", payoff="terminal", volatility=0.3)

    def logarithm(level, n, rng):
        return np.log(final(level + 1, n, rng))

    result = estimate(logarithm, tolerance=0.002, cost_growth=2, block_size=[64, 2**16])
    assert abs(result.estimate.item() - np.log(100) - 0.005) < 3 * 0.002


def test_it_takes_any_generator_and_any_number_of_samples():
    """The fine output is an antithetic pair's mean. Its expectation tends to 1 / sqrt(cosh 1)."""
    fine, coarse = sampler("sde", **CLARK_CAMERON)(6, 40_001, np.random.default_rng(0))
    assert fine.shape == coarse.shape == (40_001,) and (fine - coarse).var() < fine.var() / 100
    assert abs(fine.mean() - np.cosh(1) ** -0.5) < 4 * fine.std() / 200


def test_its_parameters_enter_the_key_of_a_function_that_uses_it():
    def key(**parameters):
        inner = sampler("gbm", **parameters)
        return Study({"model": lambda level, n, rng: inner(level, n, rng), "tolerance": 1}, Path.cwd()).key

    assert key() == key(strike=100) != key(strike=90)


def test_faults_name_their_remedy():
    with pytest.raises(ConfigError, match="did you mean 'gbm'"):
        sampler("gmb")
    with pytest.raises(ConfigError, match="did you mean 'strike'"):
        sampler("gbm", strik=1)
    with pytest.raises(ConfigError, match="no level 1"):
        sampler("levy")(1, 1, np.random.default_rng(0))
