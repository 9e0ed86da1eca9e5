import sys
from pathlib import Path

import pytest

from mlmc_pkg import estimate

SOURCE = """
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from numpy.random import Generator

def sample(level: int, n: int, rng: Generator, shift: float):
    assert type(shift) is float
    x = rng.standard_normal(n) + shift
    return x + 4.0**-level, x + 4.0 ** (1 - level)
"""


def test_an_annotation_may_name_what_only_a_type_checker_imports(folder):
    """Annotations are lazy from Python 3.14, and before that on request."""
    Path("model.py").write_text(
        SOURCE if sys.version_info >= (3, 14) else "from __future__ import annotations" + SOURCE
    )
    result = estimate("model.py:sample", parameters={"shift": 2}, cost_growth=2, tolerance=0.1)
    assert result.estimate.item() == pytest.approx(2, abs=0.4)
