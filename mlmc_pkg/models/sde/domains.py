"""The regions that stop a path, as formulas: how far inside a point is, and where it meets the boundary."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import pydantic
import sympy

from mlmc_pkg.models.sde.system import TINY
from mlmc_pkg.numerics.formulas import symbol
from mlmc_pkg.numerics.formulas.parser import Maximum, Step
from mlmc_pkg.validation import Positive, Schema

Point = Mapping[str, sympy.Expr]


class Wall(NamedTuple):
    distance: sympy.Expr  # positive on the inside
    normal: Point  # of unit length; the states that it leaves out are 0


def least(values: list[sympy.Expr]) -> sympy.Expr:
    half = len(values) // 2
    return -Maximum(-least(values[:half]), -least(values[half:])) if half else values[0]


class Ball(Schema):
    radius: Positive
    centre: dict[str, float] | None = pydantic.Field(None, min_length=1)
    """The states that the ball bounds, and its centre in them. By default all, at 0."""


class Domain(Schema):
    """Its sizes are symbols, whose values `numbers` gives, so that changing them compiles nothing."""

    box: dict[str, tuple[float | None, float | None]] | None = None
    """The lower and upper bound of each bounded state; null for an open side."""
    ball: Ball | None = None

    @pydantic.model_validator(mode="after")
    def _has_one_shape(self) -> "Domain":
        if (self.box is None) == (self.ball is None):
            raise ValueError("give either `box: {x: [lower, upper]}` or `ball: {radius: 1}`")
        if self.box is not None and not self._faces:
            raise ValueError("box: there is no bound; add one, such as x: [-1, 1]")
        for name, (lower, upper) in (self.box or {}).items():
            if lower is not None and upper is not None and lower >= upper:
                raise ValueError(f"box.{name}: the lower bound must be below the upper; write [lower, upper]")
        return self

    @functools.cached_property
    def _faces(self) -> list[tuple[str, int, float]]:
        """The state, inward direction and place of each face of the box."""
        sides = [(name, zip((1, -1), bounds)) for name, bounds in (self.box or {}).items()]
        return [(name, sign, at) for name, pair in sides for sign, at in pair if at is not None]

    def names(self) -> list[str]:
        """The states that the config mentions."""
        return list((self.ball.centre if self.ball else self.box) or ())

    def numbers(self) -> dict[str, float]:
        if self.ball:
            centre = self.ball.centre or {}
            return {"@radius": self.ball.radius} | {f"@centre {name}": x for name, x in centre.items()}
        return {f"@face {k}": at for k, (_, _, at) in enumerate(self._faces)}

    def _centre(self, point: Point) -> Point:
        return {name: symbol(f"@centre {name}") for name in self.names()} or dict.fromkeys(point, sympy.S.Zero)

    def walls(self, point: Point) -> list[Wall]:
        if self.ball:
            offsets = {name: point[name] - x for name, x in self._centre(point).items()}
            length = sympy.sqrt(sympy.Add(TINY, *(x**2 for x in offsets.values())))
            return [Wall(symbol("@radius") - length, {name: x / length for name, x in offsets.items()})]
        return [
            Wall(sign * (point[name] - symbol(f"@face {k}")), {name: sympy.S.One})
            for k, (name, sign, _) in enumerate(self._faces)
        ]

    def landing(self, point: Point, units: Point) -> Point:
        """The nearest point of the boundary. In a box, the states that have `units` are measured in them."""
        walls, nearest = self.walls(point), dict(point)
        if self.ball:
            centre = self._centre(point)
            return nearest | {k: centre[k] + symbol("@radius") * x for k, x in walls[0].normal.items()}
        distances = [wall.distance / units.get(name, 1) for (name, _, _), wall in zip(self._faces, walls)]
        gap = Maximum(least(distances), 0)
        for k, ((name, _, _), distance) in enumerate(zip(self._faces, distances)):
            clear = Step(distance - gap)
            nearest[name] = clear * nearest[name] + (1 - clear) * symbol(f"@face {k}")
        return nearest

    def outposts(self, start: Mapping[str, float]) -> list[dict[str, float]]:
        """Points of the boundary at both ends of each bounded state."""
        if not self.ball:
            return [{**start, name: at} for name, _, at in self._faces]
        centre, radius = self.ball.centre or dict.fromkeys(start, 0.0), self.ball.radius
        return [{**start, **centre, name: x + sign * radius} for name, x in centre.items() for sign in (1, -1)]

    def rooms(self, start: Mapping[str, float]) -> list[tuple[list[str], float]]:
        """Each group of states that is enclosed on all sides, and the way from its middle to a wall."""
        if self.ball:
            return [(list(self.ball.centre or start), self.ball.radius)]
        return [([k], (b - a) / 2) for k, (a, b) in (self.box or {}).items() if a is not None and b is not None]
