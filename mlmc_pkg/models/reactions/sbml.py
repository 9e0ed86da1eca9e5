"""SBML levels 2 and 3, read as a jump process. What cannot be honoured is refused by name."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import libsbml

from mlmc_pkg.errors import suggestion
from mlmc_pkg.models.reactions.document import read_document
from mlmc_pkg.models.reactions.expressions import CLOCK, TIME, Tree, apply, parts, substituted
from mlmc_pkg.models.reactions.mathml import convert
from mlmc_pkg.models.reactions.network import Event, Network, Reaction, Unit
from mlmc_pkg.numerics.compiled import Array

AVOGADRO = 6.02214076e23


def sbml_network(path: Path, constants: Mapping[str, float], random: Mapping[str, Array], outputs: str) -> Network:
    """`constants` and `random` replace the values of the file's parameters, or else occur in the text `outputs`.

    Amounts stay in the file's unit.
    """
    document, notes = read_document(path)
    for part, remedy in _unsupported(model := document.getModel()):
        raise ValueError(f"{part} is not supported; {remedy}")
    unit = _unit(model)
    reader, words = _Reader(model, {**constants, **{name: name for name in random}}), re.findall(r"[\w\[\]]+", outputs)
    free = [p.getId() for p in model.getListOfParameters() if not model.getRule(p.getId())]
    local = {f"{r.getId()}_{p}": p for r in model.getListOfReactions() for p in _local_parameters(r)}
    for name in reader.given:
        key = "random" if name in random else "constants"
        if name not in free and (model.getElementBySId(name) or name not in [*words, *local]):
            remedy = suggestion(name, [*free, *local])
            if own := [whole for whole, p in local.items() if p == name]:
                remedy = f"a reaction's own is named as in '{own[0]}'"
            raise ValueError(f"'{name}' in `{key}` is not a parameter of the file; {remedy}")
        if name in random and name in reader.assigned:
            raise ValueError(f"an event sets '{name}', so it cannot be `random`; start it from a parameter that is")
    network = reader.network(random, words)
    for name in reader.given:
        if shadows := [whole for whole, p in local.items() if p == name and whole not in reader.given]:
            if name not in reader.used:
                raise ValueError(f"'{name}' changes nothing, as each law that uses it has its own; set '{shadows[0]}'")
            notes.append(f"'{name}' does not reach laws that have their own, such as '{shadows[0]}'.")
    return replace(network, notes=tuple(notes), unit=unit)


def _local_parameters(reaction: Any) -> dict[str, Any]:
    return {p.getId(): p for p in law.getListOfParameters()} if (law := reaction.getKineticLaw()) else {}


def _unsupported(model: Any) -> Iterator[tuple[str, str]]:
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            yield "an algebraic rule (algebraicRule)", "write it as an assignment rule"
        if rule.isRate():
            yield f"the rate rule (rateRule) for '{rule.getVariable()}'", "write it as reactions"
    if model.getNumConstraints():
        yield "a constraint", "remove it"
    for part in [model, *model.getListOfSpecies()]:
        if part.isSetConversionFactor():
            yield f"the conversionFactor of '{part.getId()}'", "put it into the stoichiometry"
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield f"the fast reaction '{reaction.getId()}'", "give it a rate and set fast to false"
    for event in model.getListOfEvents():
        if event.isSetDelay() and libsbml.formulaToL3String(event.getDelay().getMath()) != "0":
            yield f"the delay of the event '{event.getId()}'", "remove it"
        if event.isSetPriority() and model.getNumEvents() > 1:
            yield f"the priority of the event '{event.getId()}'", "remove it, and list the events in order"


def _size(model: Any, unit: str) -> float:
    """In molecules, or in seconds; NaN for a mass."""
    kinds = {"mole": AVOGADRO, "avogadro": AVOGADRO, "gram": math.nan, "kilogram": math.nan}
    if (definition := model.getUnitDefinition(unit)) is None:
        return kinds.get(unit, 1.0)
    return math.prod(
        (kinds.get(libsbml.UnitKind_toString(u.getKind()), 1.0) * u.getMultiplier() * 10.0 ** u.getScale())
        ** u.getExponentAsDouble()
        for u in definition.getListOfUnits()
    )


def _unit(model: Any) -> Unit | None:
    """Return the unit of the amounts that reactions change, or None if it is one molecule or is not declared."""
    default = model.getSubstanceUnits() if model.getLevel() > 2 else "substance"
    laws = filter(None, (reaction.getKineticLaw() for reaction in model.getListOfReactions()))
    units = [law.getSubstanceUnits() or (model.getExtentUnits() if model.getLevel() > 2 else default) for law in laws]
    for species in model.getListOfSpecies():
        units += [species.getSubstanceUnits() or default] * (
            not species.getBoundaryCondition() and not species.getConstant()
        )
    declared = [unit for unit in units if unit and (unit != "substance" or model.getUnitDefinition(unit))]
    sizes = {f"{_size(model, unit):.6g}": unit for unit in declared}
    if len(sizes) > 1:
        raise ValueError(f"amounts and laws are in different units ({', '.join(sizes.values())}); convert them to one")
    return next((Unit(unit, float(size)) for size, unit in sizes.items() if size != "1"), None)


class _Reader:
    """The variables are amounts. In a formula, a species may stand for its concentration."""

    def __init__(self, model: Any, given: Mapping[str, Tree]) -> None:
        self.model, self.given, self.used, self.reread = model, given, set[str](), False
        self.functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self.species = {species.getId(): species for species in model.getListOfSpecies()}
        self.assigned = {a.getVariable() for e in model.getListOfEvents() for a in e.getListOfEventAssignments()}
        self.known: dict[tuple[str, bool], Tree] = {}
        self.factors: list[Tree] = []

    def network(self, random: Mapping[str, Array], outputs: list[str]) -> Network:
        model = self.model
        parameters = [parameter.getId() for parameter in model.getListOfParameters()]
        for name in sorted(self.assigned - {*self.species, *parameters}):
            raise ValueError(f"an event changes the compartment or stoichiometry '{name}', which is not supported")
        for compartment in model.getListOfCompartments():
            if model.getRule(name := compartment.getId()) and not isinstance(self.symbol(name), float):
                raise ValueError(f"the compartment '{name}' varies in size, which is not supported")
        variables = [s for s in self.species if not model.getRule(s)] + sorted(self.assigned - {*self.species})
        initial = {name: self._initial(name) for name in variables} | {name: name for name in random}
        reactions = [self._reaction(reaction) for reaction in model.getListOfReactions()]
        events = [self._event(event) for event in model.getListOfEvents()]
        amounts = {s: self._amount(s, self.symbol(s)) for s in self.species}
        others = [
            p.getId() for p in (*model.getListOfParameters(), *model.getListOfCompartments()) if self._has_value(p)
        ]
        meanings = {name: self.symbol(name) for name in others if name in outputs}
        self.used = {name for name, _ in self.known}
        trees = [*(r.propensity for r in reactions), *amounts.values(), *meanings.values()]
        trees += [tree for event in events for tree in (event.trigger, *event.assignments.values())]
        compares = any(isinstance(part, tuple) and part[0] in ("above", "at_least") for x in trees for part in parts(x))
        meanings = {**self.given, **dict.fromkeys(others, math.nan), **meanings, **amounts}
        return Network(
            initial,
            reactions,
            list(self.species),
            meanings,
            random,
            events,
            corrections=("reread",) if self.reread or compares else (),
            rules={name: x for (name, at_start), x in self.known.items() if not at_start and model.getRule(name)},
            factors=tuple(dict.fromkeys(self.factors)),
        )

    def _has_value(self, part: Any) -> bool:
        name = part.getId()
        is_set = part.isSetValue() if isinstance(part, libsbml.Parameter) else part.isSetSize()
        return bool(is_set or name in self.given or self.model.getRule(name) or self.model.getInitialAssignment(name))

    def formula(self, part: Any, where: str, meaning: Callable[[str], Tree] | None = None) -> Tree:
        node = None if part is None else part.getMath()
        return convert(node, meaning or self.symbol, self.functions, where, self.factors)

    def symbol(self, name: str, at_start: bool = False) -> Tree:
        """What a name stands for in the file's formulas."""
        if (name, at_start) not in self.known:
            tree = self._define(name, at_start)
            self.known[name, at_start] = substituted(tree, {TIME: 0.0, CLOCK: 0.0}) if at_start else tree
        return self.known[name, at_start]

    def _define(self, name: str, at_start: bool) -> Tree:
        def meaning(other: str) -> Tree:
            return self.symbol(other, at_start)

        model = self.model
        if rule := model.getRule(name):
            return self.formula(rule, f"the rule for '{name}'", meaning)
        if reaction := model.getReaction(name):
            return self._law(reaction, meaning)
        if not at_start and name in self.species:
            return apply("divide", name, self._volume(name))
        if not at_start:
            return name if name in self.assigned else self.symbol(name, at_start=True)
        if name in self.given:
            return self.given[name]
        if assignment := model.getInitialAssignment(name):
            return self.formula(assignment, f"the initial assignment to '{name}'", meaning)
        return self._attribute(name)

    def _attribute(self, name: str) -> Tree:
        species, model = self.species.get(name), self.model
        if species and species.isSetInitialAmount():
            return apply("divide", species.getInitialAmount(), self._volume(name))
        if species and species.isSetInitialConcentration():
            size = self.symbol(species.getCompartment(), True) if species.getHasOnlySubstanceUnits() else 1.0
            return apply("times", species.getInitialConcentration(), size)
        if (part := model.getParameter(name)) and part.isSetValue():
            return part.getValue()
        if (part := model.getCompartment(name)) and part.isSetSize():
            return part.getSize()
        if (part := model.getSpeciesReference(name)) and not math.isnan(part.getStoichiometry()):
            return part.getStoichiometry()
        raise ValueError(f"'{name}' is needed, but has no value or size; give it one")

    def _volume(self, name: str) -> Tree:
        """The amount of a species over the value of its name."""
        species = self.species.get(name)
        if species is None or species.getHasOnlySubstanceUnits():
            return 1.0
        compartment = self.model.getCompartment(species.getCompartment())
        if compartment.getSpatialDimensionsAsDouble() != 0:
            return self.symbol(compartment.getId(), True)
        # A point has a size only in level 3, and only if it is given one.
        size = (
            self.symbol(compartment.getId(), True)
            if self.model.getLevel() > 2 and self._has_value(compartment)
            else 1.0
        )
        self.reread |= size != 1.0
        return size

    def _amount(self, name: str, value: Tree) -> Tree:
        volume = self._volume(name)
        return name if value == ("divide", name, volume) else apply("times", value, volume)

    def _initial(self, name: str) -> Tree:
        amount = self._amount(name, self.symbol(name, at_start=True))
        return (
            round(amount, 0)
            if isinstance(amount, float) and math.isclose(amount, round(amount, 0), rel_tol=1e-12)
            else amount
        )

    def _law(self, reaction: Any, meaning: Callable[[str], Tree]) -> Tree:
        law, where = reaction.getKineticLaw(), f"the kinetic law of '{reaction.getId()}'"
        local = _local_parameters(reaction)

        def local_first(name: str) -> Tree:
            whole = f"{reaction.getId()}_{name}"
            if name in local and whole in self.given and not self.model.getElementBySId(whole):
                return self.given[whole]
            if name in local and not local[name].isSetValue():
                raise ValueError(f"the local parameter '{name}' in {where} has no value; give it one")
            return local[name].getValue() if name in local else meaning(name)

        rate = self.formula(law, where, local_first)
        pace = _size(self.model, "time") / _size(self.model, law.getTimeUnits()) if law.getTimeUnits() else 1.0
        self.reread |= pace != 1.0
        return apply("times", rate, pace)

    def _reaction(self, reaction: Any) -> Reaction:
        name, propensity = f"the reaction '{reaction.getId()}'", self._law(reaction, self.symbol)
        sides: list[dict[str, float]] = [{}, {}]
        boundaries: list[list[str]] = [[], []]
        listed = [reaction.getListOfReactants(), reaction.getListOfProducts()]
        for side, boundary, references in zip(sides, boundaries, listed):
            for reference in references:
                if self.species[species := reference.getSpecies()].getBoundaryCondition():
                    boundary.append(species)
                else:
                    side[species] = side.get(species, 0.0) + self._stoichiometry(reference, name)
        return Reaction(
            name,
            sides[0],
            sides[1],
            propensity,
            reversible=reaction.getReversible(),
            boundary_reactants=tuple(boundaries[0]),
            boundary_products=tuple(boundaries[1]),
        )

    def _stoichiometry(self, reference: Any, reaction: str) -> float:
        where = f"the stoichiometry of '{reference.getSpecies()}' in {reaction}"
        if reference.isSetStoichiometryMath():
            value = self.formula(reference.getStoichiometryMath(), where)
        elif reference.isSetId() and self.model.getLevel() > 2:
            value = self.symbol(reference.getId())
        else:
            value = reference.getStoichiometry() / reference.getDenominator()
        if not isinstance(value, float) or not value.is_integer():
            raise ValueError(f"{where} is not a constant whole number; make it one")
        return value

    def _event(self, event: Any) -> Event:
        name, trigger = f"the event '{event.getId()}'", event.getTrigger()
        condition = self.formula(trigger, f"the trigger of {name}")
        values = {
            a.getVariable(): self._amount(a.getVariable(), self.formula(a, f"an assignment of {name}"))
            for a in event.getListOfEventAssignments()
        }
        early = event.getUseValuesFromTriggerTime()
        return Event(name, condition, values, trigger.getInitialValue(), trigger.getPersistent(), early)
