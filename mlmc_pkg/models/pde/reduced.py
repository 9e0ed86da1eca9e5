"""The flow projected on a few pressure fields, as a cheap rung of a ladder (Vidal-Codina et al., 2015).

A rung sees log k only through its means over some blocks of cells. Its matrix is then a sum of one fixed
matrix per block, and those means can be drawn without the field, so its cost is free of the grid's size.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from mlmc_pkg.models.pde import fields, flow
from mlmc_pkg.models.pde.covariance import Covariance
from mlmc_pkg.models.pde.grid import Interpolation, Shape, face_ratios, layer
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.randomness.stream import Stream

MOST_BLOCKS = 128


def nanoseconds(size: int, points: int) -> float:
    """A rough time for one solve."""
    return 300.0 + 100.0 * size + 22.0 * size**2 + points * (1.0 + size / 10)


class ReducedBasis:
    """The mean of some solutions, and their principal deviations from it in the energy of a constant k.

    The solutions have a fixed seed, so the basis depends on the parameters alone.
    """

    def __init__(self, covariance: Covariance, shape: Shape, size: int, places: Array) -> None:
        field, rng = fields.field("auto", covariance, shape), Stream(np.random.PCG64(0))
        snapshots = np.hstack([flow.solve(np.exp(field.draw(4, rng)), shape, True)[1] for _ in range(16 + size)])
        mean = snapshots.mean(axis=1, keepdims=True)
        deviations, (below, above, conductances) = snapshots - mean, _faces(shape)

        def drops(pressure: Array, inlet: float) -> Array:
            """Across each face, scaled so that their squares add up to the power."""
            with_sides = np.vstack([pressure, np.full((2, pressure.shape[1]), [[inlet], [0.0]])])
            return np.sqrt(conductances)[:, None] * (with_sides[below] - with_sides[above])

        scaled = drops(deviations, 0.0)
        vectors = np.linalg.qr(deviations @ np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1][:, :size])[0]
        gradients = np.hstack([drops(mean, 1.0), drops(vectors, 0.0)])

        members = _blocks(shape)
        # Each of a face's two cells has half of it. On the inlet and the outlet, one cell has both halves.
        owners = np.where(below < 0, above, below), np.where(above < 0, below, above)
        halves = (np.vstack([gradients[block[cells]] for cells in owners]) for block in members)
        self.forms = np.array([0.5 * half.T @ half for half in halves])
        self.averages = members / members.sum(axis=1, keepdims=True)
        self.factor = fields.factor(self.averages @ fields.times_covariance(covariance, shape, self.averages).T)
        interpolation = Interpolation.at(places, shape)
        self.mean, self.vectors = interpolation.of(mean), interpolation.of(vectors, inlet=0.0)

    def draw_means(self, n: int, rng: Stream) -> Array:
        """With exactly the law of `averages` times a field."""
        return self.factor @ rng.normals(len(self.factor), n)

    def solve(self, k: Array, size: int) -> tuple[Array, Array]:
        """The flux and the pressures, for k by block. Galerkin's solution has the least power: its flux."""
        power = np.tensordot(k, self.forms[:, : size + 1, : size + 1], (0, 0))
        weights = -np.linalg.solve(power[:, 1:, 1:], power[:, 1:, :1])[..., 0]
        flux = power[:, 0, 0] + np.einsum("nk,nk->n", weights, power[:, 1:, 0])
        return flux, self.mean + self.vectors[:, :size] @ weights.T


def _faces(shape: Shape) -> tuple[NDArray[np.intp], NDArray[np.intp], Array]:
    """The cells below and above each face, where -2 is the inlet and -1 the outlet, and its conductance."""
    index, ratios = np.arange(math.prod(shape)).reshape(shape), face_ratios(shape)
    groups = [(-2, index[0], ratios[0]), (index[-1], -1, ratios[0])]
    for axis, ratio in enumerate(ratios):
        groups.append((index[layer(axis, slice(-1))], index[layer(axis, slice(1, None))], ratio / 2))
    below, above, conductances = zip(*(map(np.ravel, np.broadcast_arrays(*group)) for group in groups))
    return np.concatenate(below), np.concatenate(above), np.concatenate(conductances)


def _blocks(shape: Shape) -> NDArray[np.bool_]:
    """Whether each block holds each cell."""
    count = min(*shape, int(MOST_BLOCKS ** (1 / len(shape))))
    by_axis = [np.arange(count)[:, None] == np.arange(cells) * count // cells for cells in shape]
    return functools.reduce(np.kron, by_axis)
