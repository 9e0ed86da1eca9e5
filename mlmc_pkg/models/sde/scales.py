"""The lengths by which the states of an SDE or a Markov chain are probed, each in its state's own unit.

A model's own scales are measured on trial paths. The nominal scale of a state is 1 + |start|, which presumes a unit.
Stored samples rest on the choices that nominal scales lead to, so those choices stand wherever the own scales confirm
them. Where they do not, the own scales decide, and the choices enter the key.
"""

from typing import NamedTuple

import numpy as np

from mlmc_pkg.numerics.compiled import Array

WASTEFUL = 64
"""A sound nominal choice is given up if it makes a sample this many times as expensive as it need be."""
NARROWEST, WIDEST = 1 / 10, 128
"""A nominal scale suits a state if it is within these multiples of the state's own scales."""
RELATIVE_RESOLUTION = 1e-9
"""No scale is below this share of its state's size, so that far smaller distances still exceed rounding errors."""
FARTHEST = 2.0**30
"""The search for other attractors sets out at up to this many times a state's travel."""


class Scales(NamedTuple):
    """Two positive lengths for each state."""

    travel: Array  # how far paths get from the start
    spread: Array  # how far paths get from each other

    @classmethod
    def of(cls, start: Array, travel: Array, spread: Array) -> "Scales":
        """Complete the measured lengths. A state without noise has its travel as spread, and one at rest its size."""
        travel = np.where(travel > 0, travel, np.where(start != 0, abs(start), 1.0))
        least = RELATIVE_RESOLUTION * (abs(start) + travel)
        return cls(np.maximum(travel, least), np.maximum(np.where(spread > 0, spread, travel), least))

    def reaching(self, distances: Array) -> "Scales":
        """Return these scales with a travel that covers the distances, which are shaped (states, points)."""
        return self._replace(travel=np.maximum(self.travel, abs(distances).max(axis=1, initial=0.0)))


def nominal_scale(start: Array | float) -> Array:
    return 1 + np.abs(start)


def nominal_suits(start: Array, longest: Array, shortest: Array) -> bool:
    """Whether each state's nominal scale is wide enough for the longest length and fine enough for the shortest."""
    nominal = nominal_scale(start)
    return bool(((nominal >= NARROWEST * longest) & (nominal <= WIDEST * shortest)).all())


def typical_size(deviations: Array) -> Array:
    """Return the size of each row: its standard deviation if it is normal, but unmoved by a few runaway paths.

    If most of a row is zero, the result is its root mean square.
    """
    sizes = np.sort(abs(deviations), axis=1)
    usual = sizes[:, round(0.68 * sizes.shape[1])]
    return np.where(usual > 0, usual, np.sqrt(np.square(sizes).mean(axis=1)))


def travel_and_spread(start: Array, paths: Array) -> Array:
    """Return the two lengths, stacked, of paths that are shaped (states, paths)."""
    return np.array([typical_size(paths - start[:, None]), typical_size(np.diff(paths, axis=1)) / np.sqrt(2)])


def distant_offsets(travel: Array, pairs: int) -> Array:
    """Return pairs of neighbouring offsets of all sizes from `travel` up, shaped (states, 2, pairs).

    A pair that meets has reached an attractor, whereas one that is still on its way keeps its distance.
    """
    directions = np.random.default_rng(0).standard_normal((len(travel), 1, pairs))
    return travel[:, None, None] * directions * np.geomspace(1.0, FARTHEST, pairs) * [[1.0], [1.1]]


def have_met(pairs: Array, travel: Array) -> np.ndarray:
    """Return which of the pairs, shaped (states, 2, pairs), agree in all states."""
    return (abs(pairs[:, 0] - pairs[:, 1]) / travel[:, None]).max(axis=0) < 1e-3
