"""A reaction network, wherever it was read from, and what can be told of it without simulating it."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mlmc_pkg.models.reactions.expressions import CLOCK, TIME, Tree, affine, names, parts, switches
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.formulas.evaluation import evaluate

WHOLE = "give a whole number of molecules, or `molecules_per_unit` if amounts are in other units"


def abridged(items: Sequence[str]) -> str:
    """Return the first few items as a list for a message."""
    shown = ", ".join(items[:4])
    return f"{shown} and {len(items) - 4} more" if len(items) > 4 else shown


class Reaction(NamedTuple):
    name: str
    reactants: dict[str, float]
    products: dict[str, float]
    propensity: Tree
    guarded: bool = False  # whether the propensity surely vanishes without the reactants
    reversible: bool = False  # as an SBML file says
    boundary_reactants: tuple[str, ...] = ()  # species that an SBML reaction lists, but does not change
    boundary_products: tuple[str, ...] = ()
    if_negative: str = ""  # the remedy for a negative propensity, if the law shows one

    @property
    def changes(self) -> dict[str, float]:
        """Net, and none of them zero."""
        net = {s: self.products.get(s, 0.0) - self.reactants.get(s, 0.0) for s in self.reactants | self.products}
        return {s: change for s, change in net.items() if change}


class Event(NamedTuple):
    name: str
    trigger: Tree
    assignments: dict[str, Tree]
    initially: bool
    persistent: bool
    early: bool


class Unit(NamedTuple):
    """The unit of an SBML file's amounts, where that is not one molecule."""

    name: str
    molecules: float  # NaN for a mass


class Activity(NamedTuple):
    reactions: float  # per path
    turnover: float  # the greatest rate at which a species is used up, per molecule, times the horizon


@dataclass(frozen=True)
class Network:
    initial: dict[str, Tree]  # the variables: species, parameters that events set, and random inputs
    reactions: list[Reaction]
    species: list[str]
    meanings: dict[str, Tree]  # of the names that an output may use
    random: Mapping[str, Array]  # trial values of each random input, of which the first is typical
    events: list[Event] = field(default_factory=list)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    corrections: tuple[str, ...] = ()  # a mark for the key for each way that an earlier release may have misread it
    unit: Unit | None = None
    rules: dict[str, Tree] = field(default_factory=dict)  # the formulas of SBML's assignment rules, by variable
    factors: tuple[Tree, ...] = ()  # sums that an SBML file multiplies or divides, even if only by 1
    snapped: dict[str, Tree] = field(default_factory=dict)  # meanings without their rounding error, where they have any

    def started(self, inputs: Mapping[str, Array]) -> Array:
        """The variables at time 0, shaped (variables, n) for n values of the random inputs, or (variables, 1)."""
        return np.array(np.broadcast_arrays(*(evaluate(x, inputs).ravel() for x in self.initial.values())))

    @property
    def typical(self) -> dict[str, float]:
        return dict(zip(self.initial, self.started(self.random)[:, 0].tolist())) if self.initial else {}

    def fractional(self, starts: Array) -> str:
        """The fault, if any count starts at something else than one."""
        for name, row in zip(self.initial, starts):
            if name in self.counts and (wrong := row[~((row >= 0) & (row < 2**53) & (row == np.floor(row)))]).size:
                remedy = "lower it, or `molecules_per_unit`" if wrong[0] >= 2**53 else WHOLE
                return f"{name} starts at {wrong[0]:g}; {remedy}"
        return ""

    def check(self) -> None:
        if not self.reactions or not self.initial:
            raise ValueError("there is no reaction to simulate; add one")
        formulas = {f"the propensity of {r.name}": r.propensity for r in self.reactions}
        for event in self.events:
            formulas[f"the trigger of {event.name}"] = event.trigger
            formulas |= {f"the value of {name} in {event.name}": v for name, v in event.assignments.items()}
        for where, formula in formulas.items():
            if TIME in names(formula):
                raise ValueError(
                    f"{where} varies with time, which cannot be simulated exactly; "
                    "time may only be compared with a constant, as in step(t - 5)"
                )
        if fault := self.fractional(self.started(self.random)[:, :1]):
            raise ValueError(fault)

    @functools.cached_property
    def counts(self) -> set[str]:
        """The variables that reactions change."""
        return {name for reaction in self.reactions for name in reaction.changes}

    def switches(self) -> set[float]:
        formulas = [r.propensity for r in self.reactions] + [event.trigger for event in self.events]
        return set().union(*map(switches, formulas))

    def stops(self, times: Array) -> Array:
        """Return the times at which paths stop: 0, the times of output, and each switch between those."""
        return np.unique([0.0, *times, *(t for t in self.switches() if 0 < t < times[-1])])

    def is_certain(self, output: Tree, time: float) -> bool:
        """Whether the output is plainly the same on every path."""
        if any(names(self.initial.get(name, 0.0)) for name in names(output)):
            return False
        random = self.counts | {name for event in self.events for name in event.assignments}
        if time == 0 or random.isdisjoint(names(output)):
            return True
        if self.events:
            return (names(output) & random) <= self._reset_at(time)
        line = affine(output)
        return line is not None and not any(
            sum(line.get(name, 0.0) * change for name, change in r.changes.items()) for r in self.reactions
        )

    def _reset_at(self, time: float) -> set[str]:
        """The variables that an event sets to a constant at just this time."""
        reset: set[str] = set()
        for event in self.events:
            if names(event.trigger) == {CLOCK}:
                before, now = evaluate(event.trigger, {CLOCK: np.array([np.nextafter(time, 0), time])})
                if now and not before:
                    reset |= {name for name, value in event.assignments.items() if isinstance(value, float)}
        return reset

    def size(self) -> int:
        """The number of operations that it takes to find the propensities and fire every reaction."""
        operations = {part for r in self.reactions for part in parts(r.propensity) if isinstance(part, tuple)}
        return len(operations) + sum(len(r.changes) for r in self.reactions)

    def activity(self, horizon: float, steps: int = 64) -> Activity:
        """From the rate equations, with each reaction implicit in its scarcest reactant for stability.

        It is a rough guess, and only the choice of levels and blocks rests on it.
        """
        x, h = np.array(list(self.typical.values())), horizon / steps
        nets = [r.changes for r in self.reactions]
        changes = np.array([[net.get(name, 0.0) for net in nets] for name in self.initial])
        consumes, losses = (changes < 0).any(axis=0), np.maximum(-changes, 0)
        least = np.where(changes.any(axis=1), 1e-6, -np.inf)
        reactions = turnover = 0.0
        for step in range(steps):
            x = np.fmin(np.fmax(x, least), 1e18)
            values = dict(zip(self.initial, x)) | {CLOCK: (step + 0.5) * h}
            with np.errstate(over="ignore"):
                fired = h * np.array([evaluate(r.propensity, values) for r in self.reactions])
            fired = np.minimum(np.fmax(fired, 0.0), 1e15)
            scarcest = np.where(changes < 0, x[:, None], np.inf).argmin(axis=0)
            slopes = np.zeros(changes.T.shape)
            slopes[consumes, scarcest[consumes]] = fired[consumes] / x[scarcest[consumes]]
            shift = np.linalg.lstsq(np.eye(x.size) - changes @ slopes, changes @ fired)[0]
            x, fired = x + shift, np.maximum(fired + slopes @ shift, 0.0)
            reactions += fired.sum()
            turnover = max(turnover, steps * (losses @ fired / np.maximum(x, 1)).max())
        # Events are left out above, and may be all that checks an exponential growth.
        return Activity(float(min(reactions, 1e5 if self.events else np.inf)), float(turnover))
