"""SBML levels 2 and 3, read as a jump process. What cannot be honoured is refused by name."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import libsbml

from mlmc_pkg.errors import suggestion
from mlmc_pkg.files import decode
from mlmc_pkg.models.reactions.expressions import CLOCK, TIME, Tree, apply, parts
from mlmc_pkg.models.reactions.mathml import convert
from mlmc_pkg.models.reactions.network import Event, Network, Reaction
from mlmc_pkg.numerics.formulas.evaluation import evaluate


def sbml_network(path: Path, constants: Mapping[str, float], outputs: str) -> Network:
    """`constants` replace the values of the file's global parameters, or else occur in the text `outputs`."""
    document = _document(path)
    for part, remedy in _unsupported(document):
        raise ValueError(f"{part} is not supported; {remedy}")
    model = document.getModel()
    free = [p.getId() for p in model.getListOfParameters() if not model.getRule(p.getId())]
    for name in constants:
        if name not in free and (model.getElementBySId(name) or name not in re.findall(r"\w+", outputs)):
            raise ValueError(f"the constant '{name}' is not a parameter of the file; {suggestion(name, free)}")
    return _Reader(model, constants).network()


def _document(path: Path) -> Any:
    if not path.is_file():
        raise ValueError(f"'{path}' is not a file; name the model's XML file")
    # The text is decoded here, so the encoding that the file declares no longer applies.
    text = re.sub(r"\A\s*(<\?xml[^>]*>)?", '<?xml version="1.0" encoding="UTF-8"?>', decode(path.read_bytes()))
    document = libsbml.readSBMLFromString(text)
    if not document.getNumErrors(libsbml.LIBSBML_SEV_ERROR):
        for category in (libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, libsbml.LIBSBML_CAT_MODELING_PRACTICE):
            document.setConsistencyChecks(category, False)
        document.checkConsistency()
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            detail = error.getMessage().strip().splitlines()[-1].strip()
            raise ValueError(f"line {error.getLine()} is not valid SBML: {error.getShortMessage()}. {detail}")
    if document.getLevel() < 2 or document.getModel() is None:
        raise ValueError("the file holds no model of SBML level 2 or 3; convert it")
    return document


def _unsupported(document: Any) -> Iterator[tuple[str, str]]:
    model = document.getModel()
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        if (name := plugin.getPackageName()) not in ("layout", "render", "groups", "l3v2extendedmath"):
            yield f"the package '{name}'", "export the model as core SBML"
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
    declared = [model.getExtentUnits(), *(s.getSubstanceUnits() for s in model.getListOfSpecies())]
    for unit in [*declared, model.getSubstanceUnits() if model.getLevel() > 2 else "substance"]:
        if not _counts_molecules(model, unit):
            yield f"the unit '{unit}' of amounts", "a jump process counts molecules, so convert it to 'item'"
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield f"the fast reaction '{reaction.getId()}'", "give it a rate and set fast to false"
    for event in model.getListOfEvents():
        if event.isSetDelay() and libsbml.formulaToL3String(event.getDelay().getMath()) != "0":
            yield f"the delay of the event '{event.getId()}'", "remove it"
        if event.isSetPriority() and model.getNumEvents() > 1:
            yield f"the priority of the event '{event.getId()}'", "remove it, and list the events in order"


def _counts_molecules(model: Any, unit: str) -> bool:
    """Where a file declares no unit, amounts are taken to be counts."""
    if (definition := model.getUnitDefinition(unit)) is None:
        return unit in ("", "substance", "item", "dimensionless")
    return all(
        (u.isItem() or u.isDimensionless()) and u.getMultiplier() * 10.0 ** u.getScale() == 1
        for u in definition.getListOfUnits()
    )


