"""The last stages: the dataset, the report, and their publication in `results/<study>/`."""

import io
from pathlib import Path

import numpy as np
import xarray as xr

from mlmc_pkg.files import path_digest, store_folder, write_atomically
from mlmc_pkg.pipeline.run import PUBLISHED, Run, stamp_file, write_json


def aggregate(run: Run, name: str) -> None:
    from mlmc_pkg.pipeline.stages import failures, planners
    from mlmc_pkg.reporting.dataset import dataset

    (planner,) = planners(run, name)
    if planner.advance(failures(run)):
        planner.abandon("a shard was lost as the run ended. Run again, and it will be drawn anew.")
    if picture := planner.study.model.picture():
        np.savez(run.folder / name / "picture.npz", title=picture[0], values=picture[1])
    write_atomically(run.folder / name / "estimate.nc", bytes(dataset(planner).to_netcdf(engine="h5netcdf")))


def report(run: Run, name: str) -> None:
    from mlmc_pkg.reporting.report import write_report
    from mlmc_pkg.reporting.report.words import terminal_summary

    spec, folder = run.spec(), run.folder / name
    results, frozen = Path(spec["results"]), spec["studies"][name]
    result = xr.load_dataset(io.BytesIO((folder / "estimate.nc").read_bytes()), engine="h5netcdf")  # HDF5 would lock it
    drawn = np.load(folder / "picture.npz") if (folder / "picture.npz").exists() else None
    write_report(result, folder, (str(drawn["title"]), drawn["values"]) if drawn else None)
    for file in PUBLISHED:
        write_atomically(results / name / file, (folder / file).read_bytes())

    made = [*(store_folder(results) / spec["key"]).rglob("*.h5"), *(results / name / file for file in PUBLISHED)]
    made.append(results / "_runs" / run.folder.name / "spec.json")
    stamp = {
        "signature": frozen["signature"],
        "config": str(Path(frozen["folder"], Path(frozen["file"]).name)),
        "key": spec["key"],
        "run": run.folder.name,
        "converged": bool(result.converged.all()),
        "summary": terminal_summary(result, results / name / "report.html"),
    }
    files = frozen["files"] | {str(path.relative_to(results)): path_digest(path) for path in made}
    write_json(folder / "published.json", stamp)
    write_json(stamp_file(results, name), stamp | {"files": files})
