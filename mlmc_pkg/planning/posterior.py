"""Means under a posterior, as a scheme: weighted samples about its modes, or Markov chains that start there."""

import contextlib
import json
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from mlmc_pkg.errors import ConfigError
from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.randomness.latent import Latent
from mlmc_pkg.numerics.randomness.mixture import Component, Mixture, scaled_normal
from mlmc_pkg.planning.estimators.protocol import Fit, Plan, Stop
from mlmc_pkg.planning.estimators.scheme import Findings, Scheme
from mlmc_pkg.planning.estimators.task import Task
from mlmc_pkg.planning.guidance import input_names
from mlmc_pkg.planning.search.modes import NEGLIGIBLE, Mode, adapted, is_noisy, modes, moved
from mlmc_pkg.planning.search.probe import Probe
from mlmc_pkg.sampling.drawing import LOOKED_AT
from mlmc_pkg.sampling.functionals import PLAIN, Functional
from mlmc_pkg.sampling.schemes.posterior import Data

WIDE_SHARE, PRIOR_SHARE = 0.08, 0.03
PROBABILITIES = np.linspace(0.005, 0.995, 34)
"""At which the inputs' quantiles are reported."""


@contextlib.contextmanager
def _within_precision() -> Iterator[None]:
    """Stop the study if the data are so sharp that rounding takes the prior out of a mode's curvature."""
    try:
        yield
    except np.linalg.LinAlgError:
        raise Stop(
            "the `observations` fix a combination of the inputs more finely than double precision can follow. "
            "Raise their `std`; it should include the error of the model itself."
        ) from None


