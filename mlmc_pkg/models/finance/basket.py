"""Options on a weighted sum of correlated geometric Brownian motions (Giles, 2009).

Each asset has a motion of its own, so Milstein's scheme needs no Levy areas.
"""

import functools
import math
from typing import Annotated, Any, Self

import numpy as np
import pydantic

from mlmc_pkg.levels import Level
from mlmc_pkg.models.finance.milstein import Path, last_step_mean, milstein_step
from mlmc_pkg.models.finance.option import Option
from mlmc_pkg.models.finance.tracks import COARSE, FINAL, FINE, Watch, draw_bridges, move, move_by_halves, open_track
from mlmc_pkg.numerics.compiled import LANES, Array, kernel, leaf
from mlmc_pkg.numerics.randomness.philox import Noise, fill_normals
from mlmc_pkg.numerics.randomness.stream import Stream
from mlmc_pkg.validation import Positive

Correlation = Annotated[float, pydantic.Field(ge=-1 - 1e-12, le=1 + 1e-12)]

ROUNDING = 1e-10


class Basket(Option):
    """Options on a basket of correlated assets."""

    spot: Positive | list[Positive] = 100.0
    """One per asset, or one for all. The lists set the number of assets."""
    volatility: Positive | list[Positive] = 0.2
    """One per asset, or one for all."""
    weights: list[float] | None = None
    """The basket is the sum of weight times price; by default the mean. Negative weights make a spread."""
    correlation: Correlation | list[list[Correlation]] = 0.0
    """One for all pairs, or a matrix."""

    @pydantic.model_validator(mode="after")
    def _lists_agree(self) -> Self:
        given = {key: getattr(self, key) for key in ("spot", "volatility", "weights", "correlation")}
        lengths = {key: len(value) for key, value in given.items() if isinstance(value, list)}
        if not lengths or 0 in lengths.values():
            raise ValueError("give `spot` as a list, with one price per asset")
        if len(set(lengths.values())) > 1:
            counts = ", ".join(f"`{key}` has {length}" for key, length in lengths.items())
            raise ValueError(f"each list needs one entry per asset, but {counts}")
        if self.weights and not any(self.weights):
            raise ValueError("all `weights` are zero; give at least one asset a weight")
        d = max(lengths.values())
        # Written out in full, so that all ways of writing one basket share their samples.
        full: dict[str, Any] = given | {"weights": self.weights or 1 / d}
        for key in ("spot", "volatility", "weights"):
            object.__setattr__(self, key, np.broadcast_to(full[key], d).tolist())
        object.__setattr__(self, "correlation", _correlation_matrix(self.correlation, d).tolist())
        return self

    @functools.cached_property
    def _assets(self) -> tuple[Array, Array, Array]:
        """The value of each holding, its volatility, and the factor that correlates the motions."""
        holdings = np.multiply(self.spot, np.array(self.weights))
        return holdings, np.array(self.volatility), _cholesky(np.array(self.correlation))

    def diffusion(self) -> tuple[float, float]:
        return float(np.sum(np.multiply(self.spot, np.array(self.weights)))), float(np.max(self.volatility)) ** 2

    def cost(self, level: Level) -> float:
        d = len(self.weights or ())
        return self.steps(level) * d * (1 + d / 50) + self.splits(level)

    def simulate(self, level: Level, rng: Stream, record: Array) -> None:
        holdings, sigmas, factor = self._assets
        steps, watch = self.steps(level), self.watch(math.fsum(holdings))
        path = Path(self.rate, 0.0, self.maturity / steps, 0.5, steps, self.ratio(level))
        n, draws = record.shape[2], self.bridge_draws(level)
        noise = rng.noise(n, steps - watch.smoothed, len(holdings), uniforms=draws)
        paths(path, holdings, sigmas, factor, watch, noise, record)


def _correlation_matrix(given: float | list[list[float]], d: int) -> Array:
    if not isinstance(given, list):
        if 1 + (d - 1) * given < -ROUNDING:
            raise ValueError(f"{d} assets cannot all have a `correlation` below {-1 / (d - 1):.4g}; raise it")
        return np.where(np.eye(d), 1.0, given)
    if any(len(row) != d for row in given):
        raise ValueError(f"the `correlation` matrix must be square; give each of its {d} rows {d} entries")
    matrix = np.array(given)
    if (abs(np.diag(matrix) - 1) > ROUNDING).any():
        raise ValueError("the `correlation` matrix needs 1 all along its diagonal; is it a covariance?")
    for i, j in np.argwhere(abs(matrix - matrix.T) > ROUNDING) + 1:
        raise ValueError(f"the `correlation` matrix is not symmetric; make ({i}, {j}) and ({j}, {i}) equal")
    if (least := np.linalg.eigvalsh(matrix)[0]) < -ROUNDING:
        raise ValueError(
            f"the `correlation` matrix has the negative eigenvalue {least:.3g}, so no assets can have these "
            "correlations; move them towards zero"
        )
    return matrix


