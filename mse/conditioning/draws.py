"""Conditioning: each replicate's past, drawn under its operating model's own assumptions.

With real indices the draws come from the posterior that the matching estimator would give. Without
them they come from the priors. Either way, they are truncated to those that can take the catch and
that end within the stated range of depletion.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.protocol import FitError
from mse.conditioning.fits import Draws, HistoryFitter, final_states
from mse.conditioning.pool import (
    ConditioningRecord,
    cannot_reach_range,
    cannot_take_catch,
    fill_pool,
)
from operating_models.common.errors import InputError
from operating_models.common.priors import Distribution, quantile
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array
from operating_models.fishery.observations import Observations
from operating_models.production.settings import draw_priors
from operating_models.truth.model import OperatingModel
from operating_models.truth.settings import AgeStructured, SurplusProduction

MOST_TRIES = 50_000
ROUND = 4096  # The most draws from the priors that are replayed at once.
PERCENTAGE = 5  # A depletion this large must have been typed as a percentage.
SURVEY_HITS = 100  # Draws within the range, which give its probability to about a tenth.
PATIENCE = 40  # A range that has been hit once is given this many times as many tries.


@dataclass(frozen=True, eq=False)
class UnconditionedModel:
    """An operating model, and the settings that say what is unknown about its past."""

    model: OperatingModel
    settings: AgeStructured | SurplusProduction
    deviations: Array | None = None  # Given, and so not drawn.

    @property
    def is_fitted(self) -> bool:
        """Whether the past is drawn from a fit to real indices."""
        settings = self.settings
        if isinstance(settings, AgeStructured):
            parameters: list[object] = [settings.r0, settings.initial_f]
            noisy = self.deviations is None and settings.recruitment.sd > 0
        else:
            parameters = [settings.K, settings.r, settings.shape, settings.initial_depletion]
            noisy = settings.process_power > 0
        known = not noisy and not any(isinstance(own, Distribution) for own in parameters)
        has_indices = bool(np.isfinite(self.model.observation_model.real.indices).any())
        return (
            settings.fit_indices and has_indices and not known and not self.model.history.by_effort
        )


def condition(unconditioned: UnconditionedModel, seed: int, replicates: Sequence[int]) -> Draws:
    """A row of unknowns for each replicate; it does not depend on which others are asked for."""
    name = unconditioned.model.name
    streams = [stream(seed, name, number, "history") for number in replicates]
    shared = stream(seed, name, "conditioning")
    try:
        if not unconditioned.is_fitted:
            share = (
                _share_in_range(unconditioned, shared)
                if unconditioned.settings.depletion
                else np.nan
            )
            rows = [_from_priors(unconditioned, share, rng) for rng in streams]
            return {key: np.concatenate([row[key] for row in rows]) for key in rows[0]}
        settings, data = _fit_inputs(unconditioned)
        fitter = HistoryFitter(
            settings, unconditioned.model.history, data, unconditioned.deviations
        )
        pool, record = fill_pool(fitter, shared)
    except (FitError, InputError) as error:
        raise InputError(f"operating model '{name}' cannot be conditioned: {error}") from None
    picks = [rng.integers(len(pool["deviations"])) for rng in streams]
    return {key: values[picks] for key, values in pool.items()} | record.repeated(len(picks))


def _prior_draws(unconditioned: UnconditionedModel, count: int, rng: np.random.Generator) -> Draws:
    settings = unconditioned.settings
    scores = rng.standard_normal((count, len(unconditioned.model.history.years)))
    if isinstance(settings, AgeStructured):
        given = unconditioned.deviations
        draws = {
            "r0": quantile(settings.r0, rng.random(count)),
            "initial": settings.initial_fishing(rng.standard_normal(count)),
            "deviations": settings.recruitment.deviations(scores)
            if given is None
            else np.tile(given, (count, 1)),
        }
    else:
        draws = draw_priors(settings, count, rng)
        draws["deviations"] = scores * draws["process_sd"][:, None]
    return draws | {"effort_scale": quantile(settings.effort_scale, rng.random(count))}


def _share_in_range(unconditioned: UnconditionedModel, rng: np.random.Generator) -> float:
    """The share of feasible draws from the priors that end within the depletion range.

    It settles once whether the range can be reached, so that no replicate fails by chance.
    """
    depletion, reached, tried, hits = unconditioned.settings.depletion, [], 0, 0
    assert depletion is not None
    while tried < MOST_TRIES and hits < SURVEY_HITS:
        draws = _prior_draws(unconditioned, min(tried + 2 * SURVEY_HITS, ROUND), rng)
        ends = final_states(unconditioned.model.history, draws, depletion)
        reached.append(ends.depletion[ends.feasible])
        tried, hits = tried + len(ends.usable), hits + int(ends.usable.sum())
    if not (feasible := sum(map(len, reached))):
        raise cannot_take_catch(tried)
    if not hits:
        raise cannot_reach_range(depletion, np.concatenate(reached))
    return hits / feasible


def _from_priors(
    unconditioned: UnconditionedModel, share: float, rng: np.random.Generator
) -> Draws:
    """One independent draw, by rejection. `share` is what the depletion range leaves."""
    tried, depletion = 0, unconditioned.settings.depletion
    while tried < MOST_TRIES * (PATIENCE if depletion else 1):
        draws = _prior_draws(unconditioned, min(3 * tried + 1, ROUND), rng)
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


def _fit_inputs(
    unconditioned: UnconditionedModel,
) -> tuple[AgeStructured | SurplusProduction, Observations]:
    """The settings and data for the fit: true removals, and indices proportional to abundance."""
    settings, history = unconditioned.settings, unconditioned.model.history
    # Error that is added to the SEs is on the index's scale, so it is rescaled along with them.
    added, zeroed = settings.fixed_sd**2, {"fixed_sd": 0.0}
    if isinstance(settings, SurplusProduction) and isinstance(settings.extra_variance, float):
        added, zeroed = added + settings.extra_variance, zeroed | {"extra_variance": 0.0}
    data = replace(
        unconditioned.model.observation_model.proportional(added), catch=history.removals
    )
    if isinstance(settings, SurplusProduction):  # Its removals are already in weight.
        data = replace(data, mean_weight=np.full(len(data.fleets), np.nan))
    return settings.model_copy(update=zeroed), data


def require_fittable(unconditioned: UnconditionedModel) -> None:
    """Refuse, without fitting, an index that must be matched exactly or a range that cannot be."""
    _require_possible_range(unconditioned)
    if not unconditioned.is_fitted:
        return
    settings, data = _fit_inputs(unconditioned)
    exact = (np.isfinite(data.indices) & (data.se == 0)).any(axis=0)
    estimated = isinstance(getattr(settings, "extra_variance", None), Distribution)
    if exact.any() and not estimated:
        problem = data.without_variance(int(exact.argmax()), "operating_model.fixed_sd")
        raise InputError(
            f"operating model '{unconditioned.model.name}' is fitted to the indices, but {problem}"
        )


def _require_possible_range(unconditioned: UnconditionedModel) -> None:
    settings = unconditioned.settings
    if settings.depletion is None:
        return
    low, high = settings.depletion
    opening = (
        f"operating model '{unconditioned.model.name}' has a depletion range, {low:g} to {high:g},"
    )
    if low >= PERCENTAGE:
        raise InputError(
            f"{opening} that looks like percentages; write [{low / 100:g}, {high / 100:g}]"
        )
    if low == high and unconditioned.is_fitted:
        raise InputError(
            f"{opening} of no width. Give one such as [{0.98 * low:.3g}, {1.02 * low:.3g}]"
        )
    if isinstance(settings, SurplusProduction) and unconditioned.is_fitted:
        least, most = settings.depletion_bounds
        if high <= least or low >= most:
            raise InputError(
                f"{opening} outside its depletion_bounds, {least:g} to {most:g}. Move one of them"
            )
