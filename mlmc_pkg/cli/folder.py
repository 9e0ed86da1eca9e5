"""The subcommands that work on a project's folder: init, status and clean."""

import shlex
import shutil
from pathlib import Path
from typing import TYPE_CHECKING

from mlmc_pkg.config.reading import load
from mlmc_pkg.errors import MLMCError
from mlmc_pkg.files import read_json, store_folder, write_json
from mlmc_pkg.pipeline.progress import states
from mlmc_pkg.pipeline.project import check_studies, current_stamp, lock
from mlmc_pkg.pipeline.run import runs_folder, stamp_file
from mlmc_pkg.sampling.aliases import samples_folder

if TYPE_CHECKING:
    from mlmc_pkg.config.study import Study


def init(folder: Path) -> None:
    starter = [path for path in Path(__file__).with_name("starter").iterdir() if path.is_file()]
    for path in starter:
        if (folder / path.name).exists():
            raise MLMCError(f"{folder / path.name} exists already; name a new folder, as in `mlmc init my-study`")
    folder.mkdir(parents=True, exist_ok=True)
    for path in starter:
        shutil.copyfile(path, folder / path.name)
    print(f"Wrote config.yaml and model.py. Next: mlmc run {shlex.quote(str(folder / 'config.yaml'))}")


def _size(*folders: Path) -> str:
    shards = [path.stat().st_size for folder in folders for path in folder.rglob("*.h5")]
    return f"{len(shards)} shards, {sum(shards) / 1e6:.1f} MB"


def status(file: Path) -> None:
    config = load([file])
    try:
        if runs_folder(config.results).is_dir():
            lock(config.results).close()
        running = {}
    except MLMCError:
        running = states(config.results)
    for name, sweep in check_studies(config.studies).items():
        stamp = current_stamp(config.results, name, config.studies[name])
        folders = {samples_folder(config.results, study) for study in sweep.studies}
        if stamp:
            state = "up to date" if stamp["converged"] else "not converged"
        elif name in running:
            state = f"running, {running[name]}"
        else:
            made = stamp_file(config.results, name).exists() or (config.results / name / "estimate.nc").exists()
            begun = any(folder.exists() for folder in folders)
            state = "out of date" if made else "not run yet, or interrupted" if begun else "not run yet"
        print(f"{name}: {state} ({_size(*folders)} stored)")
        print(stamp["summary"].partition("\n")[2] + "\n" if stamp else "")


def clean(file: Path, others: list[Path], yes: bool) -> None:
    from mlmc_pkg.sampling.store import replaced_levels  # slow to import, and `init` has no need of it

    configs = [load([path]) for path in (file, *others)]
    results, named = configs[0].results, {path.resolve() for path in (file, *others)}
    sweeps = [sweep for config in configs for sweep in check_studies(config.studies).values()]
    studies = [study for sweep in sweeps for study in sweep.studies]
    with lock(results):
        stamps = {path: stamp for path in stamp_file(results, "x").parent.glob("*.json") if (stamp := read_json(path))}
        kept: set[str] = set()  # another config that publishes into the same folder keeps its samples too
        for stamp in stamps.values():
            if Path(stamp["config"]).exists() and Path(stamp["config"]).resolve() not in named:
                kept.update(stamp.get("keys") or [stamp["key"]])
        users: dict[Path, list[Study]] = {}
        for study in studies:
            users.setdefault(samples_folder(results, study), []).append(study)
        unused, replaced = [], []
        for folder in sorted(store_folder(results).glob("*-" + "[0-9a-f]" * 20)):
            if folder.name in kept:
                continue
            if folder in users:
                replaced += replaced_levels(folder, users[folder])
            else:
                unused.append(folder)
        if not (unused := unused + replaced):
            print("Every stored sample is in use.")
            return
        print("No study uses these samples:", *(f"  {folder} ({_size(folder)})" for folder in unused), sep="\n")
        try:
            agreed = yes or input("Remove them? [y/N] ").strip().lower() in ("y", "yes")
        except EOFError:
            agreed = False
        if agreed:
            for folder in unused:
                shutil.rmtree(folder)
            # A stamp lists every shard under its keys, and a study stays up to date without the replaced ones.
            for path, stamp in stamps.items():
                files = {file: x for file, x in stamp["files"].items() if (results / file).parent not in replaced}
                if files != stamp["files"]:
                    write_json(path, stamp | {"files": files})
        print("Removed." if agreed else "Nothing was removed.")
