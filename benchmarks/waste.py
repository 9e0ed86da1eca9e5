"""How much more than the optimum the planner spends, and what it saves over other estimators."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import mlmc_pkg
from benchmarks.timing import Table
from tests import toys


def _runs(seeds: int, **study: Any) -> xr.Dataset:
    results = [mlmc_pkg.estimate(**study, seed=seed)[["cost", "plain_cost", "rounds"]] for seed in range(seeds)]
    return xr.concat(results, "seed")


def _waste(payoff: str, tolerance: float, **parameters: float) -> list[str | float]:
    """The true level statistics come from a far tighter run, and a last correction's tail is taken as geometric."""
    study: dict[str, Any] = {"model": "gbm", "parameters": {"payoff": payoff, **parameters}}
    truth = mlmc_pkg.estimate(**study, tolerance=tolerance / 8, seed=10**6).isel(output=0)
    means, roots = truth.level_mean.values, np.cumsum(np.sqrt(truth.level_variance * truth.level_cost).values)
    left = tolerance**2 - (means.sum() - np.cumsum(means) + means[-1]) ** 2
    least = np.min(roots[left > 0] ** 2 / left[left > 0])
    runs = _runs(20, **study, tolerance=tolerance)
    return [payoff, tolerance, runs.cost.mean().item() / least, runs.rounds.median().item()]


def _extrapolation(name: str, **study: Any) -> list[str | float]:
    plain, extrapolated = (_runs(5, **study, estimator=estimator).cost.mean().item() for estimator in ("mlmc", "ml2r"))
    return [name, study["tolerance"], plain / extrapolated]


def run() -> Iterator[Table]:
    rows = [_waste(payoff, 0.005) for payoff in ("call", "asian", "lookback")]
    rows += [
        _waste("put", 0.0025),
        _waste("digital", 1e-4),
        _waste("down_and_out", 0.005, barrier=85),
        _waste("up_and_out", 0.003, barrier=130),
    ]
    yield Table("Waste of `mlmc` on `gbm`, over 20 seeds", ["payoff", "tolerance", "work / optimum", "rounds"], rows)
    rows = [
        _extrapolation(
            "Euler digital (beta = 1/2, gamma = 1)",
            model="gbm",
            parameters={"payoff": "digital", "scheme": "euler"},
            tolerance=2e-4,
        ),
        _extrapolation(
            "synthetic (beta = 1, gamma = 2)",
            model=toys.with_rates(1, 1),
            cost_growth=4,
            rates={"alpha": 1},
            tolerance=0.005,
        ),
    ]
    yield Table("Saving of `ml2r` over `mlmc`, over 5 seeds", ["case", "tolerance", "ratio of work"], rows)
