"""Refusing lengths that a model cannot be fitted to, and settings that name nothing."""

import numpy as np

from estimators.age_model.layout.listing import setting_for
from estimators.age_model.layout.samples import sample_bins
from estimators.age_model.settings import AgeFitSettings
from operating_models.common.errors import InputError, suggest
from operating_models.common.settings import require_known
from operating_models.fishery.lengths import LengthSeries
from operating_models.fishery.observations import Observations
from operating_models.stock.biology import Schedules

UNREACHED = 1e-4  # No fish can be in a bin that holds less than this share of every age.
STRAYS = 0.02  # With more of a series in such bins, a fit has a caution.
MOST_UNREACHED = 0.25  # With more of a series in such bins, it is refused.


def require_known_names(settings: AgeFitSettings, data: Observations) -> None:
    """Refuse a fleet or an index that neither the data nor the gear has."""
    indices = [*data.index_names, *settings.indices]
    sources = [*data.fleets, *settings.fleets, *settings.selectivity, *indices]
    require_known(settings.equilibrium, data.fleets, "equilibrium")
    for table, known in (("index_errors", indices), ("length_errors", sources)):
        for key, value in getattr(settings, table):
            if isinstance(value, dict):
                require_known(value, [*dict.fromkeys(known)], f"{table}.{key}")


def unreached_share(life: Schedules, series: LengthSeries) -> float:
    """The share of a series' fish that are longer or shorter than the model's fish can be."""
    ages, bins = len(life.ages), sample_bins(life, series)
    reach = np.zeros(len(bins))
    for time in (0.0, 0.5, 1.0):
        keys = np.hstack([life.length_key(sex, time) for sex in life.sexes])
        for sex in range(len(life.sexes)):
            points = slice(sex * len(life.lengths), (sex + 1) * len(life.lengths))
            reach = np.maximum(reach, (bins[:, points] @ keys[:ages, points].T).max(axis=1))
    shares = series.shares.reshape(len(series.years), -1)
    return float(np.average(shares @ (reach < UNREACHED), weights=series.sizes))


def _require_well_formed(series: LengthSeries, data: Observations) -> None:
    if len(series.edges) < 2 or not (np.diff(series.edges) > 0).all():
        raise InputError("need two or more bins, whose lower edges rise")
    if not (series.shares >= 0).all() or not np.allclose(series.shares.sum(axis=(1, 2)), 1):
        raise InputError("have a sample that is empty, or that has a negative or missing count")
    if not (np.isfinite(series.sizes) & (series.sizes > 0)).all():
        raise InputError("have a sample size that is not above 0")
    if outside := np.setdiff1d(series.years, data.years).tolist():
        raise InputError(f"have a sample in {outside[0]}, which is not a catch year")


def _require_comparable(
    settings: AgeFitSettings, life: Schedules, data: Observations, series: LengthSeries
) -> None:
    name = series.source
    if name not in data.fleets and name not in settings.indices:
        hint = suggest(name, [*data.fleets, *settings.indices])
        raise InputError(f"are of no known fleet or index. {hint}")
    if not all(sex.has_lengths for sex in life.sexes):
        raise InputError(
            "cannot be fitted without a growth curve: give linf, k and t0 for each sex"
        )
    if series.sexes != "pooled" and len(life.sexes) == 1:
        raise InputError("are by sex, but the model has one sex. Add biology.male, or pool them")
    fleet = name if name in data.fleets else settings.indices[name].retention
    if series.part == "discarded" and fleet not in settings.discards:
        raise InputError(f"are of discards, but there is no table discards.{fleet or name}")
    if (share := unreached_share(life, series)) > MOST_UNREACHED:
        mean = np.average(series.shares.sum(axis=1) @ series.midpoints, weights=series.sizes)
        means = np.array([life.sizes(sex, 0.5).mean for sex in life.sexes])
        cause = "Check the unit, and the growth curve and length_bins"
        if mean > 2.5 * means.max():
            cause = "They may be in millimetres, and the growth curve in centimetres"
        elif mean < 0.2 * means.max():
            cause = "They may be in a larger unit than the growth curve, such as metres or inches"
        raise InputError(
            f"do not match the growth curve: {share:.0%} are of sizes that it does not give. "
            f"Their mean is {mean:.4g}, and the model's mean lengths run from {means.min():.4g} "
            f"to {means.max():.4g}. {cause}"
        )


def require_usable_lengths(settings: AgeFitSettings, data: Observations) -> None:
    """Refuse lengths that are malformed, or that the model has no counterpart of."""
    life = Schedules(settings.biology)
    for series in data.lengths:
        try:
            _require_well_formed(series, data)
            _require_comparable(settings, life, data, series)
        except InputError as error:
            raise InputError(f"the lengths of '{series.source}' {error}") from None


def length_cautions(settings: AgeFitSettings, data: Observations) -> list[str]:
    """A sentence on the sources that have some fish of sizes that the model does not give."""
    life = Schedules(settings.biology)
    strays = {
        series.source: share
        for series in data.lengths
        if setting_for(settings.length_errors, "weight", series.source)
        and (share := unreached_share(life, series)) > STRAYS
    }
    listed = ", ".join(f"{share:.0%} of those of {name}" for name, share in strays.items())
    return [
        f"Some lengths are of sizes that the growth curve does not give: {listed}. They may pull "
        "the fit far. Check the unit, the kind of length, and the growth curve"
    ] * bool(strays)
