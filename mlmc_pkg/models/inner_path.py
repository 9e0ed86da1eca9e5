"""A scalar SDE inside a nested expectation, by Milstein's scheme."""

import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import pydantic
import sympy

from mlmc_pkg.models.tables import Table, Variables, is_smooth, require_finite
from mlmc_pkg.numerics.compiled import Array, load_generated
from mlmc_pkg.numerics.formulas import PRELUDE, Formula, assignments, derivative, parse, symbol
from mlmc_pkg.numerics.randomness.stream import Stream
from mlmc_pkg.validation import Positive, Schema

_SOURCE = """{prelude}from mlmc_pkg.numerics.randomness.philox import fill_normals

@inline
def milstein_step(x, t, h, dw, {scalars}):
{step}    return moved

@kernel
def advance(ends, steps, h, noise, {arrays}):
    work, rows, root_h = np.empty((2, LANES)), ends.shape[1], math.sqrt(h)
    for i in range(rows):
        for first in range(0, ends.shape[2], LANES):
            fine, coarse = ends[0, i, first : first + LANES], ends[-1, i, first:]
            z, w = work[0, : fine.size], work[1]
            w[:] = 0.0
            {slices}
            for step in range(steps):
                fill_normals(noise, step * rows + i, first, z)
                for j in range(z.size):
                    fine[j] = milstein_step(fine[j], step * h, h, root_h * z[j], {elements})
                    w[j] += root_h * z[j]
                if step % 2 and len(ends) > 1:
                    for j in range(z.size):
                        coarse[j] = milstein_step(coarse[j], (step - 1) * h, 2.0 * h, w[j], {elements})
                        w[j] = 0.0
"""


class InnerPath(Schema):
    """dX = drift dt + diffusion dW. The formulas may use the outer and inner inputs and the constants."""

    start: Formula
    drift: Formula = "0"
    """A formula of X and t, as is `diffusion`."""
    diffusion: Formula
    horizon: Positive
    steps: int = pydantic.Field(1, ge=1)
    """On level 0."""


@dataclass
class PathSolver:
    """An inner path whose formulas have been parsed over these names."""

    path: InnerPath
    outer: Collection[str]
    inner: Collection[str]
    constants: Collection[str]

    def __post_init__(self) -> None:
        names = [*self.outer, *self.inner, *self.constants]
        start = parse(self.path.start, names, "path.start")
        self.start = Table("path.start", [start], columns=self.outer, cells=self.inner)
        drift = parse(self.path.drift, ["X", "t", *names], "path.drift")
        diffusion = parse(self.path.diffusion, ["X", "t", *names], "path.diffusion")
        self.smooth = is_smooth(drift) and is_smooth(diffusion)
        h, dw = sympy.symbols("#h #dw")
        ito = diffusion * derivative(diffusion, "X") / 2
        self.step = symbol("X") + drift * h + diffusion * dw + ito * (dw * dw - h)
        self.used = sorted(name for name in names if self.step.has(symbol(name)))

    def ends(self, level: int, coupled: bool, rows: int, n: int, variables: Variables, rng: Stream) -> Array:
        """X at the horizon, shaped (1, rows, n); if `coupled`, also with half the steps: (2, rows, n)."""
        steps = self.path.steps << level
        ends = np.repeat(self.start.values(rows, n, variables), 1 + coupled, axis=0)
        noise = rng.noise(n, steps, rows)
        self._advance(ends, steps, self.path.horizon / steps, noise, *(variables[name] for name in self.used))
        return require_finite(ends, "path (which may need more `steps`)")

    @functools.cached_property
    def _advance(self) -> Callable[..., None]:
        parts = dict.fromkeys(self.outer, "[first:]") | dict.fromkeys(self.inner, "[i, first:]")
        used = dict(enumerate(self.used))
        code = {"X": "x", "t": "t", "#h": "h", "#dw": "dw"} | {name: f"b{k}" for k, name in used.items()}
        source = _SOURCE.format(
            prelude=PRELUDE,
            step=assignments({"moved": self.step}, code),
            scalars=", ".join(f"b{k}" for k in used),
            arrays=", ".join(f"a{k}" for k in used),
            slices="; ".join(f"b{k} = a{k}{parts.get(name, '')}" for k, name in used.items()),
            elements=", ".join(f"b{k}[j]" if name in parts else f"b{k}" for k, name in used.items()),
        )
        return load_generated(source).advance
