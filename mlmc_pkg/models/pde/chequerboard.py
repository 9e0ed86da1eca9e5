"""Where multigrid keeps its unknowns: all grids in one flat array, each as a red run and a black one.

A grid is padded to odd strides. The colour of a cell is then the parity of its flat index, and its neighbour
in any direction lies at a fixed distance in the other run, so that a sweep is one contiguous loop.
Padding and margins conduct nothing.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlmc_pkg.models.pde.grid import Shape, along, centres, face_ratios, layer
from mlmc_pkg.numerics.compiled import Array

RED, BLACK = 0, 1


class Board(NamedTuple):
    start: NDArray[np.intp]  # (grids, colour): where the run begins
    length: NDArray[np.intp]  # (grids,): of each run
    above: NDArray[np.intp]  # (grids, colour, axis): where the run of its upper neighbours begins
    below: NDArray[np.intp]
    stretch: Array  # (grids, axis): the width of a cell over that on the next coarser grid
    parent: NDArray[np.uint32]  # by place: the place of the coarser cell that holds it; 0 for padding
    place: NDArray[np.uint32]  # by cell of the finest grid
    ratios: Array  # (axis, place on the finest grid): `face_ratios` of the upper faces; 0 on the boundary
    walls: Array  # (2, place on the finest grid): those of the faces on the inlet and the outlet
    guess: Array  # by place on the finest grid: the pressure where k is constant


def coarsenings(shape: Shape) -> list[Shape]:
    """Down to one cell. Only the axes with the thinnest cells are halved, as only they are smoothed."""
    shapes = [shape]
    while (most := max(shapes[-1])) > 1:
        shapes.append(tuple((cells + 1) // 2 if 3 * cells > 2 * most else cells for cells in shapes[-1]))
    return shapes


@functools.lru_cache(8)
def board(shape: Shape) -> Board:
    shapes, axes = coarsenings(shape), len(shape)
    starts, lengths, aboves, belows, places, ends = [], [], [], [], [], [0]
    for grid in shapes:
        strides = np.array([math.prod(cells | 1 for cells in grid[axis + 1 :]) for axis in range(axes)])
        flat = sum(along(axis, np.arange(grid[axis]) * strides[axis], axes) for axis in range(axes))
        length, margin = int(np.max(flat)) // 2 + 1, strides[0] // 2 + 1
        start = ends[-1] + margin + np.array([0, length + margin])
        starts.append(start)
        lengths.append(length)
        aboves.append([start[1 - colour] + (colour + strides) // 2 for colour in (RED, BLACK)])
        belows.append([start[1 - colour] + (colour - strides) // 2 for colour in (RED, BLACK)])
        places.append((start[flat % 2] + flat // 2).astype(np.uint32))
        ends.append(start[BLACK] + length + margin)

    parent, stretch = np.zeros(ends[-1], np.uint32), np.ones((len(shapes), axes))
    for k, (fine, coarse) in enumerate(zip(places, places[1:])):
        halved = np.not_equal(fine.shape, coarse.shape)
        stretch[k, halved] = 0.5
        parent[fine] = coarse[np.ix_(*(np.arange(cells) >> int(by) for cells, by in zip(fine.shape, halved)))]

    ratios, walls, guess = np.zeros((axes, ends[1])), np.zeros((2, ends[1])), np.zeros(ends[1])
    for axis, ratio in enumerate(face_ratios(shape)):
        ratios[axis, places[0][layer(axis, slice(-1))]] = ratio
    walls[0, places[0][0]] = walls[1, places[0][-1]] = face_ratios(shape)[0]
    guess[places[0]] = along(0, 1 - centres(shape[0]), axes)
    runs = np.array(starts), np.array(lengths), np.array(aboves), np.array(belows)
    return Board(*runs, stretch, parent, places[0].ravel(), ratios, walls, guess)
