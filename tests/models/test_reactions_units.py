"""`molecules_per_unit`: thresholds against exact arithmetic, and the value that a refusal names."""

import math
import re
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats

import mlmc_pkg
from mlmc_pkg.errors import ConfigError
from mlmc_pkg.models.reactions.model import Reactions
from mlmc_pkg.validation import checked
from tests.models.test_reactions import assert_estimates, exact_paths
from tests.models.test_reactions_net_rates import corrections, set_sink_by_rule, with_law
from tests.models.test_reactions_sbml import Decay, formula


@pytest.fixture
def decay(tmp_path):
    return Decay(tmp_path)


@pytest.fixture
def source(decay):
    """Return a file that makes X from nothing at the rate k, as long as k is not zero."""
    decay.x.setInitialAmount(0)
    decay.reactant.setSpecies("Sink")
    decay.reaction.getProduct(0).setSpecies("X")
    decay.law.setMath(formula("100 * k"))
    return decay


def count_when(file, trigger, molecules):
    """Return the count of X at which the trigger first turns true."""
    file.event(trigger, {"k": "0"})
    count = exact_paths(file.saved(molecules_per_unit=molecules, horizon=10), 1).item()
    file.model.removeEvent(file.model.getNumEvents() - 1)
    return count


@pytest.mark.parametrize(("molecules", "volume"), [(100, "1"), (1000, "0.1"), (49, "1"), (100, "0.3"), (None, "0.07")])
def test_thresholds_lie_where_exact_arithmetic_puts_them(source, molecules, volume):
    source.cell.setSize(float(volume))
    source.x.setHasOnlySubstanceUnits(False)
    per_unit = (molecules or 1) * Fraction(volume)
    for count in (7, 21, 35, 49, 57):
        at = repr(float(count / per_unit))
        for trigger, beyond in [(f"X == {at}", 0), (f"X >= {at}", 0), (f"X > {at}", 1), (f"!({at} >= X)", 1)]:
            assert count_when(source, trigger, molecules) == count + beyond, trigger


@pytest.mark.parametrize(
    ("trigger", "count"),
    [
        ("X + Sink > 0.42", 36),
        ("X - Sink == 0.5", 57),
        ("X == Sink", 7),
        ("X^2 > 0.1225", 36),
        ("X / (X + Sink) >= 0.9", 63),
        ("floor(X / 0.1) == 3", 30),
        ("X > 0 && rem(X, 0.29) == 0 && X > 0.8", 87),
        ("ln(X / 0.35) > 0", 36),
        ("X > 0.35 - 1e-9", 35),
        ("X > 0.355", 36),
    ],
)
def test_thresholds_in_formulas(source, trigger, count):
    source.sink.setInitialAmount(0.07)
    assert count_when(source, trigger, 100) == count


def test_a_threshold_that_an_event_moves(source):
    """The event is due at every fifth molecule, and the twelfth time it stops the source."""
    source.parameter("mark", 0.05)
    source.parameter("n")
    source.event("X == mark", {"mark": "mark + 0.05", "n": "n + 1"})
    assert count_when(source, "n == 12", 100) == 60


def test_thresholds_in_laws_and_outputs(source):
    source.rule("high", "piecewise(1, X > 0.35, 0)")
    parameters = with_law(source, "piecewise(9, X != 0.35, 0)", molecules_per_unit=100, output=["X", "high"])
    assert exact_paths(parameters, 1).tolist() == [[35, 0]]
    written = {"species": {"X": 0}, "reactions": [{"equation": "0 -> X", "propensity": "9 * (1 - step(X - 0.35))"}]}
    assert exact_paths(written | {"horizon": 1, "molecules_per_unit": 100}, 1).item() == 36


def test_an_event_rounds_every_half_molecule_up(decay):
    decay.parameter("n")
    decay.add("InitialAssignment", Symbol="X", Math=formula("n / 100"))
    decay.event("time >= 0.5", {"X": "X / 2"})
    random = {"n": {"distribution": "randint", "low": 0, "high": 300}}
    parameters = with_law(decay, "0", molecules_per_unit=100, random=random, output=["n", "X"])
    before, after = exact_paths(parameters, 1000).T
    assert (after == np.ceil(before / 2)).all()


