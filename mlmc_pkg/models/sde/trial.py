"""The scales of an SDE's states, from rough trial paths that need neither a compiled kernel nor a unit."""

import math

import numpy as np

from mlmc_pkg.models.sde.coefficients import Coefficients, product
from mlmc_pkg.models.sde.scales import Scales, distant_offsets, have_met, travel_and_spread
from mlmc_pkg.models.sde.system import PROBES, System
from mlmc_pkg.numerics.compiled import Array

FEWEST_STEPS, MOST_ATTEMPTS = 8, 192
SETTLED = 4.0
"""Without a horizon, a trial ends after this many decay times of the slowest mode."""
NEWTON_STEPS = 64


def trial_scales(system: System, span: float, hurst: float = 0.5, jump_deviation: float = 0.0) -> Scales:
    """Measure the scales up to the time `span`, or until the paths have settled if that is 0.

    The steps are linearly implicit. Their length doubles after each, and is halved while a mode grows or the Jacobian
    changes too much within one. Both tests read eigenvalues, which do not depend on the states' units. Jumps are
    replaced by a Brownian motion whose deviation over unit time is `jump_deviation`.
    """
    field, rng, start = Coefficients(system), np.random.default_rng(0), system.typical_start
    x = np.array([np.broadcast_to(value, PROBES) for value in system.start.values()], float).T
    time, lengths = 0.0, travel_and_spread(start, x.T)
    slopes = field.jacobian(x, np.zeros(PROBES))
    modes = np.linalg.eigvals(slopes)
    rate = max(abs(modes).max(), 1 / span if span else 0.0)
    h = 1 / (FEWEST_STEPS * (rate or 1.0))
    with np.errstate(all="ignore"):
        for _ in range(MOST_ATTEMPTS):
            t, z = time + h * rng.random(PROBES), rng.standard_normal((PROBES, len(system.noises) + 1))
            force = h * field.drift(x, t) + h**hurst * product(field.noise(x, t), z[:, 1:])
            force += jump_deviation * math.sqrt(h) * field.values(system.jumps, x, t) * z[:, :1]
            damping = _inverse_or_zero(field.eye - h * slopes)
            moved = x + product(damping, force)
            moved = np.where((abs(moved) < 1e100).all(axis=1, keepdims=True), moved, x)
            later = field.jacobian(moved, t)
            bend = abs(np.linalg.eigvals(np.nan_to_num(h * damping @ (later - slopes)))).max(axis=1)
            if (np.maximum(bend, h * modes.real.max(axis=1)) > 0.6).mean() > 1 / 4:
                h /= 2
                continue
            x, slopes, modes, time = moved, later, np.linalg.eigvals(later), time + h
            lengths = np.maximum(lengths, travel_and_spread(start, x.T))
            if time >= span if span else time * np.median(-modes.real.max(axis=1)) > SETTLED:
                break
            h = min(2 * h, span / FEWEST_STEPS if span else math.inf)
    return Scales.of(start, *lengths)


def _inverse_or_zero(matrices: Array) -> Array:
    """A path whose matrix is singular gets zero, and so stays where it is."""
    regular = np.linalg.slogdet(matrices)[0] != 0
    inverses = np.zeros_like(matrices)
    inverses[regular] = np.linalg.inv(matrices[regular])
    return inverses


def with_equilibria(system: System, scales: Scales) -> Scales:
    """Widen the travel to the stable equilibria that Newton's method finds, such as wells that no trial path saw."""
    field, start, t = Coefficients(system), system.typical_start, np.zeros(PROBES)
    pairs = start[:, None, None] + distant_offsets(scales.travel, PROBES)
    with np.errstate(all="ignore"):
        for _ in range(NEWTON_STEPS):
            for x in pairs.transpose(1, 2, 0):
                x -= product(_inverse_or_zero(field.jacobian(x, t)), field.drift(x, t))
            if (met := have_met(pairs, scales.travel)).all():
                break
    stable = np.linalg.eigvals(field.jacobian(pairs[:, 0].T, t)).real.max(axis=1) < 0
    return scales.reaching(pairs[:, 0, met & stable] - start[:, None])