class _Reader:
    """The variables are amounts. In a formula, a species may stand for its concentration."""

    def __init__(self, model: Any, constants: Mapping[str, float]) -> None:
        self.model, self.constants = model, constants
        self.functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self.species = {species.getId(): species for species in model.getListOfSpecies()}
        self.assigned = {a.getVariable() for e in model.getListOfEvents() for a in e.getListOfEventAssignments()}
        self.known: dict[tuple[str, bool], Tree] = {}

    def network(self) -> Network:
        model = self.model
        parameters = [parameter.getId() for parameter in model.getListOfParameters()]
        for name in sorted(self.assigned - {*self.species, *parameters}):
            raise ValueError(f"an event changes the compartment or stoichiometry '{name}', which is not supported")
        for compartment in model.getListOfCompartments():
            if model.getRule(name := compartment.getId()) and not isinstance(self.symbol(name), float):
                raise ValueError(f"the compartment '{name}' varies in size, which is not supported")
        variables = [s for s in self.species if not model.getRule(s)] + sorted(self.assigned - {*self.species})
        others = [*model.getListOfParameters(), *model.getListOfCompartments()]
        meanings = {part.getId(): self.symbol(part.getId()) for part in others if self._has_value(part)}
        return Network(
            {name: self._initial(name) for name in variables},
            [self._reaction(reaction) for reaction in model.getListOfReactions()],
            list(self.species),
            {**self.constants, **meanings, **{s: self._amount(s, self.symbol(s)) for s in self.species}},
            [self._event(event) for event in model.getListOfEvents()],
        )

    def _has_value(self, part: Any) -> bool:
        name = part.getId()
        is_set = part.isSetValue() if isinstance(part, libsbml.Parameter) else part.isSetSize()
        return bool(is_set or self.model.getRule(name) or self.model.getInitialAssignment(name))

    def formula(self, part: Any, where: str, meaning: Callable[[str], Tree] | None = None) -> Tree:
        return convert(None if part is None else part.getMath(), meaning or self.symbol, self.functions, where)

    def symbol(self, name: str, at_start: bool = False) -> Tree:
        """What a name stands for in the file's formulas."""
        if (name, at_start) not in self.known:
            tree = self._define(name, at_start)
            self.known[name, at_start] = float(evaluate(tree, {TIME: 0.0, CLOCK: 0.0})) if at_start else tree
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
        if name in self.constants:
            return self.constants[name]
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
        return 1.0 if compartment.getSpatialDimensionsAsDouble() == 0 else self.symbol(compartment.getId(), True)

    def _amount(self, name: str, value: Tree) -> Tree:
        volume = self._volume(name)
        return name if value == ("divide", name, volume) else apply("times", value, volume)

    def _initial(self, name: str) -> float:
        amount = float(evaluate(self._amount(name, self.symbol(name, at_start=True)), {}))
        return round(amount, 0) if math.isclose(amount, round(amount, 0), rel_tol=1e-12) else amount

    def _law(self, reaction: Any, meaning: Callable[[str], Tree]) -> Tree:
        law, where = reaction.getKineticLaw(), f"the kinetic law of '{reaction.getId()}'"
        local = {p.getId(): p for p in (law.getListOfParameters() if law else [])}

        def local_first(name: str) -> Tree:
            if name in local and not local[name].isSetValue():
                raise ValueError(f"the local parameter '{name}' in {where} has no value; give it one")
            return local[name].getValue() if name in local else meaning(name)

        return self.formula(law, where, local_first)

    def _reaction(self, reaction: Any) -> Reaction:
        name, propensity = f"the reaction '{reaction.getId()}'", self._law(reaction, self.symbol)
        if reaction.getReversible() and any(map(_subtracts, parts(propensity))):
            raise ValueError(
                f"{name} is reversible, and a net rate does not tell how often each direction fires; "
                "split it in two, or set reversible to false"
            )
        changes: dict[str, float] = {}
        for sign, references in [(-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())]:
            for reference in references:
                if not self.species[species := reference.getSpecies()].getBoundaryCondition():
                    changes[species] = changes.get(species, 0.0) + sign * self._stoichiometry(reference, name)
        return Reaction(name, {species: change for species, change in changes.items() if change}, propensity)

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


def _subtracts(part: Tree) -> bool:
    return part < 0 if isinstance(part, float) else isinstance(part, tuple) and part[0] == "minus"
