"""A study's answer does not depend on the units in which its states, money, times and lengths are written."""

import functools
from pathlib import Path

import numpy as np
import pytest

import mlmc_pkg
from mlmc_pkg.config.study import Study
from mlmc_pkg.errors import MLMCError
from mlmc_pkg.models import MODELS, built_in
from mlmc_pkg.validation import checked
from tests.models import unit_cases as cases
from tests.models.unit_cases import CASES, NO_UNITS

FACTORS = (1e-9, 1e9)
each_factor = pytest.mark.parametrize("u", FACTORS)
slow = pytest.mark.slow


def answer(model, unit, **study):
    """The estimates and their errors in this unit, and the cost."""
    result = mlmc_pkg.estimate(model, **study)
    return result.estimate.values.ravel() / unit, result.rmse.values.ravel() / unit, result.cost.item()


def assert_agree(scaled, plain):
    """Two answers differ by at most four times their combined error, and neither costs far more."""
    assert (abs(scaled[0] - plain[0]) <= 4 * np.hypot(scaled[1], plain[1])).all()
    assert 1 / 4 < scaled[2] / plain[2] < 4


def test_every_built_in_model_has_a_case_or_no_units():
    assert sorted([*{case.model for case in CASES.values()}, *NO_UNITS]) == sorted(MODELS)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] if case.slow else []) for name, case in CASES.items()]
)
def test_the_answer_is_the_same_in_any_units(name):
    case = CASES[name]

    def run(u, s):
        unit = case.unit(u, s)
        return answer(case.model, unit, parameters=case.parameters(u, s), tolerance=case.tolerance * unit)

    plain = run(1.0, 1.0)
    for scaled in (run(u, s) for u in FACTORS for s in FACTORS):
        assert_agree(scaled, plain)
        if case.pathwise:  # only rounding, at worst in single precision, may differ
            assert scaled[0] == pytest.approx(plain[0], abs=0.01 * case.tolerance)
            assert scaled[1] == pytest.approx(plain[1], rel=0.01)


def asian(u, **keys):
    return {"model": "gbm", "parameters": CASES["gbm.asian"].parameters(u, 1), "tolerance": 0.05 * u} | keys


def price(u, statistic, **keys):
    return {"model": "gbm", "parameters": cases.gbm(u, 1) | {"payoff": "terminal"}, "statistic": statistic} | keys


def uncertain(u, **keys):
    inputs = {"a": cases.normal(u, u), "c": {"distribution": "weibull_min", "mean": u, "std": u / 2}}
    equation = {"start": {"x": "a"}, "drift": {"x": "c - x"}, "random": inputs, "output": {"x": "x", "y": "x + a"}}
    return {"model": "sde", "parameters": equation} | keys


def opposite_outputs(u):
    parameters = cases.poisson(u, 1) | {"output": ["u", "u/c^2"], "constants": {"c": u}}
    return {"model": "poisson", "parameters": parameters, "tolerance": {"u": 0.01 * u, "u/c^2": 0.02 / u}}


def by_case(name, u, estimator):
    case = CASES[name]
    study = {"model": case.model, "parameters": case.parameters(u, 1), "tolerance": case.tolerance * case.unit(u, 1)}
    return study | {"estimator": estimator}


