"""The option models with other parameters than the references', their couplings, and bad input."""

import numpy as np
import pytest
from scipy import stats

import mlmc_pkg
from mlmc_pkg.errors import ConfigError
from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.models import built_in
from mlmc_pkg.numerics.randomness.stream import block_stream
from mlmc_pkg.validation import checked
from tests.cases.finance import ASIAN, BASKET, CALL, DIGITAL, DOWN, EULER, HESTON, LOOKBACK, NO_FELLER, UP
from tests.conftest import ROOT
from tests.models import finance_truth as truth
from tests.models.test_contract import assert_same_mean, draw, slope

MARKET = {"spot": 90.0, "rate": 0.02, "maturity": 1.5}
CONTRACTS = {
    "call": ({"strike": 80.0}, 0.05),
    "put": ({"strike": 105.0}, 0.05),
    "digital": ({"strike": 95.0}, 0.001),
    "lookback": ({}, 0.06),
    "down_and_out": ({"strike": 70.0, "barrier": 75.0}, 0.1),
    "up_and_out": ({"strike": 85.0, "barrier": 140.0}, 0.05),
}


def model(name, parameters):
    return checked(built_in(name), parameters)


def contract(payoff):
    terms, tolerance = CONTRACTS[payoff]
    return MARKET | terms | {"payoff": payoff}, tolerance


def assert_price(name, parameters, tolerance, value, **study):
    """Four tolerances, as a hundred such prices are checked."""
    result = mlmc_pkg.estimate(model=name, parameters=parameters, tolerance=tolerance, **study)
    assert abs(result.estimate.item() - value) < 4 * tolerance


def mean_and_error(values):
    return values.mean(), values.std() / np.sqrt(values.size)


LOGNORMAL = {
    "gbm": ("gbm", {"volatility": 0.3}),
    "euler": ("gbm", {"volatility": 0.3, "scheme": "euler", "refinement": 3}),
    "by_5": ("gbm", {"volatility": 0.3, "refinement": 5}),
    "assets_as_one": ("basket", {"volatility": 0.3, "weights": [1.5, -0.5], "correlation": 1}),
    "steady_variance": ("heston", {"variance": 0.09, "mean_variance": 0.09, "vol_of_vol": 0, "reversion": 1}),
    "idle_jumps": ("merton", {"volatility": 0.3, "jump_mean": 0, "jump_std": 0}),
    "steady_clock": ("levy", {"volatility": 0.3, "clock_variance": 1e-8, "clock": "inverse_gaussian"}),
}


@pytest.mark.parametrize("payoff", CONTRACTS)
@pytest.mark.parametrize("limit", LOGNORMAL)
def test_each_model_gives_the_black_scholes_price_in_its_lognormal_limit(limit, payoff):
    (name, law), (terms, tolerance) = LOGNORMAL[limit], contract(payoff)
    assert_price(name, terms | law, tolerance, truth.black_scholes(volatility=0.3, **terms))


@pytest.mark.parametrize("limit", LOGNORMAL)
def test_each_model_gives_the_classic_asian_price_in_its_lognormal_limit(limit):
    """The price depends on time only through rate * maturity and volatility**2 * maturity."""
    name, law = LOGNORMAL[limit]
    terms = {"spot": 100.0, "maturity": 4 / 9, "rate": 0.05 * 9 / 4}
    assert_price(name, ASIAN | terms | law, 0.02, 5.763087905919346)


TABLES = [
    (CALL, [197.25, 0.16531, 0.041839, 0.012325, 0.0032321, 0.0008264], 20_000),
    (ASIAN, [60.313, 0.26371, 0.037704, 0.0060579, 0.0012289, 0.00026881], 20_000),
    (LOOKBACK, [187.57, 1.4071, 0.50942, 0.14282, 0.040886, 0.010245], 20_000),
    (DIGITAL, [1e-14, 0.20431e-4, 1.9385e-4, 1.2403e-4, 0.54685e-4, 0.2122e-4], 200_000),
    (DOWN, [188.71, 0.17069, 0.15745, 0.14427, 0.051685, 0.010326], 200_000),
    (CALL | EULER | {"refinement": 4}, [161.4, 4.4386, 1.0682, 0.27167], 1_000_000),
    (ASIAN | EULER | {"refinement": 4}, [40.327, 15.85, 1.4223, 0.15257], 1_000_000),
    (LOOKBACK | EULER | {"refinement": 4}, [175.31, 13.973, 4.8781, 1.437], 1_000_000),
    (DIGITAL | EULER | {"refinement": 4}, [0.21741, 0.025809, 0.016582, 0.0085629], 4_000_000),
]


