"""Trial states of a network, at which its formulas are examined before anything is simulated."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mlmc_pkg.models.reactions.expressions import CLOCK, COMPARISONS, TIME, Tree, affine, difference, names, parts
from mlmc_pkg.models.reactions.network import Event, Network
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.formulas.evaluation import evaluate

INITIAL_STATES = 512
"""The number of states in which only the counts and the time vary."""
LATER_STATES = 4096
"""The number of states in which everything varies that can."""
ZERO_SHARE = 0.15
"""The share of the states in which any one amount is zero."""
EVENT_ROUNDS = 32
"""The most times that one event is executed on the way to a trial state."""
HALVINGS = 48
"""Halving a trial count this often takes it to zero."""


@dataclass(frozen=True)
class Trials:
    """The values of every variable at a number of states, which are the same in every process."""

    states: Mapping[str, Array]
    counts: frozenset[str]
    initial: NDArray[np.bool_]
    """Whether, in each state, the variables other than counts have their initial values."""

    def values(self, tree: Tree, absent: Iterable[str] = ()) -> Array:
        """Return the formula's value in each state, with the `absent` variables set to zero."""
        return np.broadcast_to(evaluate(tree, {**self.states, **dict.fromkeys(absent, 0.0)}), self.initial.shape)

    def goes_negative(self, tree: Tree, absent: Iterable[str] = ()) -> bool:
        return bool((self.values(tree, absent) < 0).any())

    def changes_sign(self, tree: Tree) -> bool:
        values = self.values(tree)
        return bool((values < 0).any() and (values > 0).any())

    def select(self, kept: NDArray[np.bool_]) -> "Trials":
        return Trials({name: x[kept] for name, x in self.states.items()}, self.counts, self.initial[kept])

    def of(self, tree: Tree) -> "Trials":
        """Return the same states without the variables that the formula does not use."""
        return Trials({name: self.states[name] for name in sorted(names(tree))}, self.counts, self.initial)

    def with_large_counts(self) -> "Trials":
        """Return these states, followed by copies of them whose counts are up to 1e9 times larger."""
        factors = 10.0 ** np.random.default_rng(0).integers(1, 10, self.initial.size)
        states = {s: np.concatenate([x, x * factors if s in self.counts else x]) for s, x in self.states.items()}
        return Trials(states, self.counts, np.concatenate([self.initial, np.zeros_like(self.initial)]))

    def with_amounts(self, amounts: Mapping[str, Tree]) -> "Trials":
        """Return states in which none of these formulas is negative, and in which each is a variable of its own.

        A formula such as total - A is negative at most trial counts, so counts are halved until it is not. It is
        seldom exactly zero even then, so its variable is set to zero as often as a count is.
        """
        states = dict(self.states)
        for tree in amounts.values():
            for _ in range(HALVINGS):
                negative = evaluate(tree, states) < 0
                if not negative.any():
                    break
                states |= {s: np.where(negative, np.floor(states[s] / 2), states[s]) for s in names(tree) & self.counts}
        rng, kept = np.random.default_rng(0), np.ones(self.initial.size, bool)
        for name, tree in amounts.items():
            values = evaluate(tree, states)
            kept &= ~(values < 0)
            states[name] = np.where(rng.random(kept.size) > ZERO_SHARE, values, 0.0)
        return Trials(states, self.counts, self.initial).select(kept)


def trial_states(network: Network, horizon: float) -> Trials:
    """Return states with whole counts, from none to far more than there are at the start.

    If the network has events, random inputs or comparisons, further states cover the values that those can give.
    """
    rng = np.random.default_rng(0)
    states = _with_random_counts(network, INITIAL_STATES, rng)
    thresholds = _thresholds(network)
    if network.events or network.random or thresholds:
        later = _later_states(network, horizon, thresholds, rng)
        states = {name: np.concatenate([states[name], later[name]]) for name in states}
    states[TIME] = states[CLOCK]
    return Trials(states, frozenset(network.counts), np.arange(states[CLOCK].size) < INITIAL_STATES)


