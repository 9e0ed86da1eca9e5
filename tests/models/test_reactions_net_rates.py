"""Net rates whose terms come from rules, or whose parameters change, against the laws of two-state molecules."""

import numpy as np
import pytest
import scipy.stats

from mlmc_pkg.errors import ConfigError, SampleError
from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.models.reactions.model import Reactions
from mlmc_pkg.validation import checked
from tests.models.test_reactions import assert_law, draw, exact_paths
from tests.models.test_reactions_sbml import Decay, formula

PATHS = 4000
COUNTS = np.arange(41)


@pytest.fixture
def isomers(tmp_path):
    """Return a file in which the 40 molecules of X turn into Sink and back, by a law that each test gives."""
    file = Decay(tmp_path, (3, 1))
    file.sink.setBoundaryCondition(False)
    file.reaction.setReversible(True)
    return file


def with_law(file, law, **parameters):
    file.law.setMath(formula(law))
    return file.saved(**parameters)


def set_sink_by_rule(file, rule="total - X"):
    file.parameter("total", 40)
    file.sink.setBoundaryCondition(True)
    file.add("AssignmentRule", Variable="Sink", Math=formula(rule))


def assert_binomial(parameters, forward, backward, time):
    """Each molecule switches by itself, so the number that are still X is binomial."""
    stays = (backward + forward * np.exp(-(forward + backward) * time)) / (forward + backward)
    assert_law(exact_paths(parameters, PATHS)[:, 0], scipy.stats.binom.pmf(COUNTS, 40, stays))


def corrections(parameters):
    """Return what the key holds beside the version and the parameters."""
    return [mark for mark in checked(Reactions, parameters).identity()[2:] if mark != "reread"]


def warnings(parameters):
    return " ".join(checked(Reactions, parameters).remarks().warnings)


@pytest.mark.parametrize(
    ("rule", "others", "law"),
    [
        ("total - X", {}, "X - 3 * Sink"),
        ("rest", {"rest": "twice / 2", "twice": "2 * total - 2 * X"}, "X - 3 * Sink"),
        ("total - X", {"net": "X - 3 * Sink"}, "cell * net / 2"),
    ],
)
def test_a_species_that_a_rule_sets_stays_whole(isomers, rule, others, law):
    set_sink_by_rule(isomers, rule)
    for name, text in others.items():
        isomers.rule(name, text)
    parameters = with_law(isomers, law)
    assert_binomial(parameters, 1, 3, 1)
    assert corrections(parameters) == ["net rates"] and not warnings(parameters)


def test_a_ruled_concentration_stays_whole_when_it_is_scaled(isomers):
    set_sink_by_rule(isomers, "0.2 - X")
    for species in (isomers.x, isomers.sink):
        species.setHasOnlySubstanceUnits(False)
    isomers.x.setInitialConcentration(0.2)
    assert_binomial(with_law(isomers, "cell * (X - 3 * Sink)", molecules_per_unit=100), 1, 3, 1)


@pytest.mark.parametrize(
    ("law", "backward"), [("X - 3 * rest", 3), ("X - 3 * (40 - X)", 3), ("X - (40 - X) * 1", 1), ("-rest + X", 1)]
)
def test_any_other_remainder_stays_whole_with_a_warning(isomers, law, backward):
    isomers.reaction.removeProduct(0)
    isomers.rule("rest", "40 - X")
    parameters = with_law(isomers, law)
    assert_binomial(parameters, 1, backward, 1)
    assert "different noise" in warnings(parameters)


@pytest.mark.parametrize("total", [0.35, 0.3500001, 0.3499999])
def test_a_remainder_that_starts_a_rounding_error_from_zero_stays_whole(isomers, total):
    isomers.reaction.removeProduct(0)
    isomers.x.setInitialAmount(total)
    parameters = with_law(isomers, f"X - 3 * ({total} - X)", molecules_per_unit=100, horizon=4)
    assert_law(exact_paths(parameters, PATHS)[:, 0], scipy.stats.binom.pmf(COUNTS, 35, 0.75))


