"""Coupled paths of an SDE, with even or adaptive steps.

The kernels fill `out`, shaped (sides, outputs, n), whose sides are the fine path, the coarse path and the
fine path's antithetic twin. They stop and return False if a path breaks down, and leave it in `wreck`.
"""

import math
from typing import NamedTuple

import numpy as np

from mlmc_pkg.compiled import LANES, Array, inline, kernel, leaf
from mlmc_pkg.models.sde.tiles import CLOCK, FAULT, INCREMENTS, LENGTH, Program, add, broken, fill, reset, run
from mlmc_pkg.randomness.philox import Noise, fill_normals, fill_uniforms

FINE, COARSE, TWIN = 0, 1, 2
LEFT, DUE, PLANNED, SHARE = range(4)
"""The rows of an adaptive path's plan: the time left after its current step, the time until that step
ends, its whole length, and the share of its usual length that the next one gets."""


class Grid(NamedTuple):
    """Of the fine path. Adaptive steps are at most `h`, and at most `reach` / pace."""

    h: float
    reach: float
    steps: int
    lead: int  # the steps before the coarse path sets out
    jitter: bool  # whether each path sees the coefficients at times of its own, so that none is missed


@leaf
def draw(noise: Noise, step: int, first: int, root_h: float, drive: Array, m: int) -> None:
    motions = drive.shape[0] - INCREMENTS
    for k in range(motions):
        dw = drive[INCREMENTS + k, :m]
        fill_normals(noise, step * motions + k, first, dw)
        for j in range(m):
            dw[j] *= root_h


@inline
def phase(u: float, doubled: bool) -> float:
    """The offset of a grid in its own steps. It is uniform, and a fine grid holds the coarse one's nodes."""
    return 2.0 * u - (u > 0.5) if doubled else u


@leaf
def _set_clock(clock: Array, u: Array, doubled: bool, h: float) -> None:
    for j in range(u.size):
        clock[j] = h * phase(u[j], doubled)


@leaf
def _finish(
    program: Program, time: float, paths: Array, results: Array, first: int, m: int, out: Array, wreck: Array
) -> bool:
    if broken(paths, m, wreck):
        return False
    fill(paths[CLOCK], m, time)
    run(program.observe, program, paths, results, m)
    for k in range(out.shape[0]):
        source, target = results[k], out[k, first:]
        for j in range(m):
            target[j] = source[j]
    return not broken(paths, m, wreck)


@kernel
def even(program: Program, grid: Grid, horizon: float, noise: Noise, out: Array, wreck: Array) -> bool:
    sides, outputs, n = out.shape
    paths, drives = np.empty((sides, wreck.size, LANES)), np.empty((3, 1 + program.motions, LANES))
    early, late, whole = drives[0], drives[1], drives[2]
    results, root_h = np.empty((outputs + 1, LANES)), math.sqrt(grid.h)
    fill(early[LENGTH], LANES, grid.h)
    fill(late[LENGTH], LANES, grid.h)
    fill(whole[LENGTH], LANES, 2.0 * grid.h)
    for first in range(0, n, LANES):
        m = min(LANES, n - first)
        for side in range(sides):
            reset(program, paths[side], m)
            if grid.jitter:
                fill_uniforms(noise, 0, first, results[0, :m])
                h = 2.0 * grid.h if side == COARSE else grid.h
                _set_clock(paths[side, CLOCK], results[0, :m], sides > 1 and side != COARSE, h)
        for step in range(0, grid.steps, min(sides, 2)):
            draw(noise, step, first, root_h, early, m)
            run(program.step, program, paths[FINE], early, m)
            if sides > COARSE:
                draw(noise, step + 1, first, root_h, late, m)
                run(program.step, program, paths[FINE], late, m)
            if sides > COARSE and step >= grid.lead:
                for k in range(INCREMENTS, whole.shape[0]):
                    add(early[k], late[k], whole[k], m)
                run(program.step, program, paths[COARSE], whole, m)
            if sides > TWIN:  # the same increments in the other order: its Levy areas cancel the fine path's
                run(program.step, program, paths[TWIN], late, m)
                run(program.step, program, paths[TWIN], early, m)
        for side in range(sides):
            if not _finish(program, horizon, paths[side], results, first, m, out[side], wreck):
                return False
    return True


