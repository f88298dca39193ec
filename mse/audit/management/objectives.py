"""Statistics and objectives that would not measure what they seem to."""

from mse.audit.findings import Finding, Findings
from mse.results.variables import FISHING_VARIABLE
from mse.scenario.schema import ScenarioSettings
from mse.scenario.statistics import SUPERSEDED, period_years
from operating_models.common.settings import Array
from operating_models.truth.settings import SurplusProduction


def _is_risk_without_direction(name: str, settings: ScenarioSettings) -> bool:
    """Whether a user's statistic is plainly a risk, but does not give `better`."""
    statistic = settings.statistics[name]
    cuts = statistic.above, statistic.at_least
    if statistic.variable.startswith("sb") or statistic.variable == "biomass":
        cuts = statistic.below, statistic.at_most
    elif statistic.variable not in (*FISHING_VARIABLE.values(), "fishing_ratio"):
        cuts = None, None
    capped = [own.at_most for own in settings.objectives.values() if own.statistic == name]
    is_risk = any(level is not None for level in (*cuts, *capped))
    return is_risk and "better" not in statistic.model_fields_set


def audit_objectives(
    settings: ScenarioSettings, future: Array, cycles: dict[str, range]
) -> Findings:
    """Statistics and objectives that would not measure what they seem to.

    `future` has the projection's years, and `cycles` the positions in it where each procedure's
    cycles start.
    """
    no_spr = isinstance(settings.operating_model, SurplusProduction)
    for name, statistic in settings.statistics.items():
        is_event = statistic.model_copy(update={"over_years": "mean"}).is_share
        is_never_zero = statistic.variable.startswith("sb") or statistic.variable == "biomass"
        if statistic.over_years == "wait" and not is_event and is_never_zero:
            text = 'is "wait" with nothing to wait for, so it would always be 0. Give at_least'
            yield Finding(f"statistics.{name}.over_years", text, is_error=True)
        if statistic.over_years == "worst-year" and _is_risk_without_direction(name, settings):
            text = (
                'is "higher" by default, so worst-year takes the best year of a risk. Give "lower"'
            )
            yield Finding(f"statistics.{name}.better", text)
        if statistic.variable == "intensity_ratio" and no_spr:
            text = "has no value, as a production model has no SPR. Use f_fmsy or h_hmsy"
            yield Finding(f"statistics.{name}.variable", text)
    for name, objective in settings.objectives.items():
        statistic, key = settings.all_statistics[objective.statistic], f"objectives.{name}"
        if statistic.is_share and objective.is_met(0) and objective.is_met(1):
            text = f"cannot be failed, as {objective.statistic} runs from 0 to 1. For 1% write 0.01"
            yield Finding(key, text)
        is_own = objective.statistic in settings.statistics
        if (old := statistic.variable if is_own else objective.statistic) in SUPERSEDED:
            new = SUPERSEDED[old]
            yield Finding(f"{key}.statistic", f"rests on {old}, which {new.reason}. Use {new.name}")
        if statistic.variable in ("tac_step", "tac_change", "failed") and objective.years:
            start, end = period_years(objective.years, *future[[0, -1]])
            for procedure, own in cycles.items():
                years = future[own[1:] if statistic.variable == "tac_change" else own]
                if not ((years >= start) & (years <= end)).any():
                    text = f"hold no change of TAC by '{procedure}' to judge. Widen them"
                    yield Finding(f"{key}.years", text)
