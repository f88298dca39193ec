"""The one way in to the samplers, for the ASPM, the integrated model and conditioning."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.age_model.estimate import AgeEstimate
from estimators.age_model.modes.peaks import Peak
from estimators.age_model.posterior import AgePosterior
from estimators.age_model.samplers.chains import run_chains
from estimators.age_model.samplers.draws import AgeDraws, cannot_take_catch
from estimators.age_model.samplers.grids.weighted import sample_weighted
from estimators.age_model.samplers.rescaled import sample_rescaled
from estimators.age_model.scale.fitted import has_stand_in
from estimators.protocol import Convergence, FitOptions
from estimators.sampling.walls import Walls

MOST_FOR_A_GRID = 2  # Unknowns.


def sample(posterior: AgePosterior, options: FitOptions, walls: Walls | None = None) -> AgeDraws:
    """Exact draws, by importance sampling if there are few unknowns and otherwise by chains.

    With `walls`, those that end within them are draws from the posterior truncated to that range.
    """
    if has_stand_in(posterior):
        return sample_rescaled(posterior, options, walls, _to_be_weighted)
    return _sample(posterior, options, walls)


def _to_be_weighted(posterior: AgePosterior, options: FitOptions) -> AgeDraws:
    """A grid's first try makes a few well-placed draws, whose ESS would not survive new weights."""
    retry = options.retry or posterior.size <= MOST_FOR_A_GRID
    return _sample(posterior, replace(options, retry=retry), None)


def _sample(posterior: AgePosterior, options: FitOptions, walls: Walls | None) -> AgeDraws:
    if posterior.size > MOST_FOR_A_GRID:
        return run_chains(posterior.with_walls(walls) if walls else posterior, options)
    if posterior.size:
        return sample_weighted(posterior, options, walls)
    points = np.zeros((1, 0))
    if (histories := posterior.histories(points)).infeasibility[0]:
        raise cannot_take_catch()
    return AgeDraws(points, histories, np.zeros(options.ess, int), Convergence(ess=options.ess), 1)


def sampled_estimate(
    posterior: AgePosterior,
    options: FitOptions,
    peak: Peak | None = None,
    notes: Sequence[str] = (),
) -> AgeEstimate:
    """The estimate that such draws make. `peak` and `notes` are any that the caller has found."""
    drawn = sample(posterior, options)
    distinct, chosen = np.unique(drawn.chosen, return_inverse=True)
    is_whole = len(distinct) == len(drawn.points)
    return AgeEstimate.of(
        posterior,
        drawn.points[distinct],
        options.rng,
        histories=drawn.histories if is_whole else drawn.histories.select(distinct),
        chosen=chosen if len(distinct) < len(chosen) else None,
        convergence=drawn.convergence,
        chains=drawn.chains if drawn.chains and is_whole else 1,
        known_peak=peak,
        cliffs=drawn.cliffs,
        notes=tuple(notes),
    )
