"""Histories drawn from the priors, for an operating model that is not fitted to indices."""

import numpy as np

from mse.conditioning.fits import Draws, final_states
from mse.conditioning.pool import (
    ConditioningRecord,
    cannot_reach_range,
    cannot_take_catch,
)
from mse.conditioning.unconditioned import UnconditionedModel
from operating_models.common.errors import InputError
from operating_models.common.priors import Distribution, quantile
from operating_models.production.settings import draw_priors
from operating_models.truth.settings import AgeStructured

MOST_TRIES = 50_000
ROUND = 4096  # The most draws from the priors that are replayed at once.
SURVEY_HITS = 100  # Draws within the range, which give its probability to about a tenth.
SHORT_SEARCH = 1000  # Tries, or somewhat more, for one draw of the biology.
PATIENCE = 40  # A range that has been hit once is given this many times as many tries.


def prior_draws(unconditioned: UnconditionedModel, count: int, rng: np.random.Generator) -> Draws:
    """Independent draws, of which some may be unable to take the catch."""
    settings = unconditioned.settings
    if isinstance(settings, AgeStructured):
        return unconditioned.scale.draws(count, rng)
    scores = rng.standard_normal((count, len(unconditioned.model.history.years)))
    draws = draw_priors(settings, count, rng)
    draws["deviations"] = scores * draws["process_sd"][:, None]
    return draws | {"effort_scale": quantile(settings.effort_scale, rng.random(count))}


def share_in_range(unconditioned: UnconditionedModel, rng: np.random.Generator) -> float:
    """The share of feasible draws from the priors that end within the depletion range.

    It settles once whether the range can be reached, so that no replicate fails by chance.
    """
    depletion, reached, tried, hits = unconditioned.settings.depletion, [], 0, 0
    assert depletion is not None
    while tried < MOST_TRIES and hits < SURVEY_HITS:
        draws = prior_draws(unconditioned, min(tried + 2 * SURVEY_HITS, ROUND), rng)
        ends = final_states(unconditioned.model.history, draws, depletion)
        reached.append(ends.depletion[ends.feasible])
        tried, hits = tried + len(ends.usable), hits + int(ends.usable.sum())
    if not (feasible := sum(map(len, reached))):
        raise cannot_take_catch(tried)
    if not hits:
        raise cannot_reach_range(depletion, np.concatenate(reached))
    return hits / feasible


def draw_history(
    unconditioned: UnconditionedModel, share: float, rng: np.random.Generator
) -> Draws:
    """One independent draw, by rejection. `share` is what the depletion range leaves."""
    tried, depletion = 0, unconditioned.settings.depletion
    while tried < MOST_TRIES * (PATIENCE if depletion else 1):
        draws = prior_draws(unconditioned, min(3 * tried + 1, ROUND), rng)
        usable = final_states(unconditioned.model.history, draws, depletion).usable
        if usable.any():
            first = int(usable.argmax())
            record = ConditioningRecord(
                draws_proposed=tried + first + 1,
                draws_rejected=tried + first,
                conditioning_range_probability=share,
            )
            return {key: values[[first]] for key, values in draws.items()} | record.repeated(1)
        tried += len(usable)
    if depletion:
        raise InputError(f"none of {tried} draws ends within the depletion range; widen it")
    raise cannot_take_catch(tried)


def try_history(unconditioned: UnconditionedModel, rng: np.random.Generator) -> Draws:
    """One draw from a short search, for biology that is itself a draw and can be drawn again."""
    settings, tried, reached, share = unconditioned.settings, 0, [], np.nan
    is_random = unconditioned.has_unknowns or isinstance(settings.effort_scale, Distribution)
    while tried < (SHORT_SEARCH if is_random else 1):
        count = max(3 * tried + 1, SURVEY_HITS if settings.depletion else 1) if is_random else 1
        draws = prior_draws(unconditioned, count, rng)
        ends = final_states(unconditioned.model.history, draws, settings.depletion)
        reached.append(ends.depletion[ends.feasible])
        if settings.depletion and not tried:  # Later rounds happen only after a miss.
            share = ends.usable.sum() / max(ends.feasible.sum(), 1)
        if ends.usable.any():
            first = int(ends.usable.argmax())
            record = ConditioningRecord(
                tried + first + 1, tried + first, conditioning_range_probability=share
            )
            return {key: values[[first]] for key, values in draws.items()} | record.repeated(1)
        tried += count
    if settings.depletion and any(map(len, reached)):
        raise cannot_reach_range(settings.depletion, np.concatenate(reached))
    raise cannot_take_catch(tried)
