"""Stated catches, interim years and baseline effort that would not do what they seem to."""

from mse.audit.findings import Finding, Findings, without_effect
from mse.common.wording import span
from mse.management.rules import IndexSteps
from mse.scenario.loading import Scenario
from operating_models.fishery.interim import RECENT_YEARS
from operating_models.truth.model import OperatingModel

ODD_RATIO = 20  # A catch this far from the recorded ones is probably in another unit.


def _in_another_unit(scenario: Scenario, key: str, catch: float, where: str = "") -> Findings:
    if scenario.settings.data is None or scenario.settings.data.effort:
        return
    fished = scenario.series.total_catch[scenario.series.total_catch > 0]
    if not (catch and len(fished)):
        return
    # A fishery's first catches may be tiny, so the low end is judged by its last.
    if not fished[-RECENT_YEARS:].min() / ODD_RATIO < catch < fished.max() * ODD_RATIO:
        text = f"is {catch:g}{where}, and the last recorded catch is {fished[-1]:g}. Check its unit"
        yield Finding(key, text)


def audit_interim_catch(scenario: Scenario) -> Findings:
    """Findings for a command that uses `[interim]`."""
    if totals := scenario.settings.interim and scenario.settings.interim.totals(scenario.series):
        year = max(totals, key=totals.__getitem__)
        yield from _in_another_unit(scenario, "interim.catch", totals[year], f" in {year}")


def audit_bands(scenario: Scenario, rule: object, where: str) -> Findings:
    """The TACs of a stepped rule."""
    if isinstance(rule, IndexSteps):
        key, most = f"{where}.bands.tacs", rule.bands.tacs[-1]
        yield from _in_another_unit(scenario, key, most, " at most")


def audit_background(scenario: Scenario, model: OperatingModel, uses_effort: bool) -> Findings:
    """Findings for a run. `uses_effort` says whether any procedure may fish at the baseline."""
    yield from audit_interim_catch(scenario)
    interim, last = scenario.settings.interim, int(model.history.years[-1])
    if interim and interim.years[0] <= last:
        covered = span([*range(interim.years[0], min(interim.years[1], last) + 1)])
        yield Finding(
            "interim.years",
            f"include {covered}, for which the data's catch is used, so management starts in "
            f"{model.managed[0]}. Start them in {last + 1}, or remove [interim]",
        )
    settings, fleets = scenario.settings.implementation, model.implementation
    if not (uses_effort or fleets.follows_baseline.any() or model.keeps_nothing.any()):
        cause = "every fleet fishes only as hard as its share of the TAC needs"
        remedy = "Give implementation.effort_floor or effort_ceiling"
        yield from without_effect(settings, "implementation", "effort_trend", cause, remedy)
    if len(model.history.fleets) < 2:
        yield from without_effect(settings, "implementation", "correlation", "there is one fleet")
    elif not settings.sd and not uses_effort:  # An effort limit may have an error of its own.
        yield from without_effect(settings, "implementation", "correlation", "sd is 0", "Give sd")
