"""-div(k grad p) = 0 by cell-centred finite volumes: p = 1 at x = 0, p = 0 at x = 1, and no flow elsewhere.

A face conducts as the harmonic mean of k on its two sides. The solvers take 1 / k, shaped (cells, n).
"""

from mlmc_pkg.models.pde import direct, multigrid
from mlmc_pkg.models.pde.grid import Shape
from mlmc_pkg.numerics.compiled import Array

WIDEST_BAND = 25
"""Beyond it multigrid is faster than elimination."""


def solve(resistivity: Array, shape: Shape, with_pressure: bool = False) -> tuple[Array, Array]:
    """The flux, shaped (n,), and the pressure, shaped (cells, n) if it is asked for."""
    solver = direct if direct.bandwidth(shape) <= WIDEST_BAND else multigrid
    return solver.solve(resistivity, shape, with_pressure)


def needs(shape: Shape, with_pressure: bool) -> tuple[float, float]:
    """Rough nanoseconds per cell of a sample, and bytes per cell however many samples there are."""
    band = direct.bandwidth(shape)
    if band <= WIDEST_BAND:
        return 4.0 + 0.5 * band + 0.07 * band**2, 64.0 * (band + 6)
    return (30.0 + 15.0 * len(shape)) * (1.5 if with_pressure else 1.0), 100.0 * len(shape)
