"""The modes of a posterior, by least squares from scattered starts, and their move from level to level."""

from typing import NamedTuple

import numpy as np

from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.randomness.mixture import Component, Mixture, effective_size, log_normal, scaled_normal
from mlmc_pkg.planning.estimators.protocol import Plan, Stop
from mlmc_pkg.planning.search.probe import Probe
from mlmc_pkg.sampling.schemes.posterior import Data

STARTS, MOST_STARTS, MOST_MODES = 32, 128, 12
STEP = 1e-3
"""Of the differences. A solver that prints six digits still gives a slope."""
NEGLIGIBLE = 15.0
"""In the log of a mode's mass."""
LARGEST_RESIDUAL = 1e100
"""The largest residual, in standard deviations of the noise, whose square and slopes do not overflow."""


class Mode(NamedTuple):
    z: Array
    outputs: Array
    slopes: Array  # of the residuals
    energy: float  # minus the log of prior times likelihood
    settled: bool = False  # whether the slopes have ceased to change from level to level

    @property
    def curvature(self) -> Array:
        """Gauss and Newton's."""
        return self.slopes.T @ self.slopes + np.eye(len(self.z))

    @property
    def log_mass(self) -> float:
        """Laplace's."""
        return -self.energy - 0.5 * np.linalg.slogdet(self.curvature)[1]

    def distance(self, z: Array) -> float:
        """In standard deviations."""
        return float(np.sqrt((z - self.z) @ self.curvature @ (z - self.z)))

    def step(self, data: Data, damping: float = 0.0) -> Array:
        gradient = self.slopes.T @ data.residuals(self.outputs[:, None])[:, 0] + self.z
        return -np.linalg.solve(self.curvature + damping * np.eye(len(self.z)), gradient).astype(float)

    def component(self) -> Component:
        return Component(self.z, np.linalg.cholesky(np.linalg.inv(self.curvature)), student=True)


def _check_scale(data: Data, outputs: Array) -> None:
    """Stop the study if the data are so far from these outputs that the likelihood cannot be computed."""
    distances = abs(outputs[data.observed] - np.array(data.values)[:, None]).max(axis=1)
    if (distances / LARGEST_RESIDUAL > np.array(data.stds)).any():
        raise Stop(
            f"the outputs lie over {LARGEST_RESIDUAL:g} times `std` from the `observations`. Check that each `value` "
            "and `std` is in the units of its output."
        )


def _energy(data: Data, z: Array, outputs: Array) -> Array:
    return data.misfit(outputs) - log_normal(z)


def is_noisy(probe: Probe, data: Data) -> Plan[bool]:
    """Whether the observed outputs vary when the guided normals do not. A built-in model's finer levels may."""
    study = probe.study
    level = min(probe.level + 3, study.finest) if study.model.predictable else probe.level
    _check_scale(data, outputs := (yield from probe.at(np.zeros((probe.size, 4)), level)))
    residuals = data.residuals(outputs)
    return bool(np.ptp(residuals, axis=1).max() > 1e-3 * STEP)