def _cholesky(matrix: Array) -> Array:
    """A singular matrix, such as that of assets that move as one, is nudged until it has a factor."""
    nudge = max(ROUNDING - np.linalg.eigvalsh(matrix)[0], 0.0)
    return np.linalg.cholesky((matrix + nudge * np.eye(len(matrix))) / (1 + nudge))


@leaf
def _add(x: Array, factor: float, total: Array) -> None:
    for j in range(total.size):
        total[j] += factor * x[j]


@leaf
def _add_product(x: Array, y: Array, factor: float, total: Array) -> None:
    for j in range(total.size):
        total[j] += factor * x[j] * y[j]


@leaf
def _draw_increments(h: float, factor: Array, noise: Noise, step: int, first: int, z: Array, dw: Array) -> None:
    d, m = len(factor), z.size
    for i in range(d):
        dw[i, :m] = 0.0
    for k in range(d):
        fill_normals(noise, step * d + k, first, z)
        for i in range(k, d):
            if factor[i, k]:
                _add(z, math.sqrt(h) * factor[i, k], dw[i, :m])


@leaf
def _basket_variance(h: float, sigmas: Array, factor: Array, s: Array, exposure: Array, out: Array) -> None:
    """Over a step, as the sum of the squared exposures to each independent motion."""
    out[:] = 0.0
    for k in range(len(factor)):
        exposure[:] = 0.0
        for i in range(k, len(factor)):
            _add(s[i], sigmas[i] * factor[i, k], exposure)
        _add_product(exposure, exposure, h, out)


@leaf
def _step_asset(p: Path, h: float, dw: Array, last: bool, s: Array, basket: Array) -> None:
    for j in range(basket.size):
        s[j] = last_step_mean(p, s[j], dw[j], h) if last else milstein_step(p, s[j], dw[j], h)
        basket[j] += s[j]


@leaf
def _step_assets(p: Path, h: float, sigmas: Array, dw: Array, last: bool, s: Array, basket: Array) -> None:
    basket[:] = 0.0
    for i in range(len(sigmas)):
        _step_asset(Path(p.rate, sigmas[i], p.h, p.ito, p.steps, p.ratio), h, dw[i], last, s[i], basket)


@kernel
def paths(p: Path, holdings: Array, sigmas: Array, factor: Array, watch: Watch, noise: Noise, record: Array) -> None:
    d = len(holdings)
    s, dw = np.empty((2, d, LANES)), np.empty((2, d, LANES))
    work, log_u, share = np.empty((3, LANES)), np.empty((2, LANES)), np.full(LANES, 1.0 / p.steps)
    for first in range(0, record.shape[2], LANES):
        fine = open_track(watch, record, FINE, first)
        coarse = open_track(watch, record, COARSE, first) if p.ratio > 1 else fine
        m = fine.value.size
        to, variance, bend = work[0, :m], work[1, :m], work[2, :m]
        for which in range(p.ratio):
            for i in range(d):
                s[which, i] = holdings[i]
        for row in range(0, p.steps, p.ratio):
            last = False
            for k in range(p.ratio):
                last = watch.smoothed and row + k == p.steps - 1
                if last:
                    dw[k] = 0.0
                else:
                    _draw_increments(p.h, factor, noise, row + k, first, to, dw[k])
                    draw_bridges(watch, noise, row + k, first, log_u[k, :m])
                if last or watch.kind != FINAL:
                    _basket_variance(p.h, sigmas, factor, s[FINE], to, fine.spread if last else variance)
                _step_assets(p, p.h, sigmas, dw[k], last, s[FINE], to)
                move(fine, to, variance, share, log_u[k])
            if p.ratio == 1:
                continue
            if last or watch.kind != FINAL:
                _basket_variance(p.h, sigmas, factor, s[COARSE], to, coarse.spread if last else variance)
            bend[:] = 0.0
            for i in range(d):
                if watch.kind != FINAL:
                    _add_product(s[COARSE, i], dw[0, i], 0.5 * sigmas[i], bend)
                    _add_product(s[COARSE, i], dw[1, i], -0.5 * sigmas[i], bend)
                _add(dw[1, i], 1.0, dw[0, i, :m])
            _step_assets(p, 2.0 * p.h, sigmas, dw[0], last, s[COARSE], to)
            move_by_halves(coarse, to, bend, variance, share, log_u)
