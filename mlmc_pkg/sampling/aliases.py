"""Finding the folders of samples that an earlier release stored under another name.

A shard's checksum covers its path, so such a folder keeps its name, and a pair of small records in `_aliases/` ties
that name to today's. The tie outlives the means of working out the earlier name, such as one version of Python. It
also keeps the folder from a second study, which today's names tell apart from the first and the earlier ones did not.
"""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from mlmc_pkg.files import read_json, store_folder, write_json

if TYPE_CHECKING:
    from mlmc_pkg.config.study import Study
    from mlmc_pkg.levels import Level


def samples_folder(results: Path, study: "Study", adopt: bool = False) -> Path:
    """Return the folder of a study's samples. With `adopt`, one that is found under an earlier key is recorded."""
    root = store_folder(results)
    return root / _resolve(root, "{}", study.key, study.earlier_key, adopt)


def level_folder_name(folder: Path, study: "Study", level: "Level", adopt: bool = False) -> str:
    """Return the name that a level's samples have within the study's folder."""
    name = study.level_name(level)
    if name == str(level):
        return name
    return _resolve(folder, "*/*/level_{}", name, lambda: study.earlier_level_name(level), adopt)


def _resolve(parent: Path, pattern: str, name: str, earlier_name: Callable[[], str], adopt: bool) -> str:
    """Return `name` or its earlier form. With a name filled in, `pattern` matches that name's folders in `parent`."""

    def record(of: str) -> Path:
        return parent / "_aliases" / f"{of}.json"

    def stored_bytes(under: str) -> int:
        return sum(_size(shard) for folder in parent.glob(pattern.format(under)) for shard in folder.rglob("*.h5"))

    if alias := read_json(record(name)).get("stored_as"):
        return str(alias)
    earlier = earlier_name() if parent.is_dir() else name
    if earlier == name or read_json(record(earlier)).get("adopted_by", name) != name:
        return name
    # Both may hold samples, if the study has been run where its earlier name could not be worked out.
    if not (size := stored_bytes(earlier)) or size <= stored_bytes(name):
        return name
    if adopt:
        with contextlib.suppress(OSError):  # a store that cannot be written can still be read
            write_json(record(earlier), {"adopted_by": name})
            write_json(record(name), {"stored_as": earlier})
    return earlier


def _size(shard: Path) -> int:
    with contextlib.suppress(FileNotFoundError):  # a running job has replaced it with a longer shard
        return shard.stat().st_size
    return 0
