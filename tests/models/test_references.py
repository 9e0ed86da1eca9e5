"""Whole studies against values that were obtained without this package."""

import numpy as np
import pytest

import mlmc_pkg
from tests.cases import references


@pytest.mark.parametrize("case", references(), ids=lambda case: case.name)
def test_the_estimate_is_within_three_tolerances_of_the_truth(case):
    result = mlmc_pkg.estimate(**case.study)
    tolerance = case.study["tolerance"]
    assert np.max(abs(result.estimate.values - case.value)) <= 3 * tolerance + 3 * case.uncertainty
    assert result.rmse.max() <= tolerance
    assert result.attrs["warnings"] == ""
