"""Paths that run until they leave a domain or reach the horizon.

A path is a record: a column of a tile, kept as a row of an array. A lane whose path stops takes the next
record at once, so the vector units stay busy however unequal the lifetimes are.
"""

import math
from typing import NamedTuple

import numpy as np

from mlmc_pkg.models.sde.tiles import CLOCK, FAULT, INCREMENTS, LENGTH, Program, add, broken, run, tiles
from mlmc_pkg.numerics.compiled import LANES, Array, inline, kernel, leaf
from mlmc_pkg.numerics.randomness.philox import Noise, fill_normals, fill_uniforms

INTEGRAL, DISCOUNT, MARGIN, NODE = range(-4, 0)
"""The last rows of a path. It is inside while MARGIN > 0. NODE is its time in steps, from 0 or less."""
LEDGER = {"@integral": 0.0, "@discount": 1.0, "@margin": 1.0, "@node": 0.0}


class Walk(NamedTuple):
    horizon: float
    steps: int  # of the first side; a second side takes half as many
    copies: int  # of each record
    fresh: bool  # whether all records are the start, and path j is to use column j of quasi-random noise


@kernel
def jitter(noise: Noise, records: Array) -> None:
    """Shorten the first step at random, so that no time is special to the grids."""
    sides, n, _ = records.shape
    u = np.empty(n)
    fill_uniforms(noise, 0, 0, u)
    for j in range(n):
        for side in range(sides):
            records[side, j, NODE] = -u[j] * (sides - side)


@inline
def _time(node: float, steps: int, horizon: float) -> float:
    return horizon if node >= steps else max(node, 0.0) * (horizon / steps)


@leaf
def _begin_step(paths: Array, length: Array, steps: int, horizon: float, m: int) -> None:
    """A path that has stopped gets a step too, since its partner needs the Brownian increment."""
    node = paths[NODE]
    for j in range(m):
        length[j] = _time(node[j] + 1.0, steps, horizon) - _time(node[j], steps, horizon)
        node[j] += 1.0


@leaf
def _take_step(program: Program, paths: Array, drive: Array, steps: int, horizon: float, m: int) -> None:
    clock, node, margin, length = paths[CLOCK], paths[NODE], paths[MARGIN], drive[LENGTH]
    for j in range(m):
        length[j] = length[j] if margin[j] > 0.0 else 0.0
    run(program.step, program, paths, drive, m, 1.0)
    for j in range(m):
        clock[j] = _time(node[j], steps, horizon) if length[j] > 0.0 else clock[j]


@leaf
def _draw(noise: Noise, row: int, drive: Array, quasi: bool, owners: np.ndarray, nodes: Array, m: int) -> None:
    motions, table, length = len(drive) - INCREMENTS, noise.normals, drive[LENGTH]
    for k in range(motions):
        dw = drive[INCREMENTS + k, :m]
        fill_normals(noise, len(table) + row * motions + k, 0, dw)
        for j in range(m if quasi else 0):
            own = (math.ceil(nodes[j]) - 1) * motions + k
            if 0 <= own < len(table):
                dw[j] = table[own, owners[j]]
        for j in range(m):
            dw[j] *= math.sqrt(length[j])


@inline
def _has_stopped(paths: Array, j: int, steps: int) -> bool:
    return (paths[MARGIN, j] <= 0.0) | (paths[NODE, j] >= steps) | (paths[FAULT, j] > 0.0)


@inline
def _move(source: Array, target: Array) -> None:
    """One path, shaped (sides, rows)."""
    for side in range(source.shape[0]):
        for i in range(source.shape[1]):
            target[side, i] = source[side, i]


@leaf
def _stream(
    program: Program,
    walk: Walk,
    noise: Noise,
    records: Array,
    out: Array,
    paths: Array,
    drives: Array,
    lanes: np.ndarray,
) -> int:
    sides, n, _ = out.shape
    owners, leaving = lanes[0], lanes[1]
    quasi, fine, last = walk.fresh and len(noise.normals) > 0, paths[0], paths[sides - 1]
    m = gone = min(n, LANES)
    taken = row = work = 0
    for j in range(m):
        leaving[j] = j
    while True:
        for k in range(gone - 1, -1, -1):
            j = leaving[k]
            if taken < n:
                source = 0 if records.shape[1] == 1 else taken // walk.copies
                _move(records[:, source], paths[:, :, j])
                owners[j], taken = taken, taken + 1
            else:
                m -= 1
                _move(paths[:, :, m], paths[:, :, j])
                owners[j] = owners[m]
        if not m:
            return work
        for half in range(sides):
            _begin_step(fine, drives[half, LENGTH], walk.steps, walk.horizon, m)
            _draw(noise, row, drives[half], quasi, owners, fine[NODE], m)
            _take_step(program, fine, drives[half], walk.steps, walk.horizon, m)
            row, work = row + 1, work + m
        if sides == 2:
            for k in range(INCREMENTS, drives.shape[1]):
                add(drives[0, k], drives[1, k], drives[2, k], m)
            _begin_step(last, drives[2, LENGTH], walk.steps // 2, walk.horizon, m)
            _take_step(program, last, drives[2], walk.steps // 2, walk.horizon, m)
        gone = 0
        for j in range(m):
            leaving[gone] = j
            gone += _has_stopped(fine, j, walk.steps) | _has_stopped(last, j, walk.steps // sides)
        for k in range(gone):
            _move(paths[:, :, leaving[k]], out[:, owners[leaving[k]]])


@kernel
def advance(program: Program, walk: Walk, noise: Noise, records: Array, out: Array) -> int:
    """Run copies of records, shaped (sides, n, rows), until either side stops. Returns the steps taken."""
    paths, drives = tiles(len(out), out.shape[2]), tiles(3, 1 + program.motions)
    return _stream(program, walk, noise, records, out, paths, drives, np.empty((2, LANES), np.int64))


@kernel
def settle(program: Program, records: Array, out: Array, wreck: Array) -> None:
    """The functional of each stopped path in records shaped (n, rows)."""
    n, rows = records.shape
    paths, results = tiles(1, rows)[0], tiles(1, 1)[0]
    for first in range(0, n, LANES):
        m = min(LANES, n - first)
        for j in range(m):
            for i in range(rows):
                paths[i, j] = records[first + j, i]
        run(program.observe, program, paths, results, m, 0.0)
        if broken(paths, m, wreck):
            return
        for j in range(m):
            out[first + j] = results[0, j]
