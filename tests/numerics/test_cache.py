"""A damaged file in the cache of kernels and arrays is made again, and never used."""

from pathlib import Path

import numpy as np
import pytest

from mlmc_pkg.numerics import compiled

SOURCE = """
from mlmc_pkg.numerics.compiled import kernel

@kernel
def scaled(x):
    return 1234.5678 * x
"""


def overwrite_constant(path):
    """Numba would load this file, and compute with the wrong number."""
    path.write_bytes(path.read_bytes().replace(np.float64(1234.5678).tobytes(), np.float64(8.0).tobytes()))


DAMAGE = {
    "emptied": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "zeroed": lambda path: path.write_bytes(path.read_bytes()[:-100].ljust(path.stat().st_size, b"\0")),
    "removed": Path.unlink,
}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "cache_folder", lambda: tmp_path)
    return tmp_path


def fresh_kernel():
    """Return the kernel as a new process would find it, after one call."""
    kernel = compiled.load_generated.__wrapped__(SOURCE).scaled
    assert kernel(1.0) == 1234.5678
    return kernel


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [(pattern, damage) for pattern in ("*.nbc", "*.nbi", "*.json", "*.py") for damage in DAMAGE.values()]
    + [("*.nbc", overwrite_constant)],
)
def test_a_damaged_kernel_is_compiled_again_once(cache, pattern, damage):
    fresh_kernel()
    (path,) = cache.rglob(pattern)
    before = path.read_bytes()
    damage(path)
    assert not path.exists() or path.read_bytes() != before
    fresh_kernel()
    assert fresh_kernel().stats.cache_hits


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_array_is_made_again_once(cache, damage):
    made = []

    def make():
        made.append(np.arange(1.0, 1000))
        return made[-1]

    compiled.remembered("rule", make)
    DAMAGE[damage](next(cache.rglob("*.npy")))
    for _ in range(2):
        assert np.array_equal(compiled.remembered("rule", make), made[0])
    assert len(made) == 2
