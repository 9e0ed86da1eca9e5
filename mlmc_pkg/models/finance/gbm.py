"""Options on geometric Brownian motion, dS = r S dt + sigma S dW, with the couplings of Giles (2008)."""

import math
from typing import Literal, NamedTuple

import numpy as np
import pydantic

from mlmc_pkg.compiled import LANES, Array, inline, kernel, leaf
from mlmc_pkg.fastmath import exp, log_positive, normal_cdf
from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.models.base import Draw, Model, Rates
from mlmc_pkg.randomness.philox import Noise, fill_normals, fill_uniforms
from mlmc_pkg.randomness.stream import Stream
from mlmc_pkg.schema import NonNegative, Positive

OVERSHOOT = 0.5825971579390107
"""-zeta(1/2) / sqrt(2 pi): the mean gap, in standard deviations of a step, to a continuous extreme."""


class GBM(Model):
    """Options on geometric Brownian motion."""

    payoff: Literal[
        "call", "put", "asian", "lookback", "digital", "down_and_out", "up_and_out", "terminal"
    ] = "call"
    """Discounted, except `terminal`, which is S(T). The digital pays 1."""
    spot: Positive = 100.0
    strike: NonNegative = 100.0
    rate: float = 0.05
    volatility: Positive = 0.2
    maturity: Positive = 1.0
    barrier: Positive | None = None
    """Watched continuously."""
    scheme: Literal["milstein", "euler"] = "milstein"
    refinement: int = pydantic.Field(2, ge=2, le=64)
    """Level l takes refinement**l steps."""

    @pydantic.model_validator(mode="after")
    def _barrier_fits_payoff(self) -> "GBM":
        if self.payoff.endswith("_out") and self.barrier is None:
            raise ValueError(f"the payoff {self.payoff} needs a `barrier`; add one")
        if self.barrier is not None and not self.payoff.endswith("_out"):
            raise ValueError("`barrier` is for down_and_out and up_and_out; remove it or change the payoff")
        return self

    def cost(self, level: Level) -> float:
        return float(self.refinement**level.fine)

    def couples(self, fine: int, coarse: int) -> bool:
        return coarse in (fine - 1, ALONE)

    def rates(self) -> Rates:
        jumps = self.payoff in ("digital", "down_and_out", "up_and_out")
        beta = (2.0 if self.scheme == "milstein" else 1.0) - 0.5 * jumps
        return Rates(math.log2(self.refinement), beta * math.log2(self.refinement))

    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        steps, milstein = self.refinement**level.fine, self.scheme == "milstein"
        ratio = 1 if level.coarse == ALONE else self.refinement
        path = Path(
            self.spot, self.rate, self.volatility, self.maturity / steps, 0.5 * milstein, steps, ratio
        )
        scale = math.exp(-self.rate * self.maturity)
        out = np.empty((2, n))
        if self.payoff == "asian":
            asian(path, self.strike, scale, rng.noise(n, steps, normals=milstein), out)
        elif self.payoff == "digital":
            digital(path, self.strike, scale, rng.noise(n, steps - milstein), out)
        elif self.payoff == "lookback":
            lookback(path, scale, rng.noise(n, steps, uniforms=steps * milstein), out)
        elif self.barrier is not None:
            side = 1.0 if self.payoff == "down_and_out" else -1.0
            knock_out(path, self.strike, self.barrier, side, scale, rng.noise(n, steps), out)
        elif self.payoff == "terminal":
            european(path, 0.0, 1.0, -np.inf, rng.noise(n, steps), out)
        else:
            european(
                path, self.strike, scale if self.payoff == "call" else -scale, 0.0, rng.noise(n, steps), out
            )
        return Draw(out[0], out[1])


class Path(NamedTuple):
    spot: float
    rate: float
    sigma: float
    h: float
    ito: float  # the weight of Milstein's term: 1/2, or 0 for Euler
    steps: int
    ratio: int  # fine steps per coarse step


@inline
def milstein_step(p: Path, s: float, dw: float, h: float) -> float:
    second = p.ito * p.sigma * p.sigma
    return s * (1.0 + (p.rate - second) * h + dw * (p.sigma + second * dw))


@inline
def bridge_minimum(start: float, end: float, variance: float, log_u: float) -> float:
    return 0.5 * (start + end - math.sqrt((end - start) ** 2 - 2.0 * variance * log_u))


@inline
def bridge_survival(start: float, end: float, variance: float) -> float:
    """The chance that a Brownian bridge stays above zero."""
    return 1.0 - exp(-2.0 * max(start, 0.0) * max(end, 0.0) / variance)


