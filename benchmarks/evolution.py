"""The heat, credit and Burgers samplers against NumPy, and what their levels save."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.fft import dst

from benchmarks.nested import RNG, savings, speed_ratio
from benchmarks.timing import Table
from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.numerics.compiled import Array

HEAT = {"noise_strength": 10, "horizon": 0.25}
CREDIT = {"start": 4.9, "drift": 0.08, "correlation": 0.2, "horizon": 5}
SHOCK = {
    "random": {"a": {"distribution": "uniform", "loc": 0.5}},
    "initial": "a*step(0.3 - x)",
    "horizon": 0.5,
    "points": [0.5, 0.55, 0.6],
}


def numpy_heat(n: int, cells: int = 32, steps: int = 256) -> Array:
    """Only the odd modes feel scalar noise."""
    angle = 0.5 * np.pi * np.arange(1, cells, 2)[:, None] / cells
    z = (cells * np.sin(angle)) ** 2 / steps
    decay, gain = np.exp(-z), 10 / (cells * np.tan(angle)) * np.sqrt(-np.expm1(-2 * z) / (2 * z * steps))
    modes = np.zeros((cells - 1, n))
    for _ in range(steps):
        modes[::2] *= decay
        modes[::2] += gain * RNG.standard_normal(n)
    return (dst(modes, 1, axis=0) ** 2).sum(axis=0) / (4 * cells)


def numpy_credit(n: int, cells: int = 44, steps: int = 192) -> Array:
    h, dt = 0.245, 5 / steps
    mass, loss = np.zeros((cells + 1, n)), np.zeros(n)
    mass[20] = 1.0
    for _ in range(steps):
        shift = (0.08 * dt + np.sqrt(0.2 * dt) * RNG.standard_normal(n)) / h
        square = 0.8 * dt / h**2 + shift**2
        up, down, jumps = 0.5 * (square + shift), 0.5 * (square - shift), np.diff(mass, axis=0)
        loss += down * mass[1]
        mass[1:-1] += down * jumps[1:] - up * jumps[:-1]
    return loss


def numpy_burgers(n: int, cells: int = 256) -> Array:
    """It is charged only the mean number of steps, as if samples of like speed had been grouped."""
    steps = round(cells * 0.5 / 0.8)
    x = (np.arange(-2, cells + 2)[:, None] + 0.5) / cells
    u, ratio = RNG.uniform(0.9, 1.1, n) * (x < 0.3), 0.5 * cells / steps
    for _ in range(steps):
        jumps = np.diff(u, axis=0)
        half = 0.5 * np.clip(jumps[1:], np.minimum(jumps[:-1], 0), np.maximum(jumps[:-1], 0))
        centre = u[1:-1] * (1 - ratio * half)
        flux = np.maximum(np.maximum((centre + half)[:-1], (half - centre)[1:]), 0) ** 2
        u[2:-2] -= 0.5 * ratio * np.diff(flux, axis=0)
    return u[cells // 2]


def run() -> Iterator[Table]:
    cases: list[tuple[str, str, dict[str, Any], int, int, Any]] = [
        ("heat", "32 cells, 256 steps", HEAT, 3, 2048, numpy_heat),
        ("credit", "44 cells, 192 steps", CREDIT, 2, 512, numpy_credit),
        ("burgers", "256 cells", SHOCK, 3, 64, numpy_burgers),
    ]
    yield Table(
        "Time-dependent PDEs on one grid, against vectorised NumPy",
        ["model", "grid", "times as fast"],
        [
            [name, grid, speed_ratio(name, given, Level(level, ALONE), n, baseline)]
            for name, grid, given, level, n, baseline in cases
        ],
    )
    studies = {
        "heat, scalar noise": ("heat", HEAT, 0.01),
        "heat, white noise": ("heat", HEAT | {"noise": "white"}, 0.01),
        "credit, mean loss": ("credit", CREDIT, 4e-5),
        "burgers, Riemann problem": ("burgers", SHOCK, 0.003),
    }
    yield savings(
        "Time-dependent PDEs against plain Monte Carlo",
        {name: dict(zip(("model", "parameters", "tolerance"), study)) for name, study in studies.items()},
    )
