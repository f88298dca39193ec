"""Ignored settings of an age-structured model, whether it is the truth or an estimator."""

import numpy as np

from mse.audit.biology import audit_biology
from mse.audit.findings import Finding, Findings, without_effect
from mse.data.sheets.cells import fold
from mse.management.assessment import reads_lengths
from mse.scenario.loading import Scenario
from operating_models.age_structured.settings import AgeModelSettings
from operating_models.common.errors import suggest
from operating_models.common.settings import Settings
from operating_models.fishery.length_plans import sampling_tables
from operating_models.fishery.observations import Observations
from operating_models.stock.biology import Schedules
from operating_models.stock.selectivity import DoubleNormal

OTHER_BINS = 0.25  # Bins whose width differs by a smaller share count as the same.


def audit_stock(settings: AgeModelSettings, where: str) -> Findings:
    """Ignored settings of the initial state, recruitment, biology and selectivity."""
    if not settings.initial_catch:
        yield from without_effect(settings, where, "initial_catch_sd", "there is no initial_catch")
    if not (settings.initial_catch or settings.initial_f or getattr(settings, "equilibrium", None)):
        cause, remedy = "the stock starts unfished", "Give initial_f or initial_catch, or remove it"
        yield from without_effect(
            settings, where, "initial_fleets initial_recruitment", cause, remedy
        )
    if not settings.recruitment.sd:
        own = f"{where}.recruitment"
        yield from without_effect(
            settings.recruitment, own, "autocorrelation", "sd is 0", "Give sd"
        )
    yield from audit_biology(settings.biology, f"{where}.biology")
    if settings.biology.male is None:
        for table in ("selectivity", "discards"):
            for name, own in getattr(settings, table).items():
                yield from _keys_for_males(own, f"{where}.{table}.{name}")


def _keys_for_males(settings: Settings, where: str) -> Findings:
    """What a curve or a fleet's discards say of males, in a model that has none."""
    keys = " ".join(key for key in type(settings).model_fields if key.split("_")[0] == "male")
    yield from without_effect(settings, where, keys, "the model has one sex", "Give biology.male")
    for key, inner in settings:
        if isinstance(inner, Settings) and not key.startswith("male"):
            yield from _keys_for_males(inner, f"{where}.{key}")


def unused_curves(settings: AgeModelSettings, data: Observations) -> list[str]:
    """The curves that no fleet and no listed index uses, and that no other number is `like`."""
    if len(settings.selectivity) == 1:
        return []
    used = {settings.fleets.get(fleet, fleet) for fleet in data.fleets}
    used |= {*settings.fleets.values()}
    used |= {gear.selectivity or name for name, gear in settings.indices.items()}
    tables = repr(settings.written_tables)
    used |= {name for name in settings.selectivity if f"'like': 'selectivity.{name}" in tables}
    return [name for name in settings.selectivity if name not in used]


def _rebinned_curves(
    fit: AgeModelSettings, scenario: Scenario, name: str, data: Observations
) -> Findings:
    """A double normal's plateau is a bin wider than `top` says, so other bins give another curve.

    A fit to lengths makes up for that with the stock's size.
    """
    truth, own = scenario.settings.operating_model, scenario.settings.estimators[name]
    if not (data.lengths and isinstance(truth, AgeModelSettings) and "biology" in own):
        return
    if not (fit.biology.female.has_lengths and truth.biology.female.has_lengths):
        return
    width, true_width = (np.median(np.diff(Schedules(m.biology).lengths)) for m in (fit, truth))
    if abs(width / true_width - 1) < OTHER_BINS:
        return
    gears = {index: gear.selectivity for index, gear in fit.indices.items()}
    gears |= {fleet: fit.fleets.get(fleet) for fleet in data.fleets}
    sources = [series.source for series in data.lengths if series.source in gears]
    for curve in dict.fromkeys(fit.curve_name(source, gears[source]) for source in sources):
        estimated = {key for at in fit.priors if at[:2] == ("selectivity", curve) for key in at[2:]}
        is_inherited = "type" not in own.get("selectivity", {}).get(curve, {})
        is_dome = isinstance(fit.selectivity[curve], DoubleNormal)
        if is_inherited and is_dome and not estimated & {"top", "descending"}:
            yield Finding(
                f"estimators.{name}.selectivity.{curve}",
                f"is a double normal made for bins of {true_width:.3g}, and in bins of {width:.3g} "
                "its plateau has another width. That can bias the fit to lengths. Give its top or "
                "descending a prior, or keep the operating model's bins",
                is_trap=True,
            )


def audit_aspm(aspm: object, scenario: Scenario, name: str, data: Observations) -> Findings:
    """Ignored settings of an estimator if it is age-structured, given all the data it will see."""
    if not isinstance(aspm, AgeModelSettings):
        return
    where, own = f"estimators.{name}", scenario.settings.estimators.get(name)
    model = (scenario.base or scenario.raw).get("operating_model", {})
    for finding in audit_stock(aspm, where):  # What it inherits is audited where it is written.
        if own is None or finding.key.removeprefix(f"{where}.").split(".")[0] in own:
            yield finding
    simulated = any(sampling_tables(scenario.settings.observation.lengths).values())
    if not (data.lengths or simulated) and "length_errors" in type(aspm).model_fields:
        remedy = "Give data.lengths or observation.lengths"
        yield from without_effect(aspm, where, "length_errors", "it gets no lengths", remedy)
    if own and reads_lengths(aspm):
        yield from _rebinned_curves(aspm, scenario, name, data)
    settings = scenario.settings.data
    table = settings and (settings.catch or settings.effort)
    listed = {*map(fold, scenario.files.reader(table).names if table else ())}
    for key in ("fleets", "discards", "catchability"):
        for fleet in getattr(aspm, key):
            inherited = fleet in model.get(key, {}) and scenario.base is not None
            if fleet not in data.fleets and fold(fleet) not in listed and not inherited:
                text = f"names '{fleet}', which is not a fleet. {suggest(fleet, data.fleets)}"
                yield Finding(f"{where}.{key}", text, is_error=True)
    mirrored = [curve.get("curve") for curve in (own or {}).get("selectivity", {}).values()]
    # A misspelt name leaves the operating model's own in force, so the estimator knows the truth.
    for curve in unused_curves(aspm, data):
        if curve not in model.get("selectivity", {}) and curve not in mirrored:
            hint = suggest(curve, [other for other in aspm.selectivity if other != curve])
            text = f"has no effect, as no fleet or index uses it. Name it in fleets. {hint}"
            yield Finding(f"{where}.selectivity.{curve}", text, is_error="selectivity" in model)
    written, gears = (own or {}).get("indices", {}), model.get("indices", {})
    if kept := [index for index in data.index_names if index in gears and index not in written]:
        known = *gears, *data.index_names, *(series.source for series in data.lengths)
        for index in (each for each in written if each not in known):
            text = f"names '{index}', which is not an index. {suggest(index, kept)}"
            yield Finding(f"{where}.indices", text, is_error=True)
    if not aspm.reference_years:
        return
    (start, stop), (first, last) = aspm.reference_years, data.years[[0, -1]]
    if start < first or stop > last:
        end = min(stop, last)
        yield Finding(
            f"{where}.reference_years",
            f"reach outside the data, {first} to {last}, so "
            f"{max(end - stop + start, first)} to {end} are used. Give years within the data",
        )