def test_a_net_rate_that_is_negative_only_at_large_counts_is_split(isomers):
    """Immigration and death leave a Poisson count, whose variance leaps of length h raise by 1 / (1 - h / 2)."""
    isomers.reactant.setSpecies("Sink")
    isomers.sink.setBoundaryCondition(True)
    isomers.reaction.getProduct(0).setSpecies("X")
    isomers.x.setInitialAmount(0)
    parameters = with_law(isomers, "1 - X", molecules_per_unit=1e8, method="tau_leaping", steps=200, horizon=9)
    x = draw(parameters, Level(0, ALONE), 500).fine
    assert x.var() / 1e8 == pytest.approx(1 / (1 - 0.045 / 2), abs=4 * np.sqrt(2 / 500))


def test_a_free_enzyme_that_a_rule_sets_is_a_factor_of_both_directions(isomers):
    isomers.species("Bound", 3)
    isomers.species("Free", 0)
    isomers.add("AssignmentRule", Variable="Free", Math=formula("5 - Bound"))
    idle = isomers.add("Reaction", Id="idle", Reversible=False, Fast=False)
    isomers.add("Product", idle, Species="Bound", Stoichiometry=1, Constant=True)
    isomers.add("KineticLaw", idle, Math=formula("0"))
    isomers.add("Modifier", isomers.reaction, Species="Free")
    assert_binomial(with_law(isomers, "Free * (X - 3 * Sink) / 10"), 0.2, 0.6, 1)


def test_a_law_of_one_ruled_species_runs_one_way(isomers):
    set_sink_by_rule(isomers)
    isomers.x.setInitialAmount(0)
    isomers.reactant.setSpecies("Sink")
    isomers.reaction.getProduct(0).setSpecies("X")
    parameters = with_law(isomers, "Sink")
    assert_law(exact_paths(parameters, PATHS)[:, 0], scipy.stats.binom.pmf(COUNTS, 40, -np.expm1(-1)))
    isomers.reaction.setReversible(False)
    assert not warnings(isomers.saved())
    with pytest.raises(SampleError, match="The rule for Sink has given a negative amount"):
        exact_paths(isomers.saved(constants={"total": 2.5}, horizon=20), 10)


def test_a_total_that_is_not_whole_keeps_the_drift(isomers):
    """The law is linear, so the mean follows the rate equation to 3/4 of the total."""
    set_sink_by_rule(isomers)
    isomers.x.setInitialAmount(2)
    x = exact_paths(with_law(isomers, "X - 3 * Sink", constants={"total": 2.5}, horizon=5), PATHS)
    assert abs(x.mean() - 1.875) < 4 * x.std() / np.sqrt(PATHS)


@pytest.mark.parametrize("law", ["5 - X - 2 * X", "k * (5 - X) + 2 * (9 - X)", "(5 - X) * k"])
def test_a_difference_that_is_the_net_rate_keeps_its_reading_and_its_key(isomers, law):
    isomers.reaction.removeProduct(0)
    isomers.reaction.removeReactant(0)
    isomers.add("Product", isomers.reaction, Species="X", Stoichiometry=1, Constant=True)
    model = checked(Reactions, parameters := with_law(isomers, law))
    assert "Net rates are split" in model.remarks().notes[0] and not model.remarks().warnings
    assert corrections(parameters) == []


SWITCHES = {
    "parameter": lambda f: f.parameter("on") and f.event("time >= 0.5", {"on": "1"}),
    "boundary species": lambda f: f.species("on", 0, BoundaryCondition=True) and f.event("time >= 0.5", {"on": "1"}),
    "rule of a parameter": lambda f: (
        f.parameter("p", 1) and f.rule("on", "1 - p") and f.event("time >= 0.5", {"p": "0"})
    ),
    "chain of events": lambda f: (
        [f.parameter(name) for name in ("on", "p")],
        f.event("p > 0", {"on": "p / 2"}),
        f.event("time >= 0.5", {"p": "2"}),
    ),
    "computed value at a threshold": lambda f: (
        f.parameter("n"),
        f.rule("on", "piecewise(1, n == 777, 0)"),
        f.event("time >= 0.5", {"n": "37 * (X - 19)"}),
    ),
    "time": lambda f: f.rule("on", "piecewise(1, time > 0.5, 0)"),
}


