"""A Levy process from the density of its jumps (Dereich and Heidenreich, 2011; Dereich, 2011).

A level draws about one jump per step, the largest ones, and replaces the rest by a Brownian motion of their variance.
The coarse path shares that motion, and those jumps that are above its own threshold.
"""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
import pydantic
import sympy

from mlmc_pkg.numerics.compiled import Array, kernel
from mlmc_pkg.numerics.formulas import Formula, parse, value
from mlmc_pkg.numerics.randomness.stream import Stream
from mlmc_pkg.validation import Schema

LARGEST, DECADES, CELLS, POINTS = 8, 28, 512, 32
"""The density is integrated from 10**LARGEST down over DECADES, with so many cells a decade and points a cell."""
SEARCHED = 50
"""Jumps that do not fit into that range are looked for within this many decades of 1, and the range is moved."""
NEGLIGIBLE = 1e-6
"""The share of the variance that may lie above the range, or in its top decade."""
FEW = 32
"""A process with no more jumps a path than this has them all on every level."""


class Jumps(Schema):
    density: Formula
    """The Levy density: a formula of the size z of a jump, and the constants."""
    coefficient: dict[str, Formula] = pydantic.Field(default_factory=dict)
    """A jump moves each state by z times its formula. For a single state it is 1 by default."""
    compensated: Literal["none", "small", "all"] | None = None
    """The jumps whose mean is taken away again; `small` are those below 1. A symmetric density needs no choice."""


class Truncation(NamedTuple):
    cells: int  # of the jumps that are drawn
    rate: float
    drift: float
    deviation: float


