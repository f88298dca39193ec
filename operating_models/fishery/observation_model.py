"""From the truth to the data: how catch is reported and how indices follow abundance.

    index = abundance^hyperstability exp(log q + creep + autocorrelated error)

The exponent is made here, as `offsets`. `Replicate.index_values` applies it to an abundance.
"""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import compress
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from operating_models.common.correlation import (
    Correlations,
    correlate,
    correlation_matrix,
    dilution,
    innovation_correlations,
    repaired,
    residual_correlations,
)
from operating_models.common.errors import InputError
from operating_models.common.series import autocorrelated
from operating_models.common.settings import (
    Array,
    Correlation,
    Fraction,
    LogSd,
    Settings,
    Year,
    by_name,
    require_known,
)
from operating_models.dynamics.history import History
from operating_models.fishery.length_plans import LengthPlan, LengthsBySource, plan_lengths
from operating_models.fishery.observations import Observations
from operating_models.stock.discards import Discards

Power = Annotated[float, Field(gt=0, le=5)]
Creep = Annotated[float, Field(ge=-0.5, le=0.5)]
Reported = Annotated[float, Field(gt=0, le=10)]
CURRENT_YEARS = 3  # An index with a value in this many last years is taken to continue.
SE_YEARS = 5  # A simulated value is given the mean SE of this many last real ones.


class ObservationSettings(Settings):
    """How data arise. A value by index or fleet is one number, or a table by name."""

    sd: LogSd | dict[str, LogSd] | None = None
    """Log SD of index errors, by index. Default: that of each replicate's residuals."""
    autocorrelation: Correlation | dict[str, Correlation] | None = None
    """Lag-1 correlation of index errors, by index. Default: that of the residuals."""
    index_correlation: Correlations | Literal["residuals"] = 0.0
    """Correlation between the indices' log errors in a year: one number, pairs such as
    `{ A = { B = 0.5 } }` with 0 for the rest, or `"residuals"` for each replicate's own."""
    hyperstability: Power | dict[str, Power] = 1.0
    """The index follows abundance to this power, by index. Below 1 it hides declines."""
    creep: Creep | dict[str, Creep] = 0.0
    """Yearly growth in catchability, by index: 0.02 is 2%."""
    creep_start: Year | None = None
    """First year with raised catchability. Default: the first projection year."""
    continuing: list[str] | None = None
    """Indices that go on. Default: those with a value in or after the last three catch years."""
    last_year: dict[str, Year] = Field(default_factory=dict)
    """The year in which an index ends."""
    simulated: dict[str, Year] = Field(default_factory=dict)
    """Indices that have no real data, each with its first year. They need `sd`."""
    missing_probability: Fraction | dict[str, Fraction] = 0.0
    """Chance that a simulated index value is missing, by index."""
    missing_years: list[Year] = Field(default_factory=list)
    """Years in which no index is simulated."""
    catch_sd: LogSd = 0.0
    """Log SD of the error in each fleet's simulated catch reports."""
    catch_correlation: Correlations = 0.0
    """Correlation of those errors between fleets: one number, or pairs by name."""
    reported_fraction: Reported | dict[str, Reported] = 1.0
    """Share of simulated catch that is reported, by fleet."""
    discards_reported: Fraction | dict[str, Fraction] = 1.0
    """Share of dead discards that the catch data include, now and in the past, by fleet."""
    lengths: LengthsBySource = True
    """How lengths are sampled, by fleet or index: a table, a list of them, or `false` for no more.
    Default: real series go on if they have a sample in the last three catch years."""


class Calibration(NamedTuple):
    """How the real indices relate to one replicate's past. Each array but the last is (index,)."""

    log_q: Array  # An index with no real values is scaled to be 1 in the first year.
    sd: Array
    correlation: Array  # At lag 1.
    last_residual: Array  # NaN if the index has no real values.
    log_ratios: Array  # (year, index): each real value over what a q of 1 would give.

    def between_indices(self) -> Array:
        """The residuals' correlations (index, index), shrunk where few years are shared."""
        return residual_correlations(self.log_ratios - self.log_q)


