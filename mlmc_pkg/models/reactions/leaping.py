"""Tau-leaping, alone or coupled to a path with longer leaps (Anderson and Higham, 2012)."""

import numpy as np

from mlmc_pkg.models.reactions.paths import Paths, System, Tile, fill, fire, update_rates
from mlmc_pkg.models.reactions.poisson import LARGEST, Dice, poisson
from mlmc_pkg.numerics.compiled import leaf, spliced


@spliced
def leap(system: System, dice: Dice, tile: Tile, h: float, m: int) -> None:
    """One leap of the fine paths. They and the coarse ones both fire at the lesser of their rates, and the
    faster alone at the difference.
    """
    update_rates(system, tile.fine, LARGEST / h, m)
    mean, extra = tile.work[0], tile.work[1, :m]
    for r in range(tile.fine.rates.shape[0]):
        a, fired, coarse_fired = tile.fine.rates[r], tile.fine.fired[r], tile.coarse.fired[r]
        b = tile.coarse.rates[r] if tile.coupled else a
        for j in range(m):
            mean[j] = h * min(a[j], b[j])
        poisson(dice, mean, fired[:m])
        if tile.coupled:
            for j in range(m):
                mean[j] = h * abs(a[j] - b[j])
            poisson(dice, mean, extra)
            for j in range(m):
                fine_share = extra[j] if a[j] > b[j] else 0.0
                coarse_fired[j] += fired[j] + (extra[j] - fine_share)
                fired[j] += fine_share
    land(system, tile.fine, m)


@leaf
def land(system: System, paths: Paths, m: int) -> None:
    """End a leap. A reaction fires no more often than its reactants allow, which keeps counts from
    going negative, keeps every conservation law, and so bounds most leaps that are too long to be stable.
    """
    for r in range(paths.fired.shape[0]):
        times = paths.fired[r]
        for k in range(system.starts[r], system.starts[r + 1]):
            count, used = paths.table[system.species[k]], -system.changes[k]
            for j in range(m if used > 0.0 else 0):
                times[j] = min(times[j], np.floor(count[j] / used))
        fire(system, paths, r, times, m)
        fill(times[:m], 0.0)
