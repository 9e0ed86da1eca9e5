"""The drift, the diffusion and the drift's Jacobian of an SDE, as arrays whose first axis is PROBES points."""

from collections.abc import Mapping

import numpy as np
import sympy

from mlmc_pkg.models.sde.system import System
from mlmc_pkg.numerics.compiled import Array


def product(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def inverse(matrices: Array, units: Array) -> Array:
    """Return the pseudo-inverses of maps from states to states, computed with each state measured in its `units`.

    The singular value decomposition would otherwise lose the entries of the states whose numbers are small.
    """
    ratios = units[:, None] / units
    return np.linalg.pinv(matrices / ratios, rcond=0.0) * ratios


class Coefficients:
    """States are shaped (PROBES, states) and times (PROBES,). A value that is not finite is returned as 0."""

    def __init__(self, system: System) -> None:
        self.system, self.names = system, list(system.start)
        self.slopes, self.eye = system.slopes(system.drift), np.eye(len(self.names))

    def values(self, formulas: Mapping[str, sympy.Expr], x: Array, t: Array) -> Array:
        """Evaluate a formula for each state. States that have none get 0."""
        point, values = {**dict(zip(self.names, x.T)), "t": t}, np.zeros(x.shape)
        for k, name in enumerate(self.names):
            if formulas.get(name, 0) != 0:
                values[:, k] = self.system.at(formulas[name], point)
        return np.where(np.isfinite(values), values, 0.0)

    def drift(self, x: Array, t: Array) -> Array:
        return self.values(self.system.drift, x, t)

    def noise(self, x: Array, t: Array) -> Array:
        return np.stack([self.values(b, x, t) for b in self.system.noises], axis=2)

    def jacobian(self, x: Array, t: Array) -> Array:
        columns = ({i: self.slopes[i, k] for i in self.names if (i, k) in self.slopes} for k in self.names)
        return np.stack([self.values(column, x, t) for column in columns], axis=2)