@pytest.mark.parametrize(
    ("trigger", "molecules", "moved"),
    [("X > 0.35", 100, True), ("X > 0.5", 100, False), ("X > 0.355", 100, False), ("X > 0.35", 128, False)],
)
def test_the_key_changes_only_if_a_threshold_had_moved(source, trigger, molecules, moved):
    source.event(trigger, {"k": "0"})
    assert corrections(source.saved(molecules_per_unit=molecules)) == (["ties"] if moved else [])


def test_a_ruled_species_is_a_whole_count_where_it_is_compared(decay):
    set_sink_by_rule(decay, "0.4 - X")
    decay.x.setInitialAmount(0.4)
    parameters = decay.saved(molecules_per_unit=100, output="Sink", method="gillespie", horizon=0.3)
    assert corrections(parameters) == []
    at = np.arange(3.0, 9)
    statistic = {"exceedance": at.tolist()}
    result = mlmc_pkg.estimate("reactions", parameters=parameters, statistic=statistic, tolerance=0.004)
    truth = scipy.stats.binom.sf(at, 40, -np.expm1(-0.15))
    assert (abs(result.estimate.values[0] - truth) < 4 * result.rmse.values[0]).all()
    compared = parameters | {"output": ["step(Sink - 5)", "step(35 - X)"]}
    assert np.array_equal(*exact_paths(compared, 200).T) and corrections(compared) == ["snapped outputs"]


def refusal(parameters):
    """Return the message, and the parameters with the first remedy that it names."""
    with pytest.raises(ConfigError) as caught:
        checked(Reactions, parameters)
    message = str(caught.value)
    mended = parameters | {"molecules_per_unit": float(re.search(r"`molecules_per_unit` to (\S+)", message)[1])}
    return message, mended | ({"missing_reactants": "block"} if "`missing_reactants` to block" in message else {})


@pytest.mark.parametrize(("amount", "given"), [(5, None), (1e-6, None), (5, 6.02214e23), (1e-9, 6.02214e23)])
def test_the_size_that_a_refusal_names_runs(decay, amount, given):
    decay.model.setSubstanceUnits("mole")
    decay.x.setInitialAmount(amount)
    message, mended = refusal(decay.saved(molecules_per_unit=given))
    count = amount * mended["molecules_per_unit"]
    assert 1e3 <= count <= 1e6
    assert_estimates(mended, count * np.exp(-0.5), count / 1000)
    factor = float(re.search(r"about (\S+) times larger", message)[1])
    assert factor == pytest.approx(math.sqrt(6.02214e23 * amount / count), rel=0.05)


def test_the_true_size_is_named_if_it_runs(decay):
    decay.model.setSubstanceUnits("mole")
    decay.x.setInitialAmount(1e-21)
    message, mended = refusal(decay.saved())
    assert mended["molecules_per_unit"] == 6.02214e23 and "the noise is that of the system described" in message


@pytest.mark.slow
def test_a_source_of_unknown_unit_is_sized_by_its_reactions(source):
    source.x.setInitialAmount(0.5)
    message, mended = refusal(source.saved(constants={"k": 10}))
    assert "the file does not give one" in message
    assert_estimates(mended, 1000.5 * mended["molecules_per_unit"], 100)


def test_the_refusal_names_blocking_if_a_law_needs_it(decay):
    decay.model.setSubstanceUnits("mole")
    decay.reactant.setStoichiometry(2)
    decay.x.setInitialAmount(0.0101)
    _, mended = refusal(with_law(decay, "X^2", horizon=1e9))
    assert exact_paths(mended, 4).max() <= 1 and mended["missing_reactants"] == "block"


def test_no_size_is_named_for_a_file_that_stops_at_every_size(decay):
    decay.model.setSubstanceUnits("mole")
    with pytest.raises(ConfigError, match=r"No `molecules_per_unit` was found.*It is inf"):
        checked(Reactions, with_law(decay, "X / Sink"))
