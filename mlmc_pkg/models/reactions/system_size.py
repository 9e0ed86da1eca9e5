"""A value of `molecules_per_unit` at which a network runs, found by simulating a few paths, and what it means."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlmc_pkg.errors import SampleError
from mlmc_pkg.levels import Level
from mlmc_pkg.models.reactions.counting import blocked
from mlmc_pkg.models.reactions.network import Network, abridged
from mlmc_pkg.models.reactions.simulator import Simulator, TooManyReactions
from mlmc_pkg.models.reactions.trials import trial_states
from mlmc_pkg.models.times import steps_between
from mlmc_pkg.numerics.formulas.evaluation import evaluate
from mlmc_pkg.numerics.randomness.inputs import Joint
from mlmc_pkg.numerics.randomness.stream import block_stream

PATHS = 32
"""The exact paths on which a value is tried."""
AFFORDABLE = 10**5
"""The reactions on a path of a small network that take a few milliseconds."""
STRETCH = 10
"""A path may take this many times more, if that gives the file's own unit or saves an amount from rounding to zero."""
FIRST_COUNT, LARGEST_COUNT = 1e4, 1e9
"""The search starts where the largest initial amount is about the first of these, and never passes the second."""
MOST_STEPS = 40
"""The most powers of ten that are tried."""


def size_fault(network: Network, molecules: float | None) -> str:
    """Return why a network in its file's units needs another `molecules_per_unit`, or '' if it does not."""
    amounts = {s: amount for s, amount in network.typical.items() if s in network.counts}
    if not amounts or not all(0 <= amount < math.inf for amount in amounts.values()):
        return ""  # the network is refused for another reason, which no size can mend
    if network.unit and not molecules:
        return f"the unit '{network.unit.name}' of amounts is not a count of molecules"
    for name, amount in amounts.items():
        if (count := amount * (molecules or 1.0)) >= 2**53:
            return f"{name} starts at {count:g} molecules, which is too many to count"
    return "" if molecules else network.fractional(network.started(network.random)[:, :1])


class Trial(NamedTuple):
    """The outcome of a few exact paths at one value of `molecules_per_unit`."""

    molecules: float
    reactions: float  # per path; infinite if a path passed the limit
    blocks: bool = False  # whether a reaction may need `missing_reactants: block`
    fault: str = ""  # why the paths stopped, if it was not the limit

    @property
    def runs(self) -> bool:
        return math.isfinite(self.reactions) and not self.fault


