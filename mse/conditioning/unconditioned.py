"""An operating model before conditioning: what is unknown about its past, and what to fit."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import getitem
from typing import Any

import numpy as np

from estimators.age_model.modes.francis import weighted_sources
from estimators.age_model.posterior import not_estimable
from mse.conditioning.fits import HistoryFitter, fit_settings
from mse.conditioning.scale import StatedScale
from operating_models.age_structured.history import AgeHistory
from operating_models.common.errors import InputError
from operating_models.common.priors import Distribution
from operating_models.common.settings import PERCENTAGE, Array
from operating_models.common.variation import Place
from operating_models.fishery.observations import Observations
from operating_models.truth.model import OperatingModel
from operating_models.truth.settings import AgeStructured, SurplusProduction

OTHER_BIOLOGIES = 8  # Sets of values from the ends of the priors, before a scale is refused.


@dataclass(frozen=True, eq=False)
class UnconditionedModel:
    """An operating model, and the settings that say what is unknown about its past."""

    model: OperatingModel
    settings: AgeStructured | SurplusProduction
    deviations: Array | None = None  # Given, and so not drawn.

    @property
    def has_unknowns(self) -> bool:
        """Whether anything about the past is uncertain, given the biology and the gear."""
        settings = self.settings
        if isinstance(settings, AgeStructured):
            parameters: list[object] = [settings.scale, settings.initial_f]
            noisy = self.deviations is None and settings.recruitment.sd > 0
        else:
            parameters = [settings.K, settings.r, settings.shape, settings.initial_depletion]
            noisy = settings.process_power > 0
        return noisy or any(isinstance(own, Distribution) for own in parameters)

    @property
    def has_indices(self) -> bool:
        """Whether there are real indices that a fit may use."""
        is_real = bool(np.isfinite(self.model.observation_model.real.indices).any())
        return is_real and self.settings.fit_indices and not self.model.history.by_effort

    @property
    def has_lengths(self) -> bool:
        """Whether there are real lengths that a fit may use."""
        may_fit = isinstance(self.settings, AgeStructured) and self.settings.fit_lengths
        is_real = bool(self.model.observation_model.real.lengths)
        return may_fit and is_real and not self.model.history.by_effort

    @cached_property
    def estimated(self) -> list[Place]:
        """The priors on biology and gear that are estimated, as they can be only from lengths."""
        settings, data = self.settings, self.model.observation_model.real
        if not (isinstance(settings, AgeStructured) and self.has_lengths and settings.priors):
            return []
        others = not_estimable(fit_settings(settings, data), data)
        return [place for place in settings.priors if place not in others]

    @property
    def has_own_values(self) -> bool:
        """Whether each replicate draws some of its biology or gear before it is conditioned."""
        return len(self.model.parameters) > len(self.estimated)

    @property
    def is_fitted(self) -> bool:
        """Whether the past is drawn from a fit to real indices or lengths."""
        has_data = self.has_indices or self.has_lengths
        return has_data and (self.has_unknowns or bool(self.estimated))

    @cached_property
    def scale(self) -> StatedScale:
        """The prior on the scale of an age-structured model."""
        history = self.model.history
        assert isinstance(self.settings, AgeStructured) and isinstance(history, AgeHistory)
        return StatedScale(self.settings, history, self.deviations)

    def with_values(self, values: dict[Place, float]) -> "UnconditionedModel":
        """The model with values for some priors on biology and gear."""
        model = self.model.with_some(values)
        assert isinstance(model.history, AgeHistory)
        assert isinstance(model.history.settings, AgeStructured)
        return replace(self, model=model, settings=model.history.settings)

    def fitter(self) -> HistoryFitter:
        """What fits its past to the data."""
        if isinstance(self.settings, AgeStructured) and not self.model.parameters:
            self.scale.require_reachable()
        settings, data = fit_inputs(self)
        return HistoryFitter(settings, self.model.history, data, self.deviations)


def fit_inputs(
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
    if not unconditioned.has_indices:
        data = replace(data, indices=np.full(data.indices.shape, np.nan))
    if not unconditioned.has_lengths:
        data = replace(data, lengths=())
    if isinstance(settings, SurplusProduction):  # Its removals are already in weight.
        data = replace(data, mean_weight=np.full(len(data.fleets), np.nan))
    return settings.model_copy(update=zeroed), data


def require_fittable(unconditioned: UnconditionedModel) -> None:
    """Refuse, without fitting, an exact index, an impossible range or scale, or useless lengths."""
    _require_possible_scale(unconditioned)
    _require_possible_range(unconditioned)
    if not unconditioned.is_fitted:
        return
    settings, data = fit_inputs(unconditioned)
    exact = (np.isfinite(data.indices) & (data.se == 0)).any(axis=0)
    estimated = isinstance(getattr(settings, "extra_variance", None), Distribution)
    if exact.any() and not estimated:
        problem = data.without_variance(int(exact.argmax()), "operating_model.fixed_sd")
        raise InputError(
            f"operating model '{unconditioned.model.name}' is fitted to the indices, but {problem}"
        )
    if data.lengths:
        _require_usable_lengths(unconditioned)


def _require_usable_lengths(unconditioned: UnconditionedModel) -> None:
    """Lay out the fit, with central values for any priors that it does not estimate."""
    settings = fit_inputs(unconditioned)[0]
    assert isinstance(settings, AgeStructured)
    central: Any = settings.central_tables
    others = [place for place in settings.priors if place not in unconditioned.estimated]
    try:
        if others:
            settings = settings.drawn({own: reduce(getitem, own, central) for own in others})
        weighted_sources(replace(unconditioned.fitter(), settings=settings).unweighted())
    except InputError as error:
        raise InputError(
            f"operating model '{unconditioned.model.name}' is fitted to the lengths, but {error}"
        ) from None


def _require_possible_scale(unconditioned: UnconditionedModel) -> None:
    """With priors on biology, what is out of reach at their medians may not be at other values."""
    settings, rng = unconditioned.settings, np.random.default_rng(0)
    if not isinstance(settings, AgeStructured) or not (problem := unconditioned.scale.problem):
        return
    for _ in range(OTHER_BIOLOGIES if settings.priors else 0):
        ends = {
            place: float(prior.quantile(rng.choice([0.025, 0.975])))
            for place, prior in settings.priors.items()
        }
        with suppress(InputError):  # Those values are impossible.
            if not unconditioned.with_values(ends).scale.problem:
                return
    raise InputError(f"operating model '{unconditioned.model.name}': {problem}")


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
