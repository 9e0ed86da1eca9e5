"""Figures of the answer itself: curves, fields, distributions, and the set of multi-indices."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from mlmc_pkg.reporting.report.style import png, styled
from mlmc_pkg.reporting.report.words import best, output_label, statistic_of

_LABELS = {"cdf": ("x", "P(output ≤ x)"), "density": ("x", "density"), "quantile": ("probability", "quantile")}


def answer_figures(result: xr.Dataset, picture: tuple[str, np.ndarray] | None) -> list[tuple[str, bytes]]:
    """Each with its caption."""
    row, kind = best(result), statistic_of(result)
    along = [str(name) for name, c in result.coords.items() if c.dims == ("output",) and name != "output"]
    numeric = [name for name in along if result[name].dtype.kind in "fi" and len(set(result[name].values)) > 1]
    figures = []
    with styled():
        if picture:
            _picture(axes := _axes(), picture[1])
            figures.append((picture[0], axes))
        if np.isfinite(row.estimate).all():
            if "point" in along:
                _curves(axes := _axes(), row, "point", ["series"])
                axes.set(xlabel=_LABELS[kind][0], ylabel=_LABELS[kind][1])
                figures.insert(0, (f"The {kind.replace('cdf', 'distribution function')}, with 95% intervals", axes))
            elif len(numeric) == 1:
                _curves(axes := _axes(), row, numeric[0], [name for name in along if name not in numeric])
                axes.set(xlabel=numeric[0], ylabel=kind)
                figures.insert(0, (f"The {kind}, with its 95% band", axes))
            elif numeric:
                place = _field(axes := _axes(), row, numeric)
                figures.insert(0, (f"The {kind} field{place}", axes))
            elif kind != "mean" or result.sizes["output"] > 1:
                _intervals(axes := _axes(), result)
                figures.insert(0, (f"The {kind}, with 95% intervals", axes))
        if "index" in result.coords and row.samples.any():
            _index_set(axes := _axes(), row)
            figures.append(("The index set", axes))
        return [(caption, png(axes.figure)) for caption, axes in figures]  # type: ignore[arg-type]


def _axes() -> Axes:
    return Figure(figsize=(5.2, 4), layout="constrained").subplots()


def _curves(axes: Axes, row: xr.Dataset, axis: str, splitting: list[str]) -> None:
    names = np.array([" ".join(str(row[s].values[k]) for s in splitting) for k in range(row.sizes["output"])])
    distinct = list(dict.fromkeys(names.tolist()))
    lines = []
    for name in distinct[:16]:
        curve = row.isel(output=np.flatnonzero(names == name)).sortby(axis)
        x, y = curve[axis].values, curve.estimate.values
        lines += axes.plot(x, y, "o-" if len(x) <= 25 else "-")
        if len(x) > 3:
            axes.fill_between(x, curve.lower, curve.upper, alpha=0.25, linewidth=0, color=lines[-1].get_color())
        else:
            axes.errorbar(x, y, [y - curve.lower, curve.upper - y], fmt="none", capsize=4, color=lines[-1].get_color())
    if len(distinct) > 1:
        axes.legend(lines, distinct[:16], title=f"the first 16 of {len(distinct)}" if len(distinct) > 16 else None)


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
