"""A study, checked as a whole: its keys, its model, and the key of its samples."""

import contextlib
import copy
import functools
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from shlex import quote
from typing import Any

import pydantic

from mlmc_pkg.config.checks import check, check_lists
from mlmc_pkg.config.settings import ESTIMATOR_KEYS, Settings
from mlmc_pkg.errors import ConfigError, SampleError, suggestion
from mlmc_pkg.files import digest, path_digest
from mlmc_pkg.levels import ALONE, CHAINS, COMMON, DESIGN, ENDLESS, RANDOM, Edges, Level, SampleSequence
from mlmc_pkg.models import MODELS, built_in
from mlmc_pkg.models.base import Model, Rates, Remarks
from mlmc_pkg.models.external.per_level import PerLevel
from mlmc_pkg.models.external.python import python_model
from mlmc_pkg.notes import Note
from mlmc_pkg.numerics.moments import RANDOMISATIONS
from mlmc_pkg.numerics.randomness import laws
from mlmc_pkg.numerics.randomness.inputs import RandomInput
from mlmc_pkg.usercode import Function
from mlmc_pkg.usercode.digests import as_released, in_force
from mlmc_pkg.validation import checked, normal_name

GRACE_SECONDS = 5.0
_FINER = "Add a finer level to `per_level` or its files, or set `fidelities` if the last is the truth"


