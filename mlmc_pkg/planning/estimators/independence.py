"""Whether a sampler's samples are independent, judged by how the means of its blocks scatter.

Among blocks of one size, independent samples put a known share of their variance between the blocks, whatever
their law. And the mean cannot depend on the size of the block.
"""

from typing import NamedTuple

import numpy as np

from mlmc_pkg.levels import Level
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.moments import Summary

BEYOND_CHANCE = 6.0
"""In standard errors: once in a billion."""

_FROM_RNG = "Take every random number from `rng`."
_APART = (
    "Compute each sample from random numbers of its own: no regression, moment matching or antithetics across them."
)


class Finding(NamedTuple):
    failure: str = ""  # the error bar would be false
    warning: str = ""


def examine(seen: dict[Level, Summary]) -> Finding:
    varying = {level: summary for level, summary in seen.items() if summary.fine.variance.any()}
    ignores_rng = any(summary.work == 0 for summary in varying.values())
    warning = (
        f"The sampler ignores `rng`, so its samples cannot be reproduced, and may repeat. {_FROM_RNG}" * ignores_rng
    )
    for level, summary in varying.items():
        scatter, freedom = _scatter(summary)
        score = _normal_score(scatter, np.maximum(freedom, 1)) * (freedom > 0)
        if ignores_rng and (score < -BEYOND_CHANCE).any():
            return Finding(f"the sampler ignores `rng`, and its calls on level {level} repeat each other. {_FROM_RNG}")
        opening = f"the samples of one call depend on each other: on level {level}"
        if (score > BEYOND_CHANCE).any():
            return Finding(f"{opening}, they vary less within a call than between calls. {_APART}")
        if _drifts(summary):
            return Finding(f"{opening}, their mean changes with n. {_APART}")
        if (score < -BEYOND_CHANCE).any():
            warning = f"{opening.capitalize()}, calls agree better than chance allows, which may hide a bias. {_APART}"
    return Finding(warning=warning)


def _scatter(summary: Summary) -> tuple[Array, Array]:
    """By output, a chi-squared statistic of the means of equal blocks, and its degrees of freedom."""
    scatter, freedom = np.zeros((2, summary.block_moments.shape[1]))
    for size in np.unique(summary.block_sizes[summary.block_sizes > 1]):
        means, m2, m3, m4 = np.moveaxis(summary.block_moments[summary.block_sizes == size], -1, 0)
        d, n = means - means.mean(axis=0), size * len(means)
        between, total = size * (d * d).sum(axis=0), (m2 + size * d * d).sum(axis=0)
        fourth = (m4 + d * (4 * m3 + d * (6 * m2 + size * d * d))).sum(axis=0)
        usable = (total > 1e-24 * n * means[0] ** 2) & (8 * fourth < total * total)  # not made by a few events
        scatter += np.where(usable, between / np.where(usable, total, 1) * (n - 1), 0)
        freedom += usable * (len(means) - 1)
    return scatter, freedom


def _normal_score(chi_squared: Array, freedom: Array) -> Array:
    """Wilson and Hilferty (1931)."""
    variance = 2 / (9 * freedom)
    return (np.cbrt(chi_squared / freedom) - 1 + variance) / np.sqrt(variance)


def _drifts(summary: Summary) -> bool:
    """Whether the first, smaller blocks have another mean than the rest, by more than any one event could give."""
    sizes, outputs = summary.block_sizes, summary.block_moments.shape[1]
    mean, variance, kurtosis = (values[:outputs] for values in summary.fine[:3])
    ends = np.flatnonzero(np.diff(sizes))
    n = np.cumsum(sizes)[ends, None]
    excess = np.cumsum(sizes[:, None] * (summary.block_moments[..., 0] - mean), axis=0)[ends]
    largest_event = (summary.samples * np.nan_to_num(kurtosis)) ** 0.25
    allowed = np.sqrt(variance) * (BEYOND_CHANCE * np.sqrt(n * (1 - n / summary.samples)) + 2 * largest_event)
    return bool((abs(excess) > allowed + 1e-12 * n * abs(mean)).any())
