"""SBML files: small ones written here, and the Discrete Stochastic Model Test Suite where it is at hand."""

import re
import sys

import numpy as np
import pytest

import mlmc_pkg
from mlmc_pkg.errors import ConfigError, SampleError
from mlmc_pkg.models.reactions.model import Reactions
from mlmc_pkg.validation import checked
from tests.conftest import ROOT
from tests.models.test_reactions import assert_estimates, exact_paths

libsbml = pytest.importorskip("libsbml")

SUITE = ROOT.parent / "shared" / "sbml"


def formula(text):
    return libsbml.parseL3Formula(text)


class Decay:
    """40 molecules of X, which decay into a boundary species at the rate k, in a cell of size 2."""

    def __init__(self, folder, level=(3, 2)):
        self.path, self.document = folder / "model.xml", libsbml.SBMLDocument(*level)
        self.model = self.document.createModel()
        self.cell = self.add("Compartment", Id="cell", Size=2, Constant=True)
        self.x, self.sink = self.species("X", 40), self.species("Sink", 0, BoundaryCondition=True)
        self.parameter("k", 0.5)
        self.reaction = self.add("Reaction", Id="decay", Reversible=False, Fast=False)
        self.reactant = self.add("Reactant", self.reaction, Species="X", Stoichiometry=1, Constant=True)
        self.add("Product", self.reaction, Species="Sink", Stoichiometry=1, Constant=True)
        self.law = self.add("KineticLaw", self.reaction, Math=formula("k * X"))

    def add(self, kind, parent=None, **attributes):
        part = getattr(parent or self.model, f"create{kind}")()
        for name, value in attributes.items():
            getattr(part, f"set{name}")(value)
        return part

    def species(self, name, amount, **more):
        usual = {"HasOnlySubstanceUnits": True, "BoundaryCondition": False, "Constant": False}
        return self.add("Species", Id=name, Compartment="cell", InitialAmount=amount, **usual | more)

    def parameter(self, name, value=0.0):
        return self.add("Parameter", Id=name, Value=value, Constant=False)

    def rule(self, name, text, kind="AssignmentRule"):
        self.parameter(name)
        return self.add(kind, Variable=name, Math=formula(text))

    def event(self, trigger, assignments, early=True, persistent=True, initially=False):
        event = self.add("Event", Id=f"e{self.model.getNumEvents()}", UseValuesFromTriggerTime=early)
        self.add("Trigger", event, Math=formula(trigger), Persistent=persistent, InitialValue=initially)
        for name, text in assignments.items():
            self.add("EventAssignment", event, Variable=name, Math=formula(text))
        return event

    def declare(self, package):
        self.document.enablePackage(f"http://www.sbml.org/sbml/level3/version1/{package}/version1", package, True)
        self.document.setPackageRequired(package, True)
        return self.model

    def saved(self, **parameters):
        libsbml.writeSBMLToFile(self.document, str(self.path))
        return {"sbml": self.path, "horizon": 1, "output": "X", **parameters}


@pytest.fixture
def decay(tmp_path):
    return Decay(tmp_path)


@pytest.mark.skipif(not SUITE.is_dir(), reason="the test suite's files are not beside the checkout")
@pytest.mark.parametrize("path", sorted(SUITE.glob("*-sbml-*.xml")), ids=lambda path: path.stem)
def test_the_published_means_and_deviations(path):
    """4.5 standard errors, as about 2,500 numbers are compared."""
    table = np.genfromtxt(SUITE / f"{path.name[:5]}-results.csv", delimiter=",", names=True, deletechars="")
    species = [name.removesuffix("-mean") for name in table.dtype.names if name.endswith("-mean")]
    study = {"model": "reactions", "parameters": {"sbml": path, "times": table["time"], "output": species}}
    mean, deviation = (np.concatenate([table[f"{s}-{kind}"] for s in species]) for kind in ("mean", "sd"))
    for statistic, truth, share in [("mean", mean, deviation / 100), ("variance", deviation**2, deviation**2 / 50)]:
        result = mlmc_pkg.estimate(**study, statistic=statistic, tolerance=share.max())
        assert (abs(result.estimate.values[0] - truth) <= 4.5 * result.rmse.values[0] + 1e-5 * truth).all()
        assert result.attrs["warnings"] == ""