class Study:
    """`given` is the study as written, `folder` is where its paths start, and `point` is its number in a sweep."""

    def __init__(self, given: Any, folder: Path, name: str = "", config: str = "", point: int | None = None) -> None:
        self.given, self.name, self.folder, self.config, self.point = given, name, folder, config, point
        self.where = f"studies.{name}" if name else ""
        files: list[Path] = []
        self.settings = checked(Settings, given, self.where, {"base": folder, "files": files})
        with self.locating():
            per_level = PerLevel(self.settings.per_level, self.settings.indices or 1, folder, self.settings.min_level)
        self.functions: list[Function] = []
        """The user's Python functions that the model calls."""
        context: dict[str, Any] = {"base": folder, "files": files, "functions": self.functions}
        context |= {"settings": self.settings, "per_level": per_level}
        check_lists(self, per_level)
        self.model_name, model = self._model(context)
        try:
            statistic = self.settings.statistic
            model = model if statistic.kind == "mean" and not self.settings.observations else model.in_law()
            self.model = model.near(statistic.at or []) if statistic.kind == "exceedance" else model
        except ValueError as error:
            raise self.fault("statistic", str(error)) from None
        self.files = {path: path_digest(path) for path in [*files, *self.model.files_by_level()]}
        self.ladder = self.model.fidelities()
        self._set_points()
        declared = self.model.rates()
        self.rates = Rates(self.settings.rates.alpha or declared.alpha, self.settings.rates.beta or declared.beta)
        self.output_names = list(self.settings.outputs or self.model.outputs().names)
        given_top, own_top = self.settings.max_level, self.model.top_level()
        self.max_level = min(top for top in (ENDLESS, given_top, own_top) if top is not None)
        self.finest = min(self.max_level, self.ladder - 1) if self.ladder else self.max_level
        self.ends_by_itself = self.max_level == own_top
        self.more_levels = _FINER if self.ends_by_itself else "Raise `max_level`"
        self.highest_start = self.max_level - (1 if self.rates.alpha else 2)
        self._outputs = len(self.output_names)
        self._edges: dict[SampleSequence, Edges] = {}
        check(self)

    def fault(self, key: str, message: str) -> ConfigError:
        return ConfigError(f"{'.'.join(filter(None, [self.where, key]))}: {message}")

    @contextlib.contextmanager
    def locating(self) -> Iterator[None]:
        """A fault that starts with its key gets the study's name before it."""
        try:
            yield
        except (ValueError, SampleError) as error:
            raise ConfigError(f"{self.where}.{error}".lstrip(".")) from None

    def _model(self, context: dict[str, Any]) -> tuple[str, Model]:
        given, where = self.settings.model, f"{self.where}.parameters".lstrip(".")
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

    def _set_points(self) -> None:
        """Set `directions` and `points` from the estimator; under `auto`, from the one that leads."""
        settings = self.settings
        self.directions = self.model.directions() if settings.estimator == "mimc" or settings.indices else 1
        quasi = settings.points + "-direct" * (not settings.bridge)
        self.points = {"mlqmc": quasi, "mlblue": COMMON, "mlmcmc": CHAINS}.get(settings.estimator, RANDOM)

    def variant(self, estimator: str) -> "Study":
        """The same study under another estimator, which may be a `misfit`."""
        other = copy.copy(self)
        other.settings = self.settings.model_copy(update={"estimator": estimator})
        other._set_points()
        return other

    def leading(self) -> "Study":
        """The variant whose pilot comes first."""
        return self.variant("mimc" if self.settings.indices else "mlmc") if self.settings.estimator == "auto" else self

    def misfit(self) -> str:
        """Why the estimator cannot run this model, if it cannot."""
        estimator, beta = self.settings.estimator, self.rates.beta
        if estimator == "mimc" and self.directions < 2:
            return "mimc needs a model with several indices; for your own, set `indices`"
        if estimator == "mlqmc" and (reason := self.model.refuses_quasi_random()):
            return f"mlqmc cannot run this model: {reason}"
        if estimator in ("ml2r", "unbiased", "mimc") and self.ladder:
            return f"a fixed ladder has no bias for {estimator} to remove; use mlmc"
        if estimator == "mlblue" and not (self.ladder and self.model.shares_inputs()):
            return "mlblue needs a fixed set of models that run on the same inputs; for your own, set `fidelities`"
        if estimator == "unbiased" and beta:
            coarse, fine = (self.declared_cost(Level.step(k)) or self.model.cost(Level.step(k)) for k in (5, 6))
            if coarse and fine and beta <= (gamma := math.log2(fine / coarse)) + 1e-9:
                return no_finite_cost(beta, gamma)
        return ""

    def remarks(self) -> Remarks:
        """Return how the model has read its parameters, with any doubts about the laws of its random inputs."""
        own = self.model.remarks()
        return own._replace(warnings=[*own.warnings, *self.model.input_warnings()])

    def names(self, count: int) -> list[Any]:
        return self.output_names or (["value"] if count == 1 else list(range(count)))

    def estimated(self, count: int) -> list[Any]:
        """The names of those of so many outputs that are not observed."""
        names, observations = self.names(count), self.settings.observations
        for name in (name for name in observations if name not in map(str, names)):
            raise self.fault("observations", f"there is no output '{name}'; {suggestion(name, map(str, names))}")
        if len(observations) == len(names):
            raise self.fault(
                "observations", "every output is observed, so none is left to estimate; add one to the model"
            )
        return [name for name in names if str(name) not in observations]

    @functools.cached_property
    def key(self) -> str:
        """Studies with one key share their samples."""
        return self._key([self.files[path] for path in self.settings.depends_on])

    def earlier_key(self) -> str:
        """Return the key that earlier releases gave this study, or an unused one if theirs was incomplete."""
        with as_released():
            return self._key([in_force().path(path) for path in self.settings.depends_on])

    def _key(self, depends_on: list[str]) -> str:
        name = self.model_name if self.model_name in MODELS else "python"
        identity = [self.model.identity(), self.settings.seed, self.settings.block_size, sorted(depends_on)]
        if self.settings.correlations:
            identity.append(sorted([*sorted(pair[:2]), pair[2]] for pair in self.settings.correlations))
        return f"{name}-{digest(json.dumps(identity))}"

    @functools.cached_property
    def sharing(self) -> str:
        """Studies that agree in this can draw each other's blocks: they have one key, and the same levels."""
        return digest(repr([self.key, self.settings.per_level, [self.files[x] for x in self.model.files_by_level()]]))

    def level_name(self, level: Level) -> str:
        """The name of the level's folder in the store."""
        identity = self.model.level_identity(level)
        return str(level) if identity is None else f"{level}.{digest(json.dumps(identity))}"

    def earlier_level_name(self, level: Level) -> str:
        """Return the name that earlier releases gave that folder, or an unused one if theirs was incomplete."""
        with as_released():
            return self.level_name(level)

    def learn_names(self, names: Sequence[str]) -> None:
        """The names that the model gave its outputs. `outputs` may rename them, but not mix them up."""
        known = set(names)
        if any(name in known and name != own for name, own in zip(self.output_names, names)):
            raise self.fault("outputs", f"the model gives them in the order [{', '.join(names)}]; list them so")
        self.output_names[:] = self.output_names or names  # its variants hold the same list

    @functools.cached_property
    def min_level(self) -> int:
        """Coarser levels are never run."""
        resolving = 0 if self.ladder else min(self.model.resolving_level(), self.highest_start)
        return max(self.settings.min_level, resolving)

    def level(self, k: int) -> Level:
        """What is sampled on level k of the hierarchy: the correction, or on the lowest level the output alone."""
        return Level(k, ALONE) if k == self.min_level else Level.step(k)

    def alone(self, k: int) -> Level:
        """The cheapest sample whose fine output is that of level k."""
        if self.settings.indices:
            return Level.at((k,) * self.settings.indices, k)
        return Level(k, ALONE) if self.model.couples(k, ALONE) else self.level(k)

    def seconds_allowed(self, in_pilot: bool) -> float:
        """Of CPU time. A pilot may always take a few seconds, so that there is a forecast."""
        return max(3600 * self.settings.max_cpu_hours, 1.25 * (self.settings.budget or 0), GRACE_SECONDS * in_pilot)

    def edges(self, sequence: SampleSequence) -> Edges:
        if sequence not in self._edges:
            self._edges[sequence] = Edges(*self._block_sizes(sequence))
        return self._edges[sequence]

    def batched_as(self, sequence: SampleSequence) -> Level:
        """Levels that share their inputs need the same blocks and batches: those of a fine one."""
        if sequence.point_set != COMMON:
            return sequence.level
        return Level((self.ladder or 1) - 1 if self.model.predictable else 5, ALONE)

    def _block_sizes(self, sequence: SampleSequence) -> list[int]:
        level = self.batched_as(sequence)
        smallest, largest = self.settings.block_size or self.model.edges(level)
        if sequence.scheme == DESIGN:
            return [1 if largest == 1 else json.loads(sequence.recipe)["z"][0][1]] * 2
        if sequence.point_set == CHAINS:
            return [RANDOMISATIONS * steps for steps in (4, 256)]
        if largest == 1 and (sequence.scheme or sequence.points == COMMON):
            largest = self.model.largest_scheme_block
        elif sequence.scheme and self.model.predictable and not self.settings.block_size:
            smallest = min(smallest, 1024)
        return [max(size, RANDOMISATIONS if sequence.quasi else 1) for size in (smallest, largest)]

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
            origin = "`coordinates` has places for" if self.settings.coordinates else origin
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
        point = f" --point {self.point}" * (self.point is not None)
        points = f"{sequence.points}/" * (sequence.points != self.points)
        options = f"--study={self.name}{point} --level {points}{sequence.level} --block {block}"
        return f"To reproduce it: mlmc check {quote(self.config)} {options}"

    def resolved(self) -> dict[str, Any]:
        """The study with its defaults filled in, as JSON data."""
        unused = {
            key for key, estimator in ESTIMATOR_KEYS.items() if self.settings.estimator not in (estimator, "auto")
        }
        study = self.settings.model_dump(exclude={"model", "parameters", "depends_on", *unused}, exclude_none=True)
        parameters = self.model if self.model.predictable else self.settings.parameters
        study = {"model": self.model_name, "parameters": parameters, **study, "depends_on": self.settings.depends_on}
        plain = json.loads(json.dumps(study, default=as_written))
        return {
            key: value
            for key, value in plain.items()
            if value not in ({}, []) and (key, value) != ("importance", False)
        }


def as_written(value: Any) -> Any:
    """What JSON has no form for, as a config would give it."""
    if isinstance(value, RandomInput):
        return value.as_written()
    if laws.is_frozen(value) and hasattr(value, "kwds"):
        return {"distribution": value.dist.name, "arguments": value.args, **value.kwds}
    if isinstance(value, pydantic.BaseModel):
        return {key: item for key in type(value).model_fields if (item := getattr(value, key)) is not None}
    return (
        value.tolist() if hasattr(value, "tolist") else getattr(value, "name", getattr(value, "__name__", str(value)))
    )


def no_finite_cost(beta: float, gamma: float) -> str:
    return (
        f"the unbiased estimator needs beta > gamma, or its variance or cost is infinite; "
        f"here beta = {beta:.2g} and gamma = {gamma:.2g}. Use mlmc or ml2r."
    )