QUESTIONS = {  # the study in the unit u, and the power of u in its answer
    **{name: (functools.partial(asian, estimator=name), 1) for name in ("mc", "mlqmc", "ml2r", "unbiased", "auto")},
    "mimc": (lambda u: by_case("heat.scalar", u, "mimc"), 2),
    "mlblue": (lambda u: by_case("darcy.reduced", u, "mlblue"), 1),
    "opposite outputs": (opposite_outputs, np.array([1, -1])),
    "relative": (lambda u: price(u, "mean", relative_tolerance=0.002), 1),
    "variance": (lambda u: price(u, "variance", tolerance=5 * u * u), 2),
    "std": (lambda u: price(u, "std", tolerance=0.2 * u), 1),
    "cdf": (lambda u: price(u, {"cdf": [110 * u]}, tolerance=0.005), 0),
    "density": (lambda u: price(u, {"density": [110 * u]}, tolerance=0.001 / u), -1),
    "histogram": (lambda u: price(u, {"histogram": [90 * u, 110 * u]}, tolerance=0.005), 0),
    "quantile": (lambda u: price(u, {"quantile": [0.9]}, tolerance=0.5 * u), 1),
    "exceedance": (lambda u: price(u, {"exceedance": [220 * u]}, relative_tolerance=0.1), 0),
    "shortfall": (lambda u: price(u, {"expected_shortfall": [0.95]}, tolerance=0.5 * u), 1),
    "sobol": (lambda u: uncertain(u, statistic="sobol", tolerance=0.03), 0),
    "posterior": (lambda u: uncertain(u, observations={"x": {"value": 1.5 * u, "std": 0.2 * u}}, tolerance=u / 20), 1),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] if name in ("sobol", "posterior") else []) for name in QUESTIONS]
)
def test_estimators_and_statistics_presume_no_unit(name):
    study, power = QUESTIONS[name]
    plain = answer(unit=1.0, **study(1.0))
    for u in FACTORS:
        assert_agree(answer(unit=u**power, **study(u)), plain)


def assert_true(model, parameters, tolerance, truth):
    result = mlmc_pkg.estimate(model, parameters=parameters, tolerance=tolerance)
    assert abs(result.estimate.item() - truth) <= 3 * tolerance


def test_two_wells_a_micrometre_apart_have_their_gibbs_mean():
    x = np.linspace(-4, 4, 20_001)
    mean = np.average(x, weights=np.exp(2 * (x**2 / 2 - x**4 / 4 + 0.1 * x) / 0.6**2))
    assert_true("sde", cases.wells(1e-6, 1.0), 0.03e-6, mean * 1e-6)


def test_a_queue_timed_in_milliseconds_has_its_mean_wait():
    assert_true("markov_chain", cases.queue(1e-3, load=0.8), 0.12e-3, 4e-3)


def test_a_path_that_stops_short_of_a_wall_is_paid_at_that_wall():
    assert_true("feynman_kac", cases.harmonic(1e3, 1.0), 0.005, 0.21)


@slow
def test_a_queue_in_heavy_traffic_is_given_the_time_to_meet():
    """Its pairs need more than the usual number of steps, but keep closing in."""
    checked(built_in("markov_chain"), cases.queue(1.0, load=0.985)).prepare()


@each_factor
def test_a_deep_well_that_no_path_reaches_is_found(u):
    """The paths start at 0 and stay within a hundredth of the way to the other well."""
    with pytest.raises(MLMCError, match="needs a contractive equation"):
        mlmc_pkg.estimate("sde", parameters=cases.wells(u, 1.0, offset=u, tilt=0, noise=0.01), tolerance=0.01 * u)


@slow
@pytest.mark.parametrize(
    ("step", "u"),
    [*(("0.5*x + 5*u*(1 + tanh(x/u - 10)) + Z", u) for u in FACTORS), ("1.1*x + Z", 1.0)],
    ids=["a second well nearby", "a second well far off", "slowly repelled"],
)
def test_a_chain_that_does_not_contract_is_refused_in_any_units(step, u):
    chain = {"start": {"x": 0}, "random": {"Z": cases.normal(0, u / 10)}, "step": {"x": step}, "constants": {"u": u}}
    with pytest.raises(MLMCError, match=r"do not meet|infinite or undefined"):
        mlmc_pkg.estimate("markov_chain", parameters=chain, tolerance=0.01 * u)


def van_der_pol(u):
    """The slow drift leads to the fold, and the fast growth beyond it, only after a while."""
    drift = {"x": "u^2*y", "y": "a*((1 - (x/u)^2)*y - x/u^2)"}
    noise = {"x": [0], "y": ["1/u"]}
    return {"start": {"x": 2 * u, "y": 0}, "drift": drift, "diffusion": noise, "constants": {"a": 1e6, "u": u}}