class Measure:
    """Cells run from the largest jumps to the smallest, each upward one followed by its downward one."""

    def __init__(self, jumps: Jumps, constants: Mapping[str, float]) -> None:
        formula, each = parse(jumps.density, ["z", *constants], "jumps.density"), CELLS * POINTS
        self.largest, left_out = _range(formula, constants)
        sizes = 10 ** (self.largest - (np.arange(DECADES * each) + 0.5) / each)
        z = (sizes.reshape(-1, 1, POINTS) * [[1], [-1]]).reshape(-1, POINTS)
        density = value(formula, {**constants, "z": z})
        if (faulty := ~(np.isfinite(density) & (density >= 0))).any():
            raise ValueError(
                f"jumps.density: it is negative or undefined at z = {z[faulty][-1]:.3g}; for both signs of z, use "
                "abs(z) in powers and exponents, and a factor step(z) for jumps that are all upward"
            )
        mass, first, second = ((density * abs(z) * z**k).sum(axis=1) * math.log(10) / each for k in range(3))
        if not mass.any():
            raise ValueError("jumps.density: it is 0 for all z; remove `jumps`")
        if left_out > NEGLIGIBLE or second[: 2 * CELLS].sum() > NEGLIGIBLE * second.sum():
            raise ValueError("jumps.density: large jumps must have a finite variance; temper it, as by exp(-abs(z))")
        if not math.isfinite(_beyond(second)):
            raise ValueError("jumps.density: it is no Levy density; it must grow more slowly than 1/abs(z)^3 at 0")
        net = np.repeat(first[::2] + first[1::2], 2) / 2
        net[abs(net) < 1e-12 * abs(first)] = 0.0
        if net.any() and not jumps.compensated:
            raise ValueError("jumps: the density is not symmetric, so say which are `compensated`: none, small or all")
        if jumps.compensated == "none" and not math.isfinite(_beyond(net)):
            raise ValueError("jumps.compensated: the small jumps have no finite sum; use small or all")
        plain = abs(z[:, 0]) > {"none": 0.0, "small": 1.0}.get(jumps.compensated or "", math.inf)
        self.mean = net[plain].sum() + (_beyond(net) if plain[-1] else 0.0)
        self.rates, self.centres = np.cumsum(np.append(0.0, mass)), first / np.where(mass > 0, mass, 1.0)
        self.net, self.second = net, np.append(second, _beyond(second))

    def truncation(self, steps: int, horizon: float) -> Truncation:
        most = max(steps, FEW * (self.rates[-1] * horizon <= FEW)) / horizon
        cells = 2 * (int(np.searchsorted(self.rates[::2], most, "right")) - 1)
        drift = self.mean - self.net[:cells].sum()
        return Truncation(cells, self.rates[cells], drift, math.sqrt(self.second[cells:].sum()))

    def increments(self, lengths: Array, ratio: int, n: int, rng: Stream) -> Array:
        """Over steps of these lengths and, unless `ratio` is 1, over coarse steps: shaped (sides, steps, n)."""
        steps, ends = len(lengths), np.cumsum(lengths)
        fine, coarse = (self.truncation(steps // k, float(f"{ends[-1]:.9g}")) for k in (1, ratio))
        dw, out = np.sqrt(lengths)[:, None] * rng.normals(steps, n), np.empty((1 + (ratio > 1), steps, n))
        for table, own, k in zip(out, (fine, coarse), (1, ratio)):
            drifts = own.drift * lengths.reshape(-1, k, 1).sum(axis=1)
            table[: steps // k] = own.deviation * dw.reshape(-1, k, n).sum(axis=1) + drifts
        if fine.rate:
            guide = np.searchsorted(self.rates, np.arange(4096) * (fine.rate / 4096), "right") - 1
            _add_jumps(self.rates, guide, self.centres, fine.rate, coarse.rate, ends, ratio, rng.plain(), out)
        return out


def _range(density: sympy.Expr, constants: Mapping[str, float]) -> tuple[int, float]:
    """Return the power of ten at which the cells begin, and the share of the jumps' variance that lies above it."""
    powers = SEARCHED - (np.arange(2 * SEARCHED * CELLS) + 0.5) / CELLS
    sizes = 10**powers
    with np.errstate(all="ignore"):
        variances = value(density, {**constants, "z": sizes * [[1], [-1]]}) * sizes**3
        above = np.cumsum(np.where(np.isfinite(variances) & (variances > 0), variances, 0.0).sum(axis=0))
    if not 0 < above[-1] < math.inf:
        return LARGEST, 0.0

    def share_above(power: int) -> float:
        return float(above[powers > power].max(initial=0.0) / above[-1])

    large = round(powers[np.searchsorted(above, 0.01 * above[-1])])  # larger jumps have 1% of the variance
    fits = share_above(LARGEST - 1) <= NEGLIGIBLE and large >= LARGEST - DECADES + 6
    largest = LARGEST if fits else min(large + LARGEST, SEARCHED - 1)
    return largest, share_above(largest)


def _beyond(cells: Array) -> float:
    """The sum over the sizes below all cells, if the last decades follow a power law."""
    before, last = cells[-4 * CELLS :].reshape(2, -1).sum(axis=1)
    return 0.0 if not last else last * last / (before - last) if abs(last) < 0.999 * abs(before) else math.inf


@kernel
def _add_jumps(
    rates: Array,
    guide: np.ndarray,
    centres: Array,
    rate: float,
    coarse_rate: float,
    ends: Array,
    ratio: int,
    rng: np.random.Generator,
    out: Array,
) -> None:
    """A jump's rank is the rate of those that are larger. `guide` gives the cells of equally spaced ranks."""
    for j in range(out.shape[2]):
        time, step = rng.standard_exponential() / rate, 0
        while time < ends[-1]:
            while ends[step] < time:
                step += 1
            share = rng.random()
            rank, cell = share * rate, guide[int(share * guide.size)]
            while rates[cell + 1] < rank:
                cell += 1
            within = (rank - rates[cell]) / (rates[cell + 1] - rates[cell])
            size = centres[cell] * (1.0 + math.log(10.0) / CELLS * (0.5 - within))
            out[0, step, j] += size
            if len(out) > 1 and rank < coarse_rate:
                out[1, step // ratio, j] += size
            time += rng.standard_exponential() / rate
