"""Reading users' text, and writing files that are either whole or absent."""

import codecs
import contextlib
import functools
import hashlib
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mlmc_pkg.errors import MLMCError

FORMAT_VERSION = 1
"""Of shards, plans and datasets. Every such file carries it."""

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]

_CLUTTER = re.compile(
    r"""\.DS_Store | \._.* | __MACOSX | (?i:thumbs\.db | desktop\.ini) | \.directory  # file managers
    | .*~ | \..*\.sw[op] | \.\#.* | \#.*\# | \.~lock\..*\# | ~\$.*                # editors' backups and locks
    | __pycache__ | \.ipynb_checkpoints | \.git | \.hg | \.svn | \.nfs[0-9a-f]{8,}""",
    re.VERBOSE,
)
"""The names of files and folders that tools leave beside a user's own, and that no model reads."""


def decode(data: bytes) -> str:
    """Decode UTF-8 or UTF-16 with or without a byte order mark, UTF-32 with one, or else Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        # A stray NUL is no proof of UTF-16, so the guess must give mostly ASCII, and more than NUL-separated digits.
        guess = "utf-16-le" if data[0] else "utf-16-be"
        start = data[:4096].decode(guess, errors="replace")
        if 2 * sum("\t" <= character <= "~" for character in start) > len(start) and not start.isdigit():
            encoding = guess
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def write_atomically(path: Path, data: bytes | str) -> None:
    """After a crash or a full disk, `path` holds its old content or all of the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.urandom(4).hex()}.tmp")
    try:
        temporary.write_bytes(data.encode() if isinstance(data, str) else data)
        temporary.replace(path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_json(path: Path, data: dict[str, Any]) -> None:
    """Write a record, with the format's version."""
    write_atomically(path, json.dumps({"format_version": FORMAT_VERSION, **data}))


def read_json(path: Path) -> dict[str, Any]:
    """Return a record that `write_json` wrote, or an empty one if the file is absent or damaged."""
    try:
        data = json.loads(path.read_bytes())
        version = int(data["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    check_format(path, version)
    return data


def digest(data: bytes | str) -> str:
    """A name for some content."""
    return hashlib.sha256(data.encode() if isinstance(data, str) else data).hexdigest()[:20]


def path_digest(path: Path) -> str:
    """Return the digest of a file, or of the files in a folder, including those behind links."""
    if path.is_dir():
        return listing_digest(path, [entry for entry in entries_within(path, skipped=_CLUTTER) if entry.is_file()])
    status = path.stat()
    if status.st_size < 2**20:
        return digest(path.read_bytes())
    return _large_digest(path, status.st_size, status.st_ctime_ns)


def listing_digest(folder: Path, files: list[Path]) -> str:
    """Return the digest of these files' contents and of their names within the folder."""
    return digest(repr([(file.relative_to(folder).as_posix(), path_digest(file)) for file in sorted(files)]))


def entries_within(
    folder: Path, skipped: re.Pattern[str] | None = None, entered: tuple[Path, ...] = ()
) -> Iterator[Path]:
    """Yield a folder and then everything in it at any depth, following links, except the names that are `skipped`.

    Folders are both hashed and copied by this walk, so that a key and a run follow the same links. The walk leaves
    out a link that leads nowhere, as an editor's lock does, or back to a folder that has been `entered` on the way.
    """
    if (real := folder.resolve()) in entered:
        return
    yield folder
    for path in folder.iterdir():
        if skipped and skipped.fullmatch(path.name):
            continue
        if path.is_dir():
            yield from entries_within(path, skipped, (*entered, real))
        elif path.exists():
            yield path


@functools.cache
def _large_digest(path: Path, size: int, changed: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:20]


def cache_home() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))


def is_writable(folder: Path) -> bool:
    """It is made if need be."""
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)


def store_folder(results: Path) -> Path:
    return results if results.name == "_store" else results / "_store"


def check_format(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise MLMCError(
            f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. "
            "It is left as it is: upgrade mlmc-pkg, or use another `results` folder."
        )
