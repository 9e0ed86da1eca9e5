"""The six panels of Giles's papers."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.reporting.report.style import png, styled
from mlmc_pkg.reporting.report.words import leading_output, output_label, study_of

_PLAIN = FuncFormatter(lambda x, _: f"{x:,g}" if 1e-3 <= x < 1e4 else f"{x:.3g}" if x < 1 else _power(x))


def _power(x: float) -> str:
    exponent = math.floor(math.log10(x) + 1e-9)
    return f"{x / 10.0**exponent:.3g}e{exponent}"


def convergence_figure(result: xr.Dataset) -> bytes:
    output = leading_output(result)
    one = result.isel(output=output)
    multi = "index" in result.coords
    x = result["index"].values.sum(axis=1) if multi else result.level.values
    line = "" if multi else "-"
    coupled = np.array([Level.parse(name).coarse != ALONE for name in result.level_name.values], bool)
    shown = x[np.isfinite(one.fine_mean.values) | result.samples.values.any(axis=0)]
    with styled():
        figure = Figure(figsize=(10, 10))
        figure.subplots_adjust(0.085, 0.055, 0.975, 0.925, 0.24, 0.42)
        variance, mean, consistency, kurtosis, samples, cost = figure.subplots(3, 2).flat
        title = [result.attrs["name"], output_label(result, output), "" if result.converged.all() else "not converged"]
        figure.suptitle(", ".join(filter(None, title)), x=0.085, ha="left", fontweight="bold")

        difference = "mixed difference" if multi else "correction"
        for axes, name, rate, fine, correction in [
            (variance, "Variance", "beta", one.fine_variance, one.level_variance),
            (mean, "Absolute mean", "alpha", abs(one.fine_mean), abs(one.level_mean)),
        ]:
            axes.plot(x, _positive(fine.values), "o" + line, label="output")
            axes.plot(x[coupled], _positive(correction.values)[coupled], "s" + line, label=difference)
            fitted = result.attrs[rate]
            axes.set_title(name + (f" ({rate} = {fitted:z.2f})" if math.isfinite(fitted) else ""))
            axes.legend()

        consistency.plot(x[coupled], one.level_consistency.values[coupled], "s" + line, color="C1")
        consistency.axhline(1.0, color="grey", linestyle=":")
        consistency.set(title="Consistency check (should stay below 1)", ylim=(0, None))
        kurtosis.plot(x[coupled], one.level_kurtosis.values[coupled], "s" + line, color="C1")
        kurtosis.set_title(f"Kurtosis of the {difference}")

        for tolerance, counts in zip(result.tolerance.values, result.samples.values):
            samples.plot(x, _positive(counts), "o" + line, label=f"ε = {tolerance:.3g}")
        samples.set_title("Samples")
        samples.legend()
        for axes in (variance, mean, consistency, kurtosis, samples):
            axes.set(
                xlabel="sum of the indices" if multi else "level",
                xlim=(min(shown, default=0) - 0.4, max(x, default=0) + 0.4),
            )
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        _cost(cost, result)
        for axes in (variance, mean, kurtosis, samples, cost):
            _log_scale(axes)
        return png(figure)


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where((values > 0) & np.isfinite(values), values, np.nan)


def _cost(axes: Axes, result: xr.Dataset) -> None:
    met = result.isel(tolerance=np.flatnonzero(result.converged.values & (result.tolerance.values > 0)))
    eps, estimator = met.tolerance.values, study_of(result)["estimator"]
    axes.set(title="ε² \N{MULTIPLICATION SIGN} cost", xlabel="tolerance ε")
    axes.set_xticks([])
    if eps.size:
        if estimator != "mc":
            axes.plot(eps, _positive(eps**2 * met.plain_cost.values), "o--", color="grey", label="plain Monte Carlo")
        axes.plot(eps, _positive(eps**2 * met.cost.values), "o-", label=estimator)
        axes.set(xscale="log", xlim=(eps.min() / 1.3, eps.max() * 1.3))
        axes.set_xticks(eps, [f"{x:.3g}" for x in eps])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.legend()


def _log_scale(axes: Axes) -> None:
    values = np.concatenate([[np.nan], *(np.asarray(line.get_ydata(), float) for line in axes.lines)])
    if np.isnan(values).all():
        axes.text(0.5, 0.5, "nothing to show", color="grey", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    low, high = np.nanmin(values) / 1.8, np.nanmax(values) * 1.8
    axes.set(yscale="log", ylim=(low, high))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=7))
    axes.yaxis.set_major_formatter(_PLAIN)
    axes.yaxis.set_minor_locator(NullLocator())
