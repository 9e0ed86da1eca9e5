"""A network as kernels see it, a tile of its paths, and the steps that leaping and exact paths share."""

from typing import NamedTuple

import numpy as np

from mlmc_pkg.models.reactions.program import Integers, Program, run
from mlmc_pkg.numerics.compiled import LANES, Array, inline, leaf, spliced

WIDTH = LANES + 8
"""Rows are padded, so that they do not all compete for the same lines of the cache."""

BAD_PROPENSITY, NO_REACTANTS, TOO_MANY_REACTIONS, BAD_COUNT, ENDLESS_EVENTS = range(1, 6)


class System(NamedTuple):
    variables: int  # they are the first rows of a table, and the next is the time
    propensities: Program
    outputs: Program
    starts: Integers  # reaction r owns the entries from starts[r] up to starts[r + 1] of the next two
    species: Integers
    changes: Array
    unguarded: Integers  # per reaction: whether its propensity may be positive without its reactants
    negligible: float  # a propensity of this size is rounding error


class Paths(NamedTuple):
    """Each array but the last has a column per path."""

    table: Array
    rates: Array  # per reaction
    fired: Array  # per reaction: how often it has fired in the current leap
    fault: Array  # its kind or 0, the reaction or event at fault, and the variables and the time at that moment


class Watch(NamedTuple):
    """The state of the events, with a column per path."""

    triggers: Array  # as last seen
    pending: Array
    values: Array


class Tile(NamedTuple):
    fine: Paths
    coarse: Paths
    coupled: bool  # whether there are coarse paths
    watch: Watch
    excess: Array  # per reaction: how often a coarse path is expected to fire without its exact partner
    left: Array  # an exact path's time to the end of the current stretch
    places: Integers  # which path each column holds
    work: Array


@inline
def fill(row: Array, value: float) -> None:
    for j in range(row.size):
        row[j] = value


@inline
def add(row: Array, weight: float, other: Array, m: int) -> None:
    for j in range(m):
        row[j] += weight * other[j]


@spliced
def report(paths: Paths, kind: int, culprit: int, path: int) -> None:
    """Keep the first fault."""
    if not paths.fault[0]:
        paths.fault[0], paths.fault[1] = kind, culprit
        for k in range(paths.fault.size - 2):
            paths.fault[2 + k] = paths.table[k, path]


@spliced
def _sound(system: System, rate: float, most: float) -> bool:
    return (rate >= -system.negligible) & (rate <= most)


@spliced
def _lacking(system: System, rate: float, count: float, change: float) -> bool:
    return (rate > system.negligible) & (count + change < 0.0)


@spliced
def update_rates(system: System, paths: Paths, most: float, m: int) -> None:
    """The propensities, held between 0 and `most`. A path that needs holding is reported."""
    run(system.propensities, paths.table, m)
    _hold_rates(system, paths, most, m)


@leaf
def _hold_rates(system: System, paths: Paths, most: float, m: int) -> None:
    for r in range(paths.rates.shape[0]):
        given, rate, faults = paths.table[system.propensities.results[r]], paths.rates[r], 0
        for j in range(m):
            faults += not _sound(system, given[j], most)
            rate[j] = min(given[j], most) if given[j] > system.negligible else 0.0
        for j in range(m if faults and not paths.fault[0] else 0):
            if not _sound(system, given[j], most):
                report(paths, BAD_PROPENSITY, r, j)
        for k in range(system.starts[r], system.starts[r + 1]):
            count, change, faults = paths.table[system.species[k]], system.changes[k], 0
            for j in range(m if system.unguarded[r] and change < 0.0 else 0):
                faults += _lacking(system, rate[j], count[j], change)
            for j in range(m if faults and not paths.fault[0] else 0):
                if _lacking(system, rate[j], count[j], change):
                    report(paths, NO_REACTANTS, r, j)


@spliced
def fire(system: System, paths: Paths, r: int, times: Array, m: int) -> None:
    for k in range(system.starts[r], system.starts[r + 1]):
        add(paths.table[system.species[k]], system.changes[k], times, m)


@spliced
def observe(system: System, paths: Paths, moment: int, places: Integers, out: Array) -> None:
    """Column j of the tile is path `places[j]` of `out`, which is shaped (outputs, times, paths)."""
    run(system.outputs, paths.table, places.size)
    for k in range(out.shape[0]):
        values, row = paths.table[system.outputs.results[k]], out[k, moment]
        for j in range(places.size):
            row[np.uint64(places[j])] = values[j]