@inline
def advance(
    p: Path, noise: Noise, first: int, steps: int, fine: Array, coarse: Array, z: Array, w: Array
) -> None:
    """Take `steps` fine steps. `w` is left holding W's increment since the last whole coarse step."""
    root_h, phase = math.sqrt(p.h), 0
    fine[:], coarse[:], w[:] = p.spot, p.spot, 0.0
    for step in range(steps):
        fill_normals(noise, step, first, z)
        phase += 1
        if phase < p.ratio:
            for j in range(z.size):
                fine[j] = milstein_step(p, fine[j], root_h * z[j], p.h)
                w[j] += root_h * z[j]
        else:
            phase = 0
            for j in range(z.size):
                fine[j] = milstein_step(p, fine[j], root_h * z[j], p.h)
                coarse[j] = milstein_step(p, coarse[j], w[j] + root_h * z[j], p.ratio * p.h)
                w[j] = 0.0


@kernel
def european(p: Path, strike: float, scale: float, floor: float, noise: Noise, out: Array) -> None:
    work = np.empty((2, LANES))
    for first in range(0, out.shape[1], LANES):
        fine, coarse = out[0, first : first + LANES], out[1, first : first + LANES]
        advance(p, noise, first, p.steps, fine, coarse, work[0, : fine.size], work[1, : fine.size])
        for j in range(fine.size):
            fine[j] = max(scale * (fine[j] - strike), floor)
            coarse[j] = max(scale * (coarse[j] - strike), floor)


@inline
def chance_above(p: Path, strike: float, s: float, h: float, dw_known: float) -> float:
    """P(S(T) > strike) after a last Euler step of length h, of which one fine step is still unknown."""
    mean = s * (1.0 + p.rate * h + p.sigma * dw_known)
    return normal_cdf((mean - strike) / (p.sigma * abs(s) * math.sqrt(p.h)))


@kernel
def digital(p: Path, strike: float, scale: float, noise: Noise, out: Array) -> None:
    work = np.empty((2, LANES))
    for first in range(0, out.shape[1], LANES):
        fine, coarse = out[0, first : first + LANES], out[1, first : first + LANES]
        z, w = work[0, : fine.size], work[1, : fine.size]
        advance(p, noise, first, p.steps - (p.ito > 0), fine, coarse, z, w)
        if p.ito:
            for j in range(fine.size):
                fine[j] = scale * chance_above(p, strike, fine[j], p.h, 0.0)
                coarse[j] = scale * chance_above(p, strike, coarse[j], p.ratio * p.h, w[j])
        else:
            for j in range(fine.size):
                fine[j], coarse[j] = scale * (fine[j] > strike), scale * (coarse[j] > strike)


@leaf
def coarse_step(
    p: Path, noise: Noise, row: int, first: int, m: int, work: Array, fine: Array, coarse: Array
) -> None:
    """Both paths at the fine times of one coarse step: row 0 is its start, and the last row its end.

    Between its ends the coarse path is the Brownian interpolant with the volatility frozen.
    """
    end, root_h = p.ratio, math.sqrt(p.h)
    z, w, s, start = work[0, :m], work[1], work[2], work[3]
    last, coarse_last = fine[end], coarse[end]
    for j in range(m):
        s[j], start[j], w[j] = last[j], coarse_last[j], 0.0
    for k in range(end):
        fill_normals(noise, row + k, first, z)
        before, w_before = fine[k], coarse[k]
        for j in range(m):
            before[j], w_before[j] = s[j], w[j]
            s[j] = milstein_step(p, s[j], root_h * z[j], p.h)
            w[j] += root_h * z[j]
    for j in range(m):
        last[j], z[j] = s[j], milstein_step(p, start[j], w[j], end * p.h)
        coarse_last[j] = z[j]
    for k in range(end):
        share, between = k / end, coarse[k]
        for j in range(m):
            bridge = p.sigma * start[j] * (between[j] - share * w[j])
            between[j] = start[j] + share * (z[j] - start[j]) + bridge


@inline
def add_trapezoid(left: Array, right: Array, frozen: Array, area: Array, squares: Array) -> None:
    for j in range(left.size):
        area[j] += 0.5 * (left[j] + right[j])
        squares[j] += frozen[j] * frozen[j]


