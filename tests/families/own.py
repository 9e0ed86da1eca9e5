"""Random studies of models as users write them, one run at a time or vectorised."""

import numpy as np
from scipy import stats

from tests.families.questions import BIASED, asked, between, pick

NORMAL = {"distribution": "norm"}
GROWTH = {
    "euler": lambda z: 1 + z,
    "backward_euler": lambda z: 1 / (1 - z),
    "trapezoidal": lambda z: (2 + z) / (2 - z),
    "runge_kutta": lambda z: 1 + z + z**2 / 2 + z**3 / 6 + z**4 / 24,
}
"""What one step of each method multiplies the solution of x' = c x by, where z = c h."""


def solve(level, z, method, steps, damping, angle, variation):
    """x(1) for x' = c x, with c = (i angle - damping)(1 + variation z)."""
    n = steps * 2**level
    return (GROWTH[method]((1j * angle - damping) * (1 + variation * z) / n) ** n).real


def solve_many(level, n, rng, **parameters):
    z = rng.standard_normal(n)
    return solve(level, z, **parameters), solve(max(level - 1, 0), z, **parameters)


def _written(rng, one_run, many, parameters, inputs):
    """The keys of either form of a model, and the range of tolerances that it can afford."""
    if rng.random() < 0.3:
        return {"model": one_run, "parameters": parameters | {"random": dict.fromkeys(inputs, NORMAL)}}, (0.03, 0.15)
    return {"model": many, "parameters": parameters, "block_size": [32, 2**16]}, (0.003, 0.1)


def solver(rng):
    """Decay, or up to 8 periods of an oscillation. The coarsest steps are stable, but need not be accurate."""
    method, oscillates = pick(rng, dict.fromkeys(GROWTH, 1)), rng.random() < 0.7
    angle, damping = between(rng, 1, 50) * oscillates, between(rng, 0.05, 2) if oscillates else between(rng, 0.3, 6)
    size = np.hypot(angle, damping)
    variation = min(between(rng, 0.03, 1) / size, 0.2)
    stable = {"euler": size**2 / max(damping, 1) / 2, "runge_kutta": size}.get(method, damping)
    steps = int(np.ceil(max(stable, between(rng, 2, 20))))
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    values, weights = np.exp((1j * angle - damping) * (1 + variation * z)).real, weights / weights.sum()
    truth = weights @ values
    parameters = {"method": method, "steps": steps, "damping": damping, "angle": angle, "variation": float(variation)}
    keys, shares = _written(rng, solve, solve_many, parameters, "z")
    estimators = BIASED | {"unbiased": 1 * (method in ("trapezoidal", "runge_kutta"))}
    return keys | {"cost_growth": 2, **asked(rng, estimators, np.sqrt(weights @ (values - truth) ** 2), shares)}, truth


def rung(level, z, w, rungs, skew, error, spill, threshold):
    """Each rung is four times as accurate as the last. Only the truth spills beyond a threshold."""
    if level == rungs - 1:
        return np.exp(skew * z) + spill * np.maximum(z - threshold, 0)
    return np.exp(skew * z) * (1 - error * 4.0**-level) + error * 4.0**-level * skew * np.cos(3 * w + level)


def rung_many(level, n, rng, **parameters):
    z, w = rng.standard_normal((2, n))
    return rung(level, z, w, **parameters), rung(max(level - 1, 0), z, w, **parameters)


def ladder(rng):
    """In half of them the cheap models lack a regime that 10% to 50% of the runs enter."""
    rungs, skew, chance = int(rng.integers(2, 6)), between(rng, 0.05, 1), between(rng, 0.1, 0.5)
    threshold, spill = float(stats.norm.isf(chance)), skew * between(rng, 0.1, 10) * (rng.random() < 0.5)
    parameters = {"rungs": rungs, "skew": skew, "error": between(rng, 0.01, 1), "spill": spill, "threshold": threshold}
    truth = np.exp(skew**2 / 2) + spill * (stats.norm.pdf(threshold) - threshold * chance)
    keys, shares = _written(rng, rung, rung_many, parameters, "zw")
    spread = np.hypot(stats.lognorm(skew).std(), spill * np.sqrt(chance) / 2)
    costs = np.cumprod([between(rng, 3, 50) for _ in range(rungs)]).tolist()
    keys |= asked(rng, {"mlmc": 6, "mc": 1, "mlqmc": 2}, spread, shares)
    return keys | {"fidelities": rungs, "costs": costs}, truth
