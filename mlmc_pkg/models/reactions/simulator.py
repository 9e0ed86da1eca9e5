"""The kernel that takes paths from stop to stop, a network laid out for it, and its faults put into words."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mlmc_pkg.errors import SampleError
from mlmc_pkg.models.reactions import paths
from mlmc_pkg.models.reactions.events import Events, settle
from mlmc_pkg.models.reactions.exact import advance
from mlmc_pkg.models.reactions.expressions import CLOCK, TIME, Tree
from mlmc_pkg.models.reactions.leaping import land, leap
from mlmc_pkg.models.reactions.network import Network, Reaction
from mlmc_pkg.models.reactions.paths import WIDTH, Paths, System, Tile, Watch, fill, observe, update_rates
from mlmc_pkg.models.reactions.poisson import LARGEST, Dice
from mlmc_pkg.models.reactions.program import Integers, assemble
from mlmc_pkg.numerics.compiled import LANES, Array, leaf_kernel
from mlmc_pkg.numerics.formulas.evaluation import evaluate
from mlmc_pkg.numerics.randomness.stream import Stream


class TooManyReactions(SampleError):
    """An exact path passed its limit of reactions."""


_FAULTS = {
    paths.BAD_PROPENSITY: "the propensity of {reaction} is negative, undefined or too large at {state}. {remedy}",
    paths.NO_REACTANTS: "{reaction} can fire at {state}, where it lacks its reactants. "
    "Set `missing_reactants: block`, or make its propensity vanish there, as X*(X - 1) does for 2 X.",
    paths.TOO_MANY_REACTIONS: "a path passed `max_reactions` at {state}. Unless the network explodes, "
    "raise that limit or use `method: tau_leaping`.",
    paths.BAD_COUNT: "{event} left {state}. A count must be whole and not negative, so round the value.",
    paths.ENDLESS_EVENTS: "{event} is triggered again and again at one instant, at {state}. Break the loop.",
}


class Grid(NamedTuple):
    """Paths stop at each time of output, and wherever a formula switches. The first stop is 0."""

    stops: Array
    observed: Integers  # per stop: its place among the times of output, or -1
    stretches: Integers  # per stop: how many lead to it; a coarse path leaps once in each
    leaps: int  # of a fine path in each stretch; 0 if it is exact
    most: int  # reactions on an exact path


@leaf_kernel
def simulate(system: System, events: Events, grid: Grid, dice: Dice, tile: Tile, starts: Array, out: Array) -> int:
    """Fill `out`, shaped (sides, outputs, times, paths), and count the exact reactions. Paths may share a start."""
    sides, n, reactions, clock = (tile.fine, tile.coarse), out.shape[3], 0, system.variables
    for first in range(0, n, LANES):
        m, rounds = min(LANES, n - first), 0
        places = tile.places[:m]
        for j in range(m):
            places[j] = first + j
        for side in range(2):
            for k in range(clock):
                fill(sides[side].table[k], starts[k, 0])
                for j in range(m if starts.shape[1] > 1 else 0):
                    sides[side].table[k, j] = starts[k, first + j]
        for e in range(events.initially.size):
            fill(tile.watch.triggers[e], 1.0 * events.initially[e])
        for i in range(grid.stops.size):
            for _ in range(grid.stretches[i]):
                h = (grid.stops[i] - grid.stops[i - 1]) / grid.stretches[i]
                if tile.coupled:
                    update_rates(system, tile.coarse, LARGEST / h, m)
                for _ in range(grid.leaps):
                    leap(system, dice, tile, h / grid.leaps, m)
                if not grid.leaps:
                    taken, fired = advance(system, events, dice, tile, places, h, grid.most - rounds)
                    rounds, reactions = rounds + taken, reactions + fired
                if tile.coupled:
                    land(system, tile.coarse, m)
            # The trigger `time >= 5` acts before the output at time 5, and `time > 5` after it.
            for after in range(2):
                for side in range(2):
                    fill(sides[side].table[clock], np.nextafter(grid.stops[i], np.inf if after else grid.stops[i]))
                settle(events, tile.watch, tile.fine, m)
                for side in range(0 if after or grid.observed[i] < 0 else out.shape[0]):
                    observe(system, sides[side], grid.observed[i], places, out[side])
    return reactions


def _integers(values: Iterable[int]) -> Integers:
    return np.fromiter(values, np.int64)


def _starts(groups: Iterable[dict]) -> Integers:
    return np.cumsum(_integers([0, *map(len, groups)]))


class Simulator:
    def __init__(self, network: Network, outputs: Sequence[Tree], times: Array, stops: Array, most: int) -> None:
        self.most = most
        self.network, self.stops, self.shape = network, stops, (len(outputs), len(times))
        self.observed = np.where(np.isin(stops, times), np.searchsorted(times, stops), -1)
        rows = {name: k for k, name in enumerate(network.initial)}
        rows |= dict.fromkeys([TIME, CLOCK], len(rows))
        reactions, events, counts = network.reactions, network.events, network.counts
        self.system = System(
            len(network.initial),
            assemble([r.propensity for r in reactions], rows),
            assemble(outputs, rows),
            _starts(r.changes for r in reactions),
            _integers(rows[name] for r in reactions for name in r.changes),
            np.array([change for r in reactions for change in r.changes.values()], float),
            _integers(not r.guarded for r in reactions),
            1e-9 / stops[-1],
        )
        self.events = Events(
            assemble([e.trigger for e in events] + [v for e in events for v in e.assignments.values()], rows),
            _starts(e.assignments for e in events),
            _integers(rows[name] for e in events for name in e.assignments),
            _integers(name in counts for e in events for name in e.assignments),
            _integers(e.initially for e in events),
            _integers(e.persistent for e in events),
            _integers(e.early for e in events),
        )
        programs = (self.system.propensities, self.system.outputs, self.events.program)
        self.rows = rows[TIME] + 1 + max(len(program.code) for program in programs)

    def run(
        self, stretches: Integers, leaps: int, coupled: bool, strict: bool, starts: Array, n: int, rng: Stream
    ) -> tuple[Array, int]:
        """As `simulate`. Unless `strict`, a leap goes on where its propensity makes no sense."""
        events, reactions = self.events, len(self.network.reactions)
        sizes = [events.early.size, events.early.size, events.targets.size, reactions, 4, 1]
        triggers, pending, values, excess, work, left = (np.zeros((rows, WIDTH)) for rows in sizes)
        watch, places = Watch(triggers, pending, values), np.zeros(LANES, np.int64)
        tile = Tile(self._paths(), self._paths(), coupled, watch, excess, left[0], places, work)
        grid = Grid(self.stops, self.observed, stretches, leaps, self.most)
        out = np.empty((1 + coupled, *self.shape, n))
        fired = simulate(self.system, events, grid, Dice.of(rng.noise(n)), tile, starts, out)
        if strict or not leaps:
            self._check(tile.fine, leaped=leaps > 0)
        if strict:
            self._check(tile.coarse, leaped=True)
        return out, fired

    def _paths(self) -> Paths:
        rates, fired = np.zeros((2, len(self.network.reactions), WIDTH))
        return Paths(np.zeros((self.rows, WIDTH)), rates, fired, np.zeros(3 + len(self.network.initial)))

    def _check(self, tile: Paths, leaped: bool) -> None:
        kind, culprit = map(int, tile.fault[:2])
        if kind:
            network, by_event = self.network, kind >= paths.BAD_COUNT
            name = network.events[culprit].name if by_event else network.reactions[culprit].name
            state = ", ".join(f"{name} = {x:.12g}" for name, x in zip(network.initial, tile.fault[2:]))
            remedy = ""
            if kind == paths.BAD_PROPENSITY:
                reaction, values = network.reactions[culprit], dict(zip([*network.initial, CLOCK], tile.fault[2:]))
                remedy = _remedy(reaction, float(evaluate(reaction.propensity, values)))
                remedy += " If only a leap has led to this state, raise `steps`." if leaped else ""
            message = _FAULTS[kind].format(reaction=name, event=name, state=f"{state:.300}", remedy=remedy)
            raise TooManyReactions(message) if kind == paths.TOO_MANY_REACTIONS else SampleError(message)


def _remedy(reaction: Reaction, propensity: float) -> str:
    """Return the remedy for a propensity that is negative, undefined or too large."""
    if np.isnan(propensity):
        return "It is undefined there, as 0/0 is. Rewrite its formula so that it has a value at these counts."
    if propensity >= 0 or np.isinf(propensity):
        return f"It is {propensity:.3g} there. Check its formula for a division by zero, and the network for explosion."
    remedy = reaction.if_negative or (
        "If it is a net rate, write each direction as a reaction of its own. If the reaction should just stop there, "
        "write its formula as max(0, ...)."
    )
    return f"It is {propensity:.3g} there. {remedy}"
