"""The result of one study, or of one point of a sweep: the contents of its dataset."""

import json
import math
from typing import Any

import numpy as np

from mlmc_pkg import __version__
from mlmc_pkg.files import FORMAT_VERSION
from mlmc_pkg.levels import Level
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.planning.estimation import Estimation
from mlmc_pkg.planning.estimators import consistency
from mlmc_pkg.planning.estimators.protocol import Fit
from mlmc_pkg.planning.planner import Planner
from mlmc_pkg.planning.statistics import Statistic
from mlmc_pkg.reporting import diagnostics
from mlmc_pkg.reporting.contents import Contents
from mlmc_pkg.reporting.rates import Fitted, fitted_rates
from mlmc_pkg.sampling.functionals import PLAIN


def contents(planner: Planner) -> Contents:
    study, estimations = planner.study, planner.estimations
    tightest = next((p for p in reversed(estimations) if p.fit and not p.cause), estimations[-1])
    coordinates = _outputs(tightest.statistic)
    size = len(coordinates["output"][1])
    fits = [p.fit or Fit(*np.full((4, size), np.nan)) for p in estimations]
    labels = [p.goal.label if not study.settings.budget else fit.rmse.max() for p, fit in zip(estimations, fits)]

    margins = np.array([_student(fit.freedom) * np.sqrt(fit.variance) + fit.bias for fit in fits])
    values, bounds = np.array([fit.value for fit in fits]), tightest.statistic.bounds
    by_output = {
        "estimate": values,
        "standard_error": np.sqrt([fit.variance for fit in fits]),
        "bias": np.array([fit.bias for fit in fits]),
        "rmse": np.array([fit.rmse for fit in fits]),
        "lower": np.clip(values - margins, *bounds),
        "upper": np.clip(values + margins, *bounds),
    }
    by_tolerance: dict[str, list[Any]] = {
        "converged": [not p.cause for p in estimations],
        "cost": [_cost(p) for p in estimations],
        "plain_cost": [fit.plain_cost for fit in fits],
        "cpu_seconds": [float(sum(s.seconds for s in p.drawn().values())) for p in estimations],
        "unseen": [diagnostics.unseen(p)[0] for p in estimations],
        "rounds": [p.rounds for p in estimations],
    }
    if study.settings.estimator == "auto":
        by_tolerance["chosen"] = [p.statistic.task.study.settings.estimator for p in estimations]
    variables: dict[str, Any] = {name: (("tolerance", "output"), data) for name, data in by_output.items()}
    variables |= {name: (("tolerance",), np.array(data)) for name, data in by_tolerance.items()}

    variables |= {name: (dims, np.array(values)) for name, (dims, values) in tightest.findings.variables.items()}

    levels = _levels(estimations, tightest)
    columns = tightest.statistic.columns if tightest.statistic.columns is not None else np.arange(size)
    variables |= _level_variables(estimations, tightest, levels, columns)
    coordinates |= {
        "tolerance": (("tolerance",), np.array(labels, float)),
        "level": (("level",), np.arange(len(levels))),
    }
    if (directions := tightest.statistic.task.study.directions) > 1:
        indices = np.array([level.multi for level in levels], int).reshape(-1, directions)
        coordinates["index"] = (("level", "direction"), indices)
    worst = int(columns[np.argmax(np.nan_to_num(fits[estimations.index(tightest)].rmse))])
    attributes = _attributes(planner, tightest, worst)
    if not tightest.cause and not attributes["method"]:
        row = estimations.index(tightest)
        attributes["method"] = study.model.conclusion(*(by_output[x][row] for x in ("estimate", "lower", "upper")))
    return Contents(variables, coordinates, attributes)


def _student(freedom: Array) -> Array:
    """The 97.5% point of Student's t, by its expansion in 1 / degrees of freedom."""
    return 1.959964 + 2.3723 / freedom + 2.8225 / freedom**2 + 2.556 / freedom**3 + 1.59 / freedom**4


def _cost(estimation: Estimation) -> float:
    """Each sequence is costed by the last task that holds it."""
    tasks = {sequence: task for task in estimation.statistic.tried for sequence in task.keyed(task.seen)}
    first = estimation.statistic.task  # for the runs of a search
    return float(sum(summary.samples * tasks.get(s, first).cost(s.level) for s, summary in estimation.drawn().items()))


def _outputs(statistic: Statistic) -> dict[str, Any]:
    """The coordinates along `output`. A statistic with points has one entry per output and point."""
    study, names = statistic.study, statistic.names()
    labels, points = statistic.labels() or ([None], {})
    kept = np.isin(study.output_names, list(study.settings.observations), invert=True)
    axes = {
        name: np.repeat(np.array(x)[kept], len(labels)) for name, x in (study.model.outputs().coordinates or {}).items()
    }
    if points:
        axes |= {name: np.tile(values, len(names)) for name, values in points.items()}
        axes["series"] = np.repeat(list(map(str, names)), len(labels))
        words = [f"at {label:g}" if isinstance(label, float) else label for label in labels]
        names = labels if len(names) == 1 else [f"{name} {word}" for name in names for word in words]
    return {name: (("output",), values) for name, values in {"output": np.array(names), **axes}.items()}