class SizeSearch:
    """The search for a system size, for a network whose amounts are in the file's units.

    `counted` gives the network in molecules at a value of `molecules_per_unit`.
    """

    def __init__(
        self, network: Network, counted: Callable[[float], Network], inputs: Joint, horizon: float, max_reactions: int
    ) -> None:
        self.counted, self.inputs, self.horizon = counted, inputs, horizon
        self.amounts = {s: x for s, x in network.typical.items() if s in network.counts and x > 0}
        self.largest = max(self.amounts.values(), default=0.0)
        # Each reaction costs in proportion to the size of the network. Rarer paths must stay within the limit too.
        self.limit = max(1, int(min(STRETCH * AFFORDABLE / max(1.0, network.size() / 50), max_reactions / 4)))
        self.physical = network.unit.molecules if network.unit else math.nan

    def trial(self, molecules: float) -> Trial:
        network, rng = self.counted(molecules), block_stream(0, Level.step(0), 0)
        blocks = _may_lack_reactants(network, self.horizon)
        times = np.array([self.horizon])
        stops = network.stops(times)
        simulator = Simulator(blocked(network) if blocks else network, [0.0], times, stops, self.limit)
        starts = network.started(self.inputs.values(PATHS, rng) if network.random else {})
        try:
            _, reactions = simulator.run(steps_between(stops, 1), 0, False, False, starts, PATHS, rng)
        except TooManyReactions:
            return Trial(molecules, math.inf, blocks)
        except SampleError as error:
            return Trial(molecules, 0.0, blocks, str(error))
        return Trial(molecules, reactions / PATHS, blocks)

    def best(self) -> Trial:
        """Return the file's own unit if that runs, else the largest affordable power of ten, else a failed trial."""
        if self.physical * self.largest < LARGEST_COUNT and (own := self.trial(self.physical)).runs:
            return own
        size = FIRST_COUNT / self.largest if self.largest else 1.0
        first = self.trial(_power_of_ten(self.physical if self.physical < size else size))
        return self._grown(first) if first.fault or self._is_affordable(first) else self._shrunk(first)

    def _shrunk(self, trial: Trial) -> Trial:
        """Lower the size until paths are affordable, or until no molecule would be left."""
        for _ in range(MOST_STEPS):
            smaller = _power_of_ten(0.11 * trial.molecules)
            if trial.fault or self._is_affordable(trial) or 0 < smaller * self.largest < 1:
                break
            lower = self.trial(smaller)
            if lower.fault and trial.runs:
                break
            trial = lower
        return trial

    def _grown(self, best: Trial) -> Trial:
        """Raise the size while paths stay affordable. That may also end a fault that came from too few molecules."""
        size = best.molecules
        for _ in range(MOST_STEPS):
            size = _power_of_ten(11 * size)
            if size > self.physical or size * self.largest > LARGEST_COUNT:
                break
            trial = self.trial(size)
            if self._is_affordable(trial) or (trial.runs and best.fault):
                best = trial
            elif not (trial.fault and best.fault):
                break
        return best

    def _is_affordable(self, trial: Trial) -> bool:
        saves_an_amount = self._lost(trial.molecules) != self._lost(trial.molecules / 10)
        return trial.runs and (trial.reactions <= self.limit / STRETCH or saves_an_amount)

    def _lost(self, molecules: float) -> list[str]:
        """Return the species whose initial amounts round to zero."""
        return [s for s, amount in self.amounts.items() if amount * molecules < 0.5]

    def advice(self, trial: Trial) -> str:
        """Return the remedy that a trial supports, with what it means for the noise."""
        if trial.fault:
            return (
                f"No `molecules_per_unit` was found at which the network runs. At {trial.molecules:g}, {trial.fault}"
            ).removesuffix(".")
        if not trial.runs:
            return (
                "No `molecules_per_unit` was found at which the network runs: even with a few molecules, a path takes "
                f"over {self.limit:.0e} reactions. Shorten the horizon, or reduce the network's fastest reactions"
            )
        block = " and `missing_reactants` to block" if trial.blocks else ""
        sentences = [
            f"Set `molecules_per_unit` to {trial.molecules:g}{block} for paths of about "
            f"{float(f'{trial.reactions:.2g}'):,.0f} reactions",
            self._meaning(trial.molecules),
        ]
        if lost := self._lost(trial.molecules):
            sentences.append(f"At that size the initial amount of {abridged(lost)} rounds to zero")
        if self._may_be_counts(trial):
            sentences.append("If the file's amounts are in fact counts, set it to 1")
        return ". ".join(sentences)

    def _meaning(self, molecules: float) -> str:
        if molecules == self.physical:
            return "That is the number of molecules in the file's unit, so the noise is that of the system described"
        if math.isnan(self.physical):
            return (
                "That size is chosen for speed, as the file does not give one. It sets the noise, which falls "
                "relative to the mean as its square root grows, so use your system's true size if you know it"
            )
        return (
            f"That is a smaller system than the file describes, whose unit holds {self.physical:g} molecules. Its "
            f"noise relative to the mean is about {math.sqrt(self.physical / molecules):.2g} times larger, so its "
            "variances and probabilities are not those of the file's system, and its means, divided by that value, "
            "only approximate the file's amounts"
        )

    def _may_be_counts(self, chosen: Trial) -> bool:
        whole = all(amount.is_integer() and amount < LARGEST_COUNT for amount in self.amounts.values())
        if not (whole and self.amounts) or chosen.molecules in (1, self.physical):
            return False
        counts = self.trial(1.0)
        return counts.runs and counts.blocks <= chosen.blocks


def _may_lack_reactants(network: Network, horizon: float) -> bool:
    """Tell whether some propensity is positive one molecule short of a reactant. A few paths would seldom show it."""
    trials = trial_states(network, horizon)
    return any(
        (evaluate(r.propensity, {**trials.states, species: -change - 1}) > 0).any()
        for r in network.reactions
        for species, change in r.changes.items()
        if change < 0 and not r.guarded
    )


def _power_of_ten(size: float) -> float:
    """Return the largest power of ten up to this size, as the float that a user gets by typing it."""
    return float(f"1e{math.floor(math.log10(size))}")