@dataclass(frozen=True, kw_only=True, eq=False)
class ObservationModel:
    """The observation settings, as arrays over the years of history and projection."""

    real: Observations  # With an empty column for each simulated index.
    sd: Array  # (index,); NaN where it is to come from the residuals.
    correlation: Array  # (index,); likewise.
    power: Array  # (index,): hyperstability.
    drift: Array  # (year, index) of log catchability.
    sampled: Array  # (year, index): whether a simulated value is due.
    goes_on: Array  # (index,): whether any would be, however long the run.
    # (index, index); None if errors are independent.
    index_correlation: Array | Literal["residuals"] | None
    missing_probability: Array  # (index,)
    catch_sd: float
    catch_correlation: Array | None  # (fleet, fleet); likewise.
    reported_fraction: Array  # (fleet,)
    discards_reported: Array  # (fleet,)
    length_plans: tuple[LengthPlan, ...] = ()

    @classmethod
    def build(cls, settings: ObservationSettings, data: Observations, years: Array) -> Self:
        """Resolve the settings for the real data and all `years`, past and future."""
        if overlap := set(settings.simulated) & set(data.index_names):
            raise InputError(f"observation.simulated: '{min(overlap)}' already has real data")
        names = (*data.index_names, *settings.simulated)
        padding = ((0, 0), (0, len(settings.simulated)))
        real = replace(
            data,
            index_names=names,
            indices=np.pad(data.indices, padding, constant_values=np.nan),
            se=np.pad(data.se, padding),
        )

        def each(key: str, default: float, among: tuple[str, ...] = names) -> Array:
            value = getattr(settings, key)
            return by_name(
                default if value is None else value, among, default, f"observation.{key}"
            )

        future = (years > data.years[-1])[:, None]
        # Years of assumed catch do not count against how recent an index must be.
        current = CURRENT_YEARS + len(data.assumed_years)
        continuing = np.isfinite(real.indices[-current:]).any(axis=0)
        if settings.continuing is not None:
            require_known(settings.continuing, names, "observation.continuing")
            continuing = np.array([name in settings.continuing for name in names], dtype=bool)
        sampled = (future & continuing) | (years[:, None] >= each("simulated", np.inf))
        sampled &= years[:, None] >= each("simulated", -np.inf)  # Even if listed as continuing.
        sampled &= years[:, None] <= each("last_year", np.inf)
        sampled &= ~np.isin(years, settings.missing_years)[:, None]
        sd = each("sd", np.nan)
        unknown = np.isnan(sd) & (np.isfinite(real.indices).sum(axis=0) < 3) & sampled.any(axis=0)
        if unknown.any():
            raise InputError(
                f"index '{names[unknown.argmax()]}' has too few real values to show its error; "
                "give observation.sd"
            )
        start = settings.creep_start or data.years[-1] + 1
        first = each("simulated", np.inf)
        first = np.where(continuing, np.minimum(first, data.years[-1] + 1), first)
        stated = settings.index_correlation
        model = cls(
            real=real,
            sd=sd,
            correlation=each("autocorrelation", np.nan),
            power=each("hyperstability", 1.0),
            drift=np.maximum(years - start + 1, 0)[:, None] * np.log1p(each("creep", 0.0)),
            sampled=sampled,
            goes_on=np.isfinite(first) & (first <= each("last_year", np.inf)),
            index_correlation=stated
            if isinstance(stated, str)
            else correlation_matrix(stated, names, "observation.index_correlation"),
            missing_probability=each("missing_probability", 0.0),
            catch_sd=settings.catch_sd,
            catch_correlation=correlation_matrix(
                settings.catch_correlation, data.fleets, "observation.catch_correlation"
            ),
            reported_fraction=each("reported_fraction", 1.0, data.fleets),
            discards_reported=each("discards_reported", 1.0, data.fleets),
        )
        # What is impossible in every replicate is refused before any is computed.
        known = model.goes_on & np.isfinite(model.correlation)
        if isinstance(model.index_correlation, np.ndarray) and known.any():
            model._stated_innovations(model.index_correlation, model.correlation, known)
        return model

    def _stated_innovations(self, stated: Array, autocorrelation: Array, among: Array) -> Array:
        """The correlations of the innovations that give some indices' errors the stated ones."""
        names = [*compress(self.real.index_names, among)]
        try:
            return innovation_correlations(stated[among][:, among], autocorrelation[among], names)
        except InputError as error:
            fitted = bool(np.isnan(self.correlation[among]).any())
            raise InputError(
                f"observation.index_correlation: {error}. "
                + "Autocorrelations that are not given come from each replicate's residuals. "
                * fitted
                + 'Give weaker correlations or "residuals", or give all one autocorrelation'
            ) from None

    def with_discards(self, discards: Mapping[str, Discards]) -> Self:
        """The model in which each fleet that discards by length reports as its own table says."""
        reported = [
            discards[fleet].reported if fleet in discards else share
            for fleet, share in zip(self.real.fleets, self.discards_reported, strict=True)
        ]
        return replace(self, discards_reported=np.array(reported))

    def with_lengths(self, settings: ObservationSettings, history: History) -> Self:
        """The model with a plan for each series of lengths, which needs the stock and its gear."""
        real, last = self.real, int(self.real.years[-1])
        going_on = real.index_names if settings.continuing is None else settings.continuing
        stopped = {*real.index_names} - {*going_on, *settings.simulated}
        plans = plan_lengths(
            settings.lengths,
            real.lengths,
            history,
            real.years[0] + np.arange(len(self.sampled)),
            current_from=last + 1 - CURRENT_YEARS - len(real.assumed_years),
            survey_ends=settings.last_year | dict.fromkeys(stopped, last),
        )
        return replace(self, length_plans=plans)

    def proportional(self, added_variance: float) -> Observations:
        """The real indices with hyperstability and creep taken out, for conditioning."""
        real = self.real
        values = (real.indices * np.exp(-self.drift[: len(real.years)])) ** (1 / self.power)
        return replace(real, indices=values, se=np.sqrt(real.se**2 + added_variance) / self.power)

    def assumed_se(self) -> Array:
        """The SE (year, index) that the assessor attaches: the real one, then its recent mean."""
        seen, se = np.isfinite(self.real.indices), np.empty(self.sampled.shape)
        for index in range(len(self.sd)):
            recent = self.real.se[seen[:, index], index][-SE_YEARS:]
            se[:, index] = recent.mean() if len(recent) else self.sd[index]
        se[: len(seen)][seen] = self.real.se[seen]
        return se

    def example(self) -> Observations:
        """Data with the real and simulated values in their places, for checking estimators."""
        real, years = self.real, len(self.sampled)
        indices = np.where(self.sampled, 1.0, np.nan)
        indices[: len(real.years)][np.isfinite(real.indices)] = 1.0
        return replace(
            real,
            years=real.years[0] + np.arange(years),
            catch=np.ones((years, len(real.fleets))),
            indices=indices,
            se=self.assumed_se(),
            lengths=tuple(deepcopy(plan.series) for plan in self.length_plans),
        )

    def calibrate(self, abundance: Array) -> Calibration:
        """Fit the real indices to `abundance` (year, index). A given SD or correlation stays."""
        from operating_models.common.series_kernel import summarise_residuals

        expected = self.power * np.log(np.maximum(abundance, 1e-300)) + self.drift[: len(abundance)]
        calibration = Calibration(
            log_q=-expected[0],
            sd=self.sd.astype(float),
            correlation=self.correlation.astype(float),
            last_residual=np.full(len(self.sd), np.nan),
            log_ratios=np.log(self.real.indices) - expected,
        )
        summarise_residuals(calibration.log_ratios, *calibration[:-1])
        return calibration

    def with_errors(self, *, resimulate: bool) -> Array:
        """Whether each index (index,) has simulated values, and so errors to correlate."""
        return np.asarray(self.goes_on | (resimulate & np.isfinite(self.real.indices).any(axis=0)))

    def _correlated(self, scores: Array, calibration: Calibration, among: Array) -> Array:
        """Scores (year, index) whose AR(1) series have the wanted correlations `among` some."""
        if among.sum() < 2:
            return scores
        kept = dilution(calibration.correlation[among])
        if isinstance(self.index_correlation, np.ndarray):
            yearly = self._stated_innovations(
                self.index_correlation, calibration.correlation, among
            )
        else:
            yearly = repaired(calibration.between_indices()[among][:, among] / kept)
        scores = scores.copy()
        # A series that starts afresh takes its first score as its error, and not as an innovation.
        scores[:1, among] = correlate(scores[:1, among], yearly * kept)
        scores[1:, among] = correlate(scores[1:, among], yearly)
        return scores

    def offsets(
        self, calibration: Calibration, rng: np.random.Generator, *, resimulate: bool
    ) -> Array:
        """log q + drift + error (year, index), NaN where no value is simulated.

        Errors carry on from the last real residual, so that the series does not jump. With
        `resimulate`, the real values are replaced too.
        """
        last: Array | None = calibration.last_residual
        # Two scores for each year and index, drawn by year so that a longer run only adds to them.
        scores = rng.standard_normal((*self.sampled.shape, 2))
        error_scores, missing_scores = scores[..., 0], scores[..., 1]
        if self.index_correlation is not None:
            among = self.with_errors(resimulate=resimulate)
            error_scores = self._correlated(error_scores, calibration, among)
        sampled, real = self.sampled, np.full(self.sampled.shape, False)
        real[: len(self.real.years)] = np.isfinite(self.real.indices)
        errors = error_scores * calibration.sd
        if resimulate:
            sampled, last = sampled | real, None
        else:  # Years up to an index's last real value take no part in the recursion.
            errors[np.logical_or.accumulate(real[::-1])[::-1]] = np.nan
        errors = autocorrelated(errors.T, calibration.correlation, last).T
        if self.missing_probability.any():
            sampled = sampled & (ndtr(missing_scores) >= self.missing_probability)
        return np.where(sampled, calibration.log_q + self.drift + errors, np.nan)

    def reporting(self, draw_scores: Callable[[int, int], Array]) -> Array:
        """Reported over true catch (year, fleet), with a mean of the reported fraction.

        `draw_scores(years, fleets)` gives standard normal numbers, if any are needed.
        """
        reporting = self.reported_fraction + np.zeros((len(self.sampled), 1))
        if sd := self.catch_sd:
            scores = correlate(draw_scores(*reporting.shape), self.catch_correlation)
            reporting *= np.exp(sd * scores - sd**2 / 2)
        return reporting
