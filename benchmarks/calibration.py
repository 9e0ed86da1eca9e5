"""Is the error bar true, and at what waste? Over many seeds: python -m benchmarks.calibration [part of a name]"""

import concurrent.futures
import contextlib
import io
import multiprocessing
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import mlmc_pkg
from benchmarks.timing import Table
from mlmc_pkg.numerics.compiled import Array
from tests import toys
from tests.cases import references


class Case(NamedTuple):
    name: str
    study: dict[str, Any]
    truth: float
    seeds: int = 200


def _cases() -> list[Case]:
    known = [
        Case(case.name, {**case.study, "estimator": estimator}, case.value, case.seeds)
        for case in references()
        for estimator in case.estimators
        if case.seeds
    ]
    traps = [
        Case(f"trap: {name}", {"model": model, "tolerance": tolerance, "cost_growth": 2}, truth)
        for name, (model, tolerance, truth) in toys.TRAPS.items()
    ]
    multi = {"model": toys.product, "indices": 2, "estimator": "mimc", "cost_growth": 2, "block_size": [32, 2**20]}
    asian = next(case for case in known if case.name == "gbm.asian" and case.study["estimator"] == "mlqmc")
    known.append(asian._replace(name="gbm.asian at 0.001", study=asian.study | {"tolerance": 0.001}))
    return [*known, Case("product of two indices", multi | {"tolerance": 0.02}, toys.PRODUCT_MEAN), *traps]


CASES = _cases()


def _runs(study: dict[str, Any], seeds: int) -> dict[str, Array]:
    """Each variable of the dataset at the last output, by seed. A run that does not converge counts too."""
    results = []
    for seed in range(seeds):
        with contextlib.redirect_stderr(io.StringIO()):
            try:
                results.append(mlmc_pkg.estimate(**study, seed=seed))
            except mlmc_pkg.NotConverged as error:
                results.append(error.result)
    found = {
        name: np.array([r[name].values.flat[-1] for r in results])
        for name in ("estimate", "lower", "upper", "cost", "rounds")
    }
    return found | {"warned": np.array([bool(r.attrs["warnings"]) for r in results])}


def _calibrate(number: int) -> list[str | float]:
    name, study, truth, seeds = CASES[number]
    runs = _runs(study, seeds)
    squares = ((runs["estimate"] - np.ravel(truth)[-1]) / study["tolerance"]) ** 2
    rmse = np.sqrt(squares.mean())
    covered = (runs["lower"] <= np.ravel(truth)[-1]) & (np.ravel(truth)[-1] <= runs["upper"])
    ratio = f"{rmse:.2f} ± {squares.std() / np.sqrt(seeds) / (2 * rmse):.2f}"
    return [
        name,
        study.get("estimator", "mlmc"),
        seeds,
        ratio,
        f"{covered.mean():.1%}",
        np.median(runs["rounds"]),
        f"{runs['warned'].mean():.0%}",
    ]


def _waste(payoff: str, tolerance: float, **parameters: float) -> list[str | float]:
    """The true level statistics come from a far tighter run, and a last correction's tail is taken as geometric."""
    study: dict[str, Any] = {"model": "gbm", "parameters": {"payoff": payoff, **parameters}}
    truth = mlmc_pkg.estimate(**study, tolerance=tolerance / 8, seed=10**6).isel(output=0)
    means, roots = truth.level_mean.values, np.cumsum(np.sqrt(truth.level_variance * truth.level_cost).values)
    left = tolerance**2 - (means.sum() - np.cumsum(means) + means[-1]) ** 2
    least = np.min(roots[left > 0] ** 2 / left[left > 0])
    runs = _runs(study | {"tolerance": tolerance}, 20)
    return [payoff, tolerance, runs["cost"].mean() / least, np.median(runs["rounds"])]


def _extrapolation(name: str, **study: Any) -> list[str | float]:
    plain, extrapolated = (_runs(study | {"estimator": estimator}, 5)["cost"].mean() for estimator in ("mlmc", "ml2r"))
    return [name, study["tolerance"], plain / extrapolated]


def run(part: str = "") -> Iterator[Table]:
    with concurrent.futures.ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as pool:
        rows = []
        for row in pool.map(_calibrate, [k for k, case in enumerate(CASES) if part in case.name]):
            print(*row, file=sys.stderr)  # the whole study takes a while
            rows.append(row)
    header = ["case", "estimator", "seeds", "true RMSE / tolerance", "95% interval holds", "rounds", "warned"]
    yield Table("Calibration", header, rows)
    if part:
        return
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


if __name__ == "__main__":
    for table in run(*sys.argv[1:2]):
        print(table, flush=True)
