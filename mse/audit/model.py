"""Ignored settings of `[operating_model]`."""

from mse.audit.findings import Finding, Findings, not_calendar_years, without_effect
from mse.audit.stock import audit_stock, unused_curves
from mse.audit.variation import audit_variation
from mse.common.wording import span
from mse.conditioning.unconditioned import UnconditionedModel
from mse.scenario.loading import Scenario
from operating_models.common.priors import Distribution
from operating_models.fishery.observations import Observations
from operating_models.truth.settings import AgeStructured, CatchPeriod, SurplusProduction

WHERE = "operating_model"
FITTING_KEYS = (
    "process_start extra_variance fixed_sd q q_priors shared_q shared_variance chains draws"
)
# Bounds on B/K that are at least this wide are not meant as a limit, so ignoring them is harmless.
LOOSE_LOWER_BOUND, LOOSE_UPPER_BOUND = 0.02, 1.3
MOST_BEYOND_REACH, MOST_TOO_LOW = 0.05, 0.2  # Shares of a prior on scale, lost without a warning.


def audit_model(scenario: Scenario, unconditioned: UnconditionedModel, end: int) -> Findings:
    """`end` is the last year that will be simulated."""
    settings = unconditioned.settings
    yield from _regime(unconditioned, end)
    yield from _catch_periods(unconditioned)
    if not unconditioned.is_fitted:
        yield from without_effect(settings, WHERE, "conditioning_ess", _why_unfitted(unconditioned))
    elif unconditioned.has_own_values:
        cause = "each replicate draws its own biology or gear, and so has a fit of its own"
        yield from without_effect(settings, WHERE, "conditioning_ess", cause)
    if isinstance(settings, AgeStructured):
        yield from _age_structured(settings, scenario, unconditioned)
        yield from _scale(settings, unconditioned)
        yield from audit_variation(scenario, unconditioned, end)
    else:
        yield from _production(settings, unconditioned)


def _why_unfitted(unconditioned: UnconditionedModel) -> str:
    if unconditioned.model.history.by_effort:
        cause = "it is simulated from effort"
    elif unconditioned.has_lengths:
        cause = "nothing in it is uncertain"
    elif not unconditioned.settings.fit_indices:
        cause = "fit_indices is false"
    elif not len(unconditioned.model.observation_model.real.observed.rows):
        cause = "there are no real indices"
    else:
        cause = "nothing in it is uncertain"
    return f"the past is not fitted to indices ({cause})"


def _regime(unconditioned: UnconditionedModel, end: int) -> Findings:
    regime, model, key = unconditioned.settings.regime, unconditioned.model, f"{WHERE}.regime.year"
    if regime is None:
        return
    first, last = int(model.years[0]), int(model.years[-1])
    yield from not_calendar_years(key, [regime.year], first, int(model.future[0]))
    if regime.recruitment == regime.mortality == 1:
        yield Finding(key, "has no effect, as nothing changes then. Give recruitment or mortality")
    elif regime.year > last:
        text = (
            f"is {regime.year}, after the projection ends in {last}, so the change would never be "
            "tested. Give an earlier year, or raise simulation.years"
        )
        yield Finding(key, text)
    elif regime.year > end:
        yield Finding(key, f"has no effect, as simtest ends in {end}. Raise simtest.years")
    elif regime.year < first:
        yield Finding(
            key,
            f"is {regime.year}, before the history: the stock starts in {first} from the old "
            f"regime's equilibrium. Write {first}, or change the parameters themselves",
        )


def _catch_periods(unconditioned: UnconditionedModel) -> Findings:
    given = unconditioned.settings.catch_multiplier
    for periods in given.values() if isinstance(given, dict) else [given]:
        if isinstance(periods, list):
            yield from _periods(periods, unconditioned.model.observation_model.real)


def _periods(periods: list[CatchPeriod], data: Observations) -> Findings:
    key, (first, last) = f"{WHERE}.catch_multiplier", data.years[[0, -1]]
    for start, end in (period.years for period in periods):
        if start < first or end > last:
            yield Finding(
                key,
                f"acts only on the history, {first} to {last}, and not on all of {start} to {end}. "
                "Trim the period; for future years see observation.reported_fraction",
            )
    if data.assumed_years and periods:
        latest = max(period.years[1] for period in periods)
        if latest == data.assumed_years[0] - 1:
            yield Finding(
                key,
                f"ends with the recorded catch, so the assumed catch of {span(data.assumed_years)} "
                f"is taken as true. If it is misreported too, end the period in {last}",
            )


