"""Vectorised uniforms and normals for kernels, from Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

A kernel sees its random numbers as a table with a row per input and a column per path. Any piece
of it is computed on demand from the counter (column, row), in any order.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlmc_pkg.numerics.compiled import Array, inline, leaf
from mlmc_pkg.numerics.fastmath import bits_of, from_bits, log_positive, sincos_small

_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_ONE = np.uint64(0x3FF0000000000000)


class Noise(NamedTuple):
    """Quasi-random numbers fill the first rows through `normals` and `uniforms`; Philox gives the rest."""

    key: NDArray[np.uint32]  # two words of key, and the upper two of the counter
    normals: Array
    uniforms: Array


@inline
def philox(c0: int, c1: int, c2: int, c3: int, k0: int, k1: int) -> tuple[np.uint64, np.uint64]:
    """The four output words, as two of 64 bits."""
    # Words sit in 64-bit lanes, whose upper halves the multiplications ignore.
    a, b, c, d = np.uint64(c0), np.uint64(c1), np.uint64(c2), np.uint64(c3)
    key0, key1 = np.uint64(k0), np.uint64(k1)
    for _ in range(10):
        p = np.uint64(0xD2511F53) * (a & _LOW)
        q = np.uint64(0xCD9E8D57) * (c & _LOW)
        a, b, c, d = (q >> _HALF) ^ b ^ key0, q, (p >> _HALF) ^ d ^ key1, p
        key0 += np.uint64(0x9E3779B9)
        key1 += np.uint64(0xBB67AE85)
    return (a << _HALF) | (b & _LOW), (c << _HALF) | (d & _LOW)


@inline
def unit_interval(bits: np.uint64) -> float:
    """The upper 52 bits as a uniform that is never 0 or 1."""
    return from_bits(np.int64((bits >> np.uint64(12)) | _ONE)) - (1.0 - 2.0**-53)


@inline
def box_muller(log_u: float, second: np.uint64) -> tuple[float, float]:
    """Two normals. The angle is drawn in one quadrant, and two spare bits choose the quadrant."""
    radius = math.sqrt(-2.0 * log_u)
    s, c = sincos_small((unit_interval(second) - 0.5) * (math.pi / 2))
    radius = -radius if second & np.uint64(1) else radius
    swap = second & np.uint64(2)
    return radius * (s if swap else c), radius * (c if swap else s)


@inline
def _copy(source: Array, out: Array) -> None:
    for j in range(out.size):
        out[j] = source[j]


@leaf
def _fill_bits(key: NDArray[np.uint32], stream: int, first: int, out: Array) -> None:
    """Raw bits in an even number of places. Two counters at a time hide the latency of the rounds."""
    k0, k1, c2, c3 = key[0], key[1], key[2], key[3]
    quarter = out.size // 4
    second, third, fourth = out[quarter:], out[2 * quarter :], out[3 * quarter :]
    for j in range(quarter):
        a, b = philox(first + j, stream, c2, c3, k0, k1)
        c, d = philox(first + quarter + j, stream, c2, c3, k0, k1)
        out[j], second[j], third[j], fourth[j] = from_bits(a), from_bits(b), from_bits(c), from_bits(d)
    if out.size & 2:
        a, b = philox(first + 2 * quarter, stream, c2, c3, k0, k1)
        out[-2], out[-1] = from_bits(a), from_bits(b)


@inline
def _spare_bits(key: NDArray[np.uint32], stream: int, first: int, size: int) -> tuple[np.uint64, np.uint64]:
    """Bits for the last place of a tile of odd size."""
    return philox(first + size // 2, stream, key[2], key[3], key[0], key[1])


@leaf
def fill_normals(noise: Noise, row: int, first: int, out: Array) -> None:
    """Normal input `row` of the paths from `first` on. Tiles of one row must not overlap."""
    if row < noise.normals.shape[0]:
        _copy(noise.normals[row, first:], out)
        return
    half = out.size // 2
    upper = out[half:]
    _fill_bits(noise.key, 2 * row, first, out[: 2 * half])
    for j in range(half):
        out[j] = log_positive(unit_interval(np.uint64(bits_of(out[j]))))
    for j in range(half):
        out[j], upper[j] = box_muller(out[j], np.uint64(bits_of(upper[j])))
    if out.size % 2:
        a, b = _spare_bits(noise.key, 2 * row, first, out.size)
        out[-1] = box_muller(log_positive(unit_interval(a)), b)[0]


@leaf
def fill_uniforms(noise: Noise, row: int, first: int, out: Array) -> None:
    """As `fill_normals`, for uniforms on (0, 1). Their rows are numbered apart from the normals'."""
    if row < noise.uniforms.shape[0]:
        _copy(noise.uniforms[row, first:], out)
        return
    _fill_bits(noise.key, 2 * row + 1, first, out[: out.size & ~1])
    if out.size % 2:
        out[-1] = from_bits(_spare_bits(noise.key, 2 * row + 1, first, out.size)[0])
    for j in range(out.size):
        out[j] = unit_interval(np.uint64(bits_of(out[j])))
