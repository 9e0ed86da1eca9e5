"""Exact Poisson variates for a tile of paths, each with a mean of its own."""

import math
from typing import NamedTuple

import numpy as np

from mlmc_pkg.models.reactions.program import Integers
from mlmc_pkg.numerics.compiled import LANES, Array, inline, leaf, spliced
from mlmc_pkg.numerics.fastmath import exp, horner, log_positive
from mlmc_pkg.numerics.randomness.philox import Noise, fill_uniforms

LARGE = 32.0
"""The mean from which rejection is cheaper than inversion."""
LARGEST = 1e12
"""The mean up to which rounding leaves the test of acceptance accurate."""

_STIRLING = (-1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


class Dice(NamedTuple):
    """An endless supply of uniforms, and room to turn them into Poisson variates."""

    noise: Noise
    used: Integers  # the number of tiles drawn so far
    work: Array
    waiting: Integers

    @classmethod
    def of(cls, noise: Noise) -> "Dice":
        return cls(noise, np.zeros(1, np.int64), np.zeros((4, LANES + 8)), np.zeros(LANES, np.int64))


@inline
def whole_vectors(size: int) -> int:
    return (size + 31) & ~31


@spliced
def uniforms(dice: Dice, out: Array) -> None:
    tile = dice.used[0]
    dice.used[0] += 1
    fill_uniforms(dice.noise, tile >> 20, LANES * (tile & 0xFFFFF), out)


@leaf
def poisson(dice: Dice, mean: Array, out: Array) -> None:
    small = large = 0
    for j in range(out.size):
        small += (mean[j] > 0.0) & (mean[j] < LARGE)
        large += mean[j] >= LARGE
        out[j] = 0.0
    if small:
        _invert(dice, mean, out)
    if large:
        _reject(dice, mean, out)


@spliced
def _invert(dice: Dice, mean: Array, out: Array) -> None:
    """Count the probabilities that can be taken from a uniform before it turns negative."""
    u, p = dice.work[0, : out.size], dice.work[1]
    uniforms(dice, u)
    for j in range(out.size):
        p[j] = exp(-mean[j]) if mean[j] < LARGE else 0.0
    k, pending = 0.0, 1
    while pending:
        pending = 0
        reciprocals = (1 / (k + 1), 1 / (k + 2), 1 / (k + 3), 1 / (k + 4))
        for j in range(out.size):
            left, term, count = u[j], p[j], out[j]
            for i in range(4):
                left -= term
                count += 1.0 if left > 0.0 else 0.0
                term *= mean[j] * reciprocals[i]
            going = (left > 0.0) & (term > 1e-18)
            u[j], p[j], out[j] = left if going else 0.0, term if going else 0.0, count
            pending += going
        k += 4


@inline
def _candidate(mean: float, u: float, v: float) -> float:
    """One trial of Hoermann's (1993) transformed rejection: the variate, or -1 if it is rejected."""
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    edge = 1.0 / (0.5 - abs(u - 0.5))
    k = np.floor((2.0 * a * edge + b) * (u - 0.5) + mean + 0.43)
    x = max(k, 0.0) + 1.0
    r = 1.0 / x
    # The hat and the probability of k, both times sqrt(2 pi x), with Stirling's series for k! = Gamma(x).
    hat = (1.1239 * (b - 3.4) + 1.1328) * math.sqrt(2.0 * math.pi * x) / ((b - 3.4) * (a * edge * edge + b))
    log_chance = k * log_positive(mean * r) + (x - mean) - r * horner(r * r, _STIRLING)
    return k if (k >= 0.0) & (log_positive(v * hat) <= log_chance) else -1.0


@spliced
def _reject(dice: Dice, mean: Array, out: Array) -> None:
    """Each round packs the paths that still wait side by side."""
    u, v, packed, trial, waiting = dice.work[0], dice.work[1], dice.work[2], dice.work[3], dice.waiting
    m = np.uint64(0)
    for j in range(out.size):
        waiting[m], packed[m] = j, mean[j]
        m += np.uint64(mean[j] >= LARGE)
    while m:
        size = np.int64(m)
        padded = whole_vectors(int(size))
        uniforms(dice, u[:padded])
        uniforms(dice, v[:padded])
        for j in range(padded):
            trial[j] = _candidate(max(packed[j], LARGE), u[j], v[j])
        m = np.uint64(0)
        for j in range(size):
            out[np.uint64(waiting[j])] = trial[j]
            waiting[m], packed[m] = waiting[j], packed[j]
            m += np.uint64(trial[j] < 0.0)
