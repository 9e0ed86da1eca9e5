"""Comparisons of amounts, decided as in exact arithmetic.

A formula sees a count as count / molecules_per_unit / volume, which floating point gets wrong in the last bit: 35
molecules at 100 to the unit come out above 0.35. Counts are whole, so they meet such thresholds exactly and often, and
that bit would move the threshold by a molecule. Two values that differ by no more than their rounding error are
therefore taken to be equal.

A formula is rewritten only if a state is found at which that matters. All others keep their speed, their samples
and their key.
"""

import functools
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np

from mlmc_pkg.models.reactions.expressions import JUMPS, Tree, affine, apply, difference, names, parts
from mlmc_pkg.models.reactions.network import Network
from mlmc_pkg.models.reactions.trials import Trials
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.formulas.evaluation import evaluate

RELATIVE_ROUNDING = 2.0**-44
"""A difference below this share of its terms is rounding error. That allows for some hundreds of operations."""
COUNT_BITS = 36
"""Thresholds are sought among counts of up to this many bits, at which one molecule is still far above rounding."""


def with_exact_ties(network: Network, trials: Trials, scaled: bool, outputs: Collection[str]) -> Network:
    """Return the network with rounding error kept out of its comparisons and floors.

    Of its meanings, only the `outputs` are examined. Unless it is `scaled`, only concentrations have such error.
    """
    holds_amount = _amount_test(network, scaled)

    @functools.cache
    def exact(tree: Tree) -> Tree:
        if not isinstance(tree, tuple):
            return tree
        plain = (tree[0], *map(exact, tree[1:]))
        if tree[0] not in JUMPS or not holds_amount(tree):
            return plain
        tolerant = _tolerant(plain)
        return tolerant if _differ_at_a_jump(plain, tolerant, trials) else plain

    reactions = [r._replace(propensity=exact(r.propensity)) for r in network.reactions]
    events = [
        e._replace(trigger=exact(e.trigger), assignments={name: exact(x) for name, x in e.assignments.items()})
        for e in network.events
    ]
    meanings = {name: exact(tree) if name in outputs else tree for name, tree in network.meanings.items()}
    if (reactions, events, meanings) == (network.reactions, network.events, network.meanings):
        return network
    corrections = (*network.corrections, "ties")
    return replace(network, reactions=reactions, events=events, meanings=meanings, corrections=corrections)


def with_snapped_outputs(network: Network, trials: Trials, molecules: float, outputs: Collection[str]) -> Network:
    """Return the network with a second formula for each of the `outputs` that misses round values by rounding error.

    A species that a rule sets to total - A may come out as 34.99999999999999 molecules. That leaves its mean as it is,
    but not its chance of reaching 35.
    """
    holds_amount, snapped = _amount_test(network, scaled=True), dict[str, Tree]()
    for name, tree in network.meanings.items():
        if name in outputs and holds_amount(tree) and affine(tree) and not network.is_certain(tree, math.inf):
            # A species is a number of molecules. A parameter is a decimal that may have a volume's digits as well.
            grid = 1.0 if name in network.species else 10.0 ** math.ceil(math.log10(molecules) + 3)
            if _differ(tree, rounded := _snapped(tree, grid), trials.states):
                snapped[name] = rounded
    return replace(network, snapped=snapped)


def _amount_test(network: Network, scaled: bool) -> Callable[[Tree], bool]:
    """Return a test of whether a formula holds an amount that was converted from a count, with rounding error."""
    carriers = set(network.species) if scaled else set()

    def holds_amount(tree: Tree) -> bool:
        divided = (part[1] for part in parts(tree) if isinstance(part, tuple) and part[0] == "divide")
        return not carriers.isdisjoint(names(tree)) or any(x in network.species for x in divided)

    # An event may copy an amount into a parameter, and from there into another.
    assignments = [item for e in network.events for item in e.assignments.items() if item[0] not in network.species]
    while added := {name for name, value in assignments if name not in carriers and holds_amount(value)}:
        carriers |= added
    return holds_amount


def _tolerant(tree: tuple) -> Tree:
    """Return a comparison or a floor that gives, within rounding error of a jump, its value at the jump."""
    if tree[0] == "floor":
        return apply("floor", apply("plus", tree[1], _rounding(tree[1])))
    tie = _is_rounding(difference(tree))
    return apply("maximum", tree, tie) if tree[0] == "at_least" else apply("times", tree, apply("minus", 1.0, tie))


def _snapped(tree: Tree, grid: float) -> Tree:
    """Return the formula, moved to the nearest multiple of 1 / grid where it is within rounding error of one."""
    nearest = apply("divide", apply("floor", apply("plus", apply("times", tree, grid), 0.5)), grid)
    near = _is_rounding(apply("minus", tree, nearest))
    return apply("plus", apply("gate", near, nearest), apply("gate", apply("minus", 1.0, near), tree))


def _is_rounding(tree: Tree) -> Tree:
    return apply("above", _rounding(tree), apply("abs", tree))


def _rounding(tree: Tree) -> Tree:
    return apply("times", RELATIVE_ROUNDING, _magnitude(tree))


def _magnitude(tree: Tree) -> Tree:
    """Return the size to which a formula's rounding error is proportional. Terms that cancel count in full."""
    size = apply("abs", tree)
    if not isinstance(tree, tuple) or not any(_can_cancel(part) for part in parts(tree)):
        return size
    operation, first, last = tree[0], tree[1], tree[-1]
    if operation in ("plus", "minus", "maximum"):
        return apply("plus", _magnitude(first), _magnitude(last))
    if operation == "times":
        shares = [apply("times", _magnitude(a), apply("abs", b)) for a, b in [(first, last), (last, first)]]
        return apply("plus", *shares)
    if operation == "divide":
        return apply("divide", _magnitude(first), apply("abs", last))
    if operation == "abs":
        return _magnitude(first)
    if operation == "gate":
        return apply("gate", first, _magnitude(last))
    return apply("plus", size, 1.0) if operation == "log" else size


def _can_cancel(tree: Tree) -> bool:
    return isinstance(tree, tuple) and tree[0] in ("plus", "minus", "log")


def _differ(a: Tree, b: Tree, states: Mapping[str, Array]) -> bool:
    return not np.array_equal(evaluate(a, states), evaluate(b, states), equal_nan=True)


def _differ_at_a_jump(plain: Tree, tolerant: Tree, trials: Trials) -> bool:
    """Tell whether two step functions differ at a trial state, or beside a jump that bisection finds in one count."""
    states, rng = trials.of(plain).states, np.random.default_rng(0)
    if _differ(plain, tolerant, states):
        return True
    own = evaluate(plain, states)
    for name in sorted(trials.counts & states.keys()):
        near, far = states[name], np.floor(2.0 ** (COUNT_BITS * rng.random(own.size))) - 1
        for _ in range(COUNT_BITS + 1):
            middle = np.floor((near + far) / 2)
            same = evaluate(plain, {**states, name: middle}) == own
            near, far = np.where(same, middle, near), np.where(same, far, middle)
        if any(_differ(plain, tolerant, {**states, name: np.minimum(x, 2.0**COUNT_BITS)}) for x in (near, far)):
            return True
    return False
