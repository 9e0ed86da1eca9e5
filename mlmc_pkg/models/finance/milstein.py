"""Coupled paths of dS = r S dt + sigma S dW, by Milstein's scheme or by Euler's."""

import math
from typing import NamedTuple

import numpy as np

from mlmc_pkg.models.finance.tracks import (
    COARSE,
    FINE,
    SPREAD,
    VALUE,
    Track,
    Watch,
    area_variance,
    draw_bridges,
    move,
    open_track,
    trapezoid,
)
from mlmc_pkg.numerics.compiled import LANES, Array, inline, kernel, leaf
from mlmc_pkg.numerics.randomness.philox import Noise, fill_normals


class Path(NamedTuple):
    rate: float
    sigma: float
    h: float
    ito: float  # the weight of Milstein's term: 1/2, or 0 for Euler
    steps: int
    ratio: int  # fine steps per coarse step; 1 if there is no coarse path


@inline
def milstein_step(p: Path, s: float, dw: float, h: float) -> float:
    second = p.ito * p.sigma * p.sigma
    return s * (1.0 + (p.rate - second) * h + dw * (p.sigma + second * dw))


@inline
def step_variance(p: Path, s: float, h: float) -> float:
    return p.sigma * p.sigma * h * s * s


@inline
def last_step_mean(p: Path, s: float, dw_known: float, h: float) -> float:
    """The mean after an Euler step of which a part is still unknown. What remains of it is normal."""
    return s * (1.0 + p.rate * h + p.sigma * dw_known)


@inline
def advance(p: Path, noise: Noise, first: int, steps: int, fine: Array, coarse: Array, z: Array, w: Array) -> None:
    """Take `steps` fine steps. `w` is left holding W's increment since the last whole coarse step."""
    root_h, phase = math.sqrt(p.h), 0
    paired = steps - steps % 2 if p.ratio == 2 else 0  # the usual case, in one pass per coarse step
    for step in range(0, paired, 2):
        fill_normals(noise, step, first, w)
        fill_normals(noise, step + 1, first, z)
        for j in range(z.size):
            dw1, dw2 = root_h * w[j], root_h * z[j]
            fine[j] = milstein_step(p, milstein_step(p, fine[j], dw1, p.h), dw2, p.h)
            coarse[j] = milstein_step(p, coarse[j], dw1 + dw2, 2.0 * p.h)
    if p.ratio > 1:
        w[:] = 0.0
    for step in range(paired, steps):
        fill_normals(noise, step, first, z)
        phase += 1
        if p.ratio == 1:
            for j in range(z.size):
                fine[j] = milstein_step(p, fine[j], root_h * z[j], p.h)
        elif phase < p.ratio:
            for j in range(z.size):
                fine[j] = milstein_step(p, fine[j], root_h * z[j], p.h)
                w[j] += root_h * z[j]
        else:
            phase = 0
            for j in range(z.size):
                fine[j] = milstein_step(p, fine[j], root_h * z[j], p.h)
                coarse[j] = milstein_step(p, coarse[j], w[j] + root_h * z[j], p.ratio * p.h)
                w[j] = 0.0


@inline
def _leave_last_step(p: Path, s: Array, dw_known: Array, h: float, variance: Array) -> None:
    for j in range(s.size):
        s[j], variance[j] = last_step_mean(p, s[j], dw_known[j], h), step_variance(p, s[j], p.h)


@kernel
def final_values(p: Path, watch: Watch, noise: Noise, record: Array) -> None:
    work, zeros = np.empty((2, LANES)), np.zeros(LANES)
    for first in range(0, record.shape[2], LANES):
        tile = slice(first, first + LANES)
        fine, coarse = record[VALUE, FINE, tile], record[VALUE, -1, tile]
        z, w = work[0, : fine.size], work[1, : fine.size]
        fine[:] = watch.start
        if p.ratio > 1:
            coarse[:] = watch.start
        advance(p, noise, first, p.steps - watch.smoothed, fine, coarse, z, w)
        if watch.smoothed:
            _leave_last_step(p, fine, zeros, p.h, record[SPREAD, FINE, tile])
            if p.ratio > 1:
                _leave_last_step(p, coarse, w, p.ratio * p.h, record[SPREAD, COARSE, tile])


