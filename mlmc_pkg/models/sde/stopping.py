"""Paths that run until they leave a domain or reach the horizon.

A path is a record: a column of a tile, kept as a row of an array. A lane whose path stops takes the next
record at once, so the vector units stay busy however unequal the lifetimes are.
"""

import math
from typing import NamedTuple

import numpy as np

from mlmc_pkg.compiled import LANES, Array, inline, kernel, leaf
from mlmc_pkg.models.sde.tiles import CLOCK, FAULT, INCREMENTS, LENGTH, Program, add, broken, run
from mlmc_pkg.randomness.philox import Noise, fill_normals, fill_uniforms

INTEGRAL, DISCOUNT, MARGIN, NODE = range(-4, 0)
"""The last rows of a path. It is inside while MARGIN > 0. NODE is its time in steps, and may start below 0."""
LEDGER = {"@integral": 0.0, "@discount": 1.0, "@margin": 1.0, "@node": 0.0}


class Walk(NamedTuple):
    horizon: float
    steps: int  # of the first side; a second side takes half as many
    copies: int  # of each record
    fresh: bool  # whether all records are the start, and path j is to use column j of quasi-random noise


@kernel
def jitter(noise: Noise, records: Array) -> None:
    """Shorten the first step at random, so that no time is special to the grids."""
    n, sides, _ = records.shape
    u = np.empty(n)
    fill_uniforms(noise, 0, 0, u)
    for j in range(n):
        for side in range(sides):
            records[j, side, NODE] = -u[j] * (sides - side)


@inline
def _time(node: float, steps: int, horizon: float) -> float:
    return horizon if node >= steps else max(node, 0.0) * (horizon / steps)


@leaf
def _begin_step(paths: Array, length: Array, steps: int, horizon: float, m: int) -> None:
    """The Brownian motion goes on for a path that has stopped, as its partner may need it."""
    node = paths[NODE]
    for j in range(m):
        length[j] = _time(node[j] + 1.0, steps, horizon) - _time(node[j], steps, horizon)
        node[j] += 1.0


@leaf
def _take_step(program: Program, paths: Array, drive: Array, steps: int, horizon: float, m: int) -> None:
    clock, node, margin, length = paths[CLOCK], paths[NODE], paths[MARGIN], drive[LENGTH]
    for j in range(m):
        length[j] = length[j] if margin[j] > 0.0 else 0.0
    run(program.step, program, paths, drive, m)
    for j in range(m):
        clock[j] = _time(node[j], steps, horizon) if length[j] > 0.0 else clock[j]


@leaf
def _draw(
    noise: Noise, row: int, drive: Array, quasi: bool, owners: np.ndarray, nodes: Array, m: int
) -> None:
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


@kernel
def advance(program: Program, walk: Walk, noise: Noise, records: Array, out: Array) -> int:
    """Run copies of records, shaped (n, sides, rows), until either side stops. Returns the steps taken."""
    n, sides, rows = out.shape
    paths, drives = np.empty((sides, rows, LANES)), np.empty((3, 1 + program.motions, LANES))
    owners, leaving = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    quasi, fine, last = walk.fresh and len(noise.normals) > 0, paths[0], paths[sides - 1]
    m = gone = min(n, LANES)
    taken = row = work = 0
    for j in range(m):
        leaving[j] = j
    while True:
        for k in range(gone - 1, -1, -1):
            j = leaving[k]
            if taken < n:
                source = 0 if len(records) == 1 else taken // walk.copies
                for side in range(sides):
                    for i in range(rows):
                        paths[side, i, j] = records[source, side, i]
                owners[j], taken = taken, taken + 1
            else:
                m -= 1
                for side in range(sides):
                    for i in range(rows):
                        paths[side, i, j] = paths[side, i, m]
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
            for side in range(sides):
                for i in range(rows):
                    out[owners[leaving[k]], side, i] = paths[side, i, leaving[k]]


@kernel
def settle(program: Program, records: Array, out: Array, wreck: Array) -> None:
    """The functional of each stopped path in records shaped (n, rows)."""
    n, rows = records.shape
    paths, results = np.empty((rows, LANES)), np.empty((1, LANES))
    for first in range(0, n, LANES):
        m = min(LANES, n - first)
        for j in range(m):
            for i in range(rows):
                paths[i, j] = records[first + j, i]
        run(program.observe, program, paths, results, m)
        if broken(paths, m, wreck):
            return
        for j in range(m):
            out[first + j] = results[0, j]
