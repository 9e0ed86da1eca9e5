"""Net rates: SBML laws that are negative at some counts, and so stand for a forward and a backward reaction.

A net rate fixes the drift but not the noise, since F - B and (F + C) - (B + C) are the same function. It is split only
if it is plainly a term that needs the reactants less one that needs the products.

Not every difference within a law separates the two directions. In kf A - kr (total - A), the inner one is an amount,
and multiplying it out would add kr A to both. Such parts are kept whole, by treating each as a variable of its own
that is never negative.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from mlmc_pkg.models.reactions.expressions import CLOCK, Tree, affine, apply, is_sum, names, replaced
from mlmc_pkg.models.reactions.network import Network, Reaction, abridged
from mlmc_pkg.models.reactions.terms import Grouping, Split
from mlmc_pkg.models.reactions.trials import Trials
from mlmc_pkg.numerics.formulas.evaluation import evaluate

MOST_READINGS = 64
"""The most choices of the parts to keep whole that are tried on one law."""

AMOUNT, NET_RATE = "an amount", "a net rate"

_SEPARATE = "write each direction as a reaction of its own, with a law that is never negative"
_MARKED_ONE_WAY = 'Its law is a net rate, but the file marks it reversible="false"'


class Reading(NamedTuple):
    """How a reversible reaction is simulated."""

    split: Split | None  # None if the law runs one way, as it is written
    guess: str = ""  # AMOUNT or NET_RATE, if a difference within the law could be either


def directed(network: Network, trials: Trials) -> Network:
    """Return the network with each reversible net rate split in two, and with remarks on how its laws were read."""
    reactions: list[Reaction] = []
    split, splittable, unsplittable = list[str](), list[str](), list[str]()
    guessed = {AMOUNT: list[str](), NET_RATE: list[str]()}
    corrected, start = False, network.typical | {CLOCK: 0.0}
    for r in network.reactions:
        law = _Law(r, network, start, trials)
        if not law.trials.goes_negative(r.propensity):
            # Counts that start at zero say nothing of their scale, so k0 - k1 X may turn negative only far out.
            far = _Law(r, network, start, law.trials.with_large_counts())
            law = far if far.can_be_split() else law
        if not r.reversible:
            reactions.append(r._replace(if_negative=law.remedy()))
            if law.falls_with_products():
                (splittable if law.can_be_split() else unsplittable).append(r.name)
            continue
        reading = law.reading()
        corrected |= law.was_misread(reading)
        if reading.guess:
            guessed[reading.guess].append(r.name)
        if reading.split is None:
            reactions.append(r._replace(if_negative=law.remedy()))
            continue
        split.append(r.name)
        forward, backward = law.propensities(reading.split)
        reactions += [
            r._replace(propensity=forward),
            Reaction(f"{r.name} (backward)", r.products, r.reactants, backward),
        ]
    notes = [f"Net rates are split into a forward and a backward reaction: {abridged(split)}."] if split else []
    warnings = _warnings(guessed, {"set reversible to true": splittable, _SEPARATE: unsplittable})
    corrections = (*network.corrections, "net rates") if corrected else network.corrections
    return replace(
        network,
        reactions=reactions,
        notes=(*network.notes, *notes),
        warnings=(*network.warnings, *warnings),
        corrections=corrections,
    )


def _warnings(guessed: dict[str, list[str]], marked_one_way: dict[str, list[str]]) -> list[str]:
    """Return warnings on reactions, which are listed under the reading that was guessed or under their remedy."""
    ambiguous = [
        f"The law of {abridged(reactions)} holds a difference that may be an amount, such as total - A, or a net rate. "
        f"It is read as {guess}; the other reading has the same drift but different noise. To leave no doubt, write "
        "each direction as an irreversible reaction of its own."
        for guess, reactions in guessed.items()
        if reactions
    ]
    one_way = [
        f"The law of {abridged(reactions)} falls with the products as a net rate does, but the file says that it runs "
        "one way. It is simulated so, with less noise than if it were ever undone. If it does run both ways, "
        f"{remedy}; if not, write its law as max(0, ...)."
        for remedy, reactions in marked_one_way.items()
        if reactions
    ]
    return ambiguous + one_way


class _Law:
    """The law of one reaction, and the parts of it that may be amounts."""

    def __init__(self, reaction: Reaction, network: Network, start: dict[str, float], trials: Trials) -> None:
        self.reaction, self.network, self.start = reaction, network, start
        self.tree = reaction.propensity
        self.trials = self.all_trials = trials.of(self.tree)
        self.amounts: list[Tree] = []  # ruled species that reactions list, which are always kept whole
        self.optional: list[Tree] = []  # other differences, which may be amounts or net rates
        self.species = {tree: name for name, tree in network.rules.items() if name in network.species}
        if self.trials.goes_negative(self.tree):
            self._find_amounts()

    def _find_amounts(self) -> None:
        listed = {s for r in self.network.reactions for s in (*r.boundary_reactants, *r.boundary_products)}
        certain = {tree for name, tree in self.network.rules.items() if name in listed}
        grouped = {*self.network.factors, *self.network.rules.values()}
        for part in dict.fromkeys(_signed_parts(self.tree, certain)):
            if not self.all_trials.changes_sign(part):
                continue
            if part in certain:
                self.amounts.append(part)
            elif not names(part).isdisjoint(self.network.counts):
                if part in grouped and not self._starts_negative(part):
                    self.optional.append(part)
            elif is_sum(part) and names(part) != {CLOCK} and not self._starts_negative(part):
                # A coefficient such as 1 - f is negative only at trial values of f that events need not reach.
                self.trials = self.trials.select(self.trials.initial | ~(self.trials.values(part) < 0))

    def _starts_negative(self, part: Tree) -> bool:
        """Tell whether a formula is negative at the start, by more than rounding to whole molecules can explain."""
        value = evaluate(part, self.start)
        counts = sorted(names(part) & self.network.counts)
        slack = sum(abs(evaluate(part, self.start | {s: self.start[s] + 0.5}) - value) for s in counts)
        return not value + slack >= 0

    def _keeping(self, optional: Sequence[Tree] = ()) -> Grouping:
        return Grouping(self.reaction, self.trials, [*self.amounts, *optional])

    def reading(self) -> Reading:
        """Return how the law is simulated if the reaction is reversible. Raise ValueError if the law does not tell."""
        plain = self._keeping()
        if not plain.is_net():
            return Reading(None)
        expanded = plain.split()
        for whole in itertools.islice(_subsets(self.optional), MOST_READINGS):
            if kept := self._keeping(whole).split():
                return self._choose(kept, expanded, whole)
        if expanded and all(self._needed(expanded)):
            return Reading(expanded)
        # A term without species of its own, as in k (total - A), may be no direction at all.
        species = [part for part in self.optional if part in self.species and affine(part)]
        if species and not self._keeping(species).is_net():
            return Reading(None, AMOUNT if expanded else "")
        if expanded is None and self._is_switched_by_others():
            return Reading(None, AMOUNT)
        if expanded is None:
            raise ValueError(
                f"{self.reaction.name} is reversible, and its law is a net rate that does not tell how often each "
                f"direction fires; {_SEPARATE}"
            )
        ruled = [part for part in self.optional if part in self.network.rules.values() and affine(part)]
        return Reading(expanded, NET_RATE if ruled and not self._keeping(ruled).is_net() else "")

    def _is_switched_by_others(self) -> bool:
        """Tell whether only events can make the law negative, and only at counts that its reaction does not change.

        The same events may well keep it from being negative, as where they switch k (X - threshold) on and off.
        """
        return not self._naive().is_net() and names(self.tree).isdisjoint(self.reaction.changes)

    def _naive(self) -> Grouping:
        """Return the law under its initial parameters, with no part kept whole."""
        return Grouping(self.reaction, self.all_trials.select(self.all_trials.initial), [])

    def _choose(self, kept: Split, expanded: Split | None, whole: Sequence[Tree]) -> Reading:
        """Choose between the split that keeps the parts `whole` and the one that multiplies them out."""
        if expanded is None or expanded == kept:
            return Reading(kept)
        if sum(self._needed(expanded)) > sum(self._needed(kept)):
            return Reading(expanded, NET_RATE)
        outermost = [part for part in _signed_parts(self.tree, set(whole)) if part in whole]
        return Reading(kept, "" if all(part in self.species for part in outermost) else AMOUNT)

    def _needed(self, split: Split) -> list[int]:
        """Count, for each direction, the species of its own side that it needs, boundary species included."""
        r = self.reaction
        sides = [(*r.reactants, *r.boundary_reactants), (*r.products, *r.boundary_products)]
        return [
            sum(not (abs(self.trials.values(self._without(direction, [s]))) > 0).any() for s in side)
            for direction, side in zip(split, sides)
        ]

    def _without(self, tree: Tree, species: Sequence[str]) -> Tree:
        """Return the formula with these species at zero, whether they are variables or come from rules."""
        meanings = [self.network.rules.get(s, s) for s in species]
        return replaced(tree, {meaning: 0.0 for meaning in meanings if names(meaning)})

    def propensities(self, split: Split) -> Split:
        """Return the two directions, such that neither is negative and their difference is always the law.

        A part that was kept whole can still fall below zero, in a leap or if its total is not a whole number of
        molecules. The negative part of one direction then fires the other.
        """

        def propensity(own: Tree, other: Tree) -> Tree:
            if self.trials.goes_negative(own):
                own = apply("maximum", own, 0.0)
            if self.trials.goes_negative(other):
                own = apply("plus", own, apply("maximum", apply("times", -1.0, other), 0.0))
            return own

        return Split(propensity(split.forward, split.backward), propensity(split.backward, split.forward))

    def was_misread(self, reading: Reading) -> bool:
        """Tell whether stored samples may have another reading: the naive one, which earlier releases took."""
        naive = self._naive()
        if not naive.is_net():
            return reading.split is not None
        if (earlier := naive.split()) is None:
            return False  # it was refused, so it has no samples
        return reading.split is None or earlier != self.propensities(reading.split)

    def can_be_split(self) -> bool:
        try:
            return self.reading().split is not None
        except ValueError:
            return False

    def falls_with_products(self) -> bool:
        """Tell whether the law is negative at some counts, but never without the species that the reaction makes."""
        r = self.reaction
        if not r.changes or not self._keeping().is_net():
            return False
        made = [s for s in (*r.products, *r.boundary_products) if s not in (*r.reactants, *r.boundary_reactants)]
        without_products = r._replace(propensity=self._without(self.tree, made))
        return not Grouping(without_products, self.trials, self.amounts).is_net()

    def remedy(self) -> str:
        """Return what to do if a path finds the law negative while it runs one way, or '' if nothing is known."""
        r = self.reaction
        if not self.trials.goes_negative(self.tree):
            return ""
        if not r.reversible and self.can_be_split():
            advice = f'{_MARKED_ONE_WAY}. Set reversible="true", and it is split into its two directions.'
            return advice if self.falls_with_products() else f"{advice} If it never runs backward, use max(0, ...)."
        ruled = [part for part in (*self.amounts, *self.optional) if part in self.species]
        if ruled and not self._keeping(ruled).is_net():
            return (
                f"The rule for {abridged([self.species[part] for part in ruled])} has given a negative amount. Make "
                "its total a whole number of molecules, or write the rule as max(0, ...)."
            )
        if not r.reversible and self.falls_with_products():
            return f"{_MARKED_ONE_WAY}. If it does run both ways, {_SEPARATE}; if not, write its law as max(0, ...)."
        return ""


def _signed_parts(tree: Tree, opaque: set[Tree]) -> Iterator[Tree]:
    """Yield a formula and those of its parts whose sign can affect its own, without entering the `opaque` ones."""
    yield tree
    if isinstance(tree, tuple) and tree not in opaque:
        if tree[0] in ("plus", "minus", "times", "divide", "power", "sqrt"):
            for operand in tree[1:]:
                yield from _signed_parts(operand, opaque)
        elif tree[0] == "gate":
            yield from _signed_parts(tree[2], opaque)


def _subsets(items: Sequence[Tree]) -> Iterator[Sequence[Tree]]:
    """Yield the subsets that are not empty, the largest first."""
    for size in range(len(items), 0, -1):
        yield from itertools.combinations(items, size)
