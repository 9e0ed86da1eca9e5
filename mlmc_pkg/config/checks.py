"""What is checked of a study beyond its keys one by one: that they fit its model, and each other."""

from typing import TYPE_CHECKING

import numpy as np

from mlmc_pkg.config.settings import MOST_ESTIMATES
from mlmc_pkg.errors import suggestion
from mlmc_pkg.models.external.base import Coupled
from mlmc_pkg.models.external.per_level import PerLevel, error_bound

if TYPE_CHECKING:
    from mlmc_pkg.config.study import Study

MOST_SEARCHED = 20_000
"""The most random inputs of a study that starts with a search. It makes thousands of runs, and holds their inputs."""


def check(study: "Study") -> None:
    _hierarchy(study)
    if reason := study.leading().misfit():
        raise study.fault("estimator", reason)
    _questions(study)
    _tolerances(study)
    _correlations(study)


def check_lists(study: "Study", per_level: PerLevel) -> None:
    for name, entries in per_level.lists.items():
        if len(entries) <= study.settings.min_level:
            raise study.fault(f"per_level.{name}", "the list ends below `min_level`; it starts at level 0")
    with study.locating():
        per_level.at((study.settings.min_level,) * k if (k := study.settings.indices) else study.settings.min_level)


def _hierarchy(study: "Study") -> None:
    settings = study.settings
    for key in ("fidelities", "indices", "per_level", "coordinates"):
        if getattr(settings, key) and study.model.predictable:
            raise study.fault(key, f"{study.model_name} has levels and outputs of its own; remove this key")
    if study.ends_by_itself and study.max_level < (study.ladder - 1 if study.ladder else 0):
        raise study.fault("fidelities", f"`per_level` or its files end at level {study.max_level}; lower it")
    if study.ends_by_itself and not study.ladder and study.highest_start < settings.min_level:
        raise study.fault(
            "per_level", f"a bias cannot be measured on levels up to {study.max_level}. {study.more_levels}"
        )
    if study.ladder and settings.max_level is not None and settings.max_level < study.ladder - 1:
        raise study.fault("max_level", f"this ladder's truth is level {study.ladder - 1}; remove this key")
    if study.ladder and settings.min_level >= study.ladder:
        raise study.fault("min_level", f"this ladder's truth is level {study.ladder - 1}; lower it to that at most")
    if not study.ladder and study.highest_start < settings.min_level:
        remedy = "raise it, or lower `min_level`" if settings.min_level else "raise it, or see `fidelities`"
        raise study.fault("max_level", f"a bias cannot be measured on so few levels; {remedy}")
    if settings.costs and len(settings.costs) != study.ladder:
        raise study.fault("costs", f"give one cost per level, with `fidelities: {len(settings.costs)}`")
    if settings.cost_growth and len(settings.cost_growth) not in (1, study.directions):
        raise study.fault("cost_growth", "give one number, or under mimc one per index")
    own = study.model.outputs().names
    if not study.model.predictable:
        study.learn_names(own)
    if own and settings.outputs and len(own) != len(settings.outputs):
        raise study.fault("outputs", f"the model has {len(own)} outputs; name each, or remove this key")


def _questions(study: "Study") -> None:
    settings = study.settings
    if settings.statistic.kind == "sobol" and not study.model.named.names:
        raise study.fault("statistic", "Sobol indices are those of named inputs; give the model `random` ones")
    searched = "observations" if settings.observations else "importance" if settings.importance else ""
    if searched and (count := len(study.model.named.names)) > MOST_SEARCHED:
        remedy = "use fewer, such as the leading terms of a series"
        raise study.fault(searched, f"there are {count:,} random inputs, and the limit is {MOST_SEARCHED:,}; {remedy}")
    if (count := len(study.output_names) * len(settings.statistic.at or [])) > MOST_ESTIMATES:
        fault = f"its points for all the outputs make {count:,} estimates, and the limit is {MOST_ESTIMATES:,}"
        raise study.fault("statistic", f"{fault}; use fewer")
    if study.output_names:
        study.estimated(len(study.output_names))
    if settings.error_bound:
        if not isinstance(study.model, Coupled):
            raise study.fault("error_bound", "it is for your own model that makes one run at a time; remove it")
        with study.locating():
            error_bound(settings.error_bound)


def _tolerances(study: "Study") -> None:
    for tolerance in study.settings.tolerance or []:
        if not isinstance(tolerance, dict):
            continue
        if not study.output_names:
            raise study.fault("tolerance", "a tolerance per output needs their names; add `outputs: [...]`")
        estimated = study.estimated(len(study.output_names))
        for name in tolerance.keys() - set(estimated):
            raise study.fault("tolerance", f"there is no output '{name}'; {suggestion(name, estimated)}")
        for name in set(estimated) - tolerance.keys():
            raise study.fault("tolerance", f"the output '{name}' has no tolerance; add one")


def _correlations(study: "Study") -> None:
    joints, pairs = study.model.joints(), study.settings.correlations
    names = dict.fromkeys(name for joint in joints for name in joint.names) if pairs else {}
    for name in (name for pair in pairs for name in pair[:2] if name not in names):
        remedy = f"name its parts, as in '{name}[0]'" if f"{name}[0]" in names else suggestion(name, names)
        raise study.fault("correlations", f"'{name}' is no random number of this model; {remedy}")
    if len({frozenset(pair[:2]) for pair in pairs if pair[0] != pair[1]}) < len(pairs):
        raise study.fault("correlations", "give each pair of two different inputs just once")
    if sum(len(joint.correlations) for joint in joints) < len(pairs):
        raise study.fault("correlations", "inner inputs are independent of outer ones; remove such pairs")
    try:
        _ = [joint.factor for joint in joints if joint.correlations]
    except np.linalg.LinAlgError:
        message = "no inputs can have these together, as their matrix is not positive definite; weaken them"
        raise study.fault("correlations", f"{message}, or add the pairs that are left at 0") from None