def _alike(one: Estimation, other: Estimation) -> bool:
    """Under `auto` one tolerance may have levels, and another multi-indices."""
    return one.statistic.task.study.directions == other.statistic.task.study.directions


def _levels(estimations: list[Estimation], tightest: Estimation) -> list[Level]:
    """One per position on the level axis. On a ladder it is the pair that the tightest tolerance used."""
    estimations = [p for p in estimations if _alike(p, tightest)]
    seen = {level for estimation in estimations for level in estimation.statistic.task.seen}
    if tightest.statistic.task.study.directions > 1:
        used = {level for estimation in estimations if estimation.fit for level in estimation.fit.parts}
        return sorted(used if all(p.fit and not p.cause for p in estimations) else seen)
    chosen = {
        level.fine: level for level in (tightest.fit.parts if tightest.fit and tightest.statistic.study.ladder else {})
    }
    return [chosen.get(k, tightest.statistic.study.level(k)) for k in range(max(seen).fine + 1 if seen else 0)]


def _level_variables(
    estimations: list[Estimation], tightest: Estimation, levels: list[Level], columns: np.ndarray
) -> dict[str, Any]:
    task = tightest.statistic.task
    tasks = [
        p.statistic.task
        for p in estimations
        if p.statistic.task.functional == task.functional and p.statistic.scheme.name == task.scheme.name
    ]
    usable = task.functional != PLAIN or task.study.settings.statistic.kind == "mean"
    usable = usable and (tightest.statistic.columns is not None or task.plain)
    every = sorted((item for t in tasks for item in t.seen.items() if usable), key=lambda item: item[1].samples)
    seen = dict(every)
    names = ["level_mean", "level_variance", "level_kurtosis", "fine_mean", "fine_variance", "level_consistency"]
    table = np.full((len(names), len(levels), len(columns)), np.nan)
    gaps = {gap.level: gap for gap in consistency.gaps(seen)}
    for k, level in enumerate(levels):
        if summary := seen.get(level):
            table[:5, k] = np.array([*summary.correction[:3], *summary.fine[:2]])[:, columns]
        if gap := gaps.get(level):
            table[5, k] = gap.score()[columns]

    samples = np.zeros((len(estimations), len(levels)), np.int64)
    for row, estimation in zip(samples, estimations):
        for level in estimation.fit.parts if estimation.fit and _alike(estimation, tightest) else []:
            place = [*levels, level].index(level) if level.multi else level.fine
            if place < len(row):
                row[place] = estimation.statistic.task.samples(level)
    return {
        "samples": (("tolerance", "level"), samples),
        **{name: (("level", "output"), data) for name, data in zip(names, table)},
        "level_cost": (("level",), np.array([task.cost(level) for level in levels], float)),
        "level_name": (("level",), np.array(list(map(str, levels)), str)),
    }


def _attributes(planner: Planner, tightest: Estimation, column: int) -> dict[str, Any]:
    study, task = planner.study, tightest.statistic.task
    causes: dict[str, str] = {}
    for estimation in planner.estimations:
        if estimation.cause:
            goal = f" at tolerance {estimation.goal.label:g}" if math.isfinite(estimation.goal.label) else ""
            causes.setdefault(estimation.cause, f"Not converged{goal}: {estimation.cause}")
    fitted = fitted_rates(task, column) if tightest.fit else Fitted()
    note, remarks = planner.note(), study.remarks()
    warnings = [*diagnostics.warnings(tightest, column), *filter(None, [note.doubt, tightest.findings.warning])]
    causes = {cause: text + note.quoted() * bool(tightest.fit) for cause, text in causes.items()}
    return {
        "format_version": FORMAT_VERSION,
        "mlmc_pkg_version": __version__,
        "numpy_version": np.__version__,
        "name": study.name,
        "study": json.dumps(study.resolved()),
        "cost_unit": "seconds" if task.timed else "declared",
        **{name: getattr(fitted, name).value for name in ("alpha", "beta", "gamma")},
        "rates_from": math.nan if study.ladder else fitted.held_from,
        "unseen_text": diagnostics.unseen(tightest)[1],
        "cause": "\n".join(causes.values()),
        "warnings": "\n".join(
            [*causes.values(), *remarks.warnings, *(warning + note.quoted() for warning in warnings)]
        ),
        "remarks": "\n".join(remarks.notes),
        "read_from": note.line,
        "method": tightest.findings.text,
        "choice": race.verdict() if (race := tightest.statistic.races.get(task.functional)) else "",
    }
