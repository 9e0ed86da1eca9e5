"""Checksums for the cache of compiled kernels and trained arrays, so that a damaged file is rebuilt and never used.

Numba and NumPy notice only some damage. They load a file whose middle has been overwritten, and the result is a crash
or a wrong number.
"""

import contextlib
import hashlib
import io
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mlmc_pkg.files import digest, write_atomically

_SEAL_BYTES = 32


def write_array(path: Path, array: NDArray[np.float64]) -> None:
    """Write a NumPy file, followed by a checksum of its name and content."""
    np.save(buffer := io.BytesIO(), array)
    write_atomically(path, buffer.getvalue() + _seal(path, buffer.getvalue()))


def read_array(path: Path) -> NDArray[np.float64] | None:
    """Return the array that `write_array` wrote, or None if the file is absent or damaged."""
    try:
        data = path.read_bytes()
    except OSError:
        return None
    body, seal = data[:-_SEAL_BYTES], data[-_SEAL_BYTES:]
    return np.load(io.BytesIO(body)) if seal == _seal(path, body) else None


def _seal(path: Path, body: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + body).digest()


@contextlib.contextmanager
def verified_kernel_files(folder: Path, kernel: str) -> Iterator[None]:
    """Guard a block in which Numba loads a kernel from `folder`, or compiles it and saves it there.

    Before the block, the kernel's files are removed unless they are exactly those of its manifest. Numba then compiles
    the kernel again. After the block, the manifest records any new files.
    """
    manifest = folder / f"{kernel}.checksums.json"
    found = _kernel_digests(folder, kernel)
    if found != _recorded(manifest):
        for name in found:
            (folder / name).unlink(missing_ok=True)
        found = {}
    yield
    if (written := _kernel_digests(folder, kernel)) != found:
        write_atomically(manifest, json.dumps(written))


def _kernel_digests(folder: Path, kernel: str) -> dict[str, str]:
    """Return the digests of a kernel's index and data files, which Numba names `<module>.<kernel>-<line>...`."""
    digests = {}
    for path in folder.glob(f"*.{kernel}-*.nb[ic]"):
        with contextlib.suppress(FileNotFoundError):  # without file locks, another job may have removed it
            digests[path.name] = digest(path.read_bytes())
    return digests


def _recorded(manifest: Path) -> object:
    try:
        return json.loads(manifest.read_bytes())
    except (OSError, ValueError):
        return {}