@pytest.mark.parametrize("level", [(2, 1), (2, 4), (3, 1), (3, 2)])
def test_concentrations_functions_rules_and_local_parameters(tmp_path, level):
    decay = Decay(tmp_path, level)
    decay.x.setHasOnlySubstanceUnits(False)
    decay.x.setInitialConcentration(150)
    decay.add("FunctionDefinition", Id="f", Math=formula("lambda(X, k, X * k / 2)"))
    decay.add("LocalParameter" if level[0] == 3 else "Parameter", decay.law, Id="k", Value=3)
    decay.rule("y", "k * X")
    decay.law.setMath(formula("f(k, y)"))  # 3 * (0.5 * amount / 2) / 2
    left = 300 * np.exp(-0.375)
    assert_estimates(decay.saved(output=["X", "y", "Sink"]), [left, left / 4, 0], 0.05)


def test_constants_replace_parameters_and_reach_initial_assignments(decay):
    decay.add("InitialAssignment", Symbol="X", Math=formula("100 * k"))
    assert_estimates(decay.saved(constants={"k": 2, "c": 3}, output="c * X"), 600 * np.exp(-2), 0.1)


def test_a_law_that_switches_in_time(decay):
    decay.law.setMath(formula("piecewise(k * X, time < 0.25, 0, 2 * time <= 1, 2 * X)"))
    assert_estimates(decay.saved(), 40 * np.exp(-1.125), 0.02)


def test_the_functions_of_mathml(decay):
    cases = {
        "ceil(X / 7) + floor(X / 7)": 11,
        "rem(-X, 7) + 10 * quotient(-X, 7)": -55,
        "log(2, X) + log10(X) + ln(X)": np.log(40) * (1 / np.log(2) + 1 / np.log(10) + 1),
        "root(3, X) + sqrt(X) + X^-2": 40 ** (1 / 3) + 40**0.5 + 1 / 1600,
        "tan(X) + sinh(X / 50) + cosh(X / 50)": np.tan(40) + np.exp(0.8),
        "min(X, 3, 50) + max(X, 3, 50)": 53,
        "piecewise(ln(-X), X != 40, 1, xor(X > 1, X == 2) && !(X < 40), 2)": 1,
        "piecewise(1, X <= 39 || X >= 41, 2)": 2,
    }
    names = [decay.rule(f"y{k}", text).getVariable() for k, text in enumerate(cases)]
    values = exact_paths(decay.saved(constants={"k": 0}, output=names), 1)
    assert values[0] == pytest.approx(list(cases.values()), rel=1e-13)


@pytest.mark.parametrize(("relation", "at_the_time"), [(">=", 100), (">", 40 * np.exp(-0.25))])
def test_an_event_at_a_time(decay, relation, at_the_time):
    decay.event(f"time {relation} 0.5", {"X": "100", "k": "2"})
    decay.event(f"time {relation} 0.75", {"k": "0"})
    assert_estimates(decay.saved(times=[0.5, 1]), [at_the_time, 100 * np.exp(-0.5)], 0.05)


def test_an_event_on_the_state_fires_at_each_crossing(decay):
    """X falls at the rate 20 and is topped up by 3, so the total of its falls is Poisson."""
    decay.parameter("refills")
    decay.law.setMath(formula("20"))
    decay.event("X < 38", {"X": "X + 3", "refills": "refills + 1"})
    x, falls = exact_paths(decay.saved(output=["X", "40 - X + 3 * refills"]), 20_000).T
    assert set(x) == {38, 39, 40}
    assert abs(falls.mean() - 20) < 4 * np.sqrt(20 / len(x))


@pytest.mark.parametrize(
    ("second", "value"),
    [({}, 0 + 10), ({"early": False}, 1 + 10), ({"persistent": False}, 1), ({"initially": True}, 1)],
)
def test_events_at_one_instant(decay, second, value):
    decay.parameter("a")
    decay.parameter("b")
    decay.event("a == 0", {"a": "1"})
    decay.event("a == 0", {"a": "a + 10"}, **second)
    decay.event("a > 5", {"b": "a"})
    assert exact_paths(decay.saved(output=["a", "b"]), 1)[0].tolist() == [value, value * (value > 5)]


