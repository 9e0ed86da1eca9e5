"""The baseline for the European call: coupled Milstein steps in vectorised NumPy."""

import math

import numpy as np

from mlmc_pkg.numerics.compiled import Array

CHUNK = 8192
"""Paths at a time, so that NumPy's temporaries stay in cache."""


def numpy_call(level: int, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The fine and coarse payoffs, for spot = strike = 100, rate 0.05, volatility 0.2 and maturity 1."""

    def step(s: Array, dw: Array, h: float) -> None:
        s *= (1 + 0.03 * h) + dw * (0.2 + 0.02 * dw)

    def payoff(s: Array) -> Array:
        return math.exp(-0.05) * np.maximum(s - 100, 0)

    h, fine = 2.0**-level, np.full(n, 100.0)
    if level == 0:
        step(fine, rng.standard_normal(n), h)
        return payoff(fine), np.zeros(n)
    coarse = fine.copy()
    for _ in range(2**level // 2):
        dw = rng.standard_normal((2, n))
        dw *= math.sqrt(h)
        step(fine, dw[0], h)
        step(fine, dw[1], h)
        step(coarse, dw[0] + dw[1], 2 * h)
    return payoff(fine), payoff(coarse)