def _with_random_counts(network: Network, size: int, rng: np.random.Generator) -> dict[str, Array]:
    typical = network.typical
    states = {name: np.full(size, value) for name, value in typical.items()}
    largest = np.log(1e3 * max([1e3, *(typical[s] for s in network.counts)]))
    for s in sorted(network.counts):
        counts = np.floor(np.exp(largest * rng.random(size) ** 2))
        states[s] = counts * (rng.random(size) > ZERO_SHARE)
    states[CLOCK] = rng.choice([t + k for t in {0.0, *network.switches()} for k in (0, 1e-9 * (1 + t))], size)
    return states


def _later_states(
    network: Network, horizon: float, thresholds: Mapping[str, list[float]], rng: np.random.Generator
) -> dict[str, Array]:
    """Return states that start from other random inputs, and in which events have been executed at random."""
    states, typical = _with_random_counts(network, LATER_STATES, rng), network.typical
    starts = network.started(network.random)
    drawn = dict(zip(network.initial, starts[:, rng.integers(starts.shape[1], size=LATER_STATES)]))
    states |= {name: _keeping_sign(drawn[name], typical[name]) for name in drawn if name not in network.counts}

    def visit_thresholds(name: str) -> None:
        near = [x for at in thresholds[name] for x in (np.floor(at), np.ceil(at), np.floor(at) + 1) if 0 <= x < 2**53]
        if near:
            states[name] = np.where(rng.random(LATER_STATES) < 0.25, rng.choice(near, LATER_STATES), states[name])

    for name in sorted(network.counts & thresholds.keys()):
        visit_thresholds(name)
    events = [event for event in network.events if _can_fire(event, network, horizon)]
    computed = {name for event in events for name, value in event.assignments.items() if names(value)}
    # Each state has its own chance of executing an event, so that some see one event and others see many.
    chance = EVENT_ROUNDS ** (-1.5 * rng.random(LATER_STATES))
    for round_number in range(EVENT_ROUNDS):
        for event in events:
            executed = rng.random(LATER_STATES) < chance
            values = {name: evaluate(x, states) for name, x in event.assignments.items() if name not in network.counts}
            for name, value in values.items():
                value = _keeping_sign(value, typical[name]) if name in computed else value
                states[name] = np.where(executed, value, states[name])
        # A counter may take more events to reach its threshold than are executed here.
        if round_number == EVENT_ROUNDS // 2:
            for name in sorted(computed & thresholds.keys() - network.counts):
                visit_thresholds(name)
    return states


def _keeping_sign(values: Array, start: float) -> Array:
    """Replace values that are not finite, or that are negative though the start is not, by the start.

    They come from the far tail of a distribution or from a state that no path reaches, and would make every rate law
    look like a net rate.
    """
    return np.where(np.isfinite(values) & ((values >= 0) | (start < 0)), values, start)


def _can_fire(event: Event, network: Network, horizon: float) -> bool:
    """Tell whether the event may happen by the horizon. Only a trigger on time alone can show that it does not."""
    if names(event.trigger) - {CLOCK}:
        return True
    stops = np.array([0.0, horizon, *network.switches()])
    times = np.concatenate([stops, np.nextafter(stops, np.inf)])
    return bool(evaluate(event.trigger, {CLOCK: times[(times >= 0) & (times <= horizon)]}).any())


def _thresholds(network: Network) -> dict[str, list[float]]:
    """Return, for each variable that a law or an event assignment compares with constants, those constants."""
    formulas = [r.propensity for r in network.reactions] + [x for e in network.events for x in e.assignments.values()]
    found: dict[str, list[float]] = {}
    for part in dict.fromkeys(p for x in formulas for p in parts(x) if isinstance(p, tuple) and p[0] in COMPARISONS):
        line = affine(difference(part)) or {}
        slopes = {name: slope for name, slope in line.items() if name and slope}
        if len(slopes) == 1:
            [(name, slope)] = slopes.items()
            found.setdefault(name, []).append(-line.get("", 0.0) / slope)
    return found
