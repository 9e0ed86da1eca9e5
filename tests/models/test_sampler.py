import contextlib
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

from mlmc_pkg import ConfigError, NotConverged, estimate, sampler
from mlmc_pkg.config.study import Study
from mlmc_pkg.levels import Level
from mlmc_pkg.numerics.randomness.stream import block_stream
from mlmc_pkg.usercode.digests import RELEASED
from mlmc_pkg.usercode.sources import code_digest
from tests.cases import contracts
from tests.cases.sde import CLARK_CAMERON


def test_a_built_in_model_can_be_part_of_a_users():
    """E[log S(1)] = log 100 + 0.05 - 0.3**2 / 2."""
    final = sampler("gbm", payoff="terminal", volatility=0.3)

    def logarithm(level, n, rng):
        return np.log(final(level + 1, n, rng))

    result = estimate(logarithm, tolerance=0.002, cost_growth=2, block_size=[64, 2**16])
    assert abs(result.estimate.item() - np.log(100) - 0.005) < 3 * 0.002


def test_it_takes_any_generator_and_any_number_of_samples():
    """The fine output's expectation tends to 1 / sqrt(cosh 1)."""
    fine, coarse = sampler("sde", **CLARK_CAMERON)(6, 40_001, np.random.default_rng(0))
    assert fine.shape == coarse.shape == (40_001,) and (fine - coarse).var() < fine.var() / 20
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


HESTON = {
    "start": {"S": 100, "v": 0.04},
    "drift": {"S": "0.05*S", "v": "1.5*(0.04-v)"},
    "diffusion": {"S": ["S*sqrt(max(v,0))", 0], "v": ["-0.15*sqrt(max(v,0))", "0.259807621*sqrt(max(v,0))"]},
    "output": "S",
}
CASES = {case.name: case for case in contracts()}


def test_a_payoff_may_be_applied_to_an_antithetic_scheme():
    """Heston's formula gives 10.3311. The mean of each pair of twin paths would give 10.11."""
    prices = sampler("sde", **HESTON)

    def call(level, n, rng):
        return [np.exp(-0.05) * np.maximum(s - 100, 0) for s in prices(level, n, rng)]

    result = estimate(call, tolerance=0.03, cost_growth=2, block_size=[256, 65536])
    assert abs(result.estimate.item() - 10.3311) < 3 * 0.03 and result.attrs["warnings"] == ""


@pytest.mark.parametrize("parameters", [{}, {"precision": "mixed", "smoothing": "none"}])
def test_a_digital_pays_all_or_nothing(parameters):
    paid = np.ravel(sampler("gbm", payoff="digital", **parameters)(5, 8192, np.random.default_rng(0)))
    assert np.allclose(np.unique(paid), [0, np.exp(-0.05)])


def test_an_asian_call_is_its_payoff_without_a_control_variate():
    rng, n = np.random.default_rng(0), 20_000
    paths = 100 * np.exp(np.cumsum(0.03 / 12 + 0.2 / 12**0.5 * rng.standard_normal((n, 12)), axis=1))
    truth = np.exp(-0.05) * np.maximum(paths.mean(axis=1) - 100, 0)
    asian = sampler("gbm", payoff="asian", fixings=12)
    found = asian(asian._model.fidelities() - 1, n, rng)[0]
    assert scipy.stats.ks_2samp(found, truth, method="asymp").pvalue > 1e-4


def made(name):
    """Return the sampler of a case, and whether it warned that only its mean has a meaning."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return sampler(CASES[name].model, **CASES[name].parameters), any("mean" in str(w.message) for w in caught)


@pytest.mark.parametrize("name", CASES)
def test_every_samplers_coarse_output_has_the_law_of_the_level_below(name):
    """Rounding to 9 digits keeps an atom, such as a digital's payment, in one place."""
    sample, only_the_mean = made(name)
    assert only_the_mean == (CASES[name].model == "bermudan" or "greek" in CASES[name].parameters)
    if not only_the_mean and sample._model.fidelities() != 1:
        rng, n = np.random.default_rng(0), min(CASES[name].samples, 4000)
        below, coarse = (x.reshape(n, -1)[:, -1].round(9) for x in (sample(0, n, rng)[0], sample(1, n, rng)[1]))
        assert scipy.stats.ks_2samp(below, coarse, method="asymp").pvalue > 1e-3 / len(CASES)


@pytest.mark.parametrize("name", CASES)
def test_the_key_is_marked_exactly_where_the_weighted_sums_are_not_the_samples(name):
    """Earlier releases returned the weighted sums of the terms of the model as it was given."""
    sample, same = made(name)[0], True
    for k in range(min(sample._given.fidelities() or 3, 3)):
        level = Level.step(k)
        sample._given.prepare()
        n = min(sample._given.batch(level), sample._model.batch(level), 64)
        draw = sample._given.sample(level, n, block_stream(0, level, 0))
        for side, values in zip(draw[: 2 if k else 1], sample(k, n, block_stream(0, level, 0))):
            terms = side if isinstance(side, list) else [(1.0, side)]
            same &= np.array_equal(sum(weight * x.reshape(n, -1) for weight, x in terms), values.reshape(n, -1))
    assert bool(sample._mlmc_revision()) != same


def test_a_file_that_holds_a_changed_sampler_gets_a_new_key(folder):
    def keys(payoff):
        text = f"import mlmc_pkg\nsample = mlmc_pkg.sampler('gbm', payoff='{payoff}')"
        Path("model.py").write_text(text)
        study = Study({"model": "model.py:sample", "tolerance": 1}, Path.cwd())
        return study.model.function.code[RELEASED], f"sample {code_digest(Path('model.py'))}"

    (call, as_released), (digital, of_its_code) = keys("call"), keys("digital")
    assert call == as_released and digital != of_its_code


def test_stored_averages_from_a_sampler_that_is_made_during_the_run_are_not_used(folder, monkeypatch, capsys):
    """A digital's square is 0.95 times the digital, which is worth 0.5323. Its smoothed form has a smaller square."""
    Path("model.py").write_text("""
import functools, mlmc_pkg

digital = functools.cache(lambda: mlmc_pkg.sampler("gbm", payoff="digital"))

def sample(level, n, rng):
    return [x**2 for x in digital()(level, n, rng)]
""")
    study = {"cost_growth": 2, "block_size": [256, 4096], "tolerance": 0.01, "store": "results"}
    with monkeypatch.context() as as_released:
        as_released.setattr("mlmc_pkg.models.finance.option.Option.in_law", lambda model: model)
        with contextlib.suppress(NotConverged):
            estimate("model.py:sample", **study)
    monkeypatch.setattr("mlmc_pkg.planning.recheck.names_its_release", lambda path: False)
    Path("model.py").write_text(Path("model.py").read_text() + "# read again, under the same key")
    assert estimate("model.py:sample", **study).estimate.item() == pytest.approx(0.5323 * np.exp(-0.05), abs=0.03)
    assert "smoothed or averaged" in capsys.readouterr().err
