"""How fast the mean corrections shrink, and so how much bias lies beyond the last of them.

All arrays have a row per correction and a column per output.
"""

from typing import NamedTuple

import numpy as np

from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.planning import rules

HIGHEST_ORDER = 4.0
"""Of any method in common use."""
SLOWEST = 1.01
"""The ratio that stands for corrections that do not shrink: the bias is then 100 times the last one."""


class Decay(NamedTuple):
    """The last correction has about this `size`, and each further one is smaller by `ratio`."""

    size: Array
    least: Array  # the size if the noise has been unkind
    ratio: Array

    def bias(self, further: int = 0, optimistic: bool = False) -> Array:
        """The sum of the corrections that remain after `further` more levels."""
        return (self.least if optimistic else self.size) * self.ratio**-further / (self.ratio - 1)


def fitted_rate(sizes: Array, errors: Array) -> tuple[Array, Array]:
    """Minus the slope of log2(size) by level, and its standard error; NaN with under two sizes above zero.

    Finer levels weigh more, as they are nearer the asymptote.
    """
    usable = sizes > 0
    safe = np.where(usable, sizes, 1.0)
    noise = (np.minimum(errors, 1e6 * safe) / safe / np.log(2)) ** 2
    finer = np.cumsum(usable[::-1], axis=0)[::-1]
    weights = usable / (noise + (rules.DRIFT * np.maximum(finer, 1)) ** 2)
    levels = np.arange(len(sizes))[:, None]
    with np.errstate(all="ignore"):
        centred = levels - (weights * levels).sum(axis=0) / weights.sum(axis=0)
        lever = weights * centred / (weights * centred**2).sum(axis=0)
    lever = np.where(usable.sum(axis=0) > 1, lever, np.nan)
    return -(lever * np.log2(safe)).sum(axis=0), np.sqrt((lever**2 * noise).sum(axis=0))


def measured_rate(sizes: Array, uncertainty: Array) -> tuple[Array, Array]:
    """The rate of the last four sizes that rest on more than an event or two. `uncertainty` is relative.

    Of the levels with too few samples, those that met an event would seem not to shrink.
    """
    measured = (sizes > 0) & (uncertainty <= rules.EVENTLESS)
    measured = np.where(measured.sum(axis=0) > 1, measured, sizes > 0)
    measured &= np.cumsum(measured[::-1], axis=0)[::-1] <= 4
    return fitted_rate(sizes * measured, sizes * uncertainty)


def towards(hint: Array | float, rate: Array, error: Array) -> Array:
    """A fitted rate, moved towards a hint as far as its error allows, and more readily up than down."""
    return np.where(np.isnan(rate), hint, np.clip(hint, rate - error, rate + rules.CLEAR * error))


def decay(means: Array, errors: Array, alpha: Array | float | None, bound: Array | float = 0.0) -> Decay:
    """From the last four corrections, with their standard errors.

    The rate is never above a declared `alpha`. Without one, the hint is the rate of a `bound` on the means,
    which is better measured than they are, taken between the usual weak orders 1/2 and 1.
    """
    means, errors = means[-4:], errors[-4:]
    clear = np.where(abs(means) > (rules.CLEAR + 1) * errors, abs(means), 0.0)
    hint = np.clip(np.nan_to_num(bound), 0.5, 1.0) if alpha is None else alpha
    rate = towards(hint, *fitted_rate(np.maximum.accumulate(clear[::-1])[::-1], errors))
    low, high = np.maximum(abs(means) - rules.CLEAR * errors, 0), abs(means) + rules.CLEAR * errors
    ratio = 2.0 ** (rules.RATE_MARGIN * np.minimum(rate, HIGHEST_ORDER if alpha is None else alpha))
    if len(means) > 1:
        turns = ((means * low).max(axis=0) > 0) & ((means * low).min(axis=0) < 0)
        drops = (high[1:] < low[:-1] / ratio / rules.DROP)[-2:].any(axis=0)
        ratio = np.where(turns | drops, np.minimum(ratio, rules.TURNING_RATIO), ratio)
        # Whatever the rate, believe a last correction that has clearly shrunk by less.
        before = np.maximum(high[-2], high[-3] / ratio) if len(means) > 2 else high[-2]
        ratio = np.where(low[-1] * ratio > before, before / np.where(low[-1] > 0, low[-1], 1), ratio)
    if len(means) > 2:
        ratio = np.minimum(ratio, _slowing(low[-3:], high[-3:]))
    ratio = np.maximum(ratio, SLOWEST)

    # Each correction predicts the last one, the less surely the further back it lies.
    back = np.arange(len(means))[::-1, None]
    predictions, noise = abs(means) / ratio**back, errors / ratio**back
    unit = np.maximum(predictions.max(axis=0), noise.max(axis=0))
    unit = np.where(unit > 0, unit, 1.0)
    weights = 1 / ((noise / unit) ** 2 + (rules.DRIFT * back * predictions.max(axis=0) / unit) ** 2 + 1e-30)
    size = (weights * predictions).sum(axis=0) / weights.sum(axis=0)
    uncertainty = np.where(noise.any(axis=0), unit / np.sqrt(weights.sum(axis=0)), 0.0)

    # A correction that happens to cross zero must not hide those before it.
    envelope = (low / ratio**back)[-3:].max(axis=0)
    return Decay(np.hypot(np.maximum(size, envelope), uncertainty), np.maximum(size - uncertainty, envelope), ratio)


def _slowing(low: Array, high: Array) -> Array:
    """The ratio that sums a tail whose rate is clearly still falling.

    For corrections l**-p, the inverse of the rate grows by q = 1/p a level, and the tail by 1 / (1 - q).
    """
    with np.errstate(all="ignore"):
        before, now = np.log(low[0] / high[1]), np.log(high[1] / low[2])
        ratio = 1 + np.expm1(now) * (1 - np.minimum(1 / now - 1 / before, 0.9))
    return np.where((before > now) & (now > 0), ratio, np.inf)