class Posterior(Scheme):
    """What both ways share: the proposal on each level, and the account of the inputs."""

    aligned = False

    def __init__(self, probe: Probe) -> None:
        self.probe, self.count = probe, 0  # of the unobserved outputs
        self._modes: dict[int, list[Mode]] = {}
        self._recipes: dict[Level, str] = {}
        self._adapted: Component | None = None
        self._log_evidence, self._shift = 0.0, np.zeros(1)  # what Laplace's method leaves out

    def search(self) -> Plan[None]:
        probe, study = self.probe, self.probe.study
        yield from probe.open(study.min_level)
        try:
            self.count = len(study.estimated(probe.outputs))
        except ConfigError as error:
            raise Stop(str(error)) from None
        names, given = list(map(str, study.names(probe.outputs))), study.settings.observations.items()
        self.data = Data(*map(list, zip(*sorted((names.index(name), x.value, x.std) for name, x in given))))
        self.outputs = Functional.of("power", np.arange(self.count), 0.0, 1)
        if (yield from is_noisy(probe, self.data)):
            self._adapted = yield from adapted(probe, self.data)
        else:
            with _within_precision():
                self._modes[probe.level], self._starts = yield from modes(probe, self.data)

    def prepare(self, levels: Iterable[Level]) -> Plan[None]:
        with _within_precision():
            yield from self._write_recipes(levels)

    def _write_recipes(self, levels: Iterable[Level]) -> Plan[None]:
        for level in (level for level in sorted(levels) if level not in self._recipes):
            sides = [level.fine] if level.coarse == ALONE else [level.fine, level.coarse]
            for side in [] if self._adapted else sides:
                way = 1 if side > self.probe.level else -1
                for k in (k for k in range(self.probe.level, side + way, way) if k not in self._modes):
                    self._modes[k] = yield from moved(self.probe, self.data, self._modes[k - way], k)
            own = [
                {
                    "level": str(self.probe.study.alone(k)),
                    "mixture": self.mixture(k, sides).as_json(),
                    "log_evidence": self.log_evidence(k),
                    "centre": self.centre(k).tolist(),
                }
                for k in sides
            ]
            self._recipes[level] = json.dumps(
                {"layout": self.probe.layout, "data": self.data, "sides": own, "shared": bool(self._adapted)}
            )

    def recipe(self, level: Level) -> str:
        return self._recipes.get(level, "")  # a level that is only forecast has none yet

    def _shares(self, level: int) -> Array:
        masses = np.array([mode.log_mass for mode in self._modes[level]])
        return np.exp(masses - np.logaddexp.reduce(masses))

    def mixture(self, level: int, pair: list[int]) -> Mixture:
        """The two sides of a pair have the same shares, so that they always pick the same mode."""
        prior = scaled_normal(self.probe.size)
        if self._adapted:
            return Mixture([self._adapted, prior], [0.9, 0.1])
        shares = np.mean([self._shares(k) for k in pair], axis=0)
        shares = np.where(shares > math.exp(-NEGLIGIBLE), shares + 0.01, 0.0)
        components = [mode.component() for mode in self._modes[level]]
        # One wider law covers them all, and any ridge between them.
        centre = np.average([c.centre for c in components], 0, shares)
        spreads = [c.factor @ c.factor.T + np.outer(c.centre - centre, c.centre - centre) for c in components]
        wide = Component(centre, np.linalg.cholesky(2 * np.average(spreads, 0, shares)).astype(float), student=True)
        return Mixture([*components, wide, prior], [*shares, WIDE_SHARE, PRIOR_SHARE])

    def log_evidence(self, level: int) -> float:
        laplace = 0.0 if self._adapted else np.logaddexp.reduce([mode.log_mass for mode in self._modes[level]])
        return round(float(laplace + self._log_evidence), 5)

    def centre(self, level: int) -> Array:
        """Near the level's posterior mean."""
        at_modes = (
            0.0
            if self._adapted
            else self.data.others(np.array([m.outputs for m in self._modes[level]]).T) @ self._shares(level)
        )
        return np.array([float(f"{x:.11g}") for x in np.zeros(self.count) + at_modes + self._shift])

    def normals_and_weights(self, values: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def account(self, task: Task, fit: Fit, text: str, size: float) -> Plan[Findings]:
        """The shape of each input's posterior is that on the first level, moved by the corrections to its mean."""
        seen = yield from task.look({level: task.samples(level) for level in fit.parts}, LOOKED_AT, PLAIN)
        sides = [
            [self.normals_and_weights(side) for side in (summary.values or ())[: 1 + bool(k)]]
            for k, (_, summary) in enumerate(sorted(seen.items()))
        ]
        means = [[np.average(self._inputs(z), 1, w + 1e-300) for z, w in pair] for pair in sides]
        mean = means[0][0] + sum(fine - coarse for fine, coarse in means[1:])
        (z, weights), rng = sides[0][0], self.probe.stream(30)
        inputs = self._inputs(z) + (mean - means[0][0])[:, None]
        weights = weights + 1e-300
        prior = self._inputs(rng.normals(self.probe.size, 4096))
        variables: dict[str, Any] = {
            "effective_samples": ((), size),
            "input_name": (("input",), input_names(self.probe)),
            "posterior_mean": (("input",), mean),
            "posterior_std": (("input",), np.sqrt(np.average((inputs - mean[:, None]) ** 2, 1, weights))),
            "quantile_probability": (("rank",), PROBABILITIES),
            "prior_quantile": (("input", "rank"), np.quantile(prior, PROBABILITIES, axis=1).T),
            "posterior_quantile": (
                ("input", "rank"),
                np.array([np.quantile(x, PROBABILITIES, weights=weights, method="inverted_cdf") for x in inputs]),
            ),
        }
        if self._adapted:
            return Findings(f"The model is noisy, so no modes were sought. {text}", **variables)
        finest = max(fit.parts).fine
        found = sorted(zip(self._shares(finest).tolist(), self._modes[finest]), key=lambda item: -item[0])
        found = [(share, mode) for share, mode in found if share > 1e-4]
        variables["mode_share"] = ("mode",), np.array([share for share, _ in found])
        variables["mode_input"] = ("mode", "input"), self._inputs(np.array([mode.z for _, mode in found]).T).T
        shares = f", with about {', '.join(f'{share:.0%}' for share, _ in found[:6])} of the mass" * (len(found) > 1)
        text = f"A search from {self._starts} starts found {len(found)} mode{'s' * (len(found) > 1)}{shares}. {text}"
        misfit = 2 * min(self.data.misfit(mode.outputs[:, None])[0] for _, mode in found) / len(self.data.observed)
        warning = (
            f"Even at its best mode the model misses the data by {misfit**0.5:.2g} standard deviations. "
            "Check the observations, their `std` and the prior."
        ) * bool(misfit > 1 + 24 / len(self.data.observed) ** 0.5)
        return Findings(text, warning, **variables)

    def _inputs(self, z: Array) -> Array:
        """The named inputs' own values, and the other normals as they are."""
        joint, named = self.probe.study.model.named, self.probe.size - sum(self.probe.layout)
        values = joint.values(z.shape[1], Latent(self.probe.stream(31), joint.names, z[:named], None))
        return np.vstack([*(values[name] for name in joint.names[:named]), z[named:]])
