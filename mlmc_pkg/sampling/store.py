"""The cache of blocks: a folder of shards, or just memory. Nothing in it can change a result."""

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mlmc_pkg.config.study import Study
from mlmc_pkg.errors import MLMCError
from mlmc_pkg.levels import CHAINS, DESIGN, Level, SampleSequence
from mlmc_pkg.notes import Note
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.moments import HEAD, Summary, pace, summarise, summarise_chains, width
from mlmc_pkg.sampling.aliases import level_folder_name, samples_folder
from mlmc_pkg.sampling.functionals import PLAIN, Functional
from mlmc_pkg.sampling.shard import Damaged, Raw, read_blocks, read_raw, write_shard

_SHARD = re.compile(r"(\d+)-(\d+)\.h5")


class BlockCache:
    """The blocks at hand of one functional of a sequence."""

    def __init__(self, folder: Path | None, sequence: SampleSequence) -> None:
        self.folder, self.quasi, self._chains = folder, sequence.quasi, sequence.point_set == CHAINS
        self.rows: dict[int, Array] = {}
        self.raw: dict[int, Raw] = {}
        self._prefix = 0
        self._read: set[Path] = set()
        self._unsaved: list[int] = []
        self._growing: Path | None = None
        self._summaries: dict[int, Summary] = {}

    def _shards(self, blocks: range) -> Iterator[tuple[Path, int]]:
        if self.folder and self.folder.is_dir():
            for span in filter(None, map(_SHARD.fullmatch, sorted(os.listdir(self.folder)))):
                if int(span[1]) < blocks.stop and int(span[2]) >= blocks.start:
                    yield self.folder / span[0], int(span[1])

    def load(self, blocks: range = range(sys.maxsize), raw: bool = False) -> "BlockCache":
        """Read the shards that hold any of these blocks. A damaged one is removed, to be drawn again."""
        for path, first in self._shards(blocks):
            try:
                if path not in self._read:
                    for block, row in enumerate(read_blocks(path, _identity(path)), first):
                        self.rows.setdefault(block, row)
                    self._read.add(path)
                if raw:
                    self.raw |= read_raw(path, _identity(path))
            except Damaged:
                print(f"{path} is damaged; its samples will be drawn again.", file=sys.stderr)
                path.unlink(missing_ok=True)
            except FileNotFoundError:  # a running job has replaced it with a longer shard
                continue
        return self

    def first_shard(self) -> Path | None:
        """Return a shard that starts with block 0, if one is stored."""
        return next((path for path, _ in self._shards(range(1))), None)

    def note(self) -> Note:
        if 0 in self.rows and 0 not in self.raw:
            self.load(range(1), raw=True)
        return self.raw[0].note if 0 in self.raw else Note()

    def kept(self, blocks: int, most: int) -> list[Raw]:
        """The samples of the first blocks, as far as they were kept with the same terms, until there are so many."""
        found: list[Raw] = []
        for block in range(blocks):
            if block not in self.raw:
                self.load(range(block, block + 1), raw=True)
            if most <= 0 or block not in self.raw or not np.array_equal(self.raw[block].weights, self.raw[0].weights):
                break
            found.append(self.raw[block])
            most -= found[-1].values[0].shape[1]
        return found

    def single(self, block: int) -> Array:
        """The correction, and the fine and the coarse outputs, of a block of one sample: they are its means."""
        return self.rows[block][HEAD:].reshape(3, -1, width(self.quasi))[..., :1]

    def prefix(self) -> int:
        """The number of blocks before the first that is missing."""
        while self._prefix in self.rows:
            self._prefix += 1
        return self._prefix

    def holds(self, blocks: int) -> bool:
        return blocks <= self.prefix()

    def missing(self, blocks: int) -> list[int]:
        return [block for block in range(self.prefix(), blocks) if block not in self.rows]

    def pace(self) -> float:
        """Seconds per sample in the last few blocks, which are the largest."""
        return pace(np.array([self.rows[block][:HEAD] for block in range(self.prefix())[-16:]]))

    def summary(self, blocks: int) -> Summary:
        if blocks not in self._summaries:
            if len({len(self.rows[block]) for block in range(blocks)}) > 1:
                raise MLMCError(
                    f"the samples in {self.folder} differ in their number of outputs. To go on with the older ones, "
                    "list as many names in `outputs`; to start afresh, remove that model's folder."
                )
            rows = np.array([self.rows[b] for b in range(blocks)])
            self._summaries[blocks] = summarise_chains(rows) if self._chains else summarise(rows, self.quasi)
        return self._summaries[blocks]

    def add(self, block: int, row: Array, raw: Raw | None) -> None:
        if self._unsaved and block != self._unsaved[-1] + 1:
            self.save(close=True)
        self.rows[block] = row
        self._unsaved.append(block)
        if raw:
            self.raw[block] = raw

    def save(self, close: bool) -> None:
        """Write the run of new blocks as one shard. Unless closed, it is replaced as the run grows."""
        if self.folder and self._unsaved:
            path = self.folder / f"{self._unsaved[0]:06d}-{self._unsaved[-1]:06d}.h5"
            if path != self._growing:
                raw = {block: self.raw[block] for block in self._unsaved if block in self.raw}
                write_shard(path, _identity(path), np.array([self.rows[b] for b in self._unsaved]), raw, self.quasi)
                self._read.add(path)
                if self._growing:
                    self._growing.unlink(missing_ok=True)
                self._growing = path
        if close:
            self._unsaved, self._growing = [], None