def _production(settings: SurplusProduction, unconditioned: UnconditionedModel) -> Findings:
    needed, last = settings.last_catch_needed, unconditioned.model.history.years[-1]
    key = f"{WHERE}.{'status_priors' if settings.status_priors else 'depletion_prior'}"
    if not unconditioned.is_fitted:
        cause = _why_unfitted(unconditioned)
        if needed is not None:
            text = (
                f"would be ignored, as {cause}. Remove it; {WHERE}.depletion = [low, high] "
                "limits B/K in the last catch year"
            )
            yield Finding(key, text, is_error=True)
        yield from without_effect(settings, WHERE, FITTING_KEYS, cause)
        low, high = settings.depletion_bounds
        if low > LOOSE_LOWER_BOUND or high < LOOSE_UPPER_BOUND:
            remedy = f"{WHERE}.depletion = [low, high] limits B/K in the last catch year"
            yield from without_effect(settings, WHERE, "depletion_bounds", cause, remedy)
    elif needed is not None and needed > last:
        text = f"needs catch to {needed}, but the history ends in {last}. Give an earlier year"
        yield Finding(key, text, is_error=True)
    if unconditioned.is_fitted:
        observation_model = unconditioned.model.observation_model
        powers = dict(zip(observation_model.real.index_names, observation_model.power, strict=True))
        for name in (own for own in settings.absolute_indices if powers.get(own, 1) != 1):
            text = (
                f"takes '{name}' to be proportional to biomass, but it has hyperstability, which "
                "changes the unit of q. Give observation.hyperstability by index, without that one"
            )
            yield Finding(f"{WHERE}.q_priors", text, is_error=True)


def _scale(settings: AgeStructured, unconditioned: UnconditionedModel) -> Findings:
    """Where the replicates cannot follow a prior on MSY or status."""
    key, scale = f"{WHERE}.{settings.scale_key}", unconditioned.scale
    if isinstance(settings.current_depletion, float):
        yield from without_effect(settings, WHERE, "depletion", "current_depletion is fixed")
    if settings.scale_key in ("r0", "unfished_biomass") or scale.problem:
        return
    if (beyond := 1 - scale.share_within_reach) > MOST_BEYOND_REACH:
        text = (
            f"has {beyond:.0%} of its prior above {scale.highest:.2f}, which the stock would "
            "hardly reach with no catch, so that part is cut off. Lower or narrow the prior"
        )
        yield Finding(key, text, is_trap=True)
    is_prior = isinstance(settings.scale, Distribution)
    if is_prior and (too_low := 1 - scale.survey[1].mean()) > MOST_TOO_LOW:
        text = (
            f"has about {too_low:.0%} of its prior too low for a stock that takes the recorded "
            "catch, so the replicates' values will be higher than it says. Raise it, or check "
            "the biology"
        )
        yield Finding(key, text, is_trap=True)


def _age_structured(
    settings: AgeStructured, scenario: Scenario, unconditioned: UnconditionedModel
) -> Findings:
    yield from audit_stock(settings, WHERE)
    # These estimators inherit its settings, and may have a use for what it does not.
    estimators = scenario.settings.estimators.values()
    heirs = [own for own in estimators if own.get("type") in ("aspm", "integrated")]
    if not unconditioned.is_fitted and not heirs:
        yield from without_effect(settings, WHERE, "fixed_sd", _why_unfitted(unconditioned))
    data = unconditioned.model.observation_model.real
    kinds = {own.get("type") for own in scenario.settings.estimators.values()}
    if not (unconditioned.is_fitted and unconditioned.has_lengths) and "integrated" not in kinds:
        yield from without_effect(
            settings, WHERE, "length_errors", "the past is not fitted to real lengths"
        )
    for name in unused_curves(settings, data):
        # An unused curve is harmless, unless it is named after a fleet or an index.
        if name in (*data.fleets, *data.index_names) and repr(name) not in repr(heirs):
            text = f"has no effect, as '{name}' is given another curve. Remove one of the two"
            yield Finding(f"{WHERE}.selectivity.{name}", text)
    if settings.deviations is None:
        return
    years, ramp = unconditioned.model.history.years, settings.bias_ramp
    first_born, last_born = years[0] - settings.biology.plus_age, years[-1]
    given = scenario.files.reader(settings.deviations).read()[0].values
    if outside := [
        year for year, own in given.items() if own and not first_born <= year <= last_born
    ]:
        yield Finding(
            f"{WHERE}.deviations",
            f"are not used for {span(outside)}, as the history holds only fish born in "
            f"{first_born} to {last_born}. Remove those rows; for future recruitment see "
            f"{WHERE}.regime",
        )
    key = f"{WHERE}.bias_ramp"
    if ramp and ramp.years != sorted(ramp.years):
        yield Finding(key, "has its years out of order. Give the earliest first", is_error=True)
    elif ramp and not settings.recruitment.sd:
        yield Finding(key, "has no effect, as recruitment.sd is 0. Give the deviations' sd")
    elif ramp and (ramp.years[-1] < first_born or ramp.years[0] > last_born):
        text = (
            f"would be ignored, as it lies outside {first_born} to {last_born}. Correct its years"
        )
        yield Finding(key, text, is_error=True)
