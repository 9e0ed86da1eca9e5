"""The subcommands that work on a project's folder: init, status and clean."""

import shlex
import shutil
from pathlib import Path

from mlmc_pkg.config.reading import load
from mlmc_pkg.errors import MLMCError
from mlmc_pkg.files import store_folder
from mlmc_pkg.pipeline.project import check_studies, current_stamp, lock
from mlmc_pkg.pipeline.run import Run, read_json, stamp_file


def init(folder: Path) -> None:
    starter = [path for path in Path(__file__).with_name("starter").iterdir() if path.is_file()]
    for path in starter:
        if (folder / path.name).exists():
            raise MLMCError(f"{folder / path.name} exists already; name a new folder, as in `mlmc init my-study`")
    folder.mkdir(parents=True, exist_ok=True)
    for path in starter:
        shutil.copyfile(path, folder / path.name)
    print(f"Wrote config.yaml and model.py. Next: mlmc run {shlex.quote(str(folder / 'config.yaml'))}")


def _size(folder: Path) -> str:
    shards = [path.stat().st_size for path in folder.rglob("*.h5")]
    return f"{len(shards)} shards, {sum(shards) / 1e6:.1f} MB"


def status(file: Path) -> None:
    config = load([file])
    try:
        if (config.results / "_runs").is_dir():
            lock(config.results).close()
        running = False
    except MLMCError:
        running = True
    plans = sorted(config.results.glob("_runs/*/round_*/plan.json"), key=lambda path: path.stat().st_mtime)
    progress = [
        f"{line}; {Run(plan.parents[1]).jobs_done(plan.parent.name.removeprefix('round_'))}"
        for plan in plans
        for line in read_json(plan).get("status", [])
    ]
    for name, study in check_studies(config.studies).items():
        stamp, folder = (
            current_stamp(config.results, name, config.studies[name]),
            store_folder(config.results) / study.key,
        )
        if stamp:
            state = "up to date" if stamp["converged"] else "not converged"
        elif running:
            latest = [line.partition(": ")[2] for line in progress if line.startswith(f"{name}: ")]
            state = f"running, {latest[-1] if latest else 'pilot'}"
        else:
            made = stamp_file(config.results, name).exists() or (config.results / name / "estimate.nc").exists()
            state = "out of date" if made else "not run yet, or interrupted" if folder.exists() else "not run yet"
        print(f"{name}: {state} ({_size(folder)} stored)")
        print(stamp["summary"].partition("\n")[2] if stamp else "")


def clean(file: Path, others: list[Path], yes: bool) -> None:
    configs = [load([path]) for path in (file, *others)]
    results, named = configs[0].results, {path.resolve() for path in (file, *others)}
    used = {study.key for config in configs for study in check_studies(config.studies).values()}
    with lock(results):
        # Another config that publishes into the same folder keeps its samples too.
        stamps = [read_json(path) for path in stamp_file(results, "x").parent.glob("*.json")]
        used |= {
            s["key"] for s in stamps if s and Path(s["config"]).exists() and Path(s["config"]).resolve() not in named
        }
        stored = sorted(store_folder(results).glob("*-" + "[0-9a-f]" * 20))
        if not (unused := [folder for folder in stored if folder.name not in used]):
            print("Every stored sample is in use.")
            return
        print("No study uses these samples:", *(f"  {folder} ({_size(folder)})" for folder in unused), sep="\n")
        try:
            agreed = yes or input("Remove them? [y/N] ").strip().lower() in ("y", "yes")
        except EOFError:
            agreed = False
        for folder in unused if agreed else []:
            shutil.rmtree(folder)
        print("Removed." if agreed else "Nothing was removed.")
