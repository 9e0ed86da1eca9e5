"""The shard file: some consecutive blocks of one level, in HDF5 behind a checksum."""

import hashlib
import io
import json
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from mlmc_pkg import __version__
from mlmc_pkg.files import FORMAT_VERSION, check_format, write_atomically
from mlmc_pkg.notes import Note
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.moments import HEAD, RANDOMISATIONS, width

_USER_BLOCK = 512  # HDF5 leaves these first bytes to us


class Raw(NamedTuple):
    """A block's samples. Fine and coarse outputs are weighted sums of the terms."""

    weights: Array  # (2, terms)
    values: list[Array]  # by term, (outputs, n)
    work: float
    note: Note = Note()


class Damaged(Exception):
    """The file is not the shard that its path promises."""


def _layout(row_length: int, quasi: bool) -> np.dtype:
    moments: list[tuple] = [(name, "<f8") for name in ("mean", "m2", "m3", "m4")]
    moments += [("randomisations", "<f8", (RANDOMISATIONS,))] * quasi
    outputs = (row_length - HEAD) // (3 * width(quasi))
    head = [(name, "<f8") for name in ("count", "work", "seconds")]
    return np.dtype([*head, *((name, moments, (outputs,)) for name in ("correction", "fine", "coarse"))])


def _seal(body: bytes) -> bytes:
    return f"mlmc shard sha256 {hashlib.sha256(body).hexdigest()}\n".encode().ljust(_USER_BLOCK, b"\0")


def write_shard(path: Path, identity: str, blocks: Array, raw: dict[int, Raw], quasi: bool) -> None:
    """`identity` is the file's path within the store, which guards against a misplaced file."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=_USER_BLOCK, libver=("v110", "v110")) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["identity"] = np.bytes_(identity)
        file.attrs["mlmc_pkg_version"] = np.bytes_(__version__)
        file["blocks"] = blocks.view(_layout(blocks.shape[1], quasi))[:, 0]
        if raw:
            weights = next(iter(raw.values())).weights  # a block with other terms is stored by its sums alone
            raw = {block: r for block, r in raw.items() if np.array_equal(r.weights, weights)}
            file["raw"] = np.concatenate([np.stack(r.values) for r in raw.values()], axis=2)
            file["raw_blocks"] = [(block, r.values[0].shape[1]) for block, r in raw.items()]
            file["raw"].attrs["weights"] = weights
            if 0 in raw and any(raw[0].note):
                file.attrs["note"] = json.dumps(raw[0].note._asdict())
    body = buffer.getvalue()[_USER_BLOCK:]
    write_atomically(path, _seal(body) + body)


def _open(path: Path, identity: str) -> h5py.File:
    data = path.read_bytes()
    try:
        file = h5py.File(io.BytesIO(data), "r")
        version = int(file.attrs["format_version"])
    except Exception as error:  # HDF5 reports damage in many ways
        raise Damaged from error
    check_format(path, version)
    if data[:_USER_BLOCK] != _seal(data[_USER_BLOCK:]) or file.attrs["identity"].decode() != identity:
        raise Damaged
    return file


def read_blocks(path: Path, identity: str) -> Array:
    with _open(path, identity) as file:
        blocks = file["blocks"][...]
    return blocks.view(np.float64).reshape(len(blocks), -1)


def names_its_release(path: Path) -> bool:
    """Return whether a shard says which release wrote it, as those from 1.0 do. A damaged one is taken to."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            return "mlmc_pkg_version" in file.attrs
    except Exception:  # HDF5 reports damage in many ways
        return True


def leading_blocks(path: Path, most: int) -> Array:
    """Return the rows of a shard's first blocks, unverified, or no rows if it cannot be read."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            blocks = file["blocks"][:most]
        return blocks.view(np.float64).reshape(len(blocks), -1)
    except Exception:  # HDF5 reports damage in many ways
        return np.empty((0, 0))


def read_raw(path: Path, identity: str) -> dict[int, Raw]:
    with _open(path, identity) as file:
        if "raw" not in file:
            return {}
        weights, (blocks, counts) = file["raw"].attrs["weights"], file["raw_blocks"][...].T
        parts = np.split(file["raw"][...], np.cumsum(counts)[:-1], axis=2)
        written = json.loads(file.attrs.get("note", "{}"))
    note = Note(**written | {"names": tuple(written.get("names", ()))})
    return {int(b): Raw(weights, list(np.ascontiguousarray(part)), np.nan, note) for b, part in zip(blocks, parts)}