@each_factor
@pytest.mark.parametrize(
    ("equation", "reason"),
    [(van_der_pol, "grows"), (lambda u: cases.tracking(u, 1.0, fast_noise=1.0), "`drift` depends")],
    ids=["growth", "fluctuations"],
)
def test_what_implicit_steps_would_miss_is_seen_in_any_units(equation, reason, u):
    model = checked(built_in("sde"), equation(u))
    assert model.stepper.name != "implicit" and reason in model.remarks().notes[0]


@each_factor
def test_a_formula_that_fails_is_named_in_any_units(u):
    parameters = cases.relaxing(100 * u, 1.0, start={"x": 0.0}, output="log(x)")
    with pytest.raises(MLMCError, match="output is undefined at x = -"):
        mlmc_pkg.estimate("sde", parameters=parameters, tolerance=0.01)


SOUND = {  # studies far from unit size whose nominal scales lead to sound levels
    "wells": ("sde", cases.wells(1e-3, 1.0)),
    "linear": ("sde", cases.relaxing(1e-9, 1.0, horizon="stationary")),
    "stiff": ("sde", cases.tracking(1e6, 1.0)),
    "jumps": ("sde", cases.jumping(1e-6, 1.0)),
    "queue": ("markov_chain", cases.queue(0.1, load=0.8)),
    "far start": ("markov_chain", {"start": {"x": 1e8}, "random": {"Z": cases.normal(0, 1)}, "step": {"x": "x/2 + Z"}}),
    "ball": ("feynman_kac", cases.disc(1e-9, 1.0)),
    "mixed": ("gbm", CASES["gbm.mixed"].parameters(1e9, 1.0)),
}
UNSOUND = {
    "narrow wells": ("sde", cases.wells(1e-6, 1.0)),
    "deep wells": ("sde", cases.wells(1e-6, 1.0, noise=0.1)),
    "unstable steps": ("sde", cases.root(1e-6, 1.0)),
    "short queue": ("markov_chain", cases.queue(1e6)),
    "wrong wall": ("feynman_kac", cases.harmonic(1e3, 1.0)),
}
NOMINAL_KEYS = {
    "wells": "sde-cb636354c5d9804f9d0e",
    "linear": "sde-44667aecec7efb05f486",
    "stiff": "sde-6b67b1146a5a2b9654b7",
    "jumps": "sde-52eb580956175f038da1",
    "queue": "markov_chain-a2bc2093cd93ce1d94e8",
    "far start": "markov_chain-991588e8d812625c1988",
    "ball": "feynman_kac-2a6b6091274db93f9427",
    "mixed": "gbm-529bcea1f020b9c8cddf",
    "narrow wells": "sde-7d6220746578647d9006",
    "deep wells": "sde-ac97f2728e454a739f18",
    "unstable steps": "sde-48b5b28aea8f386e35bf",
    "short queue": "markov_chain-13211a7025900cf1b3f0",
    "wrong wall": "feynman_kac-dca40d9997fe2bcfc3d9",
}
"""The keys under which the samples that the nominal scales lead to are stored."""


@pytest.mark.parametrize("name", [*SOUND, *UNSOUND])
def test_stored_samples_are_used_if_and_only_if_they_are_sound(name):
    model, parameters = (SOUND | UNSOUND)[name]
    key = Study({"model": model, "parameters": parameters, "tolerance": 1}, Path()).key
    assert (key == NOMINAL_KEYS[name]) == (name in SOUND)


def test_a_bermudan_rule_tells_unlike_assets_apart_in_any_unit_of_time():
    def features(s):
        terms = {"maturity": s, "rate": 0.05 / s, "volatility": 0.2 / s**0.5, "dividend": [0.1 / s, 0.1005 / s]}
        return checked(built_in("bermudan"), terms | {"payoff": "max_call"})._contract.features

    assert features(1e-9) == features(1.0) == features(1e9)
