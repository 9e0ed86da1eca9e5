"""`sampler`: a built-in model as a function, for use inside a user's own model."""

import warnings
from typing import Any

import numpy as np

from mlmc_pkg.errors import ConfigError
from mlmc_pkg.levels import ALONE, ENDLESS, Level
from mlmc_pkg.models import built_in
from mlmc_pkg.models.base import Model, Side
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.randomness.stream import Stream
from mlmc_pkg.validation import checked, normal_name

TRUE_SAMPLES = "true samples"
"""Marks the key of a sampler whose values were smoothed or averaged in releases up to 493a6d4."""


def sampler(model: str, /, **parameters: Any) -> "BuiltInSampler":
    """Return a built-in model as `sample(level, n, rng) -> (fine, coarse)`, the form of a user's own sampler.

    The outputs are true samples, to which any function may be applied: `coarse` has the law of `fine` on the level
    below. Smoothing, control variates, antithetic pairs and weights, which keep only the mean, are left out. A `greek`
    and the bounds of `bermudan` are means and nothing else, so their samplers come with a warning.

    The outputs are shaped (n,), or (n, outputs) if there are several. On level 0 `coarse` is zero.
    Making a sampler takes far longer than a sample, so keep it. Bad parameters raise ConfigError.
    """
    return BuiltInSampler(model, parameters)


class BuiltInSampler:
    """The function that `sampler` returns."""

    def __init__(self, model: str, parameters: dict[str, Any]) -> None:
        self.__name__ = name = normal_name(model)
        self._given = checked(built_in(model), parameters, name)
        try:
            self._model = _in_double_precision(self._given.in_law())
        except ConfigError:
            self._model = self._given
            message = f"only the mean of this {name} sampler has a meaning; apply no nonlinear function to its values"
            warnings.warn(message, stacklevel=3)
        for message in self._model.input_warnings():
            warnings.warn(message, stacklevel=3)

    def _mlmc_identity(self) -> Any:
        """Return what the samples depend on. It enters the key of a function that uses this sampler."""
        return [self.__name__, self._model.identity(), *self._mlmc_revision()]

    def _mlmc_revision(self) -> list[str]:
        """Return the marks for the key of a file that holds this sampler, which is otherwise made from its code."""
        changed = _has_several_terms(self.__name__, self._model) or self._model.identity() != self._given.identity()
        return [TRUE_SAMPLES] if changed else []

    def __call__(self, level: int, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        if not 0 <= level < (levels := self._model.fidelities() or ENDLESS + 1):
            raise ConfigError(f"this {self.__name__} model has no level {level}; choose one from 0 to {levels - 1}")
        if n < 1:
            raise ConfigError(f"a sampler draws at least one sample, not {n}")
        step, stream = Level.step(level), Stream(rng.bit_generator)
        self._model.prepare()
        fine, coarse, batch = [], [], self._model.batch(step)
        for size in (min(batch, n - done) for done in range(0, n, batch)):
            draw = self._model.sample(step, size, stream)
            fine.append(_one_term(draw.fine, size))
            coarse.append(np.zeros_like(fine[-1]) if step.coarse == ALONE else _one_term(draw.coarse, size))
        return np.concatenate(fine), np.concatenate(coarse)


def _in_double_precision(model: Model) -> Model:
    """Return the model without mixed precision, whose terms are right only in their weighted sum."""
    if getattr(model, "precision", "double") == "double":
        return model
    return model.model_validate(model.model_dump() | {"precision": "double"})


def _one_term(side: Side, n: int) -> Array:
    """Return the first of a side's terms, such as one path of an antithetic pair. Each of them is a true sample."""
    values = (side[0][1] if isinstance(side, list) else side).reshape(n, -1)
    return (values[:, 0] if values.shape[1] == 1 else values).copy()


def _has_several_terms(name: str, model: Any) -> bool:
    """Return whether the model averages several terms on either side, as the samplers of earlier releases then did."""
    if name == "sde":
        return bool(model.stepper.name == "antithetic")
    return name in ("nested", "two_phase") or (name == "darcy" and not model.basis_sizes)
