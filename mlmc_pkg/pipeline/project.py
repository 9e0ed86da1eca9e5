"""What a Snakefile needs to know: which studies are up to date, and the runs that will update the rest.

While all are up to date this imports nothing heavy.
"""

import contextlib
import errno
import functools
import io
import json
import os
import shlex
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from mlmc_pkg.config.reading import Config, Entry, load
from mlmc_pkg.errors import ConfigError, MLMCError
from mlmc_pkg.files import check_format, digest, path_digest, read_json, write_json
from mlmc_pkg.pipeline.progress import WATCHED
from mlmc_pkg.pipeline.run import LAST, OVERVIEW, PUBLISHED, Run, latest_file, runs_folder, stamp_file
from mlmc_pkg.sampling.aliases import samples_folder

if TYPE_CHECKING:
    from mlmc_pkg.config.sweep import Sweep

PACKAGE = Path(__file__).parents[1]
LINKS = ".snakemake/mlmc"
"""Rules reach run folders through links in here, so no path of the user's is ever part of a pattern or command."""


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Exit with the message alone for a fault that the user can mend."""
    try:
        yield
    except MLMCError as error:
        raise SystemExit(f"Error: {error}") from None
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space" if full else "Mend that"
        place = f"{error.filename}: " if error.filename else ""
        raise SystemExit(
            f"Error: {place}{error.strerror or error}. {remedy} and run again; finished samples are kept."
        ) from None


def check_studies(entries: Mapping[str, Entry]) -> "dict[str, Sweep]":
    """All of them, or one error that lists the faults of all."""
    from mlmc_pkg.config.sweep import Sweep

    studies, faults = {}, []
    for name, entry in entries.items():
        try:
            studies[name] = Sweep(entry.given, entry.folder, name, entry.file)
            _ = studies[name].studies
        except ConfigError as error:
            lines = str(error).splitlines()
            faults += [f"{entry.file or 'config'}: {line}" if line.startswith("studies.") else line for line in lines]
    if faults:
        raise ConfigError("\n".join(faults))
    return studies


@functools.cache
def _package_digest() -> str:
    sources = sorted(path for pattern in ("*.py", "*.html") for path in PACKAGE.rglob(pattern))
    return digest(b"".join(path.read_bytes() for path in sources))


def signature(entry: Entry) -> str:
    search = os.environ.get("PATH", "") if "command" in repr(entry.given).lower() else ""
    return digest(repr([entry.given, str(entry.folder), search, _package_digest()]))


def current_stamp(results: Path, name: str, entry: Entry) -> dict[str, Any]:
    """The study's stamp, if its config, its model's files, its shards and its results are all as recorded."""
    stamp = read_json(stamp_file(results, name))
    return stamp if stamp.get("signature") == signature(entry) and _intact(results, stamp["files"]) else {}


def _intact(results: Path, files: dict[str, str]) -> bool:
    return all((results / path).exists() and path_digest(results / path) == content for path, content in files.items())


def _refuse_newer(dataset: Path) -> None:
    if not dataset.exists():
        return
    import h5py

    try:
        with h5py.File(io.BytesIO(dataset.read_bytes())) as file:
            version = int(file.attrs["format_version"].item())
    except Exception:  # damaged, and so to be replaced
        return
    check_format(dataset, version)


def lock(results: Path) -> IO[bytes]:
    """Held until it is closed or the process ends, however it ends."""
    import fcntl

    runs_folder(results).mkdir(parents=True, exist_ok=True)
    file = (runs_folder(results) / "lock").open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise MLMCError(
            f"another run is using {results}. Wait for it to end, or give this one another `results`."
        ) from None
    except OSError:
        print(f"Warning: {results} allows no locks, so a second run there would not be noticed.", file=sys.stderr)
    return file


class Project:
    def __init__(self, config: Config) -> None:
        self.config, self.results = config, config.results
        self.stamps = {name: current_stamp(self.results, name, entry) for name, entry in config.studies.items()}
        # A study that failed is tried again: the cause may have gone.
        stale = {name: entry for name, entry in config.studies.items() if not self.stamps[name].get("converged")}
        self.stale = check_studies(stale) if stale else {}
        for name in stale:
            _refuse_newer(self.results / name / "estimate.nc")
        self.runs: dict[str, str] = {}
        """Those of the stale studies."""
        latest = read_json(latest_file(self.results))
        self._overview_holds = (
            not stale
            and list(latest.get("studies", {}).items()) == [(name, s["run"]) for name, s in self.stamps.items()]
            and "files" in latest
            and _intact(self.results, latest["files"])
        )
        self._token = latest["summary"] if self._overview_holds else os.urandom(6).hex()
        self._lock: IO[bytes] | None = None

    @classmethod
    def open(cls, files: Sequence[Path], overrides: Mapping[str, Any]) -> "Project":
        with plain_errors():
            return cls(load(files, overrides))

    def summary_file(self) -> str:
        """The file whose rule writes the overview, prints the results, and fails unless all converged."""
        return f"{LINKS}/summary-{self._token}.txt"

    def asks_for(self, resource: str) -> bool:
        return any(getattr(sweep.studies[0].settings.resources, resource) for sweep in self.stale.values())

    def reports(self, executing: bool, dry: bool, cores: int, retries: int = 0) -> list[str]:
        """The folders that hold the studies' reports. Only a real run takes the lock and removes stale results."""
        if self.stale and not self.runs:
            from mlmc_pkg.pipeline.batches import batches

            for names in batches(self.stale, cores):
                self.runs |= dict.fromkeys(names, os.urandom(6).hex())
        waves = {name: (stamp["run"], stamp["wave"]) for name, stamp in self.stamps.items() if stamp}
        waves |= {name: (token, LAST) for name, token in self.runs.items() if executing or name not in waves}
        with plain_errors():
            if executing and not dry and not self._lock:
                self._start(cores, retries)
            for token, _ in set(waves.values()):
                self._link(token)
        return [str(Run(f"{LINKS}/{token}").reports(wave)) for token, wave in dict.fromkeys(waves.values())]

    def _link(self, token: str) -> None:
        link, target = Path(LINKS, token), runs_folder(self.results) / token
        if target.is_dir() and link.resolve() != target.resolve():
            link.parent.mkdir(parents=True, exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(target)

    def _start(self, cores: int, retries: int) -> None:
        self._lock = lock(self.results)
        if self._overview_holds:
            if Path(self.summary_file()).exists():
                print(summary(self.results), file=sys.stderr)
            return
        for file in [*OVERVIEW, *(f"{name}/{file}" for name in self.stale for file in PUBLISHED)]:
            (self.results / file).unlink(missing_ok=True)
        for name in self.stale:
            stamp_file(self.results, name).unlink(missing_ok=True)
        self._tidy()
        active = list(dict.fromkeys(self.runs.values()))
        if active:
            self._write_specs(active, cores, retries)
        runs = {name: self.runs.get(name) or stamp["run"] for name, stamp in self.stamps.items()}
        write_json(latest_file(self.results), {"summary": self._token, "studies": runs, "active": active})
        if os.environ.get(WATCHED):
            print(WATCHED, json.dumps(str(self.results.absolute())), file=sys.stderr, flush=True)

    def _tidy(self) -> None:
        wanted = {read_json(path).get("run") for path in stamp_file(self.results, "x").parent.glob("*.json")}
        for folder in runs_folder(self.results).glob("[0-9a-f]" * 12):
            if folder.name not in wanted:
                shutil.rmtree(folder, ignore_errors=True)
            for name in self.stale:
                Run(folder).forget(name)
        for path in Path(LINKS).glob("[0-9a-f]" * 12):
            if not path.exists():
                path.unlink()

    def _write_specs(self, active: list[str], cores: int, retries: int) -> None:
        from mlmc_pkg.pipeline.batches import predecessors

        members = {token: [name for name, own in self.runs.items() if own == token] for token in active}
        for token, earlier in predecessors(self.stale, members).items():
            spec = self._spec(members[token], max(cores // len(active), 1))
            spec |= {"cores": cores, "retries": retries, "after": earlier}
            write_json(runs_folder(self.results) / token / "spec.json", spec)

    def _spec(self, names: list[str], cores: int) -> dict[str, Any]:
        from mlmc_pkg.pipeline.batches import groups_and_pilots, resources

        frozen = {
            name: {
                "given": entry.given,
                "file": entry.file,
                "folder": str(entry.folder),
                "signature": signature(entry),
                "axes": self.stale[name].axes,
                "points": len(studies := self.stale[name].studies),
                "keys": sorted({samples_folder(self.results, study).name for study in studies}),
                "files": {str(path): content for study in studies for path, content in study.files.items()},
            }
            for name, entry in self.config.studies.items()
            if name in names
        }
        shared = {"results": str(self.results), "resources": resources(self.stale, names), "studies": frozen}
        return shared | groups_and_pilots(self.stale, names, cores)


def summary(results: Path) -> str:
    """Of the config that was run last."""

    def shown(file: str) -> Path:
        path = results / file
        return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path

    names = read_json(latest_file(results))["studies"]
    texts = [f"{read_json(stamp_file(results, x))['summary']}\n  report: {shown(f'{x}/report.html')}" for x in names]
    return "\n" + "\n\n".join([*texts, f"All studies: {' and '.join(str(shown(file)) for file in OVERVIEW)}"])


def launcher(scripts: Path) -> str:
    """The start of a shell command that runs a stage's script with this Python and this copy of the package."""
    search = [] if PACKAGE.parent.name in ("site-packages", "dist-packages") else [str(PACKAGE.parent)]
    search += filter(None, [os.environ.get("PYTHONPATH")])
    variables = [f"PYTHONPATH={os.pathsep.join(search)}"] * bool(search)
    return shlex.join(["env", *variables, sys.executable, "-P", str(scripts)])