@pytest.mark.parametrize(("parameters", "variances", "their_samples"), TABLES)
def test_level_variances_are_no_larger_than_those_of_giles(parameters, variances, their_samples):
    """His samplers' tables, as printed in the documentation of Aslett's R package mlmc."""
    n = 200_000
    for level, theirs in enumerate(variances):
        difference = np.subtract(*draw(model("gbm", parameters), Level.step(level), n))
        ours, error = mean_and_error((difference - difference.mean()) ** 2)
        assert ours <= theirs + 4 * error * np.sqrt(1 + n / their_samples)


def test_an_unsmoothed_digital_has_beta_one():
    gbm, n = model("gbm", DIGITAL | {"smoothing": "none", "volatility": 0.6}), 200_000
    squares = [mean_and_error(np.subtract(*draw(gbm, Level.step(k), n)) ** 2) for k in range(4, 8)]
    beta, error = slope(*np.array(squares).T)
    assert abs(beta - 1) < 0.15 + 3 * error


@pytest.mark.parametrize("smoothing", ["splitting", "change_of_measure", "none"])
@pytest.mark.parametrize("limit", ["by_5", "assets_as_one", "idle_jumps"])
def test_every_smoothing_gives_the_same_price(limit, smoothing):
    (name, law), (terms, _) = LOGNORMAL[limit], contract("digital")
    value = truth.black_scholes(volatility=0.3, **terms)
    assert_price(name, terms | law | {"smoothing": smoothing}, 0.002, value)


@pytest.mark.parametrize(
    ("greek", "payoff", "tolerance"),
    [
        ("delta", "call", 0.001),
        ("delta", "put", 0.001),
        ("delta", "digital", 5e-5),
        ("vega", "call", 0.1),
        ("vega", "put", 0.1),
        ("vega", "digital", 0.003),
    ],
)
@pytest.mark.parametrize("variant", [{}, {"refinement": 3}, EULER], ids=["milstein", "by_3", "euler"])
def test_greeks(variant, greek, payoff, tolerance):
    terms = contract(payoff)[0] | {"volatility": 0.3}
    assert_price("gbm", terms | variant | {"greek": greek}, 2 * tolerance, truth.greek(greek, **terms))


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        *[("gbm", terms) for terms in (DIGITAL, DOWN, UP, ASIAN, LOOKBACK)],
        ("basket", BASKET | DOWN),
        ("merton", UP),
        ("heston", NO_FELLER | CALL),
        ("heston", NO_FELLER | DOWN),
        ("heston", NO_FELLER | LOOKBACK),
        ("levy", UP),
    ],
)
def test_in_law_the_coarse_output_is_distributed_as_the_level_below(name, parameters):
    smooth, n = model(name, parameters), 100_000
    below = draw(smooth.in_law(), Level.step(1), n)[0]
    assert stats.ks_2samp(below.ravel(), draw(smooth.in_law(), Level.step(2), n)[1].ravel()).pvalue > 1e-4
    if parameters != DIGITAL:  # whose smoothed last step is Euler's
        assert_same_mean(below, draw(smooth, Level.step(1), n, seed=1)[0])


def test_statistics_are_those_of_the_payoff_and_not_of_its_smoothed_form():
    price = truth.black_scholes("digital")
    assert_price("gbm", DIGITAL, 0.001, price * (np.exp(-0.05) - price), statistic="variance")
    # A barrier above the strike pays whenever it survives, and the call's slope in the strike is that chance.
    low, high = (truth.black_scholes("down_and_out", strike=strike, barrier=90) for strike in (80, 81))
    barrier = {"payoff": "down_and_out", "strike": 80, "barrier": 90}
    assert_price("gbm", barrier, 0.002, 1 - (low - high) * np.exp(0.05), statistic={"cdf": [1.0]})


@pytest.mark.parametrize("scheme", ["milstein", "euler"])
@pytest.mark.parametrize(
    "terms", [CALL, {"payoff": "put"}, {"payoff": "terminal"}, ASIAN, LOOKBACK, DOWN, UP, UP | {"smoothing": "none"}]
)
def test_single_precision_follows_double_precision_on_the_same_numbers(terms, scheme):
    mixed, n = model("gbm", terms | {"precision": "mixed", "scheme": scheme}), 30_001
    rng = block_stream(0, Level.step(1), 0)
    (_, coarse), (_, single), (_, double) = mixed.sample(Level.step(1), n, rng).coarse
    assert 0 < np.median(abs(single - double)[double != 0]) < 0.005 * double.std() + 0.03
    assert_same_mean(coarse, double)
    assert stats.ks_2samp(single, draw(mixed, Level.step(0), n)[0].ravel()).pvalue > 1e-4


