import numpy as np
import pytest

from mlmc_pkg.levels import Edges, Level

seeds = pytest.mark.parametrize("seed", range(10))


@seeds
def test_blocks_tile_the_samples_and_stay_small(seed):
    rng = np.random.default_rng(seed)
    edges = Edges(*(2 ** int(k) for k in np.sort(rng.integers(0, 20, 2))))
    for block in range(400):
        assert edges.smallest <= edges.size(block) <= min(edges.largest, max(edges.start(block) / 16, edges.smallest))
    for n in map(int, 2 ** rng.uniform(0, 40, 200)):
        assert edges.start(edges.covering(n) - 1) < n <= edges.start(edges.covering(n))
    assert all(edges.start(edges.covering(2**k)) == 2**k for k in range(20, 40))


@pytest.mark.parametrize("level", [Level.step(0), Level.step(7), Level(3, 1), Level(3, -1), Level.at((0, 2, 1))])
def test_a_level_is_read_back_from_its_name(level):
    assert Level.parse(str(level)) == level


def test_a_sum_that_starts_higher_renames_only_the_terms_on_its_edge():
    assert Level.at((3, 2), origin=1) == Level.at((3, 2))
    edge = Level.at((3, 1), origin=1)
    assert Level.parse(str(edge)) == edge != Level.at((3, 1)) and edge.corners() == [(1, (3, 1)), (-1, (2, 1))]
