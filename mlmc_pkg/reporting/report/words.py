"""A dataset in words, for the terminal and the page."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mlmc_pkg.text import duration, with_error


def study_of(result: xr.Dataset) -> dict[str, Any]:
    return json.loads(result.attrs["study"])


def statistic_of(result: xr.Dataset) -> str:
    statistic = study_of(result)["statistic"]
    return statistic if isinstance(statistic, str) else next(iter(statistic))


def best(result: xr.Dataset) -> xr.Dataset:
    """At the tightest tolerance that was met, or else the tightest."""
    met = np.flatnonzero(result.converged.values)
    return result.isel(tolerance=met[-1] if met.size else -1)


def leading_output(result: xr.Dataset) -> int:
    """The output with the largest error, which the level plots show."""
    return int(np.argmax(np.nan_to_num(best(result).rmse.values)))


def output_label(result: xr.Dataset, output: int) -> str:
    name, kind = result.output.values[output], statistic_of(result)
    if isinstance(name, np.floating):
        return f"{name:g} quantile" if kind == "quantile" else f"{kind} at {name:g}"
    if name == "value":
        return "" if kind == "mean" else kind
    return f"output {name}" if isinstance(name, np.integer) else str(name)


def answer(row: xr.Dataset, output: int, sign: str = "±") -> str:
    value, error = row.estimate.values[output], row.rmse.values[output]
    return "no estimate" if math.isnan(value) else f" {sign} ".join(with_error(value, error))


def interval(row: xr.Dataset, output: int) -> str:
    ends = [with_error(end.values[output], row.rmse.values[output])[0] for end in (row.lower, row.upper)]
    return "" if "nan" in ends else " to ".join(ends)


def saving(row: xr.Dataset) -> float:
    """The cost of plain Monte Carlo over the cost of this estimate; NaN if unknown."""
    known = row.converged and row.cost > 0 and 0 < row.plain_cost < math.inf
    return float(row.plain_cost / row.cost) if known and study_of(row)["estimator"] != "mc" else math.nan


def times(factor: float) -> str:
    return "" if math.isnan(factor) else f"{factor:,.0f}" if factor >= 10 else f"{factor:.2g}"


def rates(result: xr.Dataset) -> str:
    known = [f"{name} = {result.attrs[name]:z.2f}" for name in ("alpha", "beta") if math.isfinite(result.attrs[name])]
    start = result.attrs.get("rates_from", math.nan)
    return f"From level {start:g} on, the well-sampled levels follow {' and '.join(known)}." * math.isfinite(start)


def terminal_summary(result: xr.Dataset, report: Path) -> str:
    outputs = range(result.sizes["output"]) if result.sizes["output"] <= 6 else [leading_output(result)]
    lines = [
        result.attrs["name"]
        + (f" (the least certain of {result.sizes['output']} outputs)" * (len(outputs) < result.sizes["output"]))
    ]
    for k in range(result.sizes["tolerance"]):
        row = result.isel(tolerance=k)
        effort = f"{duration(float(row.cpu_seconds))} CPU" if row.converged else "NOT CONVERGED"
        effort += f", {times(saving(row))}x less work than plain Monte Carlo" * (saving(row) >= 1.5)
        for output in outputs:
            label = f"{output_label(result, output)}: ".removeprefix(": ")
            tolerance = f"tolerance {float(row.tolerance):.3g}" * (output == outputs[0] and not row.tolerance.isnull())
            lines.append(
                f"  {tolerance:<18} {label}{answer(row, output, '+-')}" + f"  ({effort})" * (output == outputs[0])
            )
    causes = result.attrs["cause"].splitlines()
    lines += [f"  {'' if line in causes else 'Warning: '}{line}" for line in result.attrs["warnings"].splitlines()]
    if (note := result.attrs.get("notes", "")) not in result.attrs["warnings"] and best(result).unseen > 0.05:
        lines.append(f"  {note}")
    shown = os.path.relpath(report) if report.is_relative_to(Path.cwd()) else report
    return "\n".join([*lines, f"  report: {shown}", ""])
