"""Telling the user when a study is drawing samples that the store already holds under another key.

A block's random numbers depend on the seed alone. If the first blocks under two keys agree, whatever set the keys apart
has therefore probably not changed the samples. That is no proof, so the other key's samples are not used.
"""

import functools
import math
from pathlib import Path

import numpy as np

from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.moments import HEAD, width
from mlmc_pkg.sampling.functionals import PLAIN
from mlmc_pkg.sampling.measuring import ROUNDING_BETWEEN_MACHINES, same_outputs
from mlmc_pkg.sampling.shard import leading_blocks
from mlmc_pkg.sampling.store import BlockCache, Store

BLOCKS = 32
"""At most so many blocks of each level are compared."""
SAMPLES, SECONDS = 16, 10.0
"""The comparison waits for so many samples, since one may agree by chance, unless they would take longer than this."""


def lookalike_note(store: Store, written_before: float = math.inf) -> str:
    """Return a message if a new store's first samples are those of another key, or else nothing. It looks only once."""
    if not (store.folder and store.is_new):
        return ""
    caches = [cache for (_, functional), cache in store.caches.items() if functional == PLAIN and cache.holds(1)]
    samples, _, seconds = sum((_first_rows(cache)[:, :HEAD].sum(axis=0) for cache in caches), np.zeros(HEAD))
    if samples < SAMPLES and seconds < SECONDS:
        return ""
    store.is_new = False
    model = store.folder.name.rpartition("-")[0]
    for other in sorted(store.folder.parent.glob(f"{model}-*")):
        if other != store.folder and _agrees(store.folder, caches, other, written_before):
            return (
                f"{other} holds samples that look like this study's, under another key, so they are being drawn "
                "again. If you edited the study's code, parameters or files, undo that to use them. If you changed "
                "the version of Python, run the study once with the earlier version. `mlmc clean` removes them."
            )
    return ""


def _agrees(folder: Path, caches: list[BlockCache], other: Path, written_before: float) -> bool:
    """Return whether every level that both folders hold starts alike, and does so by more than chance."""
    evidence = False
    for cache in caches:
        assert cache.folder
        shards = (other / cache.folder.relative_to(folder)).glob("000000-*.h5")
        theirs = max((_rows(shard, written_before) for shard in shards), key=len, default=np.empty((0, 0)))
        pairs = list(zip(_first_rows(cache), theirs))
        if not all(same_outputs(*pair, cache.quasi, ROUNDING_BETWEEN_MACHINES) for pair in pairs):
            return False
        evidence |= bool(pairs) and _is_distinctive(cache)
    return evidence


def _first_rows(cache: BlockCache) -> Array:
    return np.array([cache.rows[block] for block in range(min(cache.prefix(), BLOCKS))])


def _is_distinctive(cache: BlockCache) -> bool:
    """Return whether the first samples are more than one whole number, such as 0, which many a study would give."""
    rows = _first_rows(cache)
    means, squares = (rows[:, HEAD + k :: width(cache.quasi)] for k in (0, 1))
    return bool(squares.any() or np.ptp(means, axis=0).any() or (means % 1).any())


def _rows(shard: Path, written_before: float) -> Array:
    try:
        written = shard.stat().st_mtime
    except OSError:  # a running job has replaced it
        return np.empty((0, 0))
    return _remembered_rows(shard, written) if written < written_before else np.empty((0, 0))


@functools.lru_cache(maxsize=1024)
def _remembered_rows(shard: Path, written: float) -> Array:
    """Read a shard only once, as a loop over new studies compares each of them with all that came before."""
    return leading_blocks(shard, BLOCKS)
