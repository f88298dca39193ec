"""An operating model before conditioning: what is unknown about its past, and what to fit."""

from dataclasses import dataclass, replace

import numpy as np

from mse.conditioning.fits import HistoryFitter
from operating_models.common.errors import InputError
from operating_models.common.priors import Distribution
from operating_models.common.settings import Array
from operating_models.fishery.observations import Observations
from operating_models.truth.model import OperatingModel
from operating_models.truth.settings import AgeStructured, SurplusProduction

PERCENTAGE = 5  # A depletion this large must have been typed as a percentage.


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
            parameters: list[object] = [settings.r0, settings.initial_f]
            noisy = self.deviations is None and settings.recruitment.sd > 0
        else:
            parameters = [settings.K, settings.r, settings.shape, settings.initial_depletion]
            noisy = settings.process_power > 0
        return noisy or any(isinstance(own, Distribution) for own in parameters)

    @property
    def is_fitted(self) -> bool:
        """Whether the past is drawn from a fit to real indices."""
        has_indices = bool(np.isfinite(self.model.observation_model.real.indices).any())
        may_fit = self.settings.fit_indices and not self.model.history.by_effort
        return may_fit and has_indices and self.has_unknowns

    def fitter(self) -> HistoryFitter:
        """What fits its past to the indices."""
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
    if isinstance(settings, SurplusProduction):  # Its removals are already in weight.
        data = replace(data, mean_weight=np.full(len(data.fleets), np.nan))
    return settings.model_copy(update=zeroed), data


def require_fittable(unconditioned: UnconditionedModel) -> None:
    """Refuse, without fitting, an index that must be matched exactly or a range that cannot be."""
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