def modes(probe: Probe, data: Data) -> Plan[tuple[list[Mode], int]]:
    """The modes, and the starts used. More are tried while a mode that matters has been reached only once or twice."""
    found: list[Mode] = []
    counts: list[int] = []
    for batch in range(MOST_STARTS // STARTS):
        half = probe.stream(batch).normals(probe.size, STARTS // 2) * np.linspace(0.5, 2.0, STARTS // 2) ** (
            probe.size < 9
        )
        for mode in sorted((yield from _descended(probe, data, np.hstack([half, -half]))), key=lambda m: m.energy):
            if (k := next((k for k, other in enumerate(found) if other.distance(mode.z) < 1), None)) is None:
                found, counts = [*found, mode], [*counts, 1]
            else:
                counts[k] += 1
        heaviest = max(mode.log_mass for mode in found)
        rare = sum(count < 3 for mode, count in zip(found, counts) if mode.log_mass > heaviest - NEGLIGIBLE)
        if not rare or len(found) > 2 * MOST_MODES:
            break
    return sorted(found, key=lambda mode: -mode.log_mass)[:MOST_MODES], (batch + 1) * STARTS


def _descended(probe: Probe, data: Data, starts: Array, level: int | None = None) -> Plan[list[Mode]]:
    """Levenberg and Marquardt's method, from all starts at once. One that comes to a finished one's mode ends there."""
    offsets = STEP * np.hstack([np.zeros((probe.size, 1)), np.eye(probe.size)])
    present: dict[int, Mode] = {}
    trials, damping = dict(enumerate(starts.T)), np.ones(starts.shape[1])
    for _ in range(60):
        z = np.array(list(trials.values())).T.astype(np.float32).astype(float)
        outputs = yield from probe.at(z[:, :, None] + offsets[:, None], level)
        _check_scale(data, outputs.reshape(len(outputs), -1))
        for j, k in enumerate(list(trials)):
            residuals = data.residuals(outputs[:, j])
            slopes = (residuals[:, 1:] - residuals[:, :1]) / STEP
            trial = Mode(z[:, j], outputs[:, j, 0], slopes, float(_energy(data, z[:, j : j + 1], outputs[:, j, :1])[0]))
            if k not in present or trial.energy < present[k].energy:
                present[k], damping[k] = trial, damping[k] / 8
            else:
                damping[k] = max(16 * damping[k], 1e-4 * np.trace(trial.curvature))
            mode, step = present[k], present[k].step(data, damping[k])
            trials[k] = mode.z + step * min(1, np.sqrt(probe.size) / max(np.linalg.norm(step), 1e-300))
            if mode.distance(mode.z + mode.step(data)) < 0.05 or mode.distance(trials[k]) < 1e-3:
                del trials[k]
            elif other := next((m for i, m in present.items() if i not in trials and m.distance(trials[k]) < 1), None):
                present[k] = other
                del trials[k]
        if not trials:
            break
    return list(present.values())


def moved(probe: Probe, data: Data, found: list[Mode], level: int) -> Plan[list[Mode]]:
    """To this level, by Gauss-Newton steps, with the old slopes once they have settled. A sharp one moves far."""
    if not all(mode.settled for mode in found):
        again = yield from _descended(probe, data, np.array([mode.z for mode in found]).T, level)
        changes = [np.linalg.norm((new.slopes - old.slopes) @ new.component().factor) for new, old in zip(again, found)]
        found = [mode._replace(settled=bool(change < 0.2)) for mode, change in zip(again, changes)]
    trials, present = {k: mode.z for k, mode in enumerate(found)}, dict[int, Mode]()
    for turn in range(8):
        z = np.array(list(trials.values())).T.astype(np.float32).astype(float)
        outputs = yield from probe.at(z, level)
        for j, (k, energy) in enumerate(zip(list(trials), _energy(data, z, outputs).tolist())):
            diverges = k in present and energy > present[k].energy + 1
            if not diverges:
                present[k] = found[k]._replace(z=z[:, j], outputs=outputs[:, j], energy=energy)
            trials[k] = present[k].z + present[k].step(data)
            if diverges or (turn > 1 and present[k].distance(trials[k]) < 0.01):
                del trials[k]
        if not trials:
            break
    return [present[k] for k in range(len(found))]


def adapted(probe: Probe, data: Data) -> Plan[Component]:
    """For a noisy model, which has no modes to find: a law with the moments of ever less tempered posteriors."""
    rng, prior = probe.stream(20), scaled_normal(probe.size)
    component, n = (
        Component(prior.centre, np.eye(probe.size), True),
        max(512 if probe.is_dear else 4096, 32 * probe.size),
    )
    for _ in range(5):
        mixture = Mixture([component, prior], [0.9, 0.1])
        z = mixture.place(*mixture.standard(n, rng))
        _check_scale(data, outputs := (yield from probe.at(z)))
        logs = mixture.log_weights(z) - data.misfit(outputs)
        for power in 0.7 ** np.arange(60):
            if (size := effective_size(weights := np.exp(power * (logs - logs.max())))) > n / 10:
                break
        # Few samples for many inputs give a poor covariance, so it keeps some of the last.
        kept = probe.size / (probe.size + size / 4)
        covariance = (1 - kept) * np.cov(z, aweights=weights) + kept * component.factor @ component.factor.T
        component = Component(z @ weights / weights.sum(), np.linalg.cholesky(covariance).astype(float), True)
        if power == 1:
            break
    return component