@kernel
def asian(p: Path, strike: float, scale: float, noise: Noise, out: Array) -> None:
    """The trapezoidal rule, plus the area under each step's Brownian bridge.

    Given the steps those areas add up to one normal, so each path draws one, not one per step.
    """
    work, fine, coarse = np.empty((4, LANES)), np.empty((p.ratio + 1, LANES)), np.empty((p.ratio + 1, LANES))
    area, squares = np.empty((2, LANES)), np.empty((2, LANES))
    bridges = 2.0 * p.ito * p.sigma * math.sqrt(p.h / 12.0)
    for first in range(0, out.shape[1], LANES):
        m = min(LANES, out.shape[1] - first)
        fine[-1], coarse[-1], area[:], squares[:] = p.spot, p.spot, 0.0, 0.0
        for row in range(0, p.steps, p.ratio):
            coarse_step(p, noise, row, first, m, work, fine, coarse)
            for k in range(p.ratio):
                left, right = (k, k + 1) if p.ito else (0, p.ratio)
                add_trapezoid(fine[k, :m], fine[k + 1], fine[k], area[0], squares[0])
                add_trapezoid(coarse[left, :m], coarse[right], coarse[0], area[1], squares[1])
        fill_normals(noise, p.steps, first, work[0, :m])
        for side in range(2):
            payoff = out[side, first:]
            for j in range(m):
                average = (area[side, j] + bridges * math.sqrt(squares[side, j]) * work[0, j]) * (
                    1.0 / p.steps
                )
                payoff[j] = scale * max(average - strike, 0.0)


@kernel
def lookback(p: Path, scale: float, noise: Noise, out: Array) -> None:
    work, fine, coarse = np.empty((4, LANES)), np.empty((p.ratio + 1, LANES)), np.empty((p.ratio + 1, LANES))
    u, variance = np.empty(LANES), p.sigma**2 * p.h
    for first in range(0, out.shape[1], LANES):
        low, coarse_low = out[0, first : first + LANES], out[1, first : first + LANES]
        m = low.size
        fine[-1], coarse[-1], low[:], coarse_low[:] = p.spot, p.spot, p.spot, p.spot
        for row in range(0, p.steps, p.ratio):
            coarse_step(p, noise, row, first, m, work, fine, coarse)
            for k in range(p.ratio):
                if p.ito:
                    fill_uniforms(noise, row + k, first, u[:m])
                    for j in range(m):
                        log_u = log_positive(u[j])
                        f = bridge_minimum(fine[k, j], fine[k + 1, j], variance * fine[k, j] ** 2, log_u)
                        c = bridge_minimum(
                            coarse[k, j], coarse[k + 1, j], variance * coarse[0, j] ** 2, log_u
                        )
                        low[j], coarse_low[j] = min(low[j], f), min(coarse_low[j], c)
                else:
                    for j in range(m):
                        low[j], coarse_low[j] = (
                            min(low[j], fine[k + 1, j]),
                            min(coarse_low[j], coarse[p.ratio, j]),
                        )
        gap = 0.0 if p.ito else OVERSHOOT * math.sqrt(variance)
        for j in range(m):
            low[j] = scale * (fine[p.ratio, j] - low[j] * (1.0 - gap))
            coarse_low[j] = scale * (coarse[p.ratio, j] - coarse_low[j] * (1.0 - gap * math.sqrt(p.ratio)))


@kernel
def knock_out(
    p: Path, strike: float, barrier: float, side: float, scale: float, noise: Noise, out: Array
) -> None:
    """The call's payoff times the chance that `side * (S - barrier)` stays positive."""
    work, fine, coarse = np.empty((4, LANES)), np.empty((p.ratio + 1, LANES)), np.empty((p.ratio + 1, LANES))
    variance = p.sigma**2 * p.h
    shifted = barrier * math.exp(side * OVERSHOOT * math.sqrt(variance))
    coarse_shifted = barrier * math.exp(side * OVERSHOOT * math.sqrt(p.ratio * variance))
    for first in range(0, out.shape[1], LANES):
        alive, coarse_alive = out[0, first : first + LANES], out[1, first : first + LANES]
        m = alive.size
        fine[-1], coarse[-1] = p.spot, p.spot
        alive[:] = coarse_alive[:] = scale * (side * (p.spot - barrier) > 0.0)
        for row in range(0, p.steps, p.ratio):
            coarse_step(p, noise, row, first, m, work, fine, coarse)
            for k in range(p.ratio):
                if p.ito:
                    for j in range(m):
                        start, end = side * (fine[k, j] - barrier), side * (fine[k + 1, j] - barrier)
                        alive[j] *= bridge_survival(start, end, variance * fine[k, j] ** 2)
                        start, end = side * (coarse[k, j] - barrier), side * (coarse[k + 1, j] - barrier)
                        coarse_alive[j] *= bridge_survival(start, end, variance * coarse[0, j] ** 2)
                else:
                    for j in range(m):
                        alive[j] *= side * (fine[k + 1, j] - shifted) > 0.0
                        coarse_alive[j] *= side * (coarse[p.ratio, j] - coarse_shifted) > 0.0
        for j in range(m):
            alive[j] *= max(fine[p.ratio, j] - strike, 0.0)
            coarse_alive[j] *= max(coarse[p.ratio, j] - strike, 0.0)
