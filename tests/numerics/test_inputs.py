"""Random inputs: by moments, frozen, as vectors, and correlated."""

import numpy as np
import pytest
import scipy.stats

from mlmc_pkg import ConfigError, estimate
from mlmc_pkg.levels import Level
from mlmc_pkg.numerics.randomness.inputs import Joint, RandomInput
from mlmc_pkg.numerics.randomness.stream import block_stream
from mlmc_pkg.validation import checked

NORMAL = {"distribution": "norm"}


@pytest.mark.parametrize(
    "law",
    [
        *({"distribution": name} for name in "norm lognorm uniform gamma weibull_min gumbel_r invgamma".split()),  # noqa: SIM905
        {"distribution": "lognorm", "loc": 0.1},
        {"distribution": "t", "df": 5},
        {"distribution": "triang", "c": 0.3},
        {"distribution": "beta", "scale": 100},
    ],
)
def test_a_law_has_the_mean_and_std_that_it_is_given(law):
    rng = np.random.default_rng(0)
    for mean, share in zip(rng.uniform(0.5, 20, 4), rng.uniform(0.02, 0.9, 4)):
        found = checked(RandomInput, law | {"mean": float(mean), "std": float(share * mean)})
        frozen = getattr(scipy.stats, found.distribution)(**found.arguments)
        assert (frozen.mean(), frozen.std()) == pytest.approx((mean, share * mean), rel=1e-6)


def test_every_way_of_writing_a_law_is_the_same_input():
    ways = [
        {"distribution": "norm", "loc": 1, "scale": 0.2},
        {"distribution": "Norm", "Mean": 1, "std": 0.2},
        scipy.stats.norm(1, scale=0.2),
        {"distribution": scipy.stats.norm(1, 0.2)},
    ]
    assert len({checked(RandomInput, way).model_dump_json() for way in ways}) == 1
    assert checked(RandomInput, scipy.stats.gamma(2, scale=3)).arguments == {"a": 2, "loc": 0, "scale": 3}


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (NORMAL | {"mean": 1}, "together"),
        (NORMAL | {"mean": 1, "std": 1, "scale": 1}, "fix `scale`"),
        (NORMAL | {"size": 0}, "size"),
        ({"distribution": "lognorm", "mean": -1, "std": 1}, "above `loc`"),
        ({"distribution": "cauchy", "mean": 0, "std": 1}, "no finite"),
        ({"distribution": "beta", "mean": 0.5, "std": 0.6}, "no beta"),
        ({"distribution": "poisson", "mean": 1, "std": 1}, "discrete"),
        (scipy.stats.multivariate_normal([0, 0]), "`size` and `correlations`"),
    ],
)
def test_a_bad_law(law, message):
    with pytest.raises(ConfigError, match=message):
        checked(RandomInput, law)


def test_a_copula_keeps_the_marginals_and_has_the_rank_correlation_of_the_theory():
    laws = {"a": scipy.stats.gamma(2), "b": scipy.stats.uniform(1, 2), "c": scipy.stats.lognorm(0.5)}
    inputs = {
        name: checked(RandomInput, {"distribution": law, "size": 2 if name == "c" else None})
        for name, law in laws.items()
    }
    n, pairs = 40_000, [("a", "b", 0.6), ("c[1]", "a", -0.4)]
    values = Joint(inputs, pairs).values(n, block_stream(0, Level.step(0), 0))
    assert all(scipy.stats.kstest(x, laws[name[0]].cdf).pvalue > 1e-3 for name, x in values.items())
    for first, second, rho in [*pairs, ("b", "c[1]", 0), ("c[0]", "c[1]", 0)]:
        found = scipy.stats.spearmanr(values[first], values[second]).statistic
        assert abs(found - 6 / np.pi * np.arcsin(rho / 2)) < 3.5 / np.sqrt(n)


RANDOM = {"b": scipy.stats.norm(1, 2), "a": NORMAL | {"size": 3}}
MODELS = {
    "single run": (lambda level, a, b: a[2] * b * (1 + 4.0**-level), {"random": RANDOM}),
    "poisson": ("poisson", {"dimension": 1, "random": RANDOM, "forcing": "12*a[2]*b"}),
    "burgers": ("burgers", {"random": RANDOM, "initial": "a[2]*b", "horizon": 0.01, "output": "u", "cells": 4}),
    "parametric": (
        "parametric",
        {"random": RANDOM, "integrand": lambda p, a, b: a[2] * b, "interval": {"p": [0, 1]}, "points": 2},
    ),
    "outer": ("nested", {"outer": RANDOM, "inner": {"w": NORMAL}, "integrand": "a[2]*b + w", "output": "mean"}),
    "inner": ("nested", {"inner": RANDOM, "outer": {"w": NORMAL}, "integrand": "a[2]*b + w", "output": "mean"}),
}


@pytest.mark.parametrize("estimator", ["mlmc", "mlqmc"])
@pytest.mark.parametrize("name", MODELS)
def test_every_model_takes_vectors_and_correlations(name, estimator):
    """E[a b] is their covariance."""
    model, parameters = MODELS[name]
    keys = {"cost_growth": 2} if callable(model) else {}
    result = estimate(
        model, parameters=parameters, correlations=[["a[2]", "b", 0.6]], estimator=estimator, tolerance=0.1, **keys
    )
    assert (abs(result.estimate - 1.2) < 0.35).all()


@pytest.mark.parametrize(
    ("correlations", "message"),
    [
        ([["a", "b", 0.5]], r"'a\[0\]'"),
        ([["b", "c", 0.5]], "'c' is no random"),
        ([["b", "b", 0.5]], "different"),
        ([["b", "a[0]", 1.5]], "less than 1"),
        (["b", "a[0]", 0.5], r"\[\[a, b"),
        ([["b", "w", 0.5]], "independent of outer"),
        ([["b", "a[0]", 0.9], ["b", "a[1]", 0.9]], "positive definite"),
    ],
)
def test_bad_correlations(correlations, message):
    with pytest.raises(ConfigError, match=f"correlations.*{message}"):
        estimate("nested", parameters=MODELS["outer"][1], correlations=correlations, tolerance=1)