def _identity(path: Path) -> str:
    return "/".join(path.parts[-5:])


def replaced_levels(folder: Path, studies: list[Study]) -> list[Path]:
    """The folders under these studies' key that hold a level drawn with other values or files than it has now.

    Only once that level has been drawn anew, since a mesh may be out of reach for a while.
    """
    names = {path: path.name.removeprefix("level_") for path in sorted(folder.glob("*/*/level_*.*/"))}
    levels = {name: Level.parse(name.partition(".")[0]) for name in names.values()}
    present = {level_folder_name(folder, study, level) for level in set(levels.values()) for study in studies}
    renewed = {level for name, level in levels.items() if name in present}
    return [path for path, name in names.items() if name not in present and levels[name] in renewed]


class Store:
    """The caches of a study's samples: in memory, or under its key in a results folder."""

    def __init__(self, results: Path | None = None, study: Study | None = None) -> None:
        self.folder = samples_folder(results, study, adopt=True) if results and study else None
        self.is_new = bool(self.folder and not self.folder.exists())  # whether nothing was stored when it was opened
        self._study = study
        self.caches: dict[tuple[SampleSequence, Functional], BlockCache] = {}
        self._by_fineness: dict[int, list[SampleSequence]] = {}

    def _level_name(self, level: Level) -> str:
        return (
            level_folder_name(self.folder, self._study, level, adopt=True)
            if self.folder and self._study
            else str(level)
        )

    def blank(self, sequence: SampleSequence, functional: Functional) -> BlockCache:
        """A cache of which nothing has been read."""
        if not self.folder:
            return BlockCache(None, sequence)
        name = f"level_{self._level_name(sequence.level)}"
        return BlockCache(self.folder / sequence.points / str(functional) / name, sequence)

    def cache(self, sequence: SampleSequence, functional: Functional) -> BlockCache:
        if (sequence, functional) not in self.caches:
            self.caches[sequence, functional] = self.blank(sequence, functional).load()
            if functional == PLAIN:
                self._by_fineness.setdefault(sequence.level.fine, []).append(sequence)
        return self.caches[sequence, functional]

    def stored(self) -> list[SampleSequence]:
        """The sequences that have a folder of plain samples, under no scheme, of the study's present levels."""
        folders = self.folder.glob(f"*/{PLAIN}/level_*") if self.folder else []
        names = {(path.parts[-3], path.name.removeprefix("level_")) for path in folders if "+" not in path.parts[-3]}
        found = {SampleSequence(points, Level.parse(name.partition(".")[0])) for points, name in names}
        return sorted(sequence for sequence in found if (sequence.points, self._level_name(sequence.level)) in names)

    def finest(self) -> int:
        """Of the levels that have been opened and hold samples."""
        return max((sequence.level.fine for (sequence, _), cache in self.caches.items() if cache.rows), default=0)

    def nearest_sampled(self, level: Level) -> SampleSequence | None:
        """Of the sequences that have been opened and hold samples, the nearest to a level; of two, the finer.

        The few runs of a search overstate the time per sample, so they come last, and the most of them first.
        """
        searches = []
        for fine in sorted(self._by_fineness, key=lambda fine: (abs(fine - level.fine), -fine)):
            for sequence in self._by_fineness[fine]:
                if (cache := self.caches[sequence, PLAIN]).holds(1):
                    if sequence.scheme != DESIGN:
                        return sequence
                    searches.append((cache.prefix() * cache.rows[0][0], sequence))
        return max(searches)[1] if searches else None
