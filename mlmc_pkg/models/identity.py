"""Which parameters of a model enter the key of its stored samples.

A parameter enters only if it differs from its default, so adding one orphans no sample. A default must
therefore never change. The parameters of format 1 are the exception: they always enter, in the order below.
"""

from typing import Any

import pydantic

_OPTION = "payoff strike rate maturity barrier smoothing spot"
_EQUATION = "start drift diffusion constants steps"

ALWAYS_KEYED = {
    "GBM": f"{_OPTION} volatility scheme refinement greek precision",
    "Basket": f"{_OPTION} volatility weights correlation",
    "Heston": f"{_OPTION} variance mean_variance reversion vol_of_vol correlation",
    "Merton": f"{_OPTION} volatility jump_rate jump_mean jump_std",
    "Levy": f"{_OPTION} clock clock_variance volatility skew",
    "SDE": f"{_EQUATION} horizon output scheme relaxation_time",
    "FeynmanKac": f"{_EQUATION} domain horizon source potential boundary boundary_shift splitting",
    "Domain": "box ball",
    "Ball": "radius centre",
    "Reactions": "species reactions sbml constants output horizon times method steps refinement",
    "Equation": "equation rate propensity",
    "Nested": "outer inner integrand output constants inner_samples path",
    "InnerPath": "start drift diffusion horizon steps",
    "Parametric": "random integrand interval points constants pooled",
    "Darcy": "dimension variance correlation_length covariance norm smoothness field output points resolution cells "
    "basis_sizes",
    "Poisson": "dimension random constants forcing boundary output cells",
    "Heat": "diffusivity noise noise_strength initial horizon output constants cells",
    "Credit": "start drift correlation horizon output constants importance_sampling",
    "Burgers": "initial random constants horizon domain boundary points output cells",
    "Sampler": "function arguments",
    "SingleRun": "random function arguments",
    "Command": "random command templates",
    "UMBridge": "random url name config level_key seed_key revision",
    "RandomInput": "distribution arguments",
}
"""By the name of a class. Nothing is ever added to this table, or changed in it."""


def keyed_parameters(model: pydantic.BaseModel) -> dict[str, Any]:
    """The parameters that enter the key, as JSON data."""
    return _pruned(model, model.model_dump(mode="json"))


def _pruned(value: Any, dumped: Any) -> Any:
    """`dumped`, the JSON form of `value`, without the later parameters that are at their defaults, at any depth."""
    if isinstance(value, pydantic.BaseModel):
        kind = type(value)
        always = next((ALWAYS_KEYED[c.__name__].split() for c in kind.__mro__ if c.__name__ in ALWAYS_KEYED), [])
        defaults = {name: field.get_default(call_default_factory=True) for name, field in kind.model_fields.items()}
        changed = sorted(name for name in dumped if getattr(value, name) != defaults[name])
        return {name: _pruned(getattr(value, name), dumped[name]) for name in [*always, *changed] if name in dumped}
    if isinstance(value, dict) and isinstance(dumped, dict):
        return {key: _pruned(value.get(key), item) for key, item in dumped.items()}
    if isinstance(value, list | tuple) and isinstance(dumped, list):
        return list(map(_pruned, value, dumped))
    return dumped
