"""Figures of the answer itself: curves, fields, distributions, and the set of multi-indices."""

from typing import cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogFormatter, MaxNLocator

from mlmc_pkg.reporting.report.methods import method_figures
from mlmc_pkg.reporting.report.selection import best, swept
from mlmc_pkg.reporting.report.style import Figure, legend, log_ticks, small_axes, styled
from mlmc_pkg.reporting.report.sweeps import band, sweep_figures
from mlmc_pkg.reporting.report.words import output_label, statistic_of, subject

_LABELS = {
    "cdf": ("x", "P(output ≤ x)"),
    "exceedance": ("x", "P(output > x)"),
    "density": ("x", "density"),
    "histogram": ("output", "probability"),
    "quantile": ("probability", "quantile"),
    "expected_shortfall": ("probability", "mean beyond that quantile"),
}


def answer_figures(result: xr.Dataset, picture: tuple[str, np.ndarray] | None = None) -> list[tuple[str, Figure]]:
    """Each with its caption."""
    if swept(result):
        return sweep_figures(result)
    row, kind = best(result), statistic_of(result)
    along = [str(name) for name, c in result.coords.items() if c.dims == ("output",) and name != "output"]
    numeric = [name for name in along if result[name].dtype.kind in "fi" and len(set(result[name].values)) > 1]
    figures = []
    with styled():
        if picture:
            _picture(axes := small_axes(), picture[1])
            figures.append((picture[0], axes))
        if np.isfinite(row.estimate).all():
            if kind == "sobol":
                figures.insert(0, ("The Sobol indices, with 95% intervals", _indices(row)))
            elif "point" in along:
                if kind == "histogram":
                    _bins(axes := small_axes(), row)
                else:
                    _curves(axes := small_axes(), row, "point", ["series"])
                if kind == "exceedance" and 0 < (least := float(row.lower.min())) < 0.01:
                    axes.set_yscale("log")
                    log_ticks(axes.yaxis, *axes.set_ylim(least / 2, 2 * float(row.upper.max())))
                axes.set(xlabel=_LABELS[kind][0], ylabel=_LABELS[kind][1])
                figures.insert(0, (f"The {subject(result)}, with 95% intervals", axes))
            elif len(numeric) == 1:
                _curves(axes := small_axes(), row, numeric[0], [name for name in along if name not in numeric])
                axes.set(xlabel=numeric[0], ylabel=kind)
                figures.insert(0, (f"The {subject(result)}, with its 95% band", axes))
            elif numeric:
                place = _field(axes := small_axes(), row, numeric)
                figures.insert(0, (f"The {subject(result)} field{place}", axes))
            elif kind != "mean" or result.sizes["output"] > 1:
                _intervals(axes := small_axes(), result)
                figures.insert(0, (f"The {subject(result)}, with 95% intervals", axes))
        if "index" in result.coords and row.samples.any():
            _index_set(axes := small_axes(), row)
            figures.append(("The index set", axes))
        return [(caption, cast(Figure, axes.figure)) for caption, axes in figures] + method_figures(row)


def _curves(axes: Axes, row: xr.Dataset, axis: str, splitting: list[str]) -> None:
    names = np.array([" ".join(str(row[s].values[k]) for s in splitting) for k in range(row.sizes["output"])])
    distinct = list(dict.fromkeys(names.tolist()))
    lines = []
    for name in distinct[:16]:
        curve = row.isel(output=np.flatnonzero(names == name)).sortby(axis)
        lines.append(band(axes, curve[axis].values, curve.estimate.values, curve.lower.values, curve.upper.values))
    if len(distinct) > 1:
        legend(axes, lines, distinct[:16], title=f"the first 16 of {len(distinct)}" if len(distinct) > 16 else None)


def _bins(axes: Axes, row: xr.Dataset) -> None:
    names, bars = list(dict.fromkeys(row.series.values.tolist()))[:8], []
    for k, name in enumerate(names):
        own = row.isel(output=np.flatnonzero(row.series.values == name))
        y, width = own.estimate.values, (own.upper_edge - own.lower_edge).values / len(names)
        errors = [y - own.lower.values, own.upper.values - y]
        bars.append(axes.bar(own.lower_edge + k * width, y, width, align="edge", yerr=errors, edgecolor="white"))
    if len(names) > 1:
        legend(axes, bars, names)