@leaf
def _plan(plan: Array, pace: Array, h: float, reach: float, m: int) -> int:
    """Choose a step for each path that has just ended one. Returns the number that are still under way."""
    left, due, planned, share = plan[LEFT], plan[DUE], plan[PLANNED], plan[SHARE]
    for j in range(m):
        free = due[j] == 0.0
        length = min(share[j] * min(h, reach / pace[j]), left[j])
        planned[j] = length if free else planned[j]
        due[j] = (length if left[j] > 0.0 else np.inf) if free else due[j]
        left[j] -= length if free else 0.0
        share[j] = 1.0 if free else share[j]
    busy = 0
    for j in range(m):
        busy += due[j] < np.inf
    return busy


@leaf
def _wait(plan: Array, wait: Array, length: Array, m: int) -> None:
    due, planned = plan[DUE], plan[PLANNED]
    for j in range(m):
        due[j] -= wait[j]
        length[j] = planned[j] if due[j] == 0.0 else 0.0


@leaf
def _gather(dw: Array, length: Array, wait: Array, z: Array, plan: Array) -> None:
    """Add the increment over the wait to a step's own. `length` still marks the steps that last ended."""
    planned = plan[PLANNED]
    for j in range(z.size):
        dw[j] = (0.0 if length[j] > 0.0 else dw[j]) + math.sqrt(wait[j]) * z[j] * (planned[j] > 0.0)


@kernel
def adaptive(program: Program, grid: Grid, horizon: float, noise: Noise, out: Array, wreck: Array) -> int:
    """Each path picks its own steps, and W is drawn up to the next time that either needs (Fang and Giles,
    2020). Returns the number of draws, or 0 after a breakdown.
    """
    sides, outputs, n = out.shape
    paths, drives = np.empty((sides, wreck.size, LANES)), np.zeros((sides, 1 + program.motions, LANES))
    plans, results = np.empty((sides, 4, LANES)), np.empty((outputs + 1, LANES))
    wait, z, work = np.empty(LANES), results[0], 0
    for first in range(0, n, LANES):
        m = min(LANES, n - first)
        for side in range(sides):
            reset(program, paths[side], m)
            fill(drives[side, LENGTH], m, 1.0)
            fill(plans[side, LEFT], m, (grid.steps - side * grid.lead) * grid.h)
            fill(plans[side, DUE], m, side * grid.lead * grid.h)
            fill(plans[side, PLANNED], m, 0.0)
            fill(plans[side, SHARE], m, 1.0)
            if grid.jitter:
                fill_uniforms(noise, 0, first, z[:m])
                _set_clock(plans[side, SHARE], z[:m], side + 1 < sides, 1.0)
        for turn in range(2**62):
            busy = 0
            for side in range(sides):
                run(program.pace, program, paths[side], results, m)
                busy += _plan(plans[side], z, grid.h * (1 + side), grid.reach * (1 + side), m)
                if turn > 1e6 / grid.reach + 100 * grid.steps:  # steps that shrink without end
                    for j in range(m):
                        paths[side, FAULT, j] = plans[side, DUE, j] < np.inf
                if broken(paths[side], m, wreck):
                    return 0
            if not busy:
                break
            work += m
            fine, coarse = plans[FINE, DUE], plans[sides - 1, DUE]
            for j in range(m):
                soonest = min(fine[j], coarse[j])
                wait[j] = soonest if soonest < np.inf else 0.0
            for k in range(program.motions):
                fill_normals(noise, turn * program.motions + k, first, z[:m])
                for side in range(sides):
                    _gather(drives[side, INCREMENTS + k], drives[side, LENGTH], wait, z[:m], plans[side])
            for side in range(sides):
                _wait(plans[side], wait, drives[side, LENGTH], m)
                run(program.step, program, paths[side], drives[side], m)
        for side in range(sides):
            if not _finish(program, horizon, paths[side], results, first, m, out[side], wreck):
                return 0
    return work