@inline
def _add_area(p: Path, track: Track, j: int, span: int, total: float, lead: float) -> None:
    """A step over `span` fine steps, whose normals sum to `total`, and the area under its interpolant.

    The interpolant's heights above the straight line sum to sigma s sqrt(h) `lead`.
    """
    root_h, share, start = math.sqrt(p.h), 1.0 / p.steps, track.value[j]
    end = milstein_step(p, start, root_h * total, span * p.h)
    bulge = 2.0 * p.ito * p.sigma * root_h * share * start * lead if span > 1 else 0.0
    area = track.kept[j] + trapezoid(start, end, span * share) + bulge
    spread = track.spread[j] + span * area_variance(step_variance(p, 1.0, p.h), share) * start * start
    track.value[j], track.kept[j], track.spread[j] = end, area, spread


@kernel
def averages(p: Path, watch: Watch, noise: Noise, record: Array) -> None:
    """Areas need no visit to the coarse path's inner points."""
    normals, total, lead = np.empty(LANES), np.zeros(LANES), np.zeros(LANES)
    for first in range(0, record.shape[2], LANES):
        fine = open_track(watch, record, FINE, first)
        coarse = open_track(watch, record, COARSE, first) if p.ratio > 1 else fine
        z, y = normals[: fine.value.size], total[: fine.value.size]
        for row in range(0, p.steps, p.ratio):
            if p.ratio == 2:  # the usual case, in fewer passes
                fill_normals(noise, row, first, z)
                fill_normals(noise, row + 1, first, y)
                for j in range(z.size):
                    dz, dy = z[j], y[j]
                    _add_area(p, fine, j, 1, dz, 0.0)
                    _add_area(p, fine, j, 1, dy, 0.0)
                    _add_area(p, coarse, j, p.ratio, dz + dy, 0.5 * (dz - dy))
                continue
            for k in range(p.ratio):
                fill_normals(noise, row + k, first, z)
                for j in range(z.size):
                    _add_area(p, fine, j, 1, z[j], 0.0)
                for j in range(z.size if p.ratio > 1 else 0):
                    total[j] += z[j]
                    lead[j] += (0.5 * (p.ratio - 1) - k) * z[j]
            for j in range(z.size if p.ratio > 1 else 0):
                _add_area(p, coarse, j, p.ratio, total[j], lead[j])
                total[j] = lead[j] = 0.0


@leaf
def _fine_step(p: Path, s: Array, z: Array, to: Array, variance: Array, total: Array) -> None:
    root_h = math.sqrt(p.h)
    for j in range(s.size):
        to[j], variance[j] = milstein_step(p, s[j], root_h * z[j], p.h), step_variance(p, s[j], p.h)
        total[j] += z[j]


@leaf
def _interpolate(s: Array, trend: Array, deviation: Array, z: Array, to: Array) -> None:
    for j in range(s.size):
        to[j] = s[j] + trend[j] + deviation[j] * z[j]


@leaf
def _coarse_step(p: Path, track: Track, z: Array, total: Array, share: Array, log_u: Array, work: Array) -> None:
    """A bridged coarse path visits the fine times too, on its Brownian interpolant with frozen volatility."""
    s, to, variance, end, trend, deviation = track.value, work[0], work[1], work[2], work[3], work[4]
    root_h, part = math.sqrt(p.h), 1.0 / p.ratio
    for j in range(s.size):
        start, z_sum = s[j], total[j]
        finish, noise = milstein_step(p, start, root_h * z_sum, p.ratio * p.h), p.sigma * root_h * start
        end[j], deviation[j], variance[j] = finish, noise, noise * noise
        trend[j] = part * (finish - start - noise * z_sum)
    if track.watch.bridged:
        for k in range(p.ratio - 1):
            _interpolate(s, trend, deviation, z[k], to)
            move(track, to, variance, share, log_u[k])
    move(track, end, variance, share, log_u[p.ratio - 1])


@kernel
def watched_paths(p: Path, watch: Watch, noise: Noise, record: Array) -> None:
    """For a minimum or a barrier."""
    z, log_u = np.empty((p.ratio, LANES)), np.empty((p.ratio, LANES))
    work, total, share = np.empty((5, LANES)), np.empty(LANES), np.full(LANES, 1.0 / p.steps)
    to, variance = work[0], work[1]
    for first in range(0, record.shape[2], LANES):
        fine = open_track(watch, record, FINE, first)
        coarse = open_track(watch, record, COARSE, first) if p.ratio > 1 else fine
        m = fine.value.size
        for row in range(0, p.steps, p.ratio):
            total[:m] = 0.0
            for k in range(p.ratio):
                fill_normals(noise, row + k, first, z[k, :m])
                draw_bridges(watch, noise, row + k, first, log_u[k, :m])
                _fine_step(p, fine.value, z[k], to, variance, total)
                move(fine, to, variance, share, log_u[k])
            if p.ratio > 1:
                _coarse_step(p, coarse, z, total, share, log_u, work)
