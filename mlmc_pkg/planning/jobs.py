"""Cutting missing blocks into jobs by their forecast time. The cut has no effect on any result."""

from typing import NamedTuple

from mlmc_pkg.planning.planner import Planner
from mlmc_pkg.sampling.drawing import Order

MOST_JOBS = 500
"""Per round. Beyond it jobs grow longer instead, as a scheduler slows down with their number."""


class Job(NamedTuple):
    orders: list[Order]
    seconds: float


def cut(planner: Planner, orders: list[Order], cores: int, shortest: float, longest: float) -> list[Job]:
    """Even jobs that keep the cores busy, each from `shortest` to `longest` seconds where the blocks allow."""
    paces = [planner.pace(order.source) or longest for order in orders]
    edges = [planner.study.edges(order.source) for order in orders]
    total = sum(p * (e.start(o.blocks.stop) - e.start(o.blocks.start)) for o, e, p in zip(orders, edges, paces))
    waves = -(-total // (cores * longest))
    count = max(min(cores * waves, total // shortest, MOST_JOBS), 1)
    share = total / count

    # A block goes to the job in whose share of the total time its middle falls. The dearest levels go first.
    jobs: dict[int, Job] = {}
    elapsed = 0.0
    for order, edge, pace in sorted(zip(orders, edges, paces), key=lambda item: -item[2]):
        for block in order.blocks:
            seconds = pace * edge.size(block)
            number = int((elapsed + seconds / 2) // share)
            elapsed += seconds
            pieces, before = jobs.get(number, ([], 0.0))
            joins = pieces and pieces[-1].source == order.source and pieces[-1].blocks.stop == block
            first = pieces.pop().blocks.start if joins else block
            pieces.append(Order(order.source, range(first, block + 1), order.views))
            jobs[number] = Job(pieces, before + seconds)
    return list(jobs.values())
