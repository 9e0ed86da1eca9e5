"""Groundwater flow through a lognormal medium (Cliffe, Giles, Scheichl and Teckentrup, 2011).

The field is stationary and exact on the fine grid, so every other cell of it has exactly the law of the
field on the coarse grid. The coarse output is the mean over all such choices of cells: each fine value is
then used once, and the part of the correction that is linear in the finest scales cancels.
"""

import functools
import itertools
import math
from typing import Annotated, ClassVar, Literal

import numpy as np
import pydantic

from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.models.base import Draw, Outputs, Rates
from mlmc_pkg.models.pde import fields, flow, reduced
from mlmc_pkg.models.pde.covariance import Covariance
from mlmc_pkg.models.pde.grid import AXES, GridModel, Interpolation, Shape, centres
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.randomness.stream import Stream
from mlmc_pkg.validation import Listed

Point = Annotated[list[Annotated[float, pydantic.Field(ge=0, le=1)]], Listed]
BasisSize = Annotated[int, pydantic.Field(ge=1, le=128)]


class Darcy(GridModel):
    """Groundwater flow, -div(k grad p) = 0 with lognormal k, from p = 1 at x = 0 to p = 0 at x = 1."""

    unit_nanoseconds: ClassVar[float] = 1.0
    lanes: ClassVar[int] = 8

    variance: float = pydantic.Field(1.0, gt=0, le=25)
    """Of log k, whose mean is 0."""
    correlation_length: float = pydantic.Field(0.3, ge=1e-6, le=1e6)
    covariance: Literal["exponential", "matern"] = "exponential"
    norm: Literal[1, 2] | None = None
    """Of the distance between points. By default 1 for the exponential; Matern's takes only 2."""
    smoothness: float | None = pydantic.Field(None, ge=0.1, le=5)
    """Matern's nu. At 0.5 it is the exponential."""
    field: fields.Method = "auto"
    """How log k is drawn: by `circulant` embedding, by Karhunen-Loeve (`kl`), or the fastest exact way."""
    output: Literal["flux", "log_flux", "pressure", "pressure_field"] = "flux"
    points: list[Point] | None = pydantic.Field(None, min_length=1)
    """Where `pressure` is wanted, such as [[0.25, 0.5]]."""
    resolution: int | None = pydantic.Field(None, ge=2, le=128)
    """Points per axis of `pressure_field`; 16 by default. In a cube it is the plane z = 0.5."""
    cells: int | None = pydantic.Field(None, ge=2, le=2**20)
    """Per axis on level 0; by default set by the correlation length. With `basis_sizes`, the only grid."""
    basis_sizes: list[BasisSize] | None = pydantic.Field(None, min_length=1)
    """Makes the levels reduced bases of these sizes, of which the planner picks some, then the full solve."""

    @pydantic.model_validator(mode="after")
    def _check_covariance(self) -> "Darcy":
        if (self.covariance == "matern") != (self.smoothness is not None):
            raise ValueError("`smoothness` and `covariance: matern` go together; give both or neither")
        if self.covariance == "matern" and self.norm == 1:
            raise ValueError("norm: Matern's function of the 1-norm need not be a covariance; use 2")
        return self

    @pydantic.model_validator(mode="after")
    def _check_output(self) -> "Darcy":
        if (self.output == "pressure") != (self.points is not None):
            raise ValueError("`points` and `output: pressure` go together; give both or neither")
        if self.resolution and self.output != "pressure_field":
            raise ValueError("`resolution` is for `output: pressure_field`; remove it or change the output")
        if any(len(point) != self.dimension for point in self.points or []):
            example = [[0.25, 0.5, 0.5][: self.dimension]]
            raise ValueError(f"points: each needs {self.dimension} coordinates; write them as {example}")
        if self.points and len(set(map(tuple, self.points))) < len(self.points):
            raise ValueError("points: a point is given twice; keep one")
        return self

    @pydantic.model_validator(mode="after")
    def _check_ladder(self) -> "Darcy":
        if not (sizes := self.basis_sizes):
            return self
        if not self.cells:
            raise ValueError("`basis_sizes` needs `cells`, the fixed grid whose solution is estimated; add it")
        cells = self.cells**self.dimension
        if sizes != sorted(set(sizes)) or sizes[-1] >= cells:
            raise ValueError(f"basis_sizes: give rising sizes, all below the {cells} cells of the grid")
        if (size := 128 * self.dimension * cells * (sizes[-1] + 32)) > 2**32:
            raise ValueError(f"basis_sizes: the basis needs {size / 2**30:,.1f} GB; lower its size or `cells`")
        return self

    @functools.cached_property
    def _law(self) -> Covariance:
        norm = 1 if self.dimension == 1 else self.norm or (2 if self.smoothness else 1)
        return Covariance(self.variance, self.correlation_length, norm, self.smoothness or 0.5)

    @property
    def _coarsest(self) -> int:
        """Cells no wider than the correlation length: on wider ones, corrections do not yet shrink."""
        return self.cells or max(4, 2 ** math.ceil(-math.log2(self.correlation_length)))

    def _grids(self, level: Level) -> list[tuple[int, Shape]]:
        """On a ladder, only the last rung solves on a grid."""
        if not self.basis_sizes:
            return self.grids(level, self._coarsest)
        return self.grids(Level.step(0), self._coarsest) if level.fine == len(self.basis_sizes) else []

    @functools.cached_property
    def _places(self) -> Array:
        """Where the pressure is wanted, shaped (points, dimension)."""
        if self.output != "pressure_field":
            return np.reshape(self.points or [], (-1, self.dimension))
        line = centres(self.resolution or 16).tolist()
        return np.array(list(itertools.product(*[line, line, [0.5]][: self.dimension])))

    def outputs(self) -> Outputs:
        if not self._places.size:
            return Outputs([self.output])
        names = [f"p({', '.join(f'{x:.10g}' for x in place)})" for place in self._places]
        if self.output == "pressure":
            return Outputs(names, certain=np.flatnonzero(self._places[:, 0] % 1 == 0).tolist())
        return Outputs(names, dict(zip(AXES[:2], self._places.T.tolist())))

    def picture(self) -> tuple[str, Array]:
        """A plane of a cube has the law of a square. A long period leaves room for fewer cells."""
        side = int(np.clip(1024 / self._law.likely_period(), 16, 128))
        shape = (fields.FEW_CELLS,) if self.dimension == 1 else (side, side)
        values = fields.field("auto", self._law, shape).draw(1, Stream(np.random.PCG64(0)))
        return "A sample of log k", values.reshape(shape)

    def rates(self) -> Rates:
        """On a line, 1 / flux is the midpoint rule for the integral of 1 / k. Elsewhere the rates vary."""
        on_a_line = self.dimension == 1 and self._law.smoothness >= 0.5 and not self.basis_sizes
        resolved = self._coarsest * self.correlation_length >= 1
        return Rates(2.0, 4.0) if on_a_line and resolved and not self._places.size else Rates()

    def fidelities(self) -> int | None:
        return len(self.basis_sizes) + 1 if self.basis_sizes else None

    def couples(self, fine: int, coarse: int) -> bool:
        return coarse < fine if self.basis_sizes else super().couples(fine, coarse)

    def directions(self) -> int:
        return 1 if self.basis_sizes else self.dimension

    def refuses_quasi_random(self) -> str | None:
        return None if self.field == "kl" else "it needs the field's largest terms first; set `field: kl`"

    def cost(self, level: Level) -> float:
        """Rough nanoseconds. The subgrids of one shape have as many cells together as the finest grid."""
        points, sizes = len(self._places), self._sizes(level)
        total = sum(reduced.nanoseconds(size, points) for size in sizes) + 1000.0 * bool(sizes)
        if shapes := [shape for _, shape in self._grids(level)]:
            per_cell = self._field_needs(shapes[0])[0] + 5.0 * bool(sizes)
            for shape in shapes:
                reading = (10.0 + 2 ** (self.dimension + 1) * points) / math.prod(shape)
                per_cell += 1.0 + flow.needs(shape, points > 0)[0] + reading
            total += per_cell * math.prod(shapes[0])
        return total

    def memory(self, level: Level) -> float:
        solvers = sum(math.prod(shape) * flow.needs(shape, True)[1] for _, shape in self._grids(level))
        return self._memory_of_each(level) + solvers

    def batch(self, level: Level) -> int:
        """The solvers' workspace is shared, so it does not count."""
        return self.fitting(self._memory_of_each(level))

    def _memory_of_each(self, level: Level) -> float:
        bases = sum(16.0 * (size**2 + reduced.MOST_BLOCKS) for size in self._sizes(level))
        field = sum(math.prod(shape) * (self._field_needs(shape)[1] + 24) for _, shape in self._grids(level)[:1])
        return bases + field + 128.0 * self._places.size

    def _field_needs(self, shape: Shape) -> tuple[float, float]:
        return fields.kind(self.field, self._law, shape).needs(self._law, shape)

    def prepare(self) -> None:
        if self.basis_sizes:
            _ = self._basis

    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        """The random fields are log(1 / k), which has the law of log k."""
        if not (grids := self._grids(level)):
            rungs = self._project(level, self._basis.draw_means(n, rng))
            return Draw(rungs[0], rungs[-1])
        finest = grids[0][1]
        field = fields.field(self.field, self._law, finest).draw(n, rng)
        coarse = [(1.0, self._project(level, self._basis.averages @ field)[0])] if self._sizes(level) else []
        resistivity = np.exp(field, out=field)
        fine = self._solve(resistivity, finest)
        for sign, shape in grids[1:]:
            values = self._solve(_subgrids(resistivity, finest, shape), shape)
            coarse += [(-sign * n / len(values), part) for part in np.split(values, len(values) // n)]
        return Draw(fine, coarse or fine)

    def _solve(self, resistivity: Array, shape: Shape) -> Array:
        flux, pressure = flow.solve(resistivity, shape, self._places.size > 0)
        if self._places.size and shape not in self._interpolations:
            self._interpolations[shape] = Interpolation.at(self._places, shape)
        return self._select(flux, self._interpolations[shape].of(pressure) if self._places.size else pressure)

    @functools.cached_property
    def _interpolations(self) -> dict[Shape, Interpolation]:
        return {}

    def _select(self, flux: Array, pressures: Array) -> Array:
        return flux if self.output == "flux" else np.log(flux) if self.output == "log_flux" else pressures.T

    def _sizes(self, level: Level) -> list[int]:
        """Of the reduced bases that a level uses, the larger first."""
        sizes = self.basis_sizes or []
        return [sizes[rung] for rung in (level.fine, level.coarse) if ALONE < rung < len(sizes)]

    @functools.cached_property
    def _basis(self) -> reduced.ReducedBasis:
        shape = (self._coarsest,) * self.dimension
        return reduced.ReducedBasis(self._law, shape, max(self.basis_sizes or []), self._places)

    def _project(self, level: Level, block_means: Array) -> list[Array]:
        k = np.exp(-block_means)
        return [self._select(*self._basis.solve(k, size)) for size in self._sizes(level)]


def _subgrids(values: Array, fine: Shape, coarse: Shape) -> Array:
    """Each way to take every other cell along the halved axes, side by side: (coarse cells, ways * n)."""
    split = values.reshape(*(k for whole, part in zip(fine, coarse) for k in (part, whole // part)), -1)
    axes = 2 * len(fine)
    return split.transpose(*range(0, axes, 2), *range(1, axes, 2), axes).copy().reshape(math.prod(coarse), -1)
