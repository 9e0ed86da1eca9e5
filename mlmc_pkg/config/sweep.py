"""A study with its `sweep`: a plain study for each point. Without a sweep there is one point."""

import functools
import itertools
import json
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mlmc_pkg.config.reading import MOST_DEPTH
from mlmc_pkg.config.settings import ESTIMATOR_KEYS, Settings, is_taken
from mlmc_pkg.config.study import Study, as_written
from mlmc_pkg.errors import ConfigError
from mlmc_pkg.text import place_text
from mlmc_pkg.validation import MOST_POINTS, listed_or_range, normal_name

STUDY_KEYS = ("estimator", "seed")
"""Those that can be swept. Any other name is a parameter."""
MOST_AXES = 30
"""The most names in a sweep. Each is a dimension of the dataset, and HDF5 allows 32 with the results' own two."""


class Sweep:
    """Its points are numbered from 0, the last name changing fastest."""

    def __init__(self, given: Any, folder: Path, name: str = "", config: str = "") -> None:
        self.name, self._folder, self._config, self._base = name, folder, config, given
        self.values: dict[str, list[Any]] = {}
        self.axes: dict[str, list[Any]] = {}
        """By name, the labels of its values in the results."""
        if isinstance(given, Mapping) and (keys := [key for key in given if normal_name(key) == "sweep"]):
            if len(keys) > 1:
                raise self._fault("", "the key is given twice; keep one")
            self._base = {key: value for key, value in given.items() if key != keys[0]}
            self._read({} if given[keys[0]] is None else given[keys[0]])
        self._places = list(itertools.product(*(range(len(values)) for values in self.values.values())))

    def __len__(self) -> int:
        return len(self._places)

    def _fault(self, name: str, message: str) -> ConfigError:
        return ConfigError(f"{f'studies.{self.name}.' * bool(self.name)}sweep{f'.{name}' * bool(name)}: {message}")

    def _read(self, sweep: Any) -> None:
        if not isinstance(sweep, Mapping):
            raise self._fault("", "give each name its values, as in {strike: [90, 100]}")
        if len(sweep) > MOST_AXES:
            remedy = "move those with one value to `parameters`"
            raise self._fault("", f"it has {len(sweep):,} names, and the limit is {MOST_AXES}; {remedy}")
        for key, given in sweep.items():
            name = normal_name(key) if normal_name(key) in STUDY_KEYS else str(key).strip()
            self._check_name(name)
            try:
                values = listed_or_range(given)
            except ValueError as error:
                is_range = "from" in map(normal_name, given)
                hint = "" if is_range else "; a nested parameter is named with dots, as in constants.k"
                raise self._fault(name, f"{error}{hint}") from None
            if len(values) > MOST_POINTS:
                raise self._fault(name, f"it has {len(values):,} values, and the limit is {MOST_POINTS:,}; use fewer")
            values = list(map(normal_name, values)) if name == "estimator" else values
            self.values[name], self.axes[name] = values, _labels(values)
            if not values or len(set(self.axes[name])) < len(values):
                raise self._fault(name, "a value is given twice; keep one" if values else "give at least one value")
        if (count := math.prod(map(len, self.values.values()))) > MOST_POINTS:
            raise self._fault("", f"it has {count:,} points, and the limit is {MOST_POINTS:,}; use fewer")

    def _check_name(self, name: str) -> None:
        if name.count(".") >= MOST_DEPTH:
            raise self._fault("", f"'{name:.40}...' is nested over {MOST_DEPTH} deep; flatten the parameter")
        if not re.fullmatch(r"\w[\w-]*(\.[\w-]+)*", name):
            raise self._fault("", f"'{name}' cannot name a dimension; use letters, digits and _, with dots if nested")
        if normal_name(name) in ("tolerance", "relative_tolerance"):
            raise self._fault(name, f"give the study's own `{name}` a list instead")
        if is_taken(name):
            raise self._taken(name)
        for other in self.values:
            if all(a == b for a, b in zip(_path(name), _path(other))):
                raise self._fault(name, f"'{other}' sets it too; keep one")

    def _taken(self, name: str) -> ConfigError:
        return self._fault(name, f"the results use this name for something else; write parameters.{name}")

    def place(self, number: int) -> dict[str, Any]:
        """The labels of a point."""
        return {name: labels[k] for (name, labels), k in zip(self.axes.items(), self._places[number])}

    def title(self, number: int) -> str:
        return self.name + f" at {place_text(self.place(number))}" * bool(self.axes)

    def study(self, number: int) -> Study:
        given = self._base
        for (name, values), k in zip(self.values.items(), self._places[number]):
            try:
                given = _with(given, _path(name), values[k])
            except LookupError as error:
                raise self._fault(name, f"there is no part '{error.args[0]}' to set; check the name") from None
        if "estimator" in self.values:  # a key for one of them is no fault in the others
            own = self.place(number)["estimator"]
            read = [key for key, user in ESTIMATOR_KEYS.items() if {user, "auto"} & set(self.values["estimator"])]
            others = [key for key in read if own not in (ESTIMATOR_KEYS[key], "auto") and key != "indices"]
            given = {key: value for key, value in given.items() if normal_name(key) not in others}
        try:
            study = Study(given, self._folder, self.name, self._config, number if self.axes else None)
        except ConfigError as error:
            raise self._located(error, number) from None
        for name in self.axes.keys() & {*(study.model.outputs().coordinates or {}), *study.settings.own_dimensions()}:
            raise self._taken(name)
        return study

    def _located(self, error: ConfigError, number: int) -> ConfigError:
        for name in self.axes:
            if normal_name(name) in Settings.model_fields and re.search(f"(key|parameter) '{name}'", str(error)):
                return self._fault(name, "only parameters, `estimator` and `seed` can be swept; write a study for each")
        return ConfigError(f"{error}{f' (in the sweep, at {place_text(self.place(number))})' * bool(self.axes)}")

    @functools.cached_property
    def studies(self) -> list[Study]:
        return [self.study(number) for number in range(len(self))]


def by_samples(studies: Iterable[Study]) -> list[list[Study]]:
    """The groups of studies that share their samples."""
    groups: dict[str, list[Study]] = {}
    for study in studies:
        groups.setdefault(study.sharing, []).append(study)
    return list(groups.values())


def _path(name: str) -> list[str]:
    parts = name.split(".")
    return parts if name in STUDY_KEYS or (parts[0] == "parameters" and parts[1:]) else ["parameters", *parts]


def _with(given: Any, path: list[str], value: Any, depth: int = 0) -> Any:
    """A copy with this value at the end of the path. A study's own keys may be in any letter case."""
    if not path:
        return value
    step, *rest = path
    if isinstance(given, list | tuple) and step.isdecimal() and int(step) < len(given):
        return [_with(item, rest, value, depth + 1) if k == int(step) else item for k, item in enumerate(given)]
    if not isinstance(given := {} if given is None else given, Mapping):
        raise LookupError(step)
    key = next((key for key in given if (str(key) if depth else normal_name(key)) == step), step)
    return {**given, key: _with(given.get(key), rest, value, depth + 1)}


def _labels(values: list[Any]) -> list[Any]:
    """All numbers, all true or false, or else all text."""
    plain = json.loads(json.dumps(values, default=as_written))
    if all(isinstance(x, bool) for x in plain) or all(type(x) is int and abs(x) < 2**63 for x in plain):
        return plain
    if all(type(x) in (int, float) and abs(x) < 1e300 and float(x) == x for x in plain):
        return list(map(float, plain))
    return [x if isinstance(x, str) else json.dumps(x, ensure_ascii=False) for x in plain]
