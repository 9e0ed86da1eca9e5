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

from mlmc_pkg.compiled import Array
from mlmc_pkg.formulas import check_names, symbol
from mlmc_pkg.levels import ALONE, Level, power_of_two
from mlmc_pkg.models.base import Draw, Model, Outputs
from mlmc_pkg.models.tables import Expression, Points, Table, Variables, as_term, placed
from mlmc_pkg.randomness.inputs import RandomInput
from mlmc_pkg.randomness.stream import Stream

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
    """Whether a sample on a grid may be the mean of several, which are then interpolated just once."""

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
        term = as_term(self.integrand, [self._name, *self.random, *self.constants], "integrand")
        return Table("integrand", [term], rows=[self._name], columns=self.random)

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
        return len(self.random) + self._nodes(level).size * self._integrand.effort

    def _pool(self, level: int) -> int:
        """Draws per sample: enough for reporting to be a small part of the cost."""
        if level == self._top or not self.pooled:
            return 1
        return power_of_two(8 * REPORTING * self._points.size / self._work(level))

    def cost(self, level: Level) -> float:
        work = self._pool(level.fine) * self._work(level.fine)
        if level.fine == self._top and level.coarse != ALONE:
            work += self._work(level.coarse)
        return work + REPORTING * self._points.size * (1 if level.coarse == ALONE else 2)

    def memory(self, level: Level) -> float:
        per_draw = self._nodes(level.fine).size + len(self.random)
        return 8.0 * (self._pool(level.fine) * per_draw + 4 * self._points.size)

    def batch(self, level: Level) -> int:
        """Few enough for the table of values to stay in the cache."""
        return max(super().batch(level) // 16, 8)

    def fidelities(self) -> int:
        return self._top + 1

    def couples(self, fine: int, coarse: int) -> bool:
        return True

    def in_law(self) -> "Parametric":
        return self.model_copy(update={"pooled": False})

    def outputs(self) -> Outputs:
        names = [f"{self._name}={point:.12g}" for point in self._points]
        return Outputs(names, {self._name: self._points.tolist()}, self._certain)

    @functools.cached_property
    def _certain(self) -> list[int]:
        """The points at which the random inputs drop out of the formula, as in cos(p * x) at p = 0."""
        term, inputs = self._integrand.terms[0], [symbol(name) for name in self.random]
        if not isinstance(term, sympy.Expr):
            return []
        at_points = (term.xreplace({symbol(self._name): sympy.Float(point)}) for point in self._points)
        return [k for k, value in enumerate(at_points) if not value.has(*inputs)]

    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        pool = self._pool(level.fine)
        drawn = {name: self.random[name].draw(pool, n, rng).reshape(-1) for name in sorted(self.random)}
        values = self._at_nodes(level.fine, pool, n, drawn)
        if level.fine != self._top:
            fine = self._interpolated(values)
            if level.coarse == ALONE:
                return Draw(fine, fine)
            return Draw(fine, self._interpolated(values[:: 2 ** (level.fine - level.coarse)]))
        if level.coarse == ALONE:
            return Draw(values.T, values.T)
        return Draw(values.T, self._interpolated(self._at_nodes(level.coarse, pool, n, drawn)))

    def _at_nodes(self, level: int, pool: int, n: int, drawn: Variables) -> Array:
        """Shaped (nodes, n)."""
        nodes = self._nodes(level)
        values = self._integrand.values(nodes.size, pool * n, {**self.constants, **drawn, self._name: nodes})
        return values[0] if pool == 1 else values.reshape(-1, pool, n).mean(axis=1)

    def _interpolated(self, values: Array) -> Array:
        """From the nodes of a grid to the points, linearly; shaped (n, points)."""
        (low, high), gaps = self.interval[self._name], len(values) - 1
        place = (self._points - low) / (high - low) * gaps
        left = place.astype(int).clip(max=gaps - 1)
        share = (place - left)[:, None]
        return ((1.0 - share) * values[left] + share * values[left + 1]).T
