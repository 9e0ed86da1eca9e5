"""Exact gamma, inverse Gaussian and noncentral chi-square variates, a tile at a time."""

import math

import numpy as np

from mlmc_pkg.models.finance.tracks import TINY, fill_log_uniforms
from mlmc_pkg.numerics.compiled import Array, inline, leaf
from mlmc_pkg.numerics.fastmath import exp, log_positive
from mlmc_pkg.numerics.randomness.philox import Noise, fill_normals, fill_uniforms


@inline
def _at(shape: Array | float, j: int) -> float:
    """A shape is one number, or one per path."""
    if isinstance(shape, float):
        return shape
    return shape[j]


@inline
def _raised(shape: float) -> float:
    return shape + 1.0 if shape < 1.0 else shape


@leaf
def _propose_gammas(shape: Array | float, z: Array, log_u: Array, out: Array) -> tuple[int, int]:
    """Marsaglia and Tsang (2000). It counts the rejected, which it marks -1, and the raised shapes."""
    rejected = raised = 0
    for j in range(out.size):
        d = _raised(_at(shape, j)) - 1.0 / 3.0
        root = 1.0 + z[j] * (1.0 / math.sqrt(9.0 * d))
        cube = root * root * root
        bound = 0.5 * z[j] * z[j] + d * (1.0 - cube + log_positive(max(cube, TINY)))
        accepted = (root > 0.0) & (log_u[j] < bound)
        out[j] = d * cube if accepted else -1.0
        rejected += not accepted
        raised += _at(shape, j) < 1.0
    return rejected, raised


@leaf
def _lower_shape(shape: Array | float, log_u: Array, out: Array) -> None:
    """Gamma(shape) is Gamma(shape + 1) U^(1 / shape)."""
    for j in range(out.size):
        factor = exp(log_u[j] * (1.0 / _at(shape, j)))
        out[j] *= factor if _at(shape, j) < 1.0 else 1.0


@leaf
def fill_gammas(
    noise: Noise, rng: np.random.Generator, row: int, first: int, shape: Array | float, work: Array, out: Array
) -> None:
    """It takes normal `row` and two uniform rows. The few rejected proposals are replaced from `rng`."""
    z, log_u = work[0, : out.size], work[1, : out.size]
    fill_normals(noise, row, first, z)
    fill_log_uniforms(noise, 2 * row, first, log_u)
    rejected, raised = _propose_gammas(shape, z, log_u, out)
    for j in range(out.size if rejected else 0):
        if out[j] < 0.0:
            out[j] = rng.standard_gamma(_raised(_at(shape, j)))
    if raised:
        fill_log_uniforms(noise, 2 * row + 1, first, log_u)
        _lower_shape(shape, log_u, out)


@leaf
def fill_inverse_gaussians(noise: Noise, row: int, first: int, shape: Array, work: Array, out: Array) -> None:
    """With mean and variance `shape`, as a gamma variate has (Michael, Schucany and Haas, 1976)."""
    z, u = work[0, : out.size], work[1, : out.size]
    fill_normals(noise, row, first, z)
    fill_uniforms(noise, 2 * row, first, u)
    for j in range(out.size):
        half_square = 0.5 * z[j] * z[j]
        larger = shape[j] + half_square + math.sqrt(half_square * (half_square + 2.0 * shape[j]))
        out[j] = shape[j] * shape[j] / larger if u[j] * (shape[j] + larger) < larger else larger


@inline
def gamma_shape(freedom: float) -> float:
    """Of the central part of a noncentral chi-square, which `add_noncentral_part` completes."""
    return 0.5 * (freedom - (freedom > 1.0))


@leaf
def add_noncentral_part(
    noise: Noise, row: int, first: int, freedom: float, centrality: Array, work: Array, gammas: Array
) -> None:
    """Turn `gammas` into noncentral chi-squares. It takes uniform `row` and two normal rows.

    With at most one degree of freedom, the variate is a chi-square with 2 N more, where N is Poisson with
    mean centrality / 2. If the first of those arrivals comes in time, at E, what is left has two degrees
    of freedom and a centrality lower by 2 E. So no Poisson variate is needed.
    """
    m = gammas.size
    z, y, log_u = work[0, :m], work[1, :m], work[2, :m]
    fill_normals(noise, row if freedom > 1.0 else 2 * row, first, z)
    if freedom > 1.0:
        for j in range(m):
            shifted = z[j] + math.sqrt(centrality[j])
            gammas[j] = 2.0 * gammas[j] + shifted * shifted
        return
    fill_normals(noise, 2 * row + 1, first, y)
    fill_log_uniforms(noise, row, first, log_u)
    for j in range(m):
        left = centrality[j] + 2.0 * log_u[j]
        shifted = z[j] + math.sqrt(max(left, 0.0))
        gammas[j] = 2.0 * gammas[j] + (shifted * shifted + y[j] * y[j] if left > 0.0 else 0.0)
