"""A study, checked as a whole: its keys, its model, and the key of its samples."""

import functools
import json
import math
from collections.abc import Sequence
from pathlib import Path
from shlex import quote
from typing import Any

import numpy as np
import pydantic

from mlmc_pkg.config.settings import ESTIMATOR_KEYS, Settings
from mlmc_pkg.errors import ConfigError, SampleError, suggestion
from mlmc_pkg.files import digest, path_digest
from mlmc_pkg.levels import ALONE, RANDOM, Edges, Level, SampleSequence
from mlmc_pkg.models import MODELS, built_in
from mlmc_pkg.models.base import Model, Rates
from mlmc_pkg.models.external.per_level import PerLevel
from mlmc_pkg.models.external.python import python_model
from mlmc_pkg.notes import Note
from mlmc_pkg.numerics.moments import RANDOMISATIONS
from mlmc_pkg.numerics.randomness import laws
from mlmc_pkg.numerics.randomness.inputs import RandomInput
from mlmc_pkg.validation import checked, normal_name

GRACE_SECONDS = 5.0
ENDLESS = 40
"""The finest level of a study that sets none."""
_FINER = "Add a finer level to `per_level` or its files, or set `fidelities` if the last is the truth"


class Study:
    """`given` is the study as written, and `folder` is where its paths start."""

    def __init__(self, given: Any, folder: Path, name: str = "", config: str = "") -> None:
        self.given, self.name, self.folder, self.config = given, name, folder, config
        self._where = f"studies.{name}" if name else ""
        files: list[Path] = []
        self.settings = checked(Settings, given, self._where, {"base": folder, "files": files})
        try:
            per_level = PerLevel(self.settings.per_level, self.settings.indices or 1, folder)
        except ValueError as error:
            raise ConfigError(f"{self._where}.{error}".lstrip(".")) from None
        context = {"base": folder, "files": files, "settings": self.settings, "per_level": per_level}
        self._check_lists(per_level)
        self.model_name, model = self._model(context)
        try:
            self.model = model if self.settings.statistic.kind == "mean" else model.in_law()
        except ValueError as error:
            raise self.fault("statistic", str(error)) from None
        self.files = {path: path_digest(path) for path in [*files, *self.model.files_by_level()]}
        self.ladder = self.model.fidelities()
        self.directions = self.model.directions() if self.settings.estimator == "mimc" else 1
        self.points = (
            RANDOM
            if self.settings.estimator != "mlqmc"
            else self.settings.points + "-direct" * (not self.settings.bridge)
        )
        declared = self.model.rates()
        self.rates = Rates(self.settings.rates.alpha or declared.alpha, self.settings.rates.beta or declared.beta)
        self.output_names = list(self.settings.outputs or self.model.outputs().names)
        given_top, own_top = self.settings.max_level, self.model.top_level()
        self.max_level = min(top for top in (ENDLESS, given_top, own_top) if top is not None)
        self.more_levels = "Raise `max_level`" if self.max_level != own_top else _FINER
        self._highest_start = self.max_level - (1 if self.rates.alpha else 2)
        self._outputs = len(self.output_names)
        self._edges: dict[SampleSequence, Edges] = {}
        self._check_hierarchy()
        self._check_estimator()
        self._check_tolerances()
        self._check_correlations()

    def fault(self, key: str, message: str) -> ConfigError:
        return ConfigError(f"{'.'.join(filter(None, [self._where, key]))}: {message}")

    def _model(self, context: dict[str, Any]) -> tuple[str, Model]:
        given, where = self.settings.model, f"{self._where}.parameters".lstrip(".")
        if callable(given) or ":" in str(given):
            try:
                schema, fields = python_model(given, self.settings.parameters, self.folder)
            except ValueError as error:
                raise self.fault("model", str(error)) from None
            return fields["function"].name, checked(schema, fields, where, context)
        if (name := normal_name(given)) not in MODELS:
            remedy = f"name its function, as in {given}:sample" if name.endswith(".py") else suggestion(name, MODELS)
            raise self.fault("model", f"'{given}' is not a built-in model; {remedy}")
        return name, checked(built_in(name), self.settings.parameters, where, context)

    def _check_lists(self, per_level: PerLevel) -> None:
        for name, entries in per_level.lists.items():
            if len(entries) <= self.settings.min_level:
                raise self.fault(f"per_level.{name}", "the list ends below `min_level`; it starts at level 0")
        try:
            per_level.at((self.settings.min_level,) * k if (k := self.settings.indices) else self.settings.min_level)
        except SampleError as error:
            raise ConfigError(f"{self._where}.{error}".lstrip(".")) from None

    def _check_correlations(self) -> None:
        joints, pairs = self.model.joints(), self.settings.correlations
        names = [name for joint in joints for name in joint.names]
        for name in (name for pair in pairs for name in pair[:2] if name not in names):
            remedy = f"name its parts, as in '{name}[0]'" if f"{name}[0]" in names else suggestion(name, names)
            raise self.fault("correlations", f"'{name}' is no random number of this model; {remedy}")
        if len({frozenset(pair[:2]) for pair in pairs if pair[0] != pair[1]}) < len(pairs):
            raise self.fault("correlations", "give each pair of two different inputs just once")
        if sum(len(joint.correlations) for joint in joints) < len(pairs):
            raise self.fault("correlations", "inner inputs are independent of outer ones; remove such pairs")
        try:
            _ = [joint.factor for joint in joints if joint.correlations]
        except np.linalg.LinAlgError:
            message = "no inputs can have these together, as their matrix is not positive definite; weaken them"
            raise self.fault("correlations", f"{message}, or add the pairs that are left at 0") from None

    def _check_hierarchy(self) -> None:
        settings = self.settings
        for key in ("fidelities", "indices", "per_level"):
            if getattr(settings, key) and self.model.predictable:
                raise self.fault(key, f"{self.model_name} has levels of its own; remove this key")
        if self.more_levels == _FINER and self.max_level < (self.ladder - 1 if self.ladder else 0):
            raise self.fault("fidelities", f"`per_level` or its files end at level {self.max_level}; lower it")
        if self.more_levels == _FINER and not self.ladder and self._highest_start < settings.min_level:
            raise self.fault("per_level", f"a bias cannot be measured on levels up to {self.max_level}. {_FINER}")
        if self.ladder and settings.max_level is not None and settings.max_level < self.ladder - 1:
            raise self.fault("max_level", f"this ladder's truth is level {self.ladder - 1}; remove this key")
        if self.ladder and settings.min_level >= self.ladder:
            raise self.fault("min_level", f"this ladder's truth is level {self.ladder - 1}; lower it to that at most")
        if not self.ladder and self._highest_start < settings.min_level:
            remedy = "raise it, or lower `min_level`" if settings.min_level else "raise it, or see `fidelities`"
            raise self.fault("max_level", f"a bias cannot be measured on so few levels; {remedy}")
        if settings.costs and len(settings.costs) != self.ladder:
            raise self.fault("costs", f"give one cost per level, with `fidelities: {len(settings.costs)}`")
        if settings.cost_growth and len(settings.cost_growth) not in (1, self.directions):
            raise self.fault("cost_growth", "give one number, or under mimc one per index")
        own = self.model.outputs().names
        if not self.model.predictable:
            self.learn_names(own)
        if own and settings.outputs and len(own) != len(settings.outputs):
            raise self.fault("outputs", f"the model has {len(own)} outputs; name each, or remove this key")

    def _check_estimator(self) -> None:
        estimator, beta = self.settings.estimator, self.rates.beta
        if estimator == "mimc" and self.directions < 2:
            raise self.fault("estimator", "mimc needs a model with several indices; for your own, set `indices`")
        if estimator == "mlqmc" and (reason := self.model.refuses_quasi_random()):
            raise self.fault("estimator", f"mlqmc cannot run this model: {reason}")
        if estimator in ("ml2r", "unbiased", "mimc") and self.ladder:
            raise self.fault("estimator", f"a fixed ladder has no bias for {estimator} to remove; use mlmc")
        if estimator == "unbiased" and beta:
            coarse, fine = (self.declared_cost(Level.step(k)) or self.model.cost(Level.step(k)) for k in (5, 6))
            if coarse and fine and beta <= (gamma := math.log2(fine / coarse)) + 1e-9:
                raise self.fault("estimator", no_finite_cost(beta, gamma))

    def _check_tolerances(self) -> None:
        for tolerance in self.settings.tolerance or []:
            if not isinstance(tolerance, dict):
                continue
            if not self.output_names:
                raise self.fault("tolerance", "a tolerance per output needs their names; add `outputs: [...]`")
            for name in tolerance.keys() - set(self.output_names):
                raise self.fault("tolerance", f"there is no output '{name}'; {suggestion(name, self.output_names)}")
            for name in set(self.output_names) - tolerance.keys():
                raise self.fault("tolerance", f"the output '{name}' has no tolerance; add one")

    @functools.cached_property
    def key(self) -> str:
        """Studies with one key share their samples."""
        name = self.model_name if self.model_name in MODELS else "python"
        depends_on = sorted(self.files[path] for path in self.settings.depends_on)
        identity = [self.model.identity(), self.settings.seed, self.settings.block_size, depends_on]
        if self.settings.correlations:
            identity.append(sorted([*sorted(pair[:2]), pair[2]] for pair in self.settings.correlations))
        return f"{name}-{digest(json.dumps(identity))}"

    @functools.cached_property
    def sharing(self) -> str:
        """Studies that agree in this can draw each other's blocks: they have one key, and the same levels."""
        return digest(repr([self.key, self.settings.per_level, [self.files[x] for x in self.model.files_by_level()]]))

    def level_name(self, level: Level) -> str:
        """In the store."""
        identity = self.model.level_identity(level)
        return str(level) if identity is None else f"{level}.{digest(json.dumps(identity))}"

    def learn_names(self, names: Sequence[str]) -> None:
        """The names that the model gave its outputs. `outputs` may rename them, but not mix them up."""
        if any(name in names and name != own for name, own in zip(self.output_names, names)):
            raise self.fault("outputs", f"the model gives them in the order [{', '.join(names)}]; list them so")
        self.output_names = self.output_names or list(names)

    @functools.cached_property
    def min_level(self) -> int:
        """Coarser levels are never run."""
        resolving = 0 if self.ladder else min(self.model.resolving_level(), self._highest_start)
        return max(self.settings.min_level, resolving)

    def level(self, k: int) -> Level:
        """What is sampled on level k of the hierarchy: the correction, or on the lowest level the output alone."""
        return Level(k, ALONE) if k == self.min_level else Level.step(k)

    def seconds_allowed(self, in_pilot: bool) -> float:
        """Of CPU time. A pilot may always take a few seconds, so that there is a forecast."""
        return max(3600 * self.settings.max_cpu_hours, 1.25 * (self.settings.budget or 0), GRACE_SECONDS * in_pilot)

    def edges(self, sequence: SampleSequence) -> Edges:
        if sequence not in self._edges:
            sizes = self.settings.block_size or self.model.edges(sequence.level)
            self._edges[sequence] = Edges(*(max(size, RANDOMISATIONS if sequence.quasi else 1) for size in sizes))
        return self._edges[sequence]

    def declared_cost(self, level: Level) -> float | None:
        """The cost of a sample, if the study gives it. On a ladder a pair costs the sum of its two levels."""
        if not (growth := self.settings.cost_growth) and not self.settings.costs:
            return None
        if growth and not self.ladder:
            return math.prod(g**i for g, i in zip(growth * self.directions, level.multi or [level.fine]))
        costs = self.settings.costs or [(growth or [])[0] ** k for k in range(level.fine + 1)]
        return costs[level.fine] + (costs[level.coarse] if level.coarse != ALONE else 0.0)

    def check_outputs(self, counts: list[int], note: Note) -> None:
        """Every sample has the same number of outputs, which is that of their names."""
        self._outputs = self._outputs or counts[0]
        if wrong := [count for count in counts if count != self._outputs]:
            origin = "`outputs` names" if self.settings.outputs else "other samples have"
            raise SampleError(f"the model gave {wrong[0]} outputs, but {origin} {self._outputs}.{note.quoted()}")

    def check_unchanged(self) -> None:
        """Samples of an edited model must not be stored under the key of the old one."""
        for path, before in self.files.items():
            in_memory = path.suffix == ".py" and self.model_name != "command" and path not in self.settings.depends_on
            if not in_memory and (not path.exists() or path_digest(path) != before):
                raise ConfigError(f"{path} changed during the run; start the run again.")

    def reproduction(self, sequence: SampleSequence, block: int) -> str:
        if not self.config:
            return f"It is in block {block} for seed {self.settings.seed}: the same call fails in the same place."
        options = f"--study={self.name} --level {sequence.level} --block {block}"
        return f"To reproduce it: mlmc check {quote(self.config)} {options}"

    def resolved(self) -> dict[str, Any]:
        """The study with its defaults filled in, as JSON data."""
        unused = {key for key, estimator in ESTIMATOR_KEYS.items() if estimator != self.settings.estimator}
        study = self.settings.model_dump(exclude={"model", "parameters", "depends_on", *unused}, exclude_none=True)
        parameters = self.model if self.model.predictable else self.settings.parameters
        study = {"model": self.model_name, "parameters": parameters, **study, "depends_on": self.settings.depends_on}
        plain = json.loads(json.dumps(study, default=_plain))
        return {key: value for key, value in plain.items() if value not in ({}, [])}


def _plain(value: Any) -> Any:
    """What JSON has no form for, as a config would give it."""
    if isinstance(value, RandomInput):
        return value.as_written()
    if laws.is_frozen(value) and hasattr(value, "kwds"):
        return {"distribution": value.dist.name, "arguments": value.args, **value.kwds}
    if isinstance(value, pydantic.BaseModel):
        return {key: item for key in type(value).model_fields if (item := getattr(value, key)) is not None}
    return value.tolist() if hasattr(value, "tolist") else getattr(value, "name", str(value))


def no_finite_cost(beta: float, gamma: float) -> str:
    return (
        f"the unbiased estimator needs beta > gamma, or its variance or cost is infinite; "
        f"here beta = {beta:.2g} and gamma = {gamma:.2g}. Use mlmc or ml2r."
    )
