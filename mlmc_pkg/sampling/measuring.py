"""From a block's samples to its rows of moments, one for each functional."""

from collections.abc import Iterable

import numpy as np

from mlmc_pkg.errors import SampleError
from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.models.base import Draw
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.moments import HEAD, add_scaled, measure, merge, width
from mlmc_pkg.sampling.functionals import PLAIN, Functional
from mlmc_pkg.sampling.shard import Raw

ROUNDING_BETWEEN_MACHINES = 1e-9
"""The relative difference in a block's outputs that another processor or version of a library may make."""


def measured(batches: Iterable[Raw], functionals: list[Functional], quasi: bool) -> list[Array]:
    counts: list[float] = []
    parts: list[list[Array]] = [[] for _ in functionals]
    work = 0.0
    for raw in batches:
        counts.append(raw.values[0].shape[1])
        work += raw.work
        for functional, moments in zip(functionals, parts):
            moments.append(_measure(raw, functional, quasi))
            if functional != PLAIN or not np.isfinite(moments[-1][..., :2]).all():
                _check_finite(raw, moments[-1], int(sum(counts[:-1])))
            if len(moments) > 256:  # so that memory does not grow with the block
                moments[:] = [merge(np.array(counts, float), np.array(moments))]
        if len(counts) > 256:
            counts[:] = [sum(counts)]
    totals = [
        moments[0] if len(counts) == 1 else merge(np.array(counts, float), np.array(moments)) for moments in parts
    ]
    return [np.concatenate([[sum(counts), work, 0.0], total.ravel()]) for total in totals]


def measured_singly(raw: Raw, functionals: list[Functional], seconds: float) -> list[Array]:
    """Each sample is a block, whose means are its values. By functional, a table of their rows."""
    tables = []
    for functional in functionals:
        fine, coarse = _sides(raw, functional)
        moments = np.zeros((n := fine.shape[1], 3, len(fine), width(quasi=False)))
        for k, values in enumerate([fine, fine] if coarse is None else [fine - coarse, fine, coarse]):
            moments[:, k, :, 0] = values.T
        _check_finite(raw, moments, 0)
        tables.append(np.hstack([np.tile([1.0, raw.work, seconds], (n, 1)), moments.reshape(n, -1)]))
    return tables


def joined(parts: list[Raw]) -> Raw:
    values = [np.hstack(term) for term in zip(*(part.values for part in parts))]
    return parts[0]._replace(values=values, work=sum(part.work for part in parts))


def features(raw: Raw, functional: Functional) -> tuple[Array, Array]:
    """Those of the fine and of the coarse side, shaped (features, n). A level alone has zeros for its coarse."""
    fine, coarse = _sides(raw, functional)
    return fine, np.zeros_like(fine) if coarse is None else coarse


def as_raw(draw: Draw, level: Level, n: int) -> Raw:
    sides = [draw.fine] if level.coarse == ALONE else [draw.fine, draw.coarse]
    terms = [
        (k, weight, values)
        for k, side in enumerate(sides)
        for weight, values in (side if isinstance(side, list) else [(1.0, side)])
    ]
    weights = np.zeros((2, len(terms)))
    for term, (k, weight, _) in enumerate(terms):
        weights[k, term] = weight
    values = [np.ascontiguousarray(v.reshape(n, -1).T, dtype=float) for _, _, v in terms]
    return Raw(weights, values, np.nan if draw.work is None else draw.work, draw.note)


def _measure(raw: Raw, functional: Functional, quasi: bool) -> Array:
    outputs, n = raw.values[0].shape
    step = max(2**16 // n, 1)  # features at a time, so that they stay in cache
    parts = []
    for first in range(0, len(functional.columns) or outputs, step):
        parts.append(measure(*_sides(raw, functional, slice(first, first + step)), quasi))
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def _sides(raw: Raw, functional: Functional, part: slice = slice(None)) -> tuple[Array, Array | None]:
    fine, coarse = (_side(raw, weights, functional, part) for weights in raw.weights)
    assert fine is not None
    return fine, coarse


def _side(raw: Raw, weights: Array, functional: Functional, part: slice) -> Array | None:
    total = None
    for weight, values in zip(weights.tolist(), raw.values):
        if weight and total is None:
            total = functional.apply(values, part)
            total = total if weight == 1 and np.count_nonzero(weights) == 1 else weight * total
        elif weight and total is not None:
            add_scaled(total, weight, functional.apply(values, part))
    return total


def _check_finite(raw: Raw, moments: Array, before: int) -> None:
    for is_fine, values in zip(raw.weights[0], raw.values):
        if not np.isfinite(values).all():
            output, sample = np.argwhere(~np.isfinite(values))[0]
            raise SampleError(
                f"the {'fine' if is_fine else 'coarse'} output of sample {before + sample} of the block is "
                f"{str(values[output, sample]).replace('nan', 'NaN')}. Mend the model: no sample may be dropped."
            )
    if not np.isfinite(moments[..., :2]).all():
        raise SampleError("the outputs are so large that their variance overflows; rescale them.")


def same_outputs(first: Array, second: Array, quasi: bool, agreement: float) -> bool:
    """Return whether two rows of a block have the same mean fine and coarse outputs, relative to each output's size."""
    if first.shape != second.shape:
        return False
    one, other = (row[HEAD:].reshape(3, -1, width(quasi))[1:] for row in (first, second))
    size = (abs(other[..., 0]) + np.sqrt(other[..., 1] / second[0])).max(axis=0)
    return bool((abs(one[..., 0] - other[..., 0]) <= agreement * size).all())
