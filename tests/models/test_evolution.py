"""The heat equation, the credit SPDE and Burgers' equation, against solutions found in other ways."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ive, ndtr

import mlmc_pkg
from mlmc_pkg.errors import ConfigError, SampleError
from mlmc_pkg.levels import Level
from mlmc_pkg.models import built_in
from mlmc_pkg.numerics.randomness.stream import block_stream
from mlmc_pkg.validation import checked
from tests.cases.evolution import SHOCK


def assert_finds(truth, model, parameters, tolerance, **rest):
    """Four tolerances, as a field makes many comparisons."""
    result = mlmc_pkg.estimate(model=model, parameters=parameters, tolerance=tolerance, **rest)
    assert abs(result.estimate.values[0] - truth).max() <= 4 * tolerance
    return result


def heat_moments(noise, diffusivity, noise_strength, horizon, coefficients):
    """x, and the mean and variance of u there, by the sine series of the equation itself."""
    k, x = np.arange(1, 1001), (np.arange(2000) + 0.5) / 2000
    rate, waves = diffusivity * (np.pi * k) ** 2, np.sin(np.pi * np.outer(x, k))
    pair = np.add.outer(rate, rate)
    constant = k % 2 * 4 / (np.pi * k)
    forcing = 2 * np.eye(k.size) if noise == "white" else np.outer(constant, constant)
    covariance = noise_strength**2 * forcing * -np.expm1(-pair * horizon) / pair
    return x, waves @ (coefficients(k) * np.exp(-rate * horizon)), (waves @ covariance * waves).sum(axis=1)


def box_coefficients(k):
    """Of 3 * step(0.3 - x)."""
    return 6 * (1 - np.cos(0.3 * np.pi * k)) / (np.pi * k)


@pytest.mark.parametrize("estimator", ["mlmc", "mimc"])
@pytest.mark.parametrize("noise", ["scalar", "white"])
@pytest.mark.parametrize(("diffusivity", "horizon"), [(0.02, 0.7), (0.5, 30.0)])
def test_heat_from_a_box(estimator, noise, diffusivity, horizon):
    equation = {"noise": noise, "diffusivity": diffusivity, "noise_strength": 0.6, "horizon": horizon}
    x, mean, variance = heat_moments(**equation, coefficients=box_coefficients)
    truth = [(mean**2 + variance).mean(), (x * np.cos(mean) * np.exp(-variance / 2)).mean()]
    given = {"initial": "c*step(0.3 - x)", "constants": {"c": 3}, "output": ["u**2", "x*cos(u)"]}
    assert_finds(truth, "heat", equation | given, 0.005, estimator=estimator)


def test_heat_with_an_output_that_jumps():
    equation = {"noise": "white", "diffusivity": 0.1, "noise_strength": 1.0, "horizon": 0.5}
    _, mean, variance = heat_moments(**equation, coefficients=box_coefficients)
    given = {"initial": "3*step(0.3 - x)", "output": "step(u - 0.2)"}
    assert_finds(ndtr((mean - 0.2) / np.sqrt(variance)).mean(), "heat", equation | given, 0.002)


def test_heat_does_not_mistake_a_fast_wave_for_a_slow_one():
    """On 4, 8 and 16 cells, sin(33 pi x) has the nodal values of sin(pi x)."""
    given = {"initial": "100*sin(33*pi*x)", "noise_strength": 0.01, "horizon": 0.1}
    assert_finds(0.0, "heat", given, 0.001)


def test_heat_has_an_index_for_space_and_one_for_time():
    model = checked(built_in("heat"), {"horizon": 0.25})

    def variance(index):
        level = Level.at(index)
        draw = model.sample(level, 4000, block_stream(0, level, 0))
        return (draw.fine - sum(weight * values for weight, values in draw.coarse)).var()

    assert np.log2(variance((3, 0)) / variance((4, 0))) == pytest.approx(4, abs=0.6)
    assert np.log2(variance((0, 4)) / variance((0, 5))) == pytest.approx(2, abs=0.6)


def first_passage(start, drift, horizon):
    root = np.sqrt(horizon)
    mirrored = np.exp(-2 * drift * start) * ndtr((drift * horizon - start) / root)
    return ndtr((-drift * horizon - start) / root) + mirrored


def both_default(start, correlation, horizon):
    """Two firms without drift are a Brownian motion in a wedge (Iyengar, 1985)."""
    angle, n = np.arccos(-correlation), np.arange(1, 200, 2)
    size, order = (start / np.sin(angle / 2)) ** 2 / (4 * horizon), n * np.pi / angle
    terms = np.sin(n * np.pi / 2) / n * (ive((order + 1) / 2, size) + ive((order - 1) / 2, size))
    return np.sqrt(8 * size / np.pi) * terms.sum() - 1 + 2 * first_passage(start, 0.0, horizon)


@pytest.mark.parametrize(
    ("start", "drift", "correlation", "horizon"),
    [(2.0, -0.3, 0.5, 3.0), (0.7, 1.5, 0.1, 2.0), (3.0, 0.1, 0.0, 10.0), (1.5, 0.0, 0.85, 1.0)],
)
def test_credit_mean_loss(start, drift, correlation, horizon):
    given = {"start": start, "drift": drift, "correlation": correlation, "horizon": horizon}
    assert_finds(first_passage(start, drift, horizon), "credit", given, 0.001)


@pytest.mark.parametrize("correlation", [0.1, 0.6])
def test_credit_second_moment(correlation):
    given = {"start": 2.0, "correlation": correlation, "horizon": 2.0, "output": "loss**2"}
    assert_finds(both_default(2.0, correlation, 2.0), "credit", given, 3e-4)


def test_credit_variance_uses_unweighted_samples():
    truth = both_default(2.0, 0.3, 2.0) - first_passage(2.0, 0.0, 2.0) ** 2
    assert_finds(truth, "credit", {"start": 2.0, "correlation": 0.3, "horizon": 2.0}, 2e-4, statistic="variance")


def test_credit_tranches_add_up_to_the_loss():
    tranches = ["min(loss, a)", "max(loss - a, 0)", "1000 + loss"]
    given = {"constants": {"a": 0.03}, "output": tranches}
    result = mlmc_pkg.estimate(model="credit", parameters=given, tolerance=2e-4)
    equity, senior, shifted = result.estimate.values[0]
    assert equity + senior == pytest.approx(shifted - 1000, abs=1e-9)
    assert equity + senior == pytest.approx(first_passage(5.0, 0.0, 5.0), abs=8e-4)


def riemann(left, right, speed):
    """The entropy solution on the ray x / t = speed."""
    shock = np.where(speed < (left + right) / 2, left, right)
    return np.where(left > right, shock, np.minimum(np.maximum(speed, left), right))


# The random left state makes shocks that run either way, and fans that straddle the sonic point.
RIEMANN = {
    "random": {"a": {"distribution": "uniform", "loc": -1.0, "scale": 2.5}},
    "constants": {"b": 0.25},
    "initial": "b + (a - b)*step(0.1 - x)",
    "domain": [-1, 1],
    "horizon": 0.8,
    "points": np.linspace(-1, 0.7, 12).tolist(),
}


@pytest.mark.parametrize(("statistic", "of"), [("mean", np.mean), ("variance", np.var)])
def test_burgers_fields_of_a_riemann_problem(statistic, of):
    states = -1.0 + 2.5 * (np.arange(10**5)[:, None] + 0.5) / 10**5
    exact = riemann(states, 0.25, (np.array(RIEMANN["points"]) - 0.1) / 0.8)
    assert_finds(of(exact, axis=0), "burgers", RIEMANN, 0.01, statistic=statistic)


PERIODIC = {
    "random": {"a": {"distribution": "uniform", "loc": 0.5}},
    "initial": "a + sin(2*pi*x)/2",
    "boundary": "periodic",
}


def test_burgers_follows_characteristics_round_a_periodic_domain():
    def exact(a, x):
        return brentq(lambda u: u - a - np.sin(2 * np.pi * (x - 0.2 * u)) / 2, -1, 3)

    points = [0.0, 0.13, 0.6, 1.0]
    truth = [np.mean([exact(a, x) for a in 0.5 + (np.arange(200) + 0.5) / 200]) for x in points]
    assert_finds(truth, "burgers", PERIODIC | {"horizon": 0.2, "points": points}, 0.003)


def test_burgers_conserves_mass_and_loses_energy_in_a_shock():
    model = checked(built_in("burgers"), PERIODIC | {"horizon": 2.0, "output": ["u - a", "(u - a)**2"]})
    mass, energy = model.sample(Level.step(4), 8, block_stream(0, Level.step(4), 0)).fine.T
    assert abs(mass).max() < 1e-12
    # The feet y of the surviving characteristics lie within `edge` of 0, and x = y + sin(2 pi y).
    edge = brentq(lambda y: y + np.sin(2 * np.pi * y) - 0.5, 0, 0.25)
    y = edge * (np.arange(1000) + 0.5) / 1000
    exact = 2 * edge * np.mean(np.sin(2 * np.pi * y) ** 2 / 4 * (1 + 2 * np.pi * np.cos(2 * np.pi * y)))
    assert energy == pytest.approx(exact, rel=0.03)  # the shock is smeared over a few of the 512 cells


@pytest.mark.parametrize(
    ("model", "parameters", "message"),
    [
        ("heat", {"initial": "u"}, "initial: unknown name 'u'"),
        ("heat", {"constants": {"x": 1}}, "'x' is already taken"),
        ("heat", {"diffusivity": 1e-12}, "too little diffusion"),
        ("credit", {"correlation": 1}, "correlation"),
        ("credit", {"output": "los"}, "did you mean 'loss'"),
        ("burgers", SHOCK | {"points": [1.5]}, "1.5 is outside"),
        ("burgers", SHOCK | {"domain": [1, 0]}, "domain: .* is empty"),
        ("burgers", SHOCK | {"output": "u"}, "keep one"),
    ],
)
def test_bad_parameters_are_refused(model, parameters, message):
    with pytest.raises(ConfigError, match=message):
        checked(built_in(model), parameters)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"initial": "log(a - 1)"}, "initial: a value is infinite"), ({"horizon": 1e9}, "cross the domain")],
)
def test_a_broken_sample_is_an_error(changes, message):
    with pytest.raises(SampleError, match=message):
        checked(built_in("burgers"), SHOCK | changes).sample(Level.step(0), 64, block_stream(0, Level.step(0), 0))
