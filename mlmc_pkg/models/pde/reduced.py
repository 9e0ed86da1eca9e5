"""The flow projected on a few pressure fields, as a cheap rung of a ladder (Vidal-Codina et al., 2015)."""

import numpy as np

from mlmc_pkg.compiled import Array
from mlmc_pkg.models.pde.grid import Shape, face_ratios, layer


class ReducedBasis:
    """The mean of some solutions, and their principal deviations from it in the energy of a constant k."""

    def __init__(self, snapshots: Array, shape: Shape, size: int) -> None:
        self.shape, mean = shape, snapshots.mean(axis=1, keepdims=True)
        scaled = np.sqrt(self._conductances(np.ones_like(mean))) * self._drops(snapshots - mean, 0.0)
        mixtures = np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1][:, :size]
        deviations = np.linalg.qr((snapshots - mean) @ mixtures)[0]
        self.vectors = np.hstack([mean, deviations])
        drops = np.hstack([self._drops(mean, 1.0), self._drops(deviations, 0.0)]).T.copy()
        self.products = np.vstack([drops[i] * drops[: i + 1] for i in range(size + 1)])

    def energies(self, resistivity: Array, size: int) -> Array:
        """Each sample's power as a quadratic form in the weights of the mean and `size` deviations."""
        rows, columns = np.tril_indices(size + 1)
        forms = np.empty((resistivity.shape[1], size + 1, size + 1))
        entries = self.products[: len(rows)] @ self._conductances(resistivity)
        forms[:, rows, columns] = forms[:, columns, rows] = entries.T
        return forms

    def solve(self, energies: Array, size: int, with_pressure: bool) -> tuple[Array, Array]:
        """Galerkin's solution is that of least power, and its power is its flux."""
        deviations = slice(1, size + 1)
        coupling = energies[:, deviations, 0]
        weights = -np.linalg.solve(energies[:, deviations, deviations], coupling[..., None])[..., 0]
        vectors = self.vectors[: None if with_pressure else 0]
        flux = energies[:, 0, 0] + np.einsum("nk,nk->n", weights, coupling)
        return flux, vectors[:, :1] + vectors[:, deviations] @ weights.T

    def _sides(self, values: Array) -> list[tuple[Array, Array]]:
        """For each axis, the values below and above its inner faces."""
        grid = values.reshape(*self.shape, -1)
        return [(grid[layer(k, slice(-1))], grid[layer(k, slice(1, None))]) for k in range(len(self.shape))]

    def _drops(self, pressure: Array, inlet: float) -> Array:
        """Across each face: those of the inlet, of the outlet, and the inner ones."""
        ends = pressure.reshape(self.shape[0], -1, pressure.shape[1])
        parts = [inlet - ends[0], ends[-1], *(below - above for below, above in self._sides(pressure))]
        return np.vstack([part.reshape(-1, pressure.shape[1]) for part in parts])

    def _conductances(self, resistivity: Array) -> Array:
        ends, ratios = resistivity.reshape(self.shape[0], -1, resistivity.shape[1]), face_ratios(self.shape)
        inner = (ratio / (below + above) for ratio, (below, above) in zip(ratios, self._sides(resistivity)))
        parts = [ratios[0] / ends[0], ratios[0] / ends[-1], *inner]
        return np.vstack([part.reshape(-1, resistivity.shape[1]) for part in parts])
