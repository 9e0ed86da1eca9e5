"""report.html: one page with no outside resources."""

import base64
import io
import math
from pathlib import Path

import jinja2
import xarray as xr
from ruamel.yaml import YAML

from mlmc_pkg.reporting.report import words
from mlmc_pkg.text import duration

MOST_OUTPUTS = 20
"""With more, the page gives the least certain one in numbers, and all in its figure."""


def page(result: xr.Dataset, figures: list[tuple[str, bytes]], convergence: bytes) -> str:
    row, leading, count = words.best(result), words.leading_output(result), result.sizes["output"]
    shown = range(count) if count <= MOST_OUTPUTS else [leading]
    levels = [row.isel(level=k, output=leading) for k in range(result.sizes["level"])]
    causes = result.attrs["cause"]
    yaml, study = YAML(typ="safe", pure=True), io.StringIO()
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.default_flow_style = False
    yaml.dump(words.study_of(result), study)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["png"] = lambda data: f"data:image/png;base64,{base64.b64encode(data).decode()}"
    return environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8")).render(
        attrs=result.attrs,
        study=words.study_of(result),
        statistic=words.statistic_of(result),
        met=bool(row.converged),
        answers=[(words.output_label(result, k), words.answer(row, k), words.interval(row, k)) for k in shown],
        outputs=count,
        saving=words.saving(row),
        times=words.times,
        cpu=duration(float(row.cpu_seconds)),
        causes=causes,
        warnings=result.attrs["warnings"].removeprefix(causes).strip().splitlines(),
        leading=words.output_label(result, leading),
        figures=figures,
        convergence=convergence,
        tolerances=[_tolerance_row(result.isel(tolerance=k), leading) for k in range(result.sizes["tolerance"])],
        levels=[_level_row(level) for level in levels if level.samples or level.fine_mean.notnull()],
        rates=words.rates(result),
        resolved=study.getvalue(),
    )


def _number(value: xr.DataArray, digits: int = 3) -> str:
    if 1000 <= value < 1e6:
        return f"{float(value):,.0f}"
    return f"{float(value):.{digits}g}" if math.isfinite(value) else ""


def _tolerance_row(row: xr.Dataset, output: int) -> list[str]:
    return [
        _number(row.tolerance),
        words.answer(row, output) + ("" if row.converged else " (not converged)"),
        _number(row.standard_error[output], 2),
        _number(row.bias[output], 2),
        _number(row.cost),
        words.times(words.saving(row)),
        duration(float(row.cpu_seconds)),
        str(int(row.rounds)),
    ]


def _level_row(level: xr.Dataset) -> list[str]:
    columns = [level.level_mean, level.level_variance, level.level_kurtosis, level.level_consistency, level.level_cost]
    return [str(level.level_name.item()), f"{int(level.samples):,}", *map(_number, columns)]
