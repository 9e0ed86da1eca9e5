"""Reactions as people write them."""

import math
import re
from collections.abc import Collection, Mapping, Sequence

import pydantic

from mlmc_pkg.errors import suggestion
from mlmc_pkg.models.reactions.expressions import CLOCK, TIME, Tree, apply, combine, from_sympy, names
from mlmc_pkg.models.reactions.network import Network, Reaction
from mlmc_pkg.numerics.formulas import Formula, check_names, parse
from mlmc_pkg.validation import Schema

_ARROW = re.compile(r"(<[-=]+>|[⇌⇄↔⟷])|[-=\N{EN DASH}\N{MINUS SIGN}]+>|[→⟶]")
_TERM = re.compile(r"(?:([0-9]{1,3})\s*\*?\s*)?([^\W\d]\w*)")
_NOTHING = ("", "0", "∅", "Ø", "ø")


class Equation(Schema):
    equation: str
    """Such as `2 P -> D`, `M -> 0` or `E + S <-> C`."""
    rate: Formula | tuple[Formula, Formula] | None = None
    """Multiplies the falling factorial, with no 1/2: `2 P -> D` fires at rate * P * (P - 1)."""
    propensity: Formula | tuple[Formula, Formula] | None = None
    """The whole propensity, in place of `rate`. Either is [forward, backward] for a reversible reaction."""

    @pydantic.model_validator(mode="after")
    def _one_law_per_direction(self) -> "Equation":
        if (self.rate is None) == (self.propensity is None):
            raise ValueError(f"give '{self.equation}' either a `rate` or a `propensity`")
        arrows = list(_ARROW.finditer(self.equation))
        if len(arrows) != 1:
            raise ValueError(f"'{self.equation}' needs one arrow, -> or <->, as in 'A + B -> C'")
        if bool(arrows[0][1]) != isinstance(self.rate or self.propensity, tuple):
            key = "propensity" if self.rate is None else "rate"
            raise ValueError(f"'{self.equation}': <-> takes `{key}: [forward, backward]`, and -> one value")
        return self

    def directions(self, species: Collection[str], meanings: Mapping[str, Tree], where: str) -> list[Reaction]:
        sides = [_side(text, species, f"{where}.equation") for text in _ARROW.split(self.equation)[::2]]
        given = self.propensity if self.rate is None else self.rate
        where += ".propensity" if self.rate is None else ".rate"
        reactions: list[Reaction] = []
        for law, (used, made) in zip(given if isinstance(given, tuple) else [given], [sides, sides[::-1]]):
            propensity = read(str(law), meanings, where)
            if isinstance(propensity, float) and not 0 <= propensity < math.inf:
                raise ValueError(f"{where}: it is {propensity:g}; give a finite number that is not negative")
            if self.rate is not None:
                if names(propensity) - {TIME, CLOCK}:
                    raise ValueError(f"{where}: a rate cannot depend on species; use `propensity`")
                factors = [apply("minus", s, float(k)) if k else s for s in used for k in range(used[s])]
                propensity = combine("times", [propensity, *factors])
            changes = {s: float(made.get(s, 0) - used.get(s, 0)) for s in used | made}
            name = f"'{self.equation}'" + " (backward)" * len(reactions)
            changes = {s: change for s, change in changes.items() if change}
            reactions.append(Reaction(name, changes, propensity, guarded=self.rate is not None))
        return reactions


def _side(text: str, species: Collection[str], where: str) -> dict[str, int]:
    counts: dict[str, int] = {}
    if text.strip() in _NOTHING and text.strip() not in species:
        return counts
    for term in map(str.strip, text.split("+")):
        if not (match := _TERM.fullmatch(term)):
            raise ValueError(f"{where}: cannot read '{term}'; write terms such as 'P' or '2 P', or 0 for nothing")
        if match[2] not in species:
            raise ValueError(f"{where}: add '{match[2]}' to `species`, or {suggestion(match[2], species)}")
        counts[match[2]] = counts.get(match[2], 0) + int(match[1] or 1)
    return counts


def read(formula: str, meanings: Mapping[str, Tree], where: str) -> Tree:
    """`t` is the time, unless the name is taken."""
    known = {"t": TIME, **meanings}
    return from_sympy(parse(formula, known, where), known.__getitem__)


def written_network(
    species: Mapping[str, int], equations: Sequence[Equation], constants: Mapping[str, float]
) -> Network:
    check_names(species=species, constants=constants)
    meanings: dict[str, Tree] = {**{name: name for name in species}, **constants}
    reactions = [r for k, e in enumerate(equations) for r in e.directions(species, meanings, f"reactions.{k}")]
    return Network({name: float(count) for name, count in species.items()}, reactions, list(species), meanings)
