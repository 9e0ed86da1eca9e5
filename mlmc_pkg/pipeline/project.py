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
from mlmc_pkg.files import check_format, digest, path_digest
from mlmc_pkg.pipeline.run import PUBLISHED, Run, read_json, stamp_file, write_json

if TYPE_CHECKING:
    from mlmc_pkg.config.study import Study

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


def check_studies(entries: Mapping[str, Entry]) -> "dict[str, Study]":
    """All of them, or one error that lists the faults of all."""
    from mlmc_pkg.config.study import Study

    studies, faults = {}, []
    for name, entry in entries.items():
        try:
            studies[name] = Study(entry.given, entry.folder, name, entry.file)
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
    if stamp.get("signature") != signature(entry):
        return {}
    intact = all((results / path).exists() and path_digest(results / path) == d for path, d in stamp["files"].items())
    return stamp if intact else {}


def _refuse_newer(dataset: Path) -> None:
    import h5py

    try:
        with h5py.File(io.BytesIO(dataset.read_bytes())) as file:
            version = int(file.attrs["format_version"].item())
    except Exception:  # absent or damaged, and so to be replaced
        return
    check_format(dataset, version)


def lock(results: Path) -> IO[bytes]:
    """Held until it is closed or the process ends, however it ends."""
    import fcntl

    (results / "_runs").mkdir(parents=True, exist_ok=True)
    file = (results / "_runs" / "lock").open("ab")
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
        tokens = {study.sharing: os.urandom(6).hex() for study in self.stale.values()}
        self.runs = {
            name: tokens[self.stale[name].sharing] if name in stale else self.stamps[name]["run"]
            for name in config.studies
        }
        self._lock: IO[bytes] | None = None

    @classmethod
    def open(cls, files: Sequence[Path], overrides: Mapping[str, Any]) -> "Project":
        with plain_errors():
            return cls(load(files, overrides))

    def summary_file(self) -> str:
        """The file whose rule prints the results, and fails unless all converged."""
        return f"{LINKS}/summary-{digest(json.dumps(self.runs))}.txt"

    def reports(self, executing: bool, dry: bool, cores: int) -> list[str]:
        """Each study's last file. Only a real run takes the lock and removes stale results."""
        runs = dict(self.runs)
        with plain_errors():
            if executing and not dry and not self._lock:
                self._start(cores)
            if not executing:
                runs |= {name: stamp["run"] for name, stamp in self.stamps.items() if stamp}
            for token in runs.values():
                self._link(token)
        return [f"{LINKS}/{token}/{name}/published.json" for name, token in runs.items()]

    def _link(self, token: str) -> None:
        link, target = Path(LINKS, token), self.results / "_runs" / token
        if target.is_dir() and link.resolve() != target.resolve():
            link.parent.mkdir(parents=True, exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(target)

    def _start(self, cores: int) -> None:
        self._lock = lock(self.results)
        for name in self.stale:
            stamp_file(self.results, name).unlink(missing_ok=True)
            for file in PUBLISHED:
                (self.results / name / file).unlink(missing_ok=True)
        if self.stale:
            self._tidy()
        for token in {self.runs[name] for name in self.stale}:
            self._freeze(token, {name: study for name, study in self.stale.items() if self.runs[name] == token}, cores)
        if Path(self.summary_file()).exists():
            print(summary(list(self.stamps.values())), file=sys.stderr)

    def _tidy(self) -> None:
        wanted = {read_json(path).get("run") for path in stamp_file(self.results, "x").parent.glob("*.json")}
        for folder in (self.results / "_runs").glob("[0-9a-f]" * 12):
            if folder.name not in wanted:
                shutil.rmtree(folder, ignore_errors=True)
        for path in Path(LINKS).glob("[0-9a-f]" * 12):
            if not path.exists():
                path.unlink()

    def _freeze(self, token: str, studies: "dict[str, Study]", cores: int) -> None:
        resources: dict[str, Any] = {}
        for study in studies.values():
            given = study.settings.resources.model_dump(exclude_none=True)
            resources |= {key: max(value, resources.get(key, value)) for key, value in given.items()}
        frozen = {
            name: {
                "given": self.config.studies[name].given,
                "file": study.config,
                "folder": str(study.folder),
                "signature": signature(self.config.studies[name]),
                "files": {str(path): content for path, content in study.files.items()},
            }
            for name, study in studies.items()
        }
        first = next(iter(studies.values()))
        spec = {"results": str(self.results), "key": first.key, "sharing": first.sharing, "cores": cores}
        write_json(
            Run(self.results / "_runs" / token).folder / "spec.json", spec | {"resources": resources, "studies": frozen}
        )


def summary(stamps: list[dict[str, Any]]) -> str:
    return "\n" + "\n".join(stamp["summary"] for stamp in stamps)


def launcher(scripts: Path) -> str:
    """The start of a shell command that runs a stage's script with this Python and this copy of the package."""
    search = [] if PACKAGE.parent.name in ("site-packages", "dist-packages") else [str(PACKAGE.parent)]
    search += filter(None, [os.environ.get("PYTHONPATH")])
    variables = [f"PYTHONPATH={os.pathsep.join(search)}"] * bool(search)
    return shlex.join(["env", *variables, sys.executable, "-P", str(scripts)])