@pytest.mark.parametrize(
    ("events", "message"),
    [({"X < 40": "X / 2"}, "'e0' left X = 19.5"), ({"X == 39": "38", "X == 38": "39"}, "again and again")],
)
def test_an_event_that_breaks_down(decay, events, message):
    for trigger, value in events.items():
        decay.event(trigger, {"X": value})
    with pytest.raises(SampleError, match=message):
        exact_paths(decay.saved(), 10)


REFUSED = {
    "rate rule": lambda d: d.rule("y", "1", "RateRule"),
    "algebraic rule": lambda d: d.parameter("y") and d.add("AlgebraicRule", Math=formula("y - 1")),
    "constraint": lambda d: d.add("Constraint", Math=formula("X > 0")),
    "delay of the event 'e0'": lambda d: d.add("Delay", d.event("X < 9", {"X": "9"}), Math=formula("1")),
    "priority": lambda d: [d.add("Priority", d.event("X < 9", {"X": "9"}), Math=formula(p)) for p in "12"],
    "function 'delay'": lambda d: d.law.setMath(formula("delay(X, 1)")),
    "function 'factorial'": lambda d: d.law.setMath(formula("factorial(X)")),
    "varies with time": lambda d: d.law.setMath(formula("time * X")),
    "trigger of the event 'e0' varies": lambda d: d.event("time > X", {"X": "9"}),
    "fast reaction": lambda d: d.reaction.setFast(True),
    "is reversible": lambda d: (d.reaction.setReversible(True), d.law.setMath(formula("ln(X / 7)"))),
    "has no formula": lambda d: d.reaction.unsetKineticLaw(),
    "stoichiometry of 'X'": lambda d: d.reactant.setStoichiometry(0.5),
    "X starts at 0.5; give a whole number of molecules, or `molecules_per_unit`": lambda d: d.x.setInitialAmount(0.5),
    "unit 'mole' of amounts is not a count of molecules. Set `molecules_per_unit` to": lambda d: (
        d.model.setSubstanceUnits("mole")
    ),
    "conversionFactor": lambda d: (d.parameter("c", 2).setConstant(True), d.x.setConversionFactor("c")),
    "'cell' is needed": lambda d: (d.cell.unsetSize(), d.x.setHasOnlySubstanceUnits(False)),
    "compartment or": lambda d: (d.cell.setConstant(False), d.event("X < 9", {"cell": "9"})),
    "package 'comp'": lambda d: d.add("Port", d.declare("comp").getPlugin("comp"), Id="p", IdRef="X"),
    "different units (mole, item)": lambda d: (d.model.setExtentUnits("mole"), d.x.setSubstanceUnits("item")),
    "not valid SBML": lambda d: d.law.setMath(formula("q * X")),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_honoured_is_refused_by_name(tmp_path, message):
    decay = Decay(tmp_path, (3, 1))
    REFUSED[message](decay)
    with pytest.raises(ConfigError, match=re.escape(message)):
        checked(Reactions, decay.saved())


@pytest.mark.parametrize(
    ("change", "message"),
    [({"constants": {"K": 1}}, "did you mean 'k'"), ({"method": "tau_leaping"}, "events are simulated exactly")],
)
def test_keys_that_do_not_fit_the_file(decay, change, message):
    decay.event("X < 9", {"X": "9"})
    with pytest.raises(ConfigError, match=message):
        checked(Reactions, decay.saved(**change))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_editors_save_them(decay, encoding):
    decay.model.setName("d\N{LATIN SMALL LETTER E WITH ACUTE}croissance")
    parameters = decay.saved()
    before = exact_paths(parameters, 20)
    decay.path.write_text("\n" + decay.path.read_text("utf-8"), encoding, newline="\r\n")
    assert np.array_equal(exact_paths(parameters, 20), before)


def test_without_libsbml_the_extra_is_named(decay, monkeypatch):
    parameters = decay.saved()
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(ConfigError, match=re.escape("mlmc-pkg[sbml]")):
        checked(Reactions, parameters)
