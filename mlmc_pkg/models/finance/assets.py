"""Several assets with correlated Brownian motions, as a config gives them."""

from typing import Annotated, Any, NamedTuple

import numpy as np
import pydantic

from mlmc_pkg.numerics.compiled import Array

Correlation = Annotated[float, pydantic.Field(ge=-1 - 1e-12, le=1 + 1e-12)]

ROUNDING = 1e-10
MOST_ASSETS = 2_000
"""The most assets of a model. Their correlation matrix is dense, and every step multiplies by its factor."""


class Assets(NamedTuple):
    """By asset."""

    start: Array
    growth: Array
    sigma: Array
    factor: Array  # that correlates the motions


def count(model: pydantic.BaseModel, *keys: str) -> int:
    """The common length of those of these parameters that are lists; 0 if none is."""
    lengths = {key: len(value) for key in keys if isinstance(value := getattr(model, key), list)}
    if len(set(lengths.values())) > 1 or 0 in lengths.values():
        counts = ", ".join(f"`{key}` has {length}" for key, length in lengths.items())
        raise ValueError(f"each list needs one entry per asset, but {counts}")
    for key, length in lengths.items():
        if length > MOST_ASSETS:
            raise ValueError(f"`{key}` has {length:,} assets, and the limit is {MOST_ASSETS:,}; use fewer")
    return max(lengths.values(), default=0)


def assets(model: Any, d: int, weights: Any = 1.0) -> Assets:
    parts = np.multiply(model.spot, weights), np.subtract(model.rate, model.dividend), model.volatility
    start, growth, sigma = (np.full(d, part, float) for part in parts)
    return Assets(start, growth, sigma, _cholesky(correlation_matrix(model.correlation, d)))


def correlation_matrix(given: float | list[list[float]], d: int) -> Array:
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
