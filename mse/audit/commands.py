"""Which audits each kind of command needs."""

from collections.abc import Mapping

from estimators.spm.estimator import SPM
from mse.audit.findings import Finding, Findings, report
from mse.audit.fishery import audit_implementation, audit_observation
from mse.audit.formats import audit_fishery, audit_regime
from mse.audit.lengths import audit_length_noise, audit_length_rule, audit_lengths
from mse.audit.management.background import audit_background, audit_bands, audit_interim_catch
from mse.audit.management.measures import audit_measures
from mse.audit.management.procedure import (
    audit_continuity,
    audit_procedure,
    require_catch_for_priors,
)
from mse.audit.model import audit_model
from mse.audit.stock import audit_aspm
from mse.conditioning.unconditioned import UnconditionedModel
from mse.management.assessment import reads_lengths
from mse.management.procedure import Procedure
from mse.management.rules import RULES, BuiltInRule, IndexRule, LengthRule, NoTac, RetentionBan
from mse.scenario.loading import Scenario
from operating_models.common.errors import InputError


def _table_name(name: str) -> str:
    """The name under `[procedures]`, without the values that a member of a family adds to it."""
    return name.split(" (")[0]


def _estimator_name(scenario: Scenario, procedure: str) -> str:
    table = scenario.settings.procedures.get(_table_name(procedure), {})
    return str(table.get("estimator", procedure))


def _simulated_surveys(estimator: object, scenario: Scenario, name: str) -> Findings:
    """A simulated index is scaled to start near 1, so no prior on its q could be right."""
    if isinstance(estimator, SPM):
        for index in estimator.absolute_indices:
            if index in scenario.settings.observation.simulated:
                text = (
                    f"covers '{index}', but a simulated index is only relative. Remove that prior"
                )
                yield Finding(f"estimators.{name}.q_priors", text, is_error=True)


def audit_run(
    scenario: Scenario, unconditioned: UnconditionedModel, procedures: Mapping[str, Procedure]
) -> Findings:
    """Findings for one grid cell of a closed-loop run."""
    model, settings = unconditioned.model, scenario.settings
    data, end = model.observation_model.example(), int(model.future[-1])
    yield from audit_model(scenario, unconditioned, end)
    yield from audit_observation(settings.observation, model, end, resimulated=False)
    yield from audit_regime(scenario, end)
    yield from audit_fishery(scenario, model, procedures.values())
    # Any of the scenario's procedures counts, chosen or not, and a plug-in may advise anything.
    kinds = [RULES.get(str(own.get("rule")), object) for own in settings.procedures.values()]
    kinds += [type(own.rule) for own in procedures.values()]
    may_ban = any(
        issubclass(own, RetentionBan) or not issubclass(own, BuiltInRule) for own in kinds
    )
    may_ban |= any(own.measures for own in procedures.values())
    may_ban |= any(own.get("measures") for own in settings.procedures.values())
    yield from audit_background(scenario, model, may_ban or NoTac in kinds)
    yield from audit_implementation(settings.implementation, settings.observation, model, may_ban)
    readers = [own.estimator for own in procedures.values() if own.reads_lengths]
    yield from audit_lengths(scenario, unconditioned, read=bool(readers), end=end, may_ban=may_ban)
    if readers:
        yield from audit_length_noise(scenario, model, readers, resimulated=False)
    for name, own in procedures.items():
        where = f"procedures.{_table_name(name)}"
        last_data_year = own.last_seen(model.history.years, int(model.managed[0]))
        yield from audit_procedure(own, where, data, last_data_year)
        yield from audit_bands(scenario, own.rule, where)
        yield from audit_measures(own, where, model)
        index = own.rule.index if isinstance(own.rule, IndexRule) else None
        if index and not model.observation_model.sampled[:, data.index_names.index(index)].any():
            yield Finding(
                f"{where}.index",
                f"is '{index}', which does not continue, so the rule will soon have nothing to "
                "follow. Add it to observation.continuing, or choose another",
            )
        if isinstance(own.rule, IndexRule):
            yield from audit_continuity(own.rule, where, data, last_data_year)
        if isinstance(own.rule, LengthRule):
            yield from audit_length_rule(own.rule, where, model, last_data_year)
        yield from _simulated_surveys(own.estimator, scenario, _estimator_name(scenario, name))
        yield from audit_aspm(own.estimator, scenario, _estimator_name(scenario, name), data)


def audit_estimator_test(
    scenario: Scenario,
    unconditioned: UnconditionedModel,
    estimators: Mapping[str, object],
    years: int,
) -> Findings:
    """Findings for one grid cell of a simulation test that adds `years` of fishing."""
    model = unconditioned.model
    end = int(model.history.years[-1]) + years
    yield from audit_model(scenario, unconditioned, end)
    yield from audit_observation(scenario.settings.observation, model, end, resimulated=True)
    yield from audit_regime(scenario, end)
    readers = [*filter(reads_lengths, estimators.values())]
    yield from audit_lengths(scenario, unconditioned, read=bool(readers), end=end, may_ban=False)
    if readers:
        yield from audit_length_noise(scenario, model, readers, resimulated=True)
    for name, own in estimators.items():
        yield from _simulated_surveys(own, scenario, name)
        yield from audit_aspm(own, scenario, name, model.observation_model.example().until(end))


def audit_advice(scenario: Scenario, name: str, procedure: Procedure, year: int) -> None:
    """Raise or warn about a procedure that is to set the TAC of `year` from the real data."""
    data, last_data_year = scenario.data, procedure.last_seen(scenario.data.years, year)
    try:
        require_catch_for_priors(procedure, year, int(data.years[-1]))
    except InputError as error:
        raise InputError(f"{scenario.source}: '{name}': {error}") from None
    where, estimator = f"procedures.{_table_name(name)}", _estimator_name(scenario, name)
    report(
        scenario,
        [
            *audit_procedure(procedure, where, data.until(last_data_year), last_data_year),
            *audit_interim_catch(scenario),
            *audit_bands(scenario, procedure.rule, where),
            *audit_aspm(procedure.estimator, scenario, estimator, data),
        ],
    )
