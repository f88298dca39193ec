"""Checks on an experiment's subjects in one grid cell, made before any computing."""

from itertools import compress

from mse.analyses.evaluation.subjects import EstimatorTest, Subject
from mse.audit.commands import audit_estimator_test, audit_run
from mse.audit.findings import Findings
from mse.audit.management.procedure import require_catch_for_priors
from mse.conditioning.unconditioned import UnconditionedModel
from mse.management.procedure import PERFECT, Procedure
from mse.management.rules import HockeyStick, IndexRule, RetentionBan
from mse.scenario.loading import Scenario
from operating_models.age_structured.history import AgeHistory
from operating_models.common.errors import InputError


def audit_subjects(
    scenario: Scenario, unconditioned: UnconditionedModel, subjects: dict[str, Subject]
) -> Findings:
    """Settings that are valid, but would have no effect on these subjects or would mislead."""
    if tests := {name: own for name, own in subjects.items() if isinstance(own, EstimatorTest)}:
        estimators = {name: own.estimator for name, own in tests.items()}
        years = max(own.years for own in tests.values())
        return audit_estimator_test(scenario, unconditioned, estimators, years)
    procedures = {name: own for name, own in subjects.items() if isinstance(own, Procedure)}
    return audit_run(scenario, unconditioned, procedures)


def require_workable(
    subject: Subject, scenario: Scenario, unconditioned: UnconditionedModel, name: str
) -> None:
    """Refuse what would fail in every cycle, so that it does not show up as a run of fallbacks."""
    model = unconditioned.model
    try:
        data, estimator = model.observation_model.example(), subject.estimator
        if isinstance(subject, EstimatorTest):
            data = data.until(int(model.future[0]) - 1 + subject.years)
            if (needed := getattr(estimator, "last_catch_needed", None) or 0) > data.years[-1]:
                raise InputError(
                    f"it has a prior on status that needs catch to {needed}, but simtest, which "
                    f"has no data lag, gives it catch to {data.years[-1]}. Put the prior on an "
                    "earlier year, or raise simtest.years"
                )
        else:
            data = data.until(subject.last_seen(model.history.years, int(model.managed[0])))
            _require_workable_procedure(subject, scenario, unconditioned, len(data.years))
        if hasattr(estimator, "check"):
            estimator.check(data)
    except InputError as error:
        raise InputError(f"{scenario.source}: '{name}': {error}") from None


def _require_workable_procedure(
    procedure: Procedure, scenario: Scenario, unconditioned: UnconditionedModel, data_years: int
) -> None:
    rule, names = procedure.rule, unconditioned.model.observation_model.real.index_names
    if data_years < 2:
        raise InputError("data_lag leaves fewer than two years of data")
    model = unconditioned.model
    require_catch_for_priors(procedure, int(model.managed[0]), int(model.history.years[-1]))
    if isinstance(rule, RetentionBan):
        unknown = compress(model.history.fleets, ~model.implementation.lethality_is_given)
        scenario.settings.implementation.require_discard_mortality("a retention ban", unknown)
    if isinstance(rule, IndexRule):
        if not unconditioned.model.observation_model.sampled.any():
            raise InputError(
                "an index rule needs an index that continues; see observation.continuing"
            )
        rule.followed(names)
    on_spr = isinstance(rule, HockeyStick) and rule.basis == "1-SPR"
    if (
        on_spr
        and procedure.estimator == PERFECT
        and not isinstance(unconditioned.model.history, AgeHistory)
    ):
        raise InputError("a surplus production operating model has no SPR")
