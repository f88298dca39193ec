"""Direct coordinates and their bends, against unguided ones and finite differences."""

import copy
import math

import numpy as np
import pytest

from estimators import SPM
from estimators.sampling.hmc import blocks
from estimators.spm.direct.bends import fit_bends
from estimators.spm.direct.warm_up import can_go_direct
from estimators.spm.kernels.arrays import Line
from estimators.spm.posterior import SpmPosterior
from tests.estimators.spm.test_posterior import BASE, DATA, MODELS, assert_gradient

CASES = {
    name: settings
    for name, settings in (MODELS | {"fixed r": {"r": 0.25}, "fixed K": {"K": 1000}}).items()
    if can_go_direct(SpmPosterior(SPM(**BASE | settings), DATA).model)
} | {"on the floor": {"K": {"dist": "lognormal", "median": 300, "sd_log": 0.3}}}


def direct(settings):
    """The posterior in direct coordinates, 64 positions, and their density as non-centred ones."""
    plain, rng = SpmPosterior(SPM(**BASE | settings), DATA), np.random.default_rng(2)
    points = plain.starting_points(64, rng)
    points += 0.3 * rng.standard_normal(points.shape)
    evaluated, posterior, model = plain.evaluate(blocks(points)), copy.copy(plain), plain.model
    posterior.model = model._replace(direct_sd=0.05)
    points[:, model.first_state : model.first_catch] = evaluated.states
    return posterior, points, evaluated.density - evaluated.states.shape[1] * math.log(0.05)


@pytest.mark.parametrize("name", CASES)
def test_direct_coordinates_keep_the_density_and_its_constant(name):
    """The constant matters, as the regions of one posterior may use different coordinates."""
    posterior, points, expected = direct(CASES[name])
    np.testing.assert_allclose(posterior.evaluate(blocks(points)).density, expected, atol=1e-7)
    assert_gradient(posterior, points[:8])


@pytest.mark.parametrize("name", ["schaefer", "shape across fox", "fixed r", "fixed K"])
def test_bends_are_undone_by_their_fit_and_have_their_jacobian_and_gradient(name):
    start = {"initial_depletion": {"dist": "lognormal", "median": 0.9, "sd_log": 0.4}}
    posterior, points, _ = direct(CASES[name] | start)
    model, unbent = posterior.model, copy.copy(posterior)

    def bent(positions):  # These priors have no limits, so a log parameter is its position.
        found = posterior.evaluate(blocks(positions))
        return np.hstack([found.log_parameters[:, model.slots >= 0], found.states])

    bends, moved = fit_bends(model, points, np.cov(points.T) + 0.01)
    posterior.bends = bends
    np.testing.assert_allclose(bent(moved), points, atol=1e-3)

    posterior.bends = bends._replace(
        k=Line(bends.k.middle, -0.8, 0.7), level=Line(-0.3, 0.2, 0.5), wall_slowing=0.8
    )
    moved = moved[:8]
    assert_gradient(posterior, moved)
    steps = 1e-6 * np.eye(posterior.size)
    slopes = np.stack([bent(moved + step) - bent(moved - step) for step in steps], axis=1) / 2e-6
    np.testing.assert_allclose(
        posterior.evaluate(blocks(moved)).density - unbent.evaluate(blocks(bent(moved))).density,
        np.linalg.slogdet(slopes).logabsdet,
        atol=1e-5,
    )
