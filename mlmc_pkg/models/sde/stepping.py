"""Coupled paths of an SDE, with even or adaptive steps.

The kernels fill `out`, shaped (sides, outputs, n), whose sides are the fine path, the coarse path and the
fine path's antithetic twin. They return the number of steps drawn. If a path breaks down they
stop, and leave it in `wreck`.
"""

import math
from typing import NamedTuple

import numpy as np

from mlmc_pkg.models.sde.tiles import (
    CLOCK,
    FAULT,
    INCREMENTS,
    LENGTH,
    Program,
    add,
    broken,
    faults,
    fill,
    reset,
    run,
    tiles,
)
from mlmc_pkg.numerics.compiled import LANES, Array, kernel, leaf, routine
from mlmc_pkg.numerics.randomness.philox import Noise, fill_normals, fill_uniforms

FINE, COARSE, TWIN = 0, 1, 2
PATIENCE = 10**6
"""Beyond so many adaptive steps on level 0, they are taken to shrink without end."""
LEFT, DUE, PLANNED, SHARE = range(4)
"""The rows of an adaptive path's plan: the time left after its current step, the time until that step
ends, its whole length, and the share of its usual length that the next one gets."""


class Grid(NamedTuple):
    """Of the fine path. Adaptive steps are at most `h`, and at most `reach` / pace."""

    horizon: float  # the time that the outputs see
    h: float
    reach: float
    steps: int
    lead: int  # the steps before the coarse path sets out
    jitter: bool  # whether each path sees the coefficients at times of its own, so that none is missed


class Room(NamedTuple):
    paths: Array  # a tile per side
    drives: Array
    results: Array


@routine
def _room(program: Program, out: Array) -> Room:
    results = tiles(1, out.shape[1] + 1)[0]
    return Room(tiles(len(out), program.start.size), tiles(3, 1 + program.motions), results)


@leaf
def draw(noise: Noise, step: int, first: int, drive: Array, m: int) -> None:
    motions = drive.shape[0] - INCREMENTS
    for k in range(motions):
        fill_normals(noise, step * motions + k, first, drive[INCREMENTS + k, :m])


@leaf
def _offsets(noise: Noise, first: int, doubled: bool, scale: float, out: Array) -> None:
    """Where a grid starts, in its own steps. It is uniform, and a fine grid holds the coarse one's nodes."""
    fill_uniforms(noise, 0, first, out)
    for j in range(out.size):
        out[j] = scale * (2.0 * out[j] - (out[j] > 0.5) if doubled else out[j])


@leaf
def _finish(program: Program, grid: Grid, room: Room, first: int, m: int, out: Array, wreck: Array) -> bool:
    for side in range(len(out)):
        run(program.observe, program, room.paths[side], room.results, m, grid.horizon)
        if broken(room.paths[side], m, wreck):
            return False
        for k in range(out.shape[1]):
            source, target = room.results[k], out[side, k, first:]
            for j in range(m):
                target[j] = source[j]
    return True


@leaf
def _even_tile(program: Program, grid: Grid, noise: Noise, room: Room, first: int, m: int) -> None:
    paths, sides, root_h = room.paths, len(room.paths), math.sqrt(grid.h)
    early, late, whole = room.drives[0], room.drives[1], room.drives[2]
    for side in range(sides):
        reset(program, paths[side], m)
        if grid.jitter:
            h = 2.0 * grid.h if side == COARSE else grid.h
            _offsets(noise, first, sides > 1 and side != COARSE, h, paths[side, CLOCK, :m])
    for step in range(0, grid.steps, min(sides, 2)):
        draw(noise, step, first, early, m)
        run(program.step, program, paths[FINE], early, m, root_h)
        if sides > COARSE:
            draw(noise, step + 1, first, late, m)
            run(program.step, program, paths[FINE], late, m, root_h)
        if sides > COARSE and step >= grid.lead:
            for k in range(INCREMENTS, len(whole)):
                add(early[k], late[k], whole[k], m)
            run(program.step, program, paths[COARSE], whole, m, root_h)
        if sides > TWIN:  # the same increments in the other order: its Levy areas cancel the fine path's
            run(program.step, program, paths[TWIN], late, m, root_h)
            run(program.step, program, paths[TWIN], early, m, root_h)


@kernel
def even(program: Program, grid: Grid, noise: Noise, out: Array, wreck: Array) -> int:
    room, n = _room(program, out), out.shape[2]
    for k in range(3):
        fill(room.drives[k, LENGTH], LANES, 2.0 * grid.h if k == 2 else grid.h)
    for first in range(0, n, LANES):
        m = min(LANES, n - first)
        _even_tile(program, grid, noise, room, first, m)
        if not _finish(program, grid, room, first, m, out, wreck):
            break
    return n * grid.steps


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


@leaf
def _adaptive_tile(program: Program, grid: Grid, noise: Noise, room: Room, plans: Array, first: int, m: int) -> int:
    paths, drives, sides = room.paths, room.drives, len(room.paths)
    for side in range(sides):
        reset(program, paths[side], m)
        fill(drives[side, LENGTH], m, 1.0)
        fill(plans[side, LEFT], m, (grid.steps - side * grid.lead) * grid.h)
        fill(plans[side, DUE], m, side * grid.lead * grid.h)
        fill(plans[side, PLANNED], m, 0.0)
        fill(plans[side, SHARE], m, 1.0)
        if grid.jitter:
            _offsets(noise, first, side + 1 < sides, 1.0, plans[side, SHARE, :m])
    z, wait, fine, coarse = room.results[0, :m], room.results[1], plans[FINE, DUE], plans[sides - 1, DUE]
    for turn in range(int(PATIENCE / grid.reach) + 100 * grid.steps):
        busy = 0
        for side in range(sides):
            run(program.pace, program, paths[side], room.results, m, 0.0)
            busy += _plan(plans[side], room.results[0], grid.h * (1 + side), grid.reach * (1 + side), m)
        if not busy or faults(paths[FINE], m) or faults(paths[sides - 1], m):
            return turn
        for j in range(m):
            soonest = min(fine[j], coarse[j])
            wait[j] = soonest if soonest < np.inf else 0.0
        for k in range(program.motions):
            fill_normals(noise, turn * program.motions + k, first, z)
            for side in range(sides):
                _gather(drives[side, INCREMENTS + k], drives[side, LENGTH], wait, z, plans[side])
        for side in range(sides):
            _wait(plans[side], wait, drives[side, LENGTH], m)
            run(program.step, program, paths[side], drives[side], m, 1.0)
    for j in range(m):
        paths[FINE, FAULT, j] = min(fine[j], coarse[j]) < np.inf
    return 0


@kernel
def adaptive(program: Program, grid: Grid, noise: Noise, out: Array, wreck: Array) -> int:
    """Each path picks its own steps, and W is drawn up to the next time that either needs (Fang and Giles,
    2020).
    """
    room, plans, n, work = _room(program, out), tiles(len(out), 4), out.shape[2], 0
    for first in range(0, n, LANES):
        m = min(LANES, n - first)
        work += m * _adaptive_tile(program, grid, noise, room, plans, first, m)
        if not _finish(program, grid, room, first, m, out, wreck):
            break
    return work
