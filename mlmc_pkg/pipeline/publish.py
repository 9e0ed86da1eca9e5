"""The last stages: the datasets, the reports, and their publication in `results/<study>/`."""

import base64
import io
from pathlib import Path

import numpy as np
import xarray as xr

from mlmc_pkg.files import path_digest, read_json, store_folder, write_atomically, write_json
from mlmc_pkg.pipeline.run import PUBLISHED, Run, runs_folder, stamp_file
from mlmc_pkg.reporting.contents import Contents, stacked


def aggregate(run: Run, wave: str) -> None:
    run.datasets(wave).mkdir(parents=True, exist_ok=True)
    for name in run.published_after(wave):
        frozen = run.spec()["studies"][name]
        points = [Contents.from_json(read_json(run.point_file(name, k))["contents"]) for k in range(frozen["points"])]
        result = stacked(frozen["axes"], points).dataset()
        write_atomically(run.datasets(wave) / name / "estimate.nc", bytes(result.to_netcdf(engine="h5netcdf")))


def report(run: Run, wave: str) -> None:
    """The stamps come last, as a job that is killed before its end must leave none."""
    run.reports(wave).mkdir(parents=True, exist_ok=True)
    stamps = {name: _publish(run, wave, name) for name in run.published_after(wave)}
    for name, stamp in stamps.items():
        write_json(stamp_file(Path(run.spec()["results"]), name), stamp)


def _publish(run: Run, wave: str, name: str) -> dict[str, object]:
    from mlmc_pkg.reporting.report import words, write_report
    from mlmc_pkg.reporting.report.table import table

    results, frozen, folder = Path(run.spec()["results"]), run.spec()["studies"][name], run.reports(wave) / name
    dataset = (run.datasets(wave) / name / "estimate.nc").read_bytes()
    result = xr.load_dataset(io.BytesIO(dataset), engine="h5netcdf")  # HDF5 would lock the file
    picture = read_json(run.point_file(name, 0))["picture"]
    made = write_report(result, folder, picture and (picture[0], np.array(picture[1])))
    entry = {
        "description": words.description(result),
        "cause": result.attrs["cause"],
        "warnings": result.attrs["warnings"],
        "figures": [(caption, base64.b64encode(image).decode()) for caption, image in made.figures[:1]],
        "columns": table(result).to_dict("list"),
    }
    write_json(folder / "overview.json", entry)
    for file in PUBLISHED:
        write_atomically(results / name / file, dataset if file == "estimate.nc" else (folder / file).read_bytes())

    own = Run(runs_folder(results) / run.folder.name)
    paths = [path for key in frozen["keys"] for path in (store_folder(results) / key).rglob("*.h5")]
    paths += [*(results / name / file for file in PUBLISHED), own.reports(wave) / name / "overview.json"]
    paths.append(own.datasets(wave) / name / "estimate.nc")
    return {
        "signature": frozen["signature"],
        "config": str(Path(frozen["folder"], Path(frozen["file"]).name)),
        "keys": frozen["keys"],
        "run": run.folder.name,
        "wave": wave,
        "converged": bool(result.converged.all()),
        "summary": words.summary(result),
        "files": frozen["files"] | {str(path.relative_to(results)): path_digest(path) for path in paths},
    }
