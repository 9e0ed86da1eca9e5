"""Level 0 of `gbm` in single precision, and the same random numbers in double precision.

Random bits are most of the cost, so the 52 of one uniform here make four normals rather than one. Further
bits refine each to a double-precision normal, so that the whole mean error of this short cut can be sampled.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from mlmc_pkg.models.finance.tracks import AVERAGE, MINIMUM, SURVIVAL
from mlmc_pkg.numerics.compiled import LANES, Array, inline, kernel, leaf
from mlmc_pkg.numerics.fastmath import bits_of, horner, log_positive
from mlmc_pkg.numerics.randomness.philox import Noise, box_muller, fill_uniforms
from mlmc_pkg.numerics.randomness.stream import NO_ROWS, Stream

Singles = NDArray[f32]
Words = NDArray[np.int32]

TILE = 4 * LANES
RADIUS_BITS, ANGLE_BITS = 16, 8
WORD_BITS = RADIUS_BITS + ANGLE_BITS + 2  # a word makes two normals, and its lowest bits choose their quadrant

_ZERO, _HALF, _ONE, _TWO, _LN2 = map(f32, (0, 0.5, 1, 2, math.log(2)))
_ATANH = tuple(f32(2 / k) for k in range(7, 0, -2))
_EXP = tuple(f32(1 / math.factorial(k)) for k in range(6, -1, -1))
_SIN = tuple(f32((-1) ** k / math.factorial(2 * k + 1)) for k in range(3, -1, -1))
_COS = tuple(f32((-1) ** k / math.factorial(2 * k)) for k in range(4, -1, -1))


class OneStep(NamedTuple):
    """An option on a path of one step. Numbers are single, as one double would widen a whole loop."""

    kind: int
    digital: bool
    drawn: bool  # whether a knock-out is drawn rather than weighted by its chance
    spot: f32
    end: tuple[f32, f32, f32]  # the final value as a quadratic in z
    variance: f32  # of the bridge
    strike: f32
    scale: f32
    floor: f32
    barrier: f32
    side: f32
    lowering: f32  # the factor on a minimum that is not bridged

    def normals(self) -> int:
        """One for the step; then one for a bridge's area, or two whose squares give -2 log(uniform)."""
        if not self.variance:
            return 1
        return 2 if self.kind == AVERAGE else 3 if self.kind == MINIMUM or self.drawn else 1


@inline
def _log(x: Any) -> Any:
    bits = f32(x).view(np.int32)
    exponent = np.int32(bits - 0x3F3504F3) >> 23
    m = np.int32(bits - (exponent << 23)).view(f32)
    s = (m - _ONE) / (m + _ONE)
    return f32(np.int32(exponent)) * _LN2 + s * horner(s * s, _ATANH)


@inline
def _exp_negative(x: Any) -> Any:
    x = max(x, f32(-80))
    k = np.floor(x * f32(1 / math.log(2)) + _HALF)
    return horner(x - k * _LN2, _EXP) * np.int32((np.int32(k) + 127) << 23).view(f32)


@inline
def _cells(word: int) -> tuple[int, int]:
    """Those of the uniforms behind the radius and the angle."""
    return word >> (ANGLE_BITS + 2), (word >> 2) & (2**ANGLE_BITS - 1)


@leaf
def _fill_normals(noise: Noise, row: int, first: int, u: Array, words: Words, out: Singles) -> None:
    """Box and Muller's method, for 4 * u.size paths. It leaves its bits in `words`."""
    fill_uniforms(noise, row, first, u)
    more_words, upper = words[u.size :], out[2 * u.size :]
    for j in range(u.size):
        bits = bits_of(u[j] + (1.0 - 2.0**-53))
        words[j], more_words[j] = bits & (2**WORD_BITS - 1), (bits >> WORD_BITS) & (2**WORD_BITS - 1)
    for j in range(2 * u.size):
        ring, sector = _cells(words[j])
        radius = np.sqrt(-_TWO * _log((f32(np.int32(ring)) + _HALF) * f32(2.0**-RADIUS_BITS)))
        x = ((f32(np.int32(sector)) + _HALF) * f32(2.0**-ANGLE_BITS) - _HALF) * f32(math.pi / 2)
        s, c = x * horner(x * x, _SIN), horner(x * x, _COS)
        radius = -radius if words[j] & 1 else radius
        swap = words[j] & 2
        out[j], upper[j] = radius * (s if swap else c), radius * (c if swap else s)