@pytest.mark.parametrize("switch", SWITCHES)
def test_a_net_rate_that_is_switched_on_is_split(isomers, switch):
    SWITCHES[switch](isomers)
    if switch == "boundary species":
        isomers.add("Modifier", isomers.reaction, Species="on")
    parameters = with_law(isomers, "on * (X - Sink)")
    assert_binomial(parameters, 1, 1, 0.5)
    assert corrections(parameters) == ([] if switch == "time" else ["net rates"])


@pytest.mark.parametrize(
    "law", ["X - Sink + on * (X - Sink)", "piecewise(2 * (X - Sink), on > 0, X - Sink)", "(2 - off) * (X - Sink)"]
)
def test_a_net_rate_that_an_event_doubles_is_split_throughout(isomers, law):
    SWITCHES["parameter"](isomers)
    isomers.parameter("off", 1)
    isomers.event("time >= 0.5", {"off": "1 - off"})
    assert_binomial(with_law(isomers, law), 1, 1, 1.5)


def test_a_backward_rate_that_is_zero_at_its_median_is_split(isomers):
    parameters = with_law(isomers, "X - k * Sink", random={"k": {"distribution": "bernoulli", "p": 0.3}})
    chances = [scipy.stats.binom.pmf(COUNTS, 40, stays) for stays in (np.exp(-1), (1 + np.exp(-2)) / 2)]
    assert_law(exact_paths(parameters, PATHS)[:, 0], 0.7 * chances[0] + 0.3 * chances[1])


def test_a_switch_beyond_the_horizon_keeps_the_key(isomers):
    SWITCHES["parameter"](isomers)
    assert corrections(with_law(isomers, "on * (X - Sink)", horizon=0.4)) == []


@pytest.mark.parametrize("law", ["k * X", "(1 - f) * X", "r * X"])
def test_values_that_no_path_reaches_make_no_net_rate(isomers, law):
    isomers.parameter("f")
    isomers.parameter("r")
    isomers.event("time >= 0.5", {"k": "k - 0.1", "f": "f + 0.25"})
    parameters = with_law(isomers, law, random={"r": {"distribution": "norm", "loc": 1, "scale": 0.2}})
    assert checked(Reactions, parameters).remarks() == ((), ()) and corrections(parameters) == []


def test_a_switched_net_rate_that_cannot_be_split_is_refused(isomers):
    SWITCHES["parameter"](isomers)
    with pytest.raises(ConfigError, match="does not tell how often"):
        checked(Reactions, with_law(isomers, "on * ln((1 + X) / (1 + Sink))"))


@pytest.mark.parametrize("ruled", [False, True])
def test_the_stop_at_a_net_rate_marked_irreversible_names_a_remedy_that_works(isomers, ruled):
    if ruled:
        set_sink_by_rule(isomers)
    isomers.reaction.setReversible(False)
    parameters = with_law(isomers, "X - 2 * Sink", horizon=9)
    assert "set reversible to true" in warnings(parameters)
    with pytest.raises(SampleError, match='Set reversible="true"') as caught:
        exact_paths(parameters, 10)
    assert "max(0" not in str(caught.value)
    isomers.reaction.setReversible(True)
    assert_binomial(isomers.saved(horizon=9), 1, 2, 9)


def test_reversible_is_not_advised_where_it_would_be_refused(isomers):
    isomers.reaction.setReversible(False)
    parameters = with_law(isomers, "X * (2.5 - Sink)", horizon=9)
    with pytest.raises(SampleError, match="a reaction of its own") as caught:
        exact_paths(parameters, 10)
    assert "true" not in str(caught.value) + warnings(parameters)


@pytest.mark.parametrize(("law", "cause"), [("Sink / Sink", "It is undefined"), ("X / Sink", "It is inf")])
def test_a_law_without_a_value_is_not_advised_to_be_clipped(isomers, law, cause):
    with pytest.raises(SampleError, match=cause) as caught:
        draw(with_law(isomers, law, method="gillespie"), Level(0, ALONE), 1)
    assert "max(0" not in str(caught.value)