@pytest.mark.parametrize("variant", [{}, EULER, {"refinement": 3}], ids=["milstein", "euler", "by_3"])
@pytest.mark.parametrize(
    "terms",
    [CALL, ASIAN, LOOKBACK, {"payoff": "lookback_put"}, DOWN, DIGITAL | {"smoothing": "none"}]
    + [{"payoff": "up_and_in_put", "barrier": 110, "smoothing": "none"}],
)
@pytest.mark.slow
def test_mixed_corrections_have_the_mean_and_nearly_the_variance_of_double_ones(terms, variant):
    mixed, n = model("gbm", terms | variant | {"precision": "mixed"}), 2**17
    for level in map(Level.step, (1 + ("barrier" in terms and variant == EULER), 3)):
        assert len(mixed.sample(level, 2**16, block_stream(0, level, 0)).fine) == 3
        ours, double = (
            np.subtract(*draw(x, level, n, seed)) for seed, x in enumerate([mixed, model("gbm", terms | variant)])
        )
        assert_same_mean(ours, double)
        variance, error = mean_and_error((ours - ours.mean()) ** 2)
        assert variance - 4 * error < 1.5 * double.var()


def test_a_store_takes_mixed_samples_of_a_deep_level(tmp_path):
    terms = CALL | EULER | {"precision": "mixed"}
    assert_price("gbm", terms, 0.1, truth.black_scholes(**CALL), min_level=8, pilot_samples=8192, store=tmp_path)


def test_the_rare_differences_serve_any_statistic():
    assert_price("gbm", {"payoff": "terminal", "precision": "mixed"}, 0.2, 451.02880781579637, statistic="variance")


def test_a_rare_event_is_guided_in_mixed_precision_too():
    chance = stats.norm.sf((np.log(2.3) - 0.03) / 0.2)
    terminal = {"payoff": "terminal", "precision": "mixed"}
    result = mlmc_pkg.estimate("gbm", parameters=terminal, statistic={"exceedance": [230]}, relative_tolerance=0.1)
    assert result.estimate.item() == pytest.approx(chance, rel=0.4)


def test_mixed_precision_corrects_an_error_of_rounding_far_above_the_tolerance():
    """Single precision has a spacing of 0.06 at a million, and this price's deviation is 0.01."""
    terms = {"spot": 1e6 + 0.02, "strike": 1e6, "rate": 0.0, "volatility": 1e-8}
    mixed = terms | {"precision": "mixed"}
    assert abs(draw(model("gbm", mixed), Level.step(0), 10_000)[0].mean() - 0.02) > 0.01
    assert_price("gbm", mixed, 0.0002, truth.black_scholes(**terms))


def test_the_ladder_of_mantissa_bits_ends_at_the_exact_price():
    example = ROOT / "config/examples/mantissa_bits/rounded_call.py"
    bits, terms = [7, 10, 23, 52], {"strike": 90, "volatility": 0.3}
    ladder = {"fidelities": len(bits), "costs": [1, 2, 8, 40]}
    assert_price(f"{example}:sample", terms | {"bits": bits}, 0.1, truth.black_scholes(**terms), **ladder)


def test_an_exchange_option_has_the_price_of_margrabe():
    """The asset between the two has no weight, but its correlations enter the factor."""
    matrix = [[1, 0.5, -0.4], [0.5, 1, 0.2], [-0.4, 0.2, 1]]
    basket = {"spot": [50, 70, 95], "weights": [2, 0, -1], "volatility": [0.2, 0.5, 0.3], "correlation": matrix}
    ratio = {"spot": 100, "strike": 95, "rate": 0, "volatility": np.sqrt(0.04 + 0.09 + 0.8 * 0.06)}
    assert_price("basket", basket | {"strike": 0}, 0.05, truth.black_scholes(**ratio))
    chance = stats.norm.cdf((np.log(100 / 95) + (0.09 - 0.04) / 2) / ratio["volatility"])
    assert_price("basket", basket | DIGITAL | {"strike": 0}, 0.001, np.exp(-0.05) * chance)


@pytest.mark.parametrize("payoff", ["call", "put", "digital"])
@pytest.mark.parametrize(
    "law",
    [
        NO_FELLER,
        HESTON | {"variance": 0, "reversion": 1, "vol_of_vol": 0.35, "correlation": 0.3},
        HESTON | {"mean_variance": 0.2, "reversion": 0.3, "vol_of_vol": 1.5, "correlation": 0.7},
    ],
    ids=["no_feller", "from_zero", "infinite_variance"],
)
def test_heston_against_its_fourier_integral(law, payoff):
    terms, tolerance = contract(payoff)
    assert_price("heston", terms | law, tolerance, truth.heston(**terms, **law))


def test_a_heston_barrier_obeys_put_call_symmetry():
    """Without drift or correlation, the price is a lognormal one on a random clock."""
    terms = NO_FELLER | {"correlation": 0, "rate": 0, "maturity": 1, "strike": 95}
    direct, image = (truth.heston("call", spot, **terms) for spot in (100, 90**2 / 100))
    assert_price("heston", terms | DOWN | {"barrier": 90}, 0.04, direct - 100 / 90 * image)


