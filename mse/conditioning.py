"""Conditioning: each replicate's past, drawn under its operating model's own assumptions.

With real indices the draws come from the posterior that the matching estimator would give. Without
them they come from the priors. Either way, a draw that cannot take the catch or that ends outside
the stated range of depletion is rejected and counted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators import aspm_sampling
from estimators.aspm_posterior import AspmPosterior
from estimators.priors import Distribution, quantile
from estimators.protocol import FitError, FitOptions, rival_probability
from estimators.spm import draw_priors, fit_spm
from mse.scenario.model_settings import AgeStructured, SurplusProduction
from operating_models import trajectory as column
from operating_models.errors import InputError
from operating_models.fishery import OperatingModel
from operating_models.history import AgeHistory, Replay
from operating_models.observations import Observations
from operating_models.random_streams import stream
from operating_models.settings import Array

MOST_TRIES = 50_000
Draws = dict[str, Array]
# What is stored about how the draws were made, beside the draws themselves.
RECORDED = (
    "draws_proposed",
    "draws_rejected",
    "conditioning_ess",
    "conditioning_rival_probability",
    "conditioning_limits_reached",
)


@dataclass(frozen=True, eq=False)
class Candidate:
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
        has_indices = bool(np.isfinite(self.model.monitoring.real.indices).any())
        return (
            settings.fit_indices and has_indices and not known and not self.model.history.by_effort
        )


def condition(candidate: Candidate, seed: int, replicates: Sequence[int]) -> Draws:
    """A row of unknowns for each replicate; it does not depend on which others are asked for."""
    name = candidate.model.name
    streams = [stream(seed, name, number, "history") for number in replicates]
    try:
        if not candidate.is_fitted:
            rows = [_from_priors(candidate, rng) for rng in streams]
            return {key: np.concatenate([row[key] for row in rows]) for key in rows[0]}
        pool, counts = _from_posterior(candidate, stream(seed, name, "conditioning"))
    except (FitError, InputError) as error:
        raise InputError(f"operating model '{name}' cannot be conditioned: {error}") from None
    picks = [rng.integers(len(pool["deviations"])) for rng in streams]
    return {key: values[picks] for key, values in pool.items()} | {
        key: np.full(len(picks), value) for key, value in counts.items()
    }


def _replay(candidate: Candidate, draws: Draws) -> Replay:
    deviations = np.pad(draws["deviations"], ((0, 0), (0, 1)))
    return candidate.model.history.replay(draws, deviations, fleet_years=0)


def _acceptable(candidate: Candidate, draws: Draws) -> tuple[Array, Array]:
    """Whether each draw takes the catch, and whether it also ends within the depletion range."""
    replay, history = _replay(candidate, draws), candidate.model.history
    feasible = replay.infeasibility == 0
    if candidate.settings.depletion is None:
        return feasible, feasible
    unfished = (
        draws["r0"] * history.stock.unfished_spawning
        if isinstance(history, AgeHistory)
        else draws["K"]
    )
    depletion = replay.path.annual[:, -1, column.SB] / unfished
    low, high = candidate.settings.depletion
    return feasible, feasible & (depletion >= low) & (depletion <= high)


def _refusal(tried: int, feasible: int) -> InputError:
    if not feasible:
        return InputError(
            f"none of {tried} draws can take the recorded catch. Allow a larger stock (r0 or K) or "
            "a lower initial F, or check the units of catch and weight"
        )
    return InputError(
        f"none of {tried} draws ends within the depletion range; widen it or the priors"
    )


def _prior_draws(candidate: Candidate, count: int, rng: np.random.Generator) -> Draws:
    settings = candidate.settings
    scores = rng.standard_normal((count, len(candidate.model.history.years)))
    if isinstance(settings, AgeStructured):
        given = candidate.deviations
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


def _from_priors(candidate: Candidate, rng: np.random.Generator) -> Draws:
    tried = feasible = 0
    while tried < MOST_TRIES:
        draws = _prior_draws(candidate, min(3 * tried + 1, 4096), rng)
        possible, accepted = _acceptable(candidate, draws)
        if accepted.any():
            first = int(accepted.argmax())
            counts = dict.fromkeys(RECORDED, np.nan) | {
                "draws_proposed": tried + first + 1,
                "draws_rejected": tried + first,
            }
            return {key: values[[first]] for key, values in draws.items()} | {
                key: np.array([value]) for key, value in counts.items()
            }
        tried, feasible = tried + len(accepted), feasible + int(possible.sum())
    raise _refusal(tried, feasible)


def _fitted_to(candidate: Candidate) -> tuple[AgeStructured | SurplusProduction, Observations]:
    settings, history = candidate.settings, candidate.model.history
    # Error that is added to the SEs is on the index's scale, so it is rescaled along with them.
    added, spent = settings.fixed_sd**2, {"fixed_sd": 0.0}
    if isinstance(settings, SurplusProduction) and isinstance(settings.extra_variance, float):
        added, spent = added + settings.extra_variance, spent | {"extra_variance": 0.0}
    data = replace(candidate.model.monitoring.proportional(added), catch=history.removals)
    return settings.model_copy(update=spent), data


def require_fittable(candidate: Candidate) -> None:
    """Refuse, without fitting, an index that the operating model would have to match exactly."""
    if not candidate.is_fitted:
        return
    settings, data = _fitted_to(candidate)
    exact = (np.isfinite(data.indices) & (data.se == 0)).any(axis=0)
    estimated = isinstance(getattr(settings, "extra_variance", None), Distribution)
    if exact.any() and not estimated:
        raise InputError(
            f"operating model '{candidate.model.name}' is fitted to index "
            f"'{data.index_names[exact.argmax()]}', which has no error variance. "
            "Give data.se, data.cv or operating_model.fixed_sd"
        )


def _from_posterior(
    candidate: Candidate, rng: np.random.Generator
) -> tuple[Draws, dict[str, float]]:
    (settings, data), history = _fitted_to(candidate), candidate.model.history
    options = FitOptions(rng=rng, ess=settings.conditioning_ess, max_rhat=1.05)
    if isinstance(settings, AgeStructured):
        assert isinstance(history, AgeHistory)
        estimated = candidate.deviations is None and settings.recruitment.sd > 0
        posterior = AspmPosterior(settings, history, data, estimated, candidate.deviations)
        sample = aspm_sampling.sample(posterior, options)
        seen, chosen, state = sample.histories, sample.chosen, sample.convergence
        proposed, rejected = sample.proposed, sample.rejected
        rivals = 0.0
        pool = {
            "r0": seen.replay.population.r0[chosen],
            "initial": settings.initial_fishing(seen.scores[chosen, 0]),
            "deviations": seen.deviations[chosen % len(seen.deviations), :-1],
        }
        limits = settings.limits_reached(pool["r0"], pool["initial"])
    else:
        data = replace(data, mean_weight=np.full(len(data.fleets), np.nan))  # Already in weight.
        fit = fit_spm(settings, data, options)
        pool = fit.parameters | {"deviations": fit.sample.process_errors[:, :-1]}
        proposed, rejected, state = len(fit.msy), 0, fit.convergence
        rivals, limits = rival_probability(fit), fit.limits_reached()
    if not state.converged:
        raise InputError(
            f"its fit to the indices did not converge ({state.problem}). Indices that conflict, or "
            "SEs that are too small, are the usual cause; try fixed_sd"
        )
    possible, accepted = _acceptable(candidate, pool)
    if not accepted.any():
        raise _refusal(len(accepted), int(possible.sum()))
    rejected += round((proposed - rejected) * (1 - accepted.mean()))
    counts = {
        "draws_proposed": proposed,
        "draws_rejected": rejected,
        "conditioning_ess": state.ess * accepted.mean(),
        "conditioning_rival_probability": rivals,
        "conditioning_limits_reached": len(limits),
    }
    return {key: values[accepted] for key, values in pool.items()}, counts
