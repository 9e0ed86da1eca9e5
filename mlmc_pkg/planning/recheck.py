"""Testing stored samples that an earlier release may have drawn wrongly.

Some corrections change the samples of a few studies, and a study's key cannot tell whether it is among them: that
depends on what its solver prints, or on what its code calls. A new key for all would discard good samples, and the old
key for all would keep wrong ones. So a few of the cheapest stored samples are drawn again, once. If they differ, the
study's folder is set aside and it starts afresh.
"""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path

from mlmc_pkg.config.study import Study
from mlmc_pkg.files import read_json, write_json
from mlmc_pkg.levels import SampleSequence
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.planning.planner import Planner
from mlmc_pkg.sampling.drawing import draw_block
from mlmc_pkg.sampling.functionals import PLAIN
from mlmc_pkg.sampling.measuring import same_outputs
from mlmc_pkg.sampling.shard import names_its_release
from mlmc_pkg.sampling.store import Store

RECORD = "rechecked.json"
SECONDS = 2.0
"""The most time that is spent on a level, going by the stored timings. The cheapest block is repeated regardless."""


def awaits_recheck(store: Store, study: Study) -> bool:
    """Return whether the store holds samples of this study that are in doubt and have not been tested."""
    return bool(_doubtful(store, study))


def recheck(results: Path, study: Study) -> str:
    """Test the study's stored samples if they are in doubt, and return a message if they had to be set aside.

    A sample that cannot be drawn again raises a Failure, and leaves the store as it is.
    """
    if not (request := study.model.recheck()) or not (sequences := _doubtful(store := Store(results, study), study)):
        return ""
    assert store.folder
    agree = all(
        same_outputs(draw_block(study, sequence, block, [PLAIN])[0][0], row, sequence.quasi, request.agreement)
        for sequence, block, row in _cheapest_blocks(store, sequences, request.samples)
    )
    if not _doubtful(store, study):  # another job has settled it meanwhile
        return ""
    if agree:
        with contextlib.suppress(OSError):  # a store that cannot be written can still be read
            write_json(store.folder / RECORD, {"agreed": True})
        return ""
    names = (store.folder.with_name(f"set_aside_{k}_{store.folder.name}") for k in itertools.count(1))
    aside = store.folder.rename(next(name for name in names if not name.exists()))
    write_json(aside / RECORD, {"agreed": False})  # so that the user's word holds, if the folder is put back
    return (
        f"the stored samples come out differently now, so they are drawn again. They are from an earlier release, in "
        f"which {request.fault}. They have been moved to {aside}. If they are right, and differ only because the "
        f"model does not repeat exactly, put that folder in place of {store.folder.name}."
    )


def _doubtful(store: Store, study: Study) -> list[SampleSequence]:
    """Return the sequences whose first block an earlier release stored, unless the folder has been tested."""
    if not (store.folder and store.folder.is_dir() and study.model.recheck()) or read_json(store.folder / RECORD):
        return []
    # A scheme's samples can be drawn only from its recipe, which the planner gives with its first request.
    first = [sequence for sequence, _ in Planner(study, Store()).advance()]
    shards = {s: store.blank(s, PLAIN).first_shard() for s in [*store.stored(), *first] if _can_draw(study, s)}
    return [sequence for sequence, shard in shards.items() if shard and not names_its_release(shard)]


def _can_draw(study: Study, sequence: SampleSequence) -> bool:
    """Return whether a sequence is one of this study's. Another study with the same key may have other levels."""
    return bool(sequence.level.multi) == bool(study.settings.indices) and (
        study.min_level <= min(sequence.level.multi or [sequence.level.fine]) and sequence.level.fine <= study.finest
    )


def _cheapest_blocks(
    store: Store, sequences: list[SampleSequence], samples: int
) -> Iterator[tuple[SampleSequence, int, Array]]:
    """Yield the stored blocks to repeat, each with its sequence, its number and its row, the cheapest first."""
    caches = {sequence: store.blank(sequence, PLAIN).load(range(samples)) for sequence in sequences}
    held = sorted((s for s in caches if caches[s].holds(1)), key=lambda s: caches[s].rows[0][2])
    for sequence in held:
        count = seconds = 0.0
        for block in range(caches[sequence].prefix()):
            row = caches[sequence].rows[block]
            is_cheapest = sequence == held[0] and block == 0
            if count >= samples or (seconds + row[2] > SECONDS and not is_cheapest):
                break
            count, seconds = count + row[0], seconds + row[2]
            yield sequence, block, row
