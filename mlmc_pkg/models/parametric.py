"""A whole function g(p) = E[f(x, p)], by interpolation on nested grids (Heinrich, 2001).

The error of interpolation at a given point is erratic from level to level, and vanishes on a node,
so it cannot be extrapolated. The last level therefore evaluates f at the points themselves. That leaves
no bias, and the grids serve as its control variates.
"""

import functools
from typing import ClassVar

import numpy as np
import pydantic
import sympy

from mlmc_pkg.levels import ALONE, Level, power_of_two
from mlmc_pkg.models.base import Draw, Model, Outputs
from mlmc_pkg.models.tables import Expression, Points, Table, Variables, as_term, placed
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.formulas import check_names, symbol
from mlmc_pkg.numerics.randomness.inputs import RandomInput
from mlmc_pkg.numerics.randomness.stream import Stream

REPORTING = 1.0
"""The cost of interpolating to a point and taking its moments, in random numbers."""


class Parametric(Model):
    """An expectation as a function of a parameter."""

    unit_nanoseconds: ClassVar[float] = 2.5

    random: dict[str, RandomInput] = pydantic.Field(min_length=1)
    integrand: Expression
    """A formula or function of the parameter and the random inputs."""
    interval: dict[str, tuple[float, float]]
    """The parameter's name and range, such as {p: [0, 1]}."""
    points: Points = 65
    """Where g is reported: a list, or a number of equally spaced points."""
    constants: dict[str, float] = pydantic.Field(default_factory=dict)
    pooled: bool = True
    """Whether a sample may be the mean of several draws, which are then interpolated just once."""

    @pydantic.model_validator(mode="after")
    def _check(self) -> "Parametric":
        if len(self.interval) != 1:
            raise ValueError("interval: name one parameter, as in {p: [0, 1]}; others go in `constants`")
        check_names(interval=self.interval, random=self.random, constants=self.constants)
        _ = self._integrand, self._points
        return self

    @property
    def _name(self) -> str:
        return next(iter(self.interval))

    @functools.cached_property
    def _integrand(self) -> Table:
        term = as_term(self.integrand, [self._name, *self.inputs.names, *self.constants], "integrand")
        return Table("integrand", [term], rows=[self._name], columns=self.inputs.names)

    @functools.cached_property
    def _points(self) -> Array:
        return placed(self.points, *self.interval[self._name], "interval")

    @property
    def _top(self) -> int:
        """The level of the points. Below it lie the grids with at most half as many gaps."""
        return max((self._points.size - 1).bit_length() - 1, 0)

    def _nodes(self, level: int) -> Array:
        return self._points if level == self._top else np.linspace(*self.interval[self._name], 2**level + 1)

    def _work(self, level: int) -> float:
        return len(self.inputs.names) + self._nodes(level).size * self._integrand.effort

    @property
    def _pool(self) -> int:
        """Draws per sample: enough that reporting does not outweigh them on the coarsest grid."""
        return power_of_two(min(4 * REPORTING * self._points.size / self._work(0), 256)) if self.pooled else 1

    def cost(self, level: Level) -> float:
        work = self._work(level.fine)
        if level.fine == self._top and level.coarse != ALONE:
            work += self._work(level.coarse)
        return self._pool * work + REPORTING * self._points.size * (1 if level.coarse == ALONE else 2)

    def memory(self, level: Level) -> float:
        per_draw = self._nodes(level.fine).size + len(self.inputs.names)
        return 8.0 * (self._pool * per_draw + 4 * self._points.size)

    def batch(self, level: Level) -> int:
        """Few enough for the table of values to stay in the cache."""
        return max(super().batch(level) // 16, min(super().batch(level), 8))

    def fidelities(self) -> int:
        return self._top + 1

    def couples(self, fine: int, coarse: int) -> bool:
        return True

    def vanishing(self, level: Level) -> list[int]:
        """The points on nodes of the coarse grid."""
        if level.coarse == ALONE:
            return []
        place = self._places(2**level.coarse)
        return np.flatnonzero(abs(place - place.round()) < 1e-12).tolist()

    def pilot_samples(self, level: Level) -> int:
        """A pooled sample is already many draws."""
        return min(super().pilot_samples(level), 4096 // self._pool)

    def in_law(self) -> "Parametric":
        return self.model_copy(update={"pooled": False})

    def outputs(self) -> Outputs:
        names = [f"{self._name}={point:.12g}" for point in self._points]
        return Outputs(names, {self._name: self._points.tolist()}, self._certain)

    @functools.cached_property
    def _certain(self) -> list[int]:
        """The points at which the random inputs drop out of the formula, as in cos(p * x) at p = 0."""
        term, inputs = self._integrand.terms[0], [symbol(name) for name in self.inputs.names]
        if not isinstance(term, sympy.Expr):
            return []
        at_points = (term.xreplace({symbol(self._name): sympy.Float(point)}) for point in self._points)
        return [k for k, value in enumerate(at_points) if not value.has(*inputs)]

    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        drawn = {name: values.reshape(-1) for name, values in self.inputs.table(self._pool, n, rng).items()}
        values, exact = self._at_nodes(level.fine, n, drawn), level.fine == self._top
        fine = values.T if exact else self._interpolated(values)
        if level.coarse == ALONE:
            return Draw(fine, fine)
        coarse = self._at_nodes(level.coarse, n, drawn) if exact else values[:: 2 ** (level.fine - level.coarse)]
        return Draw(fine, self._interpolated(coarse))

    def _at_nodes(self, level: int, n: int, drawn: Variables) -> Array:
        """Shaped (nodes, n)."""
        nodes, pool = self._nodes(level), self._pool
        values = self._integrand.values(nodes.size, pool * n, {**self.constants, **drawn, self._name: nodes})
        return values[0] if pool == 1 else np.einsum("ijk->ik", values.reshape(-1, pool, n)) / pool

    def _places(self, gaps: int) -> Array:
        """Of the points, in units of a grid's spacing."""
        low, high = self.interval[self._name]
        return (self._points - low) / (high - low) * gaps

    def _interpolated(self, values: Array) -> Array:
        """From the nodes of a grid to the points, linearly; shaped (n, points)."""
        place = self._places(len(values) - 1)
        left = place.astype(int).clip(max=len(values) - 2)
        share = (place - left)[:, None]
        return ((1.0 - share) * values[left] + share * values[left + 1]).T
