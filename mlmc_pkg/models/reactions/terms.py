"""The positive and the negative terms of a rate law, and whether they are the propensities of its two directions."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mlmc_pkg.models.reactions.expressions import Tree, affine, apply, combine, names, replaced, substituted
from mlmc_pkg.models.reactions.network import Reaction
from mlmc_pkg.models.reactions.trials import Trials
from mlmc_pkg.numerics.compiled import Array


class Split(NamedTuple):
    forward: Tree
    backward: Tree


class Grouping:
    """A law in which some parts are replaced by variables that are never negative."""

    def __init__(self, reaction: Reaction, trials: Trials, whole: Sequence[Tree]) -> None:
        self.reaction = reaction
        variables = {part: f"#amount {k}" for k, part in enumerate(whole)}
        self.tree = replaced(reaction.propensity, variables) if whole else reaction.propensity
        used = names(self.tree)
        self.whole = {name: part for part, name in variables.items() if name in used}
        self.trials = trials.with_amounts(self.whole) if self.whole else trials

    def is_net(self) -> bool:
        return self.trials.goes_negative(self.tree)

    def split(self) -> Split | None:
        """Return the positive and the negative terms, if they are propensities of the two directions."""
        if not self.is_net():
            return None
        r = self.reaction
        for into_branches in (False, True):
            terms = list(self._terms(self.tree, into_branches))
            forward, backward = (combine("plus", [term for sign, term in terms if sign == way]) for way in (1, -1))
            if (
                self._is_propensity(forward, r.reactants, r.products)
                and self._is_propensity(backward, r.products, r.reactants)
                and all(self._runs_out(name, Split(forward, backward)) for name in self.whole)
            ):
                return Split(substituted(forward, self.whole), substituted(backward, self.whole))
        return None

    def _terms(self, tree: Tree, into_branches: bool) -> Iterator[tuple[float, Tree]]:
        """Yield the terms with their signs. A part that is never negative, such as X (X - 1), stays whole."""
        if isinstance(tree, float):
            yield -1.0 if tree < 0 else 1.0, abs(tree)
        elif isinstance(tree, str) or not self.trials.goes_negative(tree):
            yield 1.0, tree
        elif tree[0] in ("plus", "minus"):
            yield from self._terms(tree[1], into_branches)
            for sign, term in self._terms(tree[2], into_branches):
                yield -sign if tree[0] == "minus" else sign, term
        elif tree[0] == "times":
            for (s, a), (t, b) in itertools.product(*(self._terms(factor, into_branches) for factor in tree[1:])):
                yield s * t, apply("times", a, b)
        elif tree[0] == "divide":
            yield from ((sign, apply("divide", term, tree[2])) for sign, term in self._terms(tree[1], into_branches))
        elif tree[0] == "gate" and into_branches:
            yield from ((sign, apply("gate", tree[1], term)) for sign, term in self._terms(tree[2], into_branches))
        else:
            yield 1.0, tree

    def _values(self, tree: Tree, absent: Sequence[str] = ()) -> Array:
        """Return the values of a formula. NaN counts only under the initial parameters, as others may never occur."""
        values = self.trials.values(tree, absent)
        return values[self.trials.initial | ~np.isnan(values)]

    def _is_propensity(self, tree: Tree, own: dict[str, float], other: dict[str, float]) -> bool:
        """Tell whether a formula is never negative, and needs each of its own species but none of the other side's."""
        needs_own = all(not self._values(tree, [s]).any() for s in own)
        others = [s for s in other if s not in own]
        return bool((self._values(tree) >= 0).all() and needs_own and self._values(tree, others).any())

    def _runs_out(self, name: str, split: Split) -> bool:
        """Tell whether a part behaves as an amount does: the direction that lowers it stops when it is zero."""
        line = affine(self.whole[name]) or {}
        change = sum(line.get(s, 0.0) * step for s, step in self.reaction.changes.items())
        lowering = split.forward if change < 0 else split.backward
        return not change or name not in names(lowering) or not self._values(lowering, [name]).any()
