"""The loop's quantiles against numpy's."""

import numpy as np
import pytest

from operating_models.common.quantiles import quantiles


@pytest.mark.parametrize("count", [1, 2, 7, 400, 1161])
def test_quantiles_are_numpys_with_ties_and_gaps(count):
    rng, levels = np.random.default_rng(count), [0, 0.025, 0.3, 0.5, 0.975, 1]
    draws = rng.lognormal(size=(3, count))
    draws[1], draws[2, 0] = draws[1].round(), np.nan
    for own in (draws, draws[0]):
        expected = np.quantile(own, levels, axis=-1)
        np.testing.assert_allclose(quantiles(own, levels), expected, rtol=1e-13)
