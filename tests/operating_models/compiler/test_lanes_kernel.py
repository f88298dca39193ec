"""The vectorised elementary functions against numpy's."""

import numba
import numpy as np

from operating_models.compiler import lanes_kernel as lanes


@numba.njit
def elementary(values):
    out = np.empty((3, len(values)))
    for start in range(0, len(values), lanes.WIDTH):
        x = lanes.load(values, start)
        lanes.store(out, (0, start), lanes.exp(x))
        lanes.store(out, (1, start), lanes.expm1(x))
        lanes.store(out, (2, start), lanes.log(x * x))
    return out


def test_exp_expm1_and_log_are_accurate_over_their_range():
    rng = np.random.default_rng(1)
    x = rng.choice([-1, 1], 80_000) * np.exp(rng.uniform(-30, np.log(700), 80_000))
    expected = [np.exp(x), np.expm1(x), np.log(x * x)]
    np.testing.assert_allclose(elementary(x), expected, rtol=1e-12)