@leaf
def _refine(words: Words, u: Array, v: Array, out: Array) -> None:
    """The normals of `_fill_normals`, with the uniforms `u` and `v` for their places within the cells."""
    upper = out[u.size :]
    for j in range(u.size):
        ring, sector = _cells(words[j])
        angle = (sector << (64 - ANGLE_BITS)) | (np.int64(v[j] * 2.0 ** (62 - ANGLE_BITS)) << 2) | (words[j] & 3)
        out[j], upper[j] = box_muller(log_positive((ring + u[j]) * 2.0**-RADIUS_BITS), np.uint64(angle))


@inline
def _vanilla(o: OneStep, price: Any) -> Any:
    return max(o.scale * (price - o.strike), o.floor)


@leaf
def _pay(o: OneStep, z: Singles, y: Singles, x: Singles, out: Array) -> None:
    if o.kind == AVERAGE:
        area = np.sqrt(o.variance / f32(12))
        for j in range(out.size):
            out[j] = _vanilla(o, _HALF * (o.spot + horner(z[j], o.end)) + area * y[j])
    elif o.kind == MINIMUM:
        for j in range(out.size):
            rise = horner(z[j], o.end) - o.spot
            low = o.spot + _HALF * (rise - np.sqrt(rise * rise + o.variance * (y[j] * y[j] + x[j] * x[j])))
            out[j] = o.scale * (o.spot + rise - o.lowering * low)
    elif o.kind == SURVIVAL:
        start = _TWO * max(o.side * (o.spot - o.barrier), _ZERO) / (o.variance + f32(1e-20))
        for j in range(out.size):
            end = horner(z[j], o.end)
            crossing = _exp_negative(-start * max(o.side * (end - o.barrier), _ZERO))
            u = _exp_negative(-_HALF * (y[j] * y[j] + x[j] * x[j]))
            alive = (_ONE if u < _ONE - crossing else _ZERO) if o.drawn else _ONE - crossing
            out[j] = alive * _vanilla(o, end)
    elif o.digital:
        for j in range(out.size):
            out[j] = o.scale if horner(z[j], o.end) > o.strike else _ZERO
    else:
        for j in range(out.size):
            out[j] = _vanilla(o, horner(z[j], o.end))


@kernel
def single_payoffs(o: OneStep, rows: int, noise: Noise, out: Array, refined: Array) -> None:
    """Unless it is empty, `refined` gets the normals in double precision. It needs 3 spare columns."""
    z, u, words = np.zeros((3, TILE), f32), np.empty((2, TILE // 2)), np.empty(TILE // 2, np.int32)
    for first in range(0, out.size, TILE):
        tile = out[first : first + TILE]
        quarter = (tile.size + 3) // 4
        for row in range(rows):
            _fill_normals(noise, 3 * row, first, u[0, :quarter], words, z[row])
            if refined.size:
                for k in range(2):
                    fill_uniforms(noise, 3 * row + 1 + k, first, u[k, : 2 * quarter])
                _refine(words, u[0, : 2 * quarter], u[1], refined[row, first:])
        _pay(o, z[0], z[1], z[2], tile)


class Replay(Stream):
    """Hands the refined normals of `single_payoffs` to the double-precision sampler of level 0."""

    def __init__(self, rng: Stream, refined: Array) -> None:
        super().__init__(rng.bit_generator)
        self._refined = refined

    def noise(self, n: int, steps: int = 0, motions: int = 1, normals: int = 0, uniforms: int = 0) -> Noise:
        table = self._refined[:1] if steps else self._refined[1:]
        return Noise(super().noise(n).key, table, self.uniforms(1, n) if uniforms else NO_ROWS)

    def uniforms(self, rows: int, n: int) -> Array:
        return np.exp(-0.5 * np.square(self._refined[1:, :n]).sum(axis=0, keepdims=True))