@pytest.mark.parametrize("payoff", ["call", "put", "digital", "lookback"])
@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("merton", {"volatility": 0.25, "jump_rate": 2, "jump_mean": -0.15, "jump_std": 0.1}),
        ("levy", {"volatility": 0.25, "clock": "gamma", "clock_variance": 2, "skew": -0.2}),
        ("levy", {"volatility": 0.25, "clock": "inverse_gaussian", "clock_variance": 0.5, "skew": 0.1}),
    ],
)
def test_jump_models_against_mixtures_of_normals(name, law, payoff):
    terms, tolerance = contract(payoff)
    value = truth.mixed_price(getattr(truth, f"{name}_mixture"), **{"strike": None} | terms, **law)
    assert_price(name, terms | law, 1.5 * tolerance, value)


@pytest.mark.parametrize("name", ["heston", "merton", "levy"])
def test_the_average_price_grows_at_the_rate(name):
    assert_price(name, ASIAN | {"strike": 0, "rate": 0.2}, 0.05, -100 * np.expm1(-0.2) / 0.2)


@pytest.mark.parametrize("name", ["gbm", "heston", "merton", "levy"])
def test_an_option_that_starts_beyond_its_barrier_is_worthless(name):
    for terms in (DOWN | {"barrier": 100}, UP | {"barrier": 99, "strike": 50}):
        assert not draw(model(name, terms), Level(2, ALONE), 1000)[0].any()


@pytest.mark.parametrize(
    ("name", "short", "full"),
    [
        ("gbm", DIGITAL, DIGITAL | {"strike": 100, "smoothing": "conditional"}),
        ("gbm", LOOKBACK, LOOKBACK | {"smoothing": "none"}),
        ("basket", {"spot": [1, 1]}, {"spot": 1, "weights": [0.5, 0.5], "correlation": [[1, 0], [0, 1]]}),
    ],
)
def test_writing_out_a_default_keeps_the_samples(name, short, full):
    dumped = model(name, short).model_dump(mode="json")
    assert repr(model(name, full).model_dump(mode="json")) == repr(dumped)
    assert model(name, dumped).model_dump(mode="json") == dumped


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("gbm", {"payoff": "up_and_out"}, "needs a `barrier`"),
        ("gbm", {"barrier": 80}, "`barrier` is for"),
        ("gbm", LOOKBACK | {"strike": 90}, "no `strike`"),
        ("gbm", {"smoothing": "splitting"}, "does not apply to this call"),
        ("gbm", ASIAN | {"greek": "delta"}, "`greek` is for"),
        ("gbm", DIGITAL | {"greek": "delta", "smoothing": "none"}, "choose from: conditional"),
        ("gbm", DIGITAL | {"precision": "mixed"}, "not for a greek or a smoothed digital"),
        ("gbm", {"rate": -1000}, "`rate` times"),
        ("basket", {}, "`spot` as a list"),
        ("basket", {"spot": [1, 2], "volatility": [0.1]}, "`spot` has 2, `volatility` has 1"),
        ("basket", {"weights": [0, 0]}, "are zero"),
        ("basket", {"spot": [1, 2, 3], "correlation": -0.6}, "below -0.5"),
        ("basket", {"correlation": [[1, 0], [0]]}, "square"),
        ("basket", {"correlation": [[0.5, 0], [0, 1]]}, "diagonal"),
        ("basket", {"correlation": [[1, 0.2], [0.3, 1]]}, r"\(1, 2\) and \(2, 1\)"),
        ("basket", {"correlation": [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]}, "negative eigenvalue"),
        ("heston", {"correlation": 1.1}, "correlation"),
        ("heston", {"vol_of_vol": 1e-9}, "set it to 0"),
        ("heston", NO_FELLER | ASIAN | {"correlation": 0.9, "maturity": 5}, "infinite variance"),
        ("merton", {"jump_rate": 1e9}, "lower `jump_rate`"),
        ("levy", {"clock_variance": 10, "skew": 0.1}, "no finite mean"),
        ("levy", LOOKBACK | {"clock_variance": 4, "skew": 0.1}, "infinite variance"),
    ],
)
def test_bad_parameters_are_refused_with_the_reason(name, parameters, message):
    with pytest.raises(ConfigError, match=message):
        model(name, parameters)


@pytest.mark.parametrize(
    ("parameters", "study", "message"),
    [
        ({"greek": "delta"}, {"statistic": "variance"}, "derivative of a mean"),
        ({"precision": "mixed"}, {"estimator": "mlqmc"}, "pseudo-random"),
    ],
)
def test_a_variant_that_cannot_serve_a_study_is_refused(parameters, study, message):
    with pytest.raises(ConfigError, match=message):
        mlmc_pkg.estimate(model="gbm", parameters=parameters, tolerance=0.1, **study)
