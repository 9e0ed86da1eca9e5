"""Files of every released format still open, and their samples are still used."""

import shutil

import pytest
import xarray as xr

from mlmc_pkg import estimate
from mlmc_pkg.config.reading import read
from mlmc_pkg.reporting.report import write_report
from tests.conftest import ROOT

FORMAT_1 = ROOT / "tests/released/format_1"
STUDIES = read(FORMAT_1 / "config.yaml")["studies"]


@pytest.mark.parametrize("name", STUDIES)
def test_a_store_of_format_1_opens_and_extends(tmp_path, monkeypatch, name):
    def shards():
        return {path: path.read_bytes() for path in tmp_path.rglob("*.h5")}

    monkeypatch.chdir(shutil.copytree(FORMAT_1, tmp_path / "copy"))
    before, study = shards(), STUDIES[name]
    old = xr.load_dataset(f"stored/{name}/estimate.nc")
    xr.testing.assert_allclose(estimate(**study, store="stored")[list(old)], old, rtol=1e-9)
    assert old.attrs["format_version"] == 1 and shards() == before

    tighter = study | {"tolerance": study["tolerance"] / 8}
    xr.testing.assert_allclose(estimate(**tighter, store="stored").estimate, estimate(**tighter).estimate, rtol=1e-9)
    assert shards().items() > before.items()


def test_a_dataset_of_format_1_still_gives_a_report(tmp_path):
    write_report(xr.load_dataset(FORMAT_1 / "stored/cdf/estimate.nc"), tmp_path)
    assert "cdf at 0" in (tmp_path / "report.html").read_text()
