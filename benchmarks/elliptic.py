"""The Darcy solvers against SciPy's and PyAMG's, and what each estimator saves."""

import functools
import math
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

import mlmc_pkg
from benchmarks.timing import Table, side_by_side
from mlmc_pkg.levels import Level
from mlmc_pkg.models.pde import fields, flow
from mlmc_pkg.models.pde.covariance import Covariance
from mlmc_pkg.models.pde.darcy import Darcy
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.randomness.stream import block_stream

SIDES = (8, 16, 32, 64, 128, 256, 512)


def linear_system(k: Array) -> tuple[Any, Array]:
    """The finite volumes as a sparse matrix and a right-hand side, sharing no code with the model."""
    index = np.arange(k.size, dtype=np.int32).reshape(k.shape)
    inlet, outlet = np.zeros((2, *k.shape))
    inlet[0], outlet[-1] = (2 * k.shape[0] ** 2 / k.size * k[end] for end in (0, -1))
    links = scipy.sparse.csr_array((k.size, k.size))
    for axis, cells in enumerate(k.shape):
        below, above = (np.delete(index, end, axis).ravel() for end in (-1, 0))
        harmonic = 2 / (1 / k.flat[below] + 1 / k.flat[above])
        links += scipy.sparse.csr_array((cells**2 / k.size * harmonic, (below, above)), links.shape)
    links += links.T
    return (scipy.sparse.diags_array(links.sum(axis=1) + (inlet + outlet).ravel()) - links).tocsr(), inlet.ravel()


def _baselines(k: Array) -> list[Callable[[], object]]:
    """Assembly is not charged to them. PyAMG stops at the accuracy of our own multigrid."""
    import pyamg

    matrix, load = linear_system(k)
    columns, bands = matrix.tocsc(), np.zeros((len(k) + 1, k.size), order="F")
    for offset in (0, 1, len(k)):
        bands[offset, : k.size - offset] = matrix.diagonal(-offset)
    return [
        lambda: scipy.sparse.linalg.spsolve(columns, load, permc_spec="MMD_AT_PLUS_A"),
        lambda: scipy.linalg.solveh_banded(bands, load, lower=True, check_finite=False),
        lambda: pyamg.ruge_stuben_solver(matrix).solve(load, tol=1e-6, accel="cg"),
    ]


def _each(solve: Callable[[], object], times: int) -> Callable[[], object]:
    return lambda: [solve() for _ in range(times)]


def _solver_speed() -> Table:
    rows, ours_by_side = [], []
    for side in SIDES:
        shape, n, calls = (side, side), max(2**16 // side**2, 1), max(2**10 // side**2, 1)
        log_k = fields.Markov(Covariance(1.0, 0.3, 1), shape).draw(n, block_stream(0, Level.step(0), 0))
        ours = [functools.partial(flow.solve, np.exp(-log_k), shape, pressure) for pressure in (False, True)]
        theirs = [_each(solve, calls) for solve in _baselines(np.exp(log_k[:, 0]).reshape(shape))]
        seconds = side_by_side(*ours, *theirs, repeats=5 if side < 256 else 1)
        flux, pressure, *others = 1e6 * np.divide(seconds, [n, n, calls, calls, calls])
        rows.append([f"{side}x{side}", flux, pressure, *others, others[0] / flux, min(others) / flux])
        ours_by_side.append(flux)
    gamma = np.polyfit(np.log2(SIDES[2:]), np.log2(ours_by_side[2:]), 1)[0]
    return Table(
        f"Darcy: microseconds per solve (multigrid, from 32x32 up, has gamma = {gamma:.2f})",
        ["grid", "flux", "with pressure", "spsolve", "solveh_banded", "PyAMG", "vs spsolve", "vs best"],
        rows,
    )


def _cubes() -> Table:
    rows: list[list[str | float]] = []
    for field, norm in (("auto", 1), ("circulant", 2)):
        model = Darcy.model_validate({"dimension": 3, "field": field, "norm": norm})
        for level in map(Level.step, (3, 4, 5)):
            sample = functools.partial(model.sample, level, 1, block_stream(0, level, 0))
            tracemalloc.start()
            sample()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            seconds = side_by_side(sample, repeats=1)[0]
            rows.append([f"{norm}-norm", f"{4 << level.fine}^3", seconds, peak / 2**20, model.memory(level) / 2**20])
    header = ["covariance", "grid", "seconds", "peak MB, with set-up", "forecast MB"]
    return Table("Darcy: one coupled sample in 3D", header, rows)


def _savings() -> Table:
    smooth = {"covariance": "matern", "smoothness": 1.5, "field": "kl"}
    studies: list[tuple[str, dict[str, Any], str, float]] = [
        *(("2D", {}, "mlmc", tolerance) for tolerance in (5e-3, 2e-3, 1e-3, 5e-4)),
        ("2D, kl", {"field": "kl"}, "mlqmc", 5e-4),
        ("2D", {}, "mimc", 5e-4),
        ("2D, Matern 1.5, kl", smooth, "mlmc", 5e-4),
        ("2D, Matern 1.5, kl", smooth, "mlqmc", 5e-4),
        ("3D", {"dimension": 3}, "mlmc", 5e-3),
        ("3D", {"dimension": 3}, "mimc", 5e-3),
        ("64x64, reduced bases", {"cells": 64, "basis_sizes": [1, 2, 4, 8, 16, 32, 64]}, "mlmc", 5e-3),
    ]
    rows: list[list[str | float]] = []
    forecasts: dict[str, float] = {}  # `mimc` makes none, so it takes that of `mlmc`
    for name, parameters, estimator, tolerance in studies:
        result = mlmc_pkg.estimate(model="darcy", parameters=parameters, tolerance=tolerance, estimator=estimator)
        cost, plain, seconds = (result[key].item() for key in ("cost", "plain_cost", "cpu_seconds"))
        plain = forecasts.setdefault(f"{name} {tolerance}", plain)
        saving = "not stated" if math.isnan(plain) else math.floor(plain / cost)
        rows.append([name, estimator, tolerance, seconds, 1e9 * seconds / cost, saving])
    header = ["flux in", "estimator", "tolerance", "CPU seconds", "ns per unit of cost", "saving"]
    return Table("Darcy: the cost of plain Monte Carlo, with the same solvers, over ours", header, rows)


def run() -> Iterator[Table]:
    yield _solver_speed()
    yield _cubes()
    yield _savings()
