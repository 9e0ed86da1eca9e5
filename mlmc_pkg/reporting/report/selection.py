"""The parts of a dataset that are shown: a sweep's points, the best tolerance, the leading output, the levels."""

import json
from typing import Any

import numpy as np
import xarray as xr

from mlmc_pkg.reporting.contents import POINT_ATTRIBUTES

_BY_OUTPUT = ("estimate", "standard_error", "bias", "rmse", "lower", "upper", "level_", "fine_")
_BY_TOLERANCE = ("converged", "cost", "plain_cost", "cpu_seconds", "unseen", "rounds", "chosen", "samples")
_OTHER_COORDINATES = ("tolerance", "level", "direction", "index", "input", "region", "mode", "rank")
"""The coordinates that a selection may leave as scalars, and that never lie along `output`."""


def study_of(result: xr.Dataset) -> dict[str, Any]:
    return json.loads(result.attrs["study"])


def swept(result: xr.Dataset) -> list[str]:
    """The swept names that are still dimensions."""
    return [name for name in study_of(result).get("sweep", {}) if name in result.dims]


def restored(result: xr.Dataset) -> xr.Dataset:
    """A selection in the form of a whole result: with its dimensions, and for one point its own attributes."""
    names = list(map(str, result.data_vars))
    had = {
        "tolerance": [name for name in names if name in (*_BY_OUTPUT, *_BY_TOLERANCE)],
        "output": [n for n in names if n.startswith(_BY_OUTPUT) and n not in ("level_cost", "level_name")],
    }
    for dim, variables in had.items():
        if dim not in result.dims:
            expanded = result[variables].expand_dims(dim)
            result = xr.merge([result.drop_vars([dim, *variables], errors="ignore"), expanded], compat="override")
            if dim == "output":
                result = result.assign_coords({name: (dim, [result[name].item()]) for name in _output_labels(result)})
    result = result.transpose(*swept(result), "tolerance", "level", "output", ...)
    if "point_cause" not in result or swept(result):
        return result
    attributes = {name: result[f"point_{name}"].item() for name in POINT_ATTRIBUTES}
    study = study_of(result) | ({"estimator": result.estimator.item()} if "estimator" in result.coords else {})
    result = result.drop_vars([f"point_{name}" for name in POINT_ATTRIBUTES])
    result = result.isel(level=np.flatnonzero(result.level_name.values != ""))
    if "index" in result:
        result = result.set_coords("index") if (result["index"] >= 0).any() else result.drop_vars("index")
    has = result.estimate.notnull().any("tolerance").values
    return result.isel(output=np.flatnonzero(has | ~has.any())).assign_attrs(attributes, study=json.dumps(study))


def _output_labels(result: xr.Dataset) -> list[str]:
    """Return the coordinates that lay along `output`, such as a quantile's `point`, until one output was selected."""
    others = {*study_of(result).get("sweep", {}), *_OTHER_COORDINATES}
    return [str(name) for name, values in result.coords.items() if not values.ndim and name not in others]


def place_of(result: xr.Dataset) -> dict[str, Any]:
    """Where in its sweep a selection lies."""
    return {name: result[name].item() for name in study_of(result).get("sweep", {}) if name not in result.dims}


def dearest(result: xr.Dataset) -> xr.Dataset:
    """The point of a sweep that took most work, whose levels stand for all."""
    if not (names := swept(result)):
        return result
    cost = np.nan_to_num(result.cost.values).max(axis=-1)
    return restored(result.isel(dict(zip(names, np.unravel_index(cost.argmax(), cost.shape)))))


def best(result: xr.Dataset) -> xr.Dataset:
    """At the tightest tolerance that was met, or else the tightest. In a sweep each point has its own."""
    last = -1 - np.argmax(result.converged.values[..., ::-1], axis=-1)
    return result.isel(tolerance=xr.DataArray(last, dims=swept(result)) if last.ndim else int(last))


def leading_output(result: xr.Dataset) -> int:
    """The output with the largest error, which the level plots show."""
    return int(np.argmax(np.nan_to_num(best(result).rmse.values).reshape(-1, result.sizes["output"]).max(axis=0)))


def in_use(result: xr.Dataset) -> xr.Dataset:
    """On the levels that an estimate rests on. Plain Monte Carlo and a failure are explained by all that were tried."""
    used = result.samples.values.any(axis=0)
    if not result.converged.all() or np.count_nonzero(result.samples.values, axis=1).max() < 2:
        used |= np.isfinite(result.fine_mean.values).any(axis=1)
    return result.isel(level=np.flatnonzero(used))
