"""Reading users' text, and writing files that are either whole or absent."""

import codecs
import contextlib
import functools
import hashlib
import os
from pathlib import Path

from mlmc_pkg.errors import MLMCError

FORMAT_VERSION = 1
"""Of shards, plans and datasets. Every such file carries it."""

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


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


def digest(data: bytes | str) -> str:
    """A name for some content."""
    return hashlib.sha256(data.encode() if isinstance(data, str) else data).hexdigest()[:20]


def path_digest(path: Path) -> str:
    """The digest of a file, or of the names and contents of all files in a folder."""
    if path.is_dir():
        inside = sorted(p for p in path.rglob("*") if p.is_file() and "__pycache__" not in p.parts)
        return digest(repr([(p.relative_to(path).as_posix(), path_digest(p)) for p in inside]))
    status = path.stat()
    if status.st_size < 2**20:
        return digest(path.read_bytes())
    return _large_digest(path, status.st_size, status.st_ctime_ns)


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