def _indices(row: xr.Dataset) -> Axes:
    """A panel for each of the first outputs, with the inputs that matter most."""
    names = list(dict.fromkeys(row.series.values.tolist()))[:4]
    count = min(len(set(row.factor.values)), 20)
    figure = Figure(figsize=(6, len(names) * (1.3 + 0.4 * count)), layout="constrained")
    for axes, name in zip(figure.subplots(len(names), squeeze=False).flat, names):
        # A selection may hold only one of an input's two indices.
        own = row.isel(output=row.series == name)
        factors, totals = own.factor.values.tolist(), own.order.values == "total"
        by_importance = [factors[k] for k in np.lexsort([-own.estimate.values, ~totals])]
        leading = list(dict.fromkeys(by_importance))[:count]
        shown = [factor for factor in dict.fromkeys(factors) if factor in leading]
        for offset, of_order, label in [(-0.2, ~totals, "first order"), (0.2, totals, "total")]:
            bars = own.isel(output=of_order & np.isin(factors, shown))
            x, lower, upper = (bars[variable].values for variable in ("estimate", "lower", "upper"))
            places = np.array([shown.index(factor) for factor in bars.factor.values])
            axes.barh(places + offset, x, 0.4, xerr=[x - lower, upper - x], label=label)
        axes.set_yticks(np.arange(len(shown)), shown)
        axes.set(xlabel="share of the variance", ylim=(count - 0.5, -0.5), title="" if name == "value" else name)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return axes


def _intervals(axes: Axes, result: xr.Dataset) -> None:
    """By output, or for a single one by tolerance."""
    single = result.sizes["output"] == 1
    data = result.isel(output=0) if single else best(result)
    x, y = np.arange(data.estimate.size), data.estimate.values
    axes.errorbar(x, y, [y - data.lower.values, data.upper.values - y], fmt="o", capsize=4 * (len(x) <= 30))
    axes.set(xlabel="tolerance" if single else "output", ylabel=statistic_of(result), xlim=(-0.6, len(x) - 0.4))
    if single:
        axes.set_xticks(x, [f"{tolerance:.3g}" for tolerance in result.tolerance.values])
    elif len(x) <= 12:
        axes.set_xticks(x, [output_label(result, k)[:24] for k in x], rotation=30, ha="right")


def _field(axes: Axes, row: xr.Dataset, names: list[str]) -> str:
    """Beyond two dimensions, the middle slice. Returns where that lies."""
    place = ""
    for name in names[2:]:
        levels = np.unique(row[name].values)
        row = row.isel(output=np.flatnonzero(row[name].values == levels[len(levels) // 2]))
        place += f", at {name} = {levels[len(levels) // 2]:.3g}"
    (xs, i), (ys, j) = (np.unique(row[name].values, return_inverse=True) for name in names[:2])
    if len(xs) * len(ys) == len(i):
        grid = np.empty((len(ys), len(xs)))
        grid[j, i] = row.estimate.values
        shown = axes.pcolormesh(xs, ys, grid, shading="nearest")
    else:
        shown = axes.scatter(xs[i], ys[j], c=row.estimate.values, s=90)  # type: ignore[assignment]
    axes.figure.colorbar(shown, ax=axes)
    axes.set(xlabel=names[0], ylabel=names[1])
    axes.grid(False)
    return place


def _picture(axes: Axes, values: np.ndarray) -> None:
    axes.set_xlabel("x")
    if values.ndim == 1:
        axes.plot((np.arange(len(values)) + 0.5) / len(values), values)
        return
    axes.figure.colorbar(
        axes.imshow(values.T, origin="lower", extent=(0, 1, 0, 1), cmap="magma", aspect="auto"), ax=axes
    )
    axes.set_ylabel("y")
    axes.grid(False)


def _index_set(axes: Axes, row: xr.Dataset) -> None:
    """Further indices are summed over."""
    indices = row["index"].values
    grid = np.zeros(indices.max(axis=0)[:2] + 1)
    np.add.at(grid, tuple(indices[:, :2].T), row.samples.values)
    mesh = axes.pcolormesh(
        *map(np.arange, grid.shape), np.where(grid > 0, grid, np.nan).T, norm=LogNorm(), edgecolors="white"
    )
    label = "samples" + ", summed over the other indices" * (indices.shape[1] > 2)
    axes.figure.colorbar(mesh, ax=axes, label=label, format=LogFormatter())
    axes.set(xlabel="index 0", ylabel="index 1")
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
