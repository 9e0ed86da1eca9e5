import runpy
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from mlmc_pkg import MLMCError, estimate
from mlmc_pkg.reporting.report.convergence import convergence_figure
from tests import toys
from tests.conftest import ROOT
from tests.reporting.test_report import FAST, HOSTILE


def labelled(level, n, rng, label="", scale=1.0):
    z = rng.standard_normal(n) * scale + len(label)
    return z + 2.0**-level, z + 2.0 ** (1 - level)


@pytest.fixture(scope="module")
def sweep():
    return estimate(
        labelled, sweep={"label": ["_a", HOSTILE], "scale": [2, 1, 3, 4]}, **FAST | {"tolerance": [0.1, 0.2]}
    )


@pytest.mark.parametrize("imports", ["xarray, mlmc_pkg", "mlmc_pkg, xarray"])
def test_a_dataset_of_format_1_has_the_accessor_whichever_is_imported_first(imports):
    code = f"import {imports}; print(xarray.load_dataset('tests/released/format_1/stored/cdf/estimate.nc').mlmc)"
    assert "cdf at 0: " in subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT)


def test_the_table_and_the_curves_hold_the_datasets_numbers(sweep):
    table = sweep.mlmc.table()
    assert " ".join(table) == "label scale tolerance output estimate rmse lower upper converged" and len(table) == 16
    for row in table.itertuples():
        assert row.upper == sweep.upper.loc[row.label, row.scale, row.tolerance].item()
    (axes,) = (figure := sweep.mlmc.plot()).axes
    assert np.array_equal([line.get_ydata() for line in axes.lines], sweep.estimate.sortby("scale")[:, :, -1, 0])
    assert len(axes.collections) == 2 and [text.get_text() for text in figure.legends[0].texts] == ["_a", HOSTILE]


@pytest.mark.parametrize(
    ("selection", "rows"),
    [({}, 16), ({"scale": 2}, 4), ({"scale": 2, "label": HOSTILE}, 2), ({"tolerance": 0.2, "output": "value"}, 8)],
)
def test_every_view_works_on_a_selection_and_keeps_text_as_text(sweep, selection, rows, tmp_path):
    view = sweep.sel(selection).mlmc
    assert len(view.table()) == rows and "+-" in view.summary()
    view.plot().savefig(tmp_path / "plot.pdf")
    for page in (view._repr_html_(), view.report(tmp_path / "new folder").read_text()):
        assert "&lt;script&gt;" in page and "<script" not in page and " ± " in page


@pytest.mark.parametrize(
    "study",
    [
        {"statistic": {"quantile": [0.1, 0.9]}},
        {"statistic": {"histogram": [0, 1, 2]}, "tolerance": [0.2, 0.1]},
        {"statistic": {"cdf": [0, 1]}, "sweep": {"shift": [0, 1]}},
        {"statistic": "sobol"},
        {"coordinates": {"x": [0, 1], "y": [2]}},
        {"statistic": {"exceedance": [3.5, 4]}, "tolerance": 1e-4, "coordinates": {"x": [0, 1]}},
    ],
    ids=lambda study: str(study.get("statistic", "field")),
)
def test_every_view_works_on_one_selected_output(study, tmp_path):
    def pair(level, a, shift=0):
        return [a + shift + 4.0**-level / 9, 0.9 * a + 4.0**-level / 9]

    inputs = {"random": {"a": {"distribution": "norm"}}}
    result = estimate(pair, parameters=inputs, **{"cost_growth": 2, "tolerance": 0.2} | study)
    for selection in ({"output": 1}, dict.fromkeys(result.estimate.dims, -1)):
        one = result.isel(selection)
        assert one.mlmc.table().estimate.tolist() == one.estimate.values.ravel().tolist()
        assert "+-" in one.mlmc.summary() and " ± " in one.mlmc._repr_html_()
    assert one.mlmc.plot().axes and " ± " in one.mlmc.report(tmp_path).read_text()


def test_each_output_has_its_own_tolerance_in_the_table():
    model = toys.on_normal(lambda k, z: np.column_stack([z + 2.0**-k] * 2))
    result = estimate(model, outputs=["a", "b"], **FAST | {"tolerance": [{"a": 0.1, "b": 0.3}, 0.2]})
    assert result.mlmc.table().tolerance.tolist() == [0.2, 0.2, 0.1, 0.3]


def test_estimators_are_compared_by_cost_and_error():
    result = estimate("gbm", sweep={"estimator": ["mc", "mlmc"]}, tolerance=[0.2, 0.1])
    points = [line.get_xydata() for line in result.mlmc.plot().axes[1].lines]
    assert np.allclose(points, np.stack([result.rmse[..., 0], result.cost], axis=-1))


def test_panels_show_only_the_levels_in_use_and_none_is_empty():
    decay = {"species": {"X": 2000}, "reactions": [{"equation": "X -> 0", "rate": 1}], "horizon": 1}
    for result in (estimate("reactions", parameters=decay, tolerance=0.3), estimate(toys.smooth, fidelities=1, **FAST)):
        panels = [axes for axes in convergence_figure(result).axes if axes.get_xlabel() == "level"]
        shown = [line.get_xydata() for axes in panels for line in axes.lines if line.get_marker() != "None"]
        assert all(map(len, shown)) and np.isfinite(np.vstack(shown)).all() and all(axes.lines for axes in panels)
        assert set(np.vstack(shown)[:, 0]) == set(np.flatnonzero(result.samples[0]))
    assert len(panels) == 3


def test_another_dataset_is_told_so():
    with pytest.raises(MLMCError, match="no result of mlmc-pkg"):
        xr.Dataset().mlmc.summary()


def test_the_worked_notebook_finds_the_exact_curve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = runpy.run_path(str(ROOT / "config/examples/notebook.py"))["table"]
    assert (abs(table.estimate - table.exact) < 4 * table.rmse).all() and (tmp_path / "cooling.html").exists()
