"""Random inputs that are truncated, tabulated or discrete."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from ruamel.yaml import YAML

from mlmc_pkg import ConfigError, estimate, sampler
from mlmc_pkg.config.study import Study
from mlmc_pkg.levels import Level
from mlmc_pkg.numerics.randomness.inputs import RandomInput
from mlmc_pkg.numerics.randomness.stream import block_stream
from mlmc_pkg.validation import checked

N = 20_000
LARGEST_GAP = math.sqrt(math.log(2 / 1e-5) / (2 * N))
"""An empirical distribution function strays further with a chance of 1e-5 (Dvoretzky, Kiefer and Wolfowitz)."""
ONE_LEVEL = {"fidelities": 1, "costs": [1]}


def draws(law):
    """Return N values by each of the two ways in which an input is drawn."""
    given, rng = checked(RandomInput, law), block_stream(0, Level.step(0), 0)
    return given.draw(1, N, rng)[0], given.from_normals(rng.normals(1, N))[0]


def assert_near(result, *truths):
    assert (abs(result.estimate.values[0] - truths) <= 4 * result.rmse.values[0] + 1e-12).all()


@pytest.mark.parametrize(
    "law",
    [
        scipy.stats.norm(30, 7.5),
        scipy.stats.lognorm(0.5, scale=2),
        scipy.stats.uniform(2, 3),
        scipy.stats.gumbel_r(5, 2),
        scipy.stats.cauchy(),
        scipy.stats.poisson(6),
        scipy.stats.binom(20, 0.3, loc=0.5),
    ],
    ids=lambda law: law.dist.name,
)
def test_a_truncated_law_is_the_law_given_that_it_lies_between_the_ends(law):
    """The truth is by rejection, so both sides have sampling error."""
    rng = np.random.default_rng(1)
    for ranks in [(0, rng.uniform(0.2, 0.8)), (rng.uniform(0.2, 0.8), 1), (rng.uniform(0, 0.4), rng.uniform(0.6, 1))]:
        low, high = (law.ppf(p) if 0 < p < 1 else (p - 0.5) * math.inf for p in ranks)
        whole = law.ppf(rng.random(8 * N))
        kept = whole[(low <= whole) & (whole <= high)][:N]
        for values in draws({"distribution": law, "between": [low, high]}):
            assert low <= values.min() and values.max() <= high
            assert scipy.stats.ks_2samp(values, kept, method="asymp").statistic < 2 * LARGEST_GAP


@pytest.mark.parametrize("between", [(12, math.inf), (-math.inf, -20), (30, 30.1)])
def test_a_far_tail_keeps_its_digits(between):
    for values in draws({"distribution": "norm", "between": between}):
        assert scipy.stats.kstest(values, scipy.stats.truncnorm(*between).cdf).statistic < LARGEST_GAP


def bounded(level, x):
    return {"mean": x, "below_22": float(x < 22)}


def study_of(law):
    return Study({"model": bounded, "parameters": {"random": {"x": law}}, "tolerance": 1}, Path.cwd())


def test_truncnorm_with_physical_bounds_warns_and_its_remedy_gives_the_law_that_was_meant():
    law = {"distribution": "truncnorm", "a": 15, "b": 45, "mean": 30, "std": 7.5}
    study = {"outputs": ["mean", "below_22"], "tolerance": {"mean": 0.3, "below_22": 0.02}, **ONE_LEVEL}
    warned = estimate(bounded, parameters={"random": {"x": law}}, **study).attrs["warnings"]
    remedy = YAML(typ="safe", pure=True).load(re.search(r"'x' may not be as meant.* write (\{.*\})", warned)[1])
    result = estimate(bounded, parameters={"random": {"x": remedy}}, **study)
    cdf = scipy.stats.norm(30, 7.5).cdf
    assert_near(result, 30, (cdf(22) - cdf(15)) / (cdf(45) - cdf(15)))
    assert result.attrs["warnings"] == ""


@pytest.mark.parametrize(
    ("law", "warns"),
    [
        ({"a": 0, "b": math.inf, "mean": 5, "std": 2}, True),
        ({"a": -2, "b": 2, "mean": 0, "std": 1}, True),
        ({"a": -40, "b": 60, "mean": 15, "std": 20}, True),
        ({"a": 15, "b": 45, "loc": 30, "scale": 7.5}, True),
        ({"distribution": "truncexpon", "b": 10, "mean": 3, "std": 2}, True),
        ({"a": -2, "b": 2, "mean": 30, "std": 7.5}, False),
        ({"a": -2, "b": 2, "loc": 1, "scale": 0.1}, False),
        ({"a": 0, "b": math.inf, "scale": 2}, False),
        ({"a": 1, "b": 3}, False),
    ],
)
def test_only_bounds_that_may_be_physical_get_the_warning(law, warns):
    assert bool(study_of({"distribution": "truncnorm"} | law).remarks().warnings) == warns


def test_a_built_in_model_and_its_sampler_give_the_warning_too():
    law = {"distribution": "truncnorm", "a": 1, "b": 3, "mean": 2, "std": 0.5}
    parameters = {"random": {"x": law}, "integrand": "p * x", "interval": {"p": [0, 1]}}
    assert Study({"model": "parametric", "parameters": parameters, "tolerance": 1}, Path()).remarks().warnings
    with pytest.warns(UserWarning, match="between"):
        sampler("parametric", **parameters)


def test_a_table_has_its_probabilities_and_rises_with_its_normal():
    rng = np.random.default_rng(2)
    values, chances = rng.normal(size=6), rng.dirichlet(np.ones(6)) * [1, 1, 0, 1, 1, 1]
    law = {"values": values, "probabilities": chances / chances.sum()}
    for drawn in draws(law):
        assert set(drawn) == set(values) - {values[2]}
        assert all(abs((drawn <= x).mean() - law["probabilities"][values <= x].sum()) < LARGEST_GAP for x in values)
    assert (np.diff(checked(RandomInput, law).from_normals(np.linspace(-8, 8, 99))) >= 0).all()
    assert set(draws({"values": [4, 1, 3, 2], "between": [2, 3]})[0]) == {2, 3}


def stiffness(level, soil, layers, wet):
    assert type(soil) is str and type(wet) is bool
    return {"clay": 1, "granite": 11}[soil] + list(layers).count("a") + wet


SOILS = {
    "soil": {"values": ["clay", "granite"], "probabilities": [0.8, 0.2]},
    "layers": {"values": ["a", "b", 3], "size": 3},
    "wet": {"values": [True, False]},
}


@pytest.mark.parametrize("estimator", ["mlmc", "mlqmc"])
def test_text_reaches_a_function_as_text(estimator):
    result = estimate(stiffness, parameters={"random": SOILS}, estimator=estimator, tolerance=0.1, **ONE_LEVEL)
    assert_near(result, 3 + 1 + 0.5)
    assert json.loads(result.attrs["study"])["parameters"]["random"] == SOILS


def test_a_table_has_its_sobol_index():
    """The three inputs add 16, 2/3 and 1/4 to the variance."""
    result = estimate(stiffness, parameters={"random": SOILS}, statistic="sobol", tolerance=0.05, **ONE_LEVEL)
    of_soil = result.isel(output=result.factor.values == "soil")
    assert_near(of_soil, *[16 / (16 + 2 / 3 + 1 / 4)] * 2)


def test_text_reaches_a_command_and_an_export_as_text(folder):
    Path("solver.sh").write_text('case "$1" in "=1+1") echo 1;; "soft 2 clay"*) echo 3;; esac')
    parameters = {"command": ["sh", "solver.sh", "{soil:4s}"], "random": {"soil": {"values": ["=1+1", "soft 2 clay"]}}}
    study = {"model": "command", "parameters": parameters, "tolerance": 0.3, **ONE_LEVEL}
    assert_near(estimate(**study, store="results"), 2)
    Path("config.yaml").write_text(json.dumps({"studies": {"a": study}}))
    assert {line.partition(",")[2].split(",", 2)[2] for line in folder.mlmc("export").splitlines()[1:]} == {
        "'=1+1,1.0",
        "soft 2 clay,3.0",
    }


def test_a_built_in_model_takes_a_table_of_numbers_and_a_truncated_law():
    random = {"x": {"values": [1, 2, 6]}, "y": {"distribution": "norm", "between": [0, None]}}
    parameters = {"random": random, "integrand": "p * x + y", "interval": {"p": [0, 1]}, "points": [0, 1]}
    assert_near(estimate("parametric", parameters=parameters, tolerance=0.02), *(np.array([0, 3]) + (2 / np.pi) ** 0.5))
    with pytest.raises(ConfigError, match="random: 'x' has text among its `values`"):
        estimate("parametric", parameters=parameters | {"random": random | {"x": SOILS["soil"]}}, tolerance=1)


def test_discrete_inputs_reach_python_as_integers_unless_they_are_declared_floats():
    def doses(level, n: int, counts, sides, halves, weight: float):
        assert (type(n), counts.dtype.kind, type(sides), type(halves), type(weight)) == (int, "i", int, float, float)
        return len(range(n))

    poisson = {"distribution": "poisson", "mu": 2}
    random = {
        "n": {"distribution": "randint", "low": 100, "high": 1001},
        "counts": poisson | {"size": 2},
        "sides": {"values": [4, 6.0]},
        "halves": poisson | {"loc": 0.5},
        "weight": poisson,
    }
    assert_near(estimate(doses, parameters={"random": random}, tolerance=10, **ONE_LEVEL), 550)


def test_ends_and_tables_are_part_of_the_key():
    laws = [
        {"distribution": "norm"},
        *({"distribution": "norm", "between": ends} for ends in ([0, 1], [0, None], [None, 0])),
        *({"values": values} for values in ([1, 2], [1, 3], ["1", "2"])),
        {"values": [1, 2], "probabilities": [0.1, 0.9]},
    ]
    assert len({study_of(law).key for law in laws}) == len(laws)
    assert study_of({"values": [1.0, 2.0]}).key == study_of({"values": [1, 2]}).key
    assert study_of({"distribution": "norm", "between": [0.0, math.inf]}).key == study_of(laws[2]).key


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ({"distribution": "norm", "between": [2, 1]}, "the lower end and then the upper"),
        ({"distribution": "norm", "between": [0, math.nan]}, "the lower end and then the upper"),
        ({"distribution": "norm", "between": 2}, "give both ends"),
        ({"distribution": "norm", "between": [100, 200]}, "next to no probability"),
        ({"distribution": "poisson", "mu": 1, "between": [0.2, 0.8]}, "next to no probability"),
        ({"distribution": "norm", "loc": math.inf}, "out of range"),
        ({"values": []}, "give a list"),
        ({"values": [[1], [2]]}, "neither a finite number nor text"),
        ({"values": [1, math.nan]}, "neither a finite number nor text"),
        ({"values": [1, 2], "probabilities": [80, 20]}, "write 20% as 0.2"),
        ({"values": [1, 2], "probabilities": [1]}, "give one each"),
        ({"values": [1, 2], "probabilities": [1.5, -0.5]}, "probabilities.1"),
        ({"values": [1, 2], "probability": [0.5, 0.5]}, "did you mean 'probabilities'"),
        ({"values": [1, 2], "between": [3, 4]}, "none of the `values`"),
        ({"values": ["a"], "between": [3, 4]}, "is for numbers"),
    ],
)
def test_a_bad_table_or_bad_ends(law, message):
    with pytest.raises(ConfigError, match=message):
        checked(RandomInput, law)
