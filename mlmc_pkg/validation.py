"""The base of everything that is read from a config: forgiving of letter case, strict about the rest."""

import numbers
import re
import typing
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, Literal

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, ValidationInfo

from mlmc_pkg.errors import ConfigError, suggestion
from mlmc_pkg.files import path_digest

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]

Listed = BeforeValidator(lambda given: list(given) if isinstance(given, list | tuple) else [given])
"""One value may stand for a list of it."""

MOST_POINTS = 10_000
"""The most values of a range, and the most points of a sweep or of a statistic."""


def listed_or_range(given: Any) -> list[Any]:
    """The values of a list, of one value, or of `{from, to, count}` or `{from, to, step}`."""
    given = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(given, Mapping):
        return list(given) if isinstance(given, list | tuple | range) else [given]
    keys = {normal_name(key): value for key, value in given.items()}
    if len(given) != 3 or keys.keys() not in ({"from", "to", "count"}, {"from", "to", "step"}):
        raise ValueError("give a list, or a range as {from: 1, to: 2, count: 5} or {from: 1, to: 2, step: 0.25}")
    for key, value in keys.items():
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise ValueError(f"the range's `{key}` should be a number, not {value!r:.60}")
        if not abs(keys[key]) < 1e300:
            raise ValueError(f"the range's `{key}` is out of bounds; give a number between -1e300 and 1e300")
    # In exact decimals, so that three steps of 0.1 are the 0.3 that a user would write, and share its samples.
    exact = {key: Fraction(str(value)) for key, value in keys.items()}
    span = exact["to"] - exact["from"]
    if "count" in exact and (exact["count"].denominator > 1 or exact["count"] < 1 + bool(span)):
        raise ValueError("the range's `count` includes both ends; give a whole number from 2")
    if "step" in exact and (not exact["step"] or span / exact["step"] < 0):
        raise ValueError("the range's `step` does not lead from `from` to `to`; change it")
    count = int(exact.get("count") or span // exact["step"] + 1)
    if count > MOST_POINTS:
        raise ValueError(f"the range has over {MOST_POINTS:,} values; use fewer")
    values = [exact["from"] + k * exact.get("step", span / max(count - 1, 1)) for k in range(count)]
    whole = isinstance(keys["from"], numbers.Integral)
    return [int(value) if whole and value.denominator == 1 else float(value) for value in values]


Ranged = BeforeValidator(listed_or_range)

_UNITS = {"s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60}
_UNITS |= {"h": 3600, "hour": 3600, "d": 86400, "day": 86400}


def _seconds(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    text = given.lower().replace(" ", "")
    parts = re.findall(r"([0-9.]+(?:e[-+]?[0-9]+)?)([a-z]*)", text)
    units = [
        _UNITS.get(unit or "s") or _UNITS.get(unit.removesuffix("s") if len(unit) > 2 else "") for _, unit in parts
    ]
    if not parts or None in units or "".join(map("".join, parts)) != text:
        raise ValueError(f"'{given}' is not a time; write it as 90s, 30m, 2h or 1d")
    return sum(float(number) * (unit or 0) for (number, _), unit in zip(parts, units))


Duration = Annotated[Positive, BeforeValidator(_seconds)]
"""In seconds. A config may write 90s, 30m, 2h or 1d."""


class Schema(pydantic.BaseModel):
    """Validators raise ValueError with the remedy; `checked` adds the place."""

    model_config = pydantic.ConfigDict(
        frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _match_names(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        matched: dict[str, Any] = {}
        for key, value in given.items():
            name = normal_name(key)
            if name not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'; {suggestion(key, cls.model_fields)}")
            if name in matched:
                raise ValueError(f"the key '{name}' is given twice; keep one")
            annotation = cls.model_fields[name].annotation
            if isinstance(value, str) and normal_name(value) in choices(annotation):
                value = normal_name(value)
            elif (
                isinstance(value, bool)
                and annotation is not Any
                and bool not in (annotation, *typing.get_args(annotation))
            ):
                raise ValueError(f"{name}: expected a value, not {str(value).lower()}")
            matched[name] = value.tolist() if hasattr(value, "tolist") else value
        return matched


def normal_name(name: object) -> str:
    """`Down-and-out` and `down_and_out` are one name."""
    return str(name).strip().lower().replace("-", "_").replace(" ", "_")


def choices(annotation: Any) -> list[Any]:
    if typing.get_origin(annotation) is Literal:
        return list(typing.get_args(annotation))
    return [choice for inner in typing.get_args(annotation) for choice in choices(inner)]


def locate(name: Path | str, info: ValidationInfo) -> Path:
    """Where a path in a config points: it is relative to the config file."""
    return Path((info.context or {}).get("base", "."), Path(name).expanduser()).absolute()


def _existing(name: Path, info: ValidationInfo) -> Path:
    path = locate(name, info)
    if not path.exists():
        raise ValueError(f"'{path}' does not exist; paths are relative to the config file")
    (info.context or {}).get("files", []).append(path)
    return path


InputFile = Annotated[Path, AfterValidator(_existing), PlainSerializer(path_digest)]
"""A file that samples depend on. They are keyed by its content, so it may move."""

S = typing.TypeVar("S", bound=Schema)


def checked(schema: type[S], given: Any, where: str = "", context: dict[str, Any] | None = None) -> S:
    """Validate, or raise a ConfigError with one line per faulty key."""
    try:
        return schema.model_validate(given, context=context)
    except ArithmeticError:
        raise ConfigError(
            f"{where}: a number in it is too large or too small to compute with; correct it".removeprefix(": ")
        ) from None
    except pydantic.ValidationError as error:
        faults: dict[str, tuple[int, str]] = {}
        for fault in error.errors():
            path = _keys(fault["loc"], given, fault["type"] == "missing")
            # A union fails once per alternative. The one that got furthest is the one that was meant.
            depth = 2 * len(path) + (not fault["type"].endswith(("_type", "_parsing")))
            place = ".".join(filter(None, [where, *path]))
            if depth > faults.get("".join(path[:1]), (-1,))[0]:
                faults["".join(path[:1])] = depth, f"{place}: {_explain(fault)}".removeprefix(": ")
        raise ConfigError("\n".join(line for _, line in faults.values())) from None


def _keys(location: tuple[Any, ...], given: Any, missing: bool) -> list[str]:
    """Pydantic's location of a fault, without its names for the alternatives of a union."""
    keys = []
    for part in location:
        if isinstance(given, Mapping):
            given_keys = [key for key in given if key == part or normal_name(key) == part]
            if given_keys:
                keys.append(str(part))
                given = given[given_keys[0]]
        elif isinstance(given, list | tuple) and isinstance(part, int) and part < len(given):
            keys.append(str(part))
            given = given[part]
    return keys + [str(location[-1])] if missing else keys


def _explain(fault: Any) -> str:
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    if fault["type"] == "missing":
        return "this key is required; add it"
    if fault["type"] == "literal_error":
        valid = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"{fault['input']!r} is not known; {suggestion(fault['input'], valid)}"
    if fault["type"] in ("model_type", "dict_type"):
        return f"should be a mapping of `key: value`, not {fault['input']!r:.60}"
    return f"{fault['msg'].removeprefix('Input ')}, not {fault['input']!r:.60}"
