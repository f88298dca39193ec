"""Lengths that nothing would use, and settings of their sampling that would mislead."""

from collections.abc import Iterable

from estimators.age_model.layout.listing import setting_for
from mse.audit.findings import Finding, Findings
from mse.conditioning.unconditioned import UnconditionedModel
from mse.management.assessment import BLIND
from mse.management.rules import RULES, LengthRule
from mse.scenario.loading import Scenario
from operating_models.age_structured.history import AgeHistory
from operating_models.age_structured.length_errors import LengthErrors
from operating_models.fishery.length_plans import LengthPlan, sampling_tables, why_no_lengths
from operating_models.truth.model import OperatingModel

WHERE = "observation.lengths"
REMEDY = 'Add an estimator of type = "integrated", or a length rule'


def has_reader(scenario: Scenario) -> bool:
    """Whether any of its estimators or rules may look at lengths, chosen or not. A plug-in may."""
    settings = scenario.settings
    rules = [own.get("rule") for own in settings.procedures.values()]
    names = [name for own in rules for name in (own if isinstance(own, list) else [own])]
    return any(own.get("type") not in BLIND for own in settings.estimators.values()) or any(
        issubclass(RULES.get(str(name), LengthRule), LengthRule) for name in names
    )


def audit_lengths(
    scenario: Scenario, unconditioned: UnconditionedModel, *, read: bool, end: int, may_ban: bool
) -> Findings:
    """`read` says whether what is being run looks at lengths, and `end` is its last year."""
    model = unconditioned.model
    plans = model.observation_model.length_plans
    tables = sampling_tables(scenario.settings.observation.lengths)
    if not read and not has_reader(scenario):
        cause = "has no effect, as no estimator or rule uses lengths"
        if any(tables.values()):
            yield Finding(WHERE, f"{cause}. {REMEDY}")
        elif plans and not (unconditioned.is_fitted and unconditioned.has_lengths):
            yield Finding("data.lengths", f"{cause}. {REMEDY}")
    if not read:
        return
    if plans and (reason := why_no_lengths(model.history)):
        text = (
            f"cannot be simulated, as {reason}. A run gets no new ones, and simtest gets none at "
            "all. Use an age-structured operating model with growth"
        )
        yield Finding("data.lengths", text, is_trap=True)
    for source, own in tables.items():
        mine = [plan for plan in plans if plan.series.source == source]
        first = min((int(year) for plan in mine for year in plan.due_years[:1]), default=None)
        has_real = any(plan.is_real.any() for plan in mine)
        if not own and not has_real:
            yield Finding(f"{WHERE}.{source}", "has no effect, as it has no real lengths to stop")
        elif own and not has_real and (first is None or first > end):
            text = f"gives no sample by {end}, when the simulation ends. Give an earlier first_year"
            yield Finding(f"{WHERE}.{source}", text)
    for plan in plans:
        if len(plan.due_years) and (cause := _why_no_fish(plan, model, may_ban)):
            source = plan.series.source
            key = f"{WHERE}.{source}" if source in tables else "data.lengths"
            yield Finding(key, f"gets no simulated sample of '{source}', as {cause}")


def _why_no_fish(plan: LengthPlan, model: OperatingModel, may_ban: bool) -> str:
    history, fleets, series = model.history, model.implementation, plan.series
    assert isinstance(history, AgeHistory)
    if series.source not in history.fleets:
        if series.part == "discarded" and not history.settings.indices[series.source].retention:
            return "an index with no retention discards nothing. Sample another part"
        return ""
    fleet = history.fleets.index(series.source)
    has_share = fleets.shares is not None and fleets.shares[fleet] > 0
    is_idle = not (history.removals[model.baseline_rows, fleet].any() or has_share)
    if is_idle and plan.due_years[0] >= model.future[0]:
        return "it did not fish in the reference years, and so never will. Sample another fleet"
    may_release = may_ban or fleets.floor[fleet] > 0 or fleets.kept[fleet] < 1
    if series.part == "discarded" and not (
        may_release or series.source in history.settings.discards
    ):
        return "it never discards. Give it operating_model.discards, or sample another part"
    return ""


def audit_length_rule(rule: LengthRule, where: str, model: OperatingModel, seen: int) -> Findings:
    """A rule that would soon have no new samples. Its first cycle has data to the year `seen`."""
    data, start = model.observation_model.example(), int(model.future[0])
    span = rule.reference_span(seen)
    groups = [own for own in rule.followed(data).values() if rule.reference_of(own, span) > 0]
    if not any(series.years[-1] >= start for group in groups for series in group):
        text = f"needs lengths that have a reference and go on being sampled. See {WHERE}"
        yield Finding(f"{where}.rule", text, is_error=True)


def audit_length_noise(
    scenario: Scenario, model: OperatingModel, estimators: Iterable[object], *, resimulated: bool
) -> Findings:
    """Real sample sizes that a fit takes to be overstated, and the simulation at face value."""
    if why_no_lengths(model.history):
        return
    fits = (*estimators, scenario.settings.operating_model)
    given = [getattr(own, "length_errors", None) for own in fits]
    stated = [own for own in given if isinstance(own, LengthErrors)]
    tables = sampling_tables(scenario.settings.observation.lengths)
    sources = {
        plan.series.source: None
        for plan in model.observation_model.length_plans
        if plan.is_real.any() and plan.theta is None and (resimulated or len(plan.due_years))
    }
    overstated = [
        source
        for source in sources
        if not any(table.sample_size for table in tables.get(source, ()))
        and any(_discounts(errors, source) for errors in stated)
    ]
    if overstated:
        yield Finding(
            WHERE,
            f"simulates the lengths of {', '.join(map(repr, overstated))} as multinomial at their "
            "real sample sizes, which length_errors takes to be worth less. They may then be more "
            f"precise than real ones. Give {WHERE}.NAME.theta: about the share of a sample's size "
            "that it is worth",
            is_trap=True,
        )


def _discounts(errors: LengthErrors, source: str) -> bool:
    return bool(
        setting_for(errors, "theta", source) is not None
        or setting_for(errors, "francis", source)
        or setting_for(errors, "size_multiplier", source) < 1
    )
