"""The procedure, year and starting point of a piece of advice, checked before any fitting."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.analyses.advice.alerts import alert_rows
from mse.analyses.advice.exceptional import compare_with_simulation
from mse.analyses.advice.new_data import assumed_in
from mse.analyses.advice.rows import AdviceRow
from mse.analyses.assessment.planning import check_estimator
from mse.analyses.evaluation.labels import describe_procedure
from mse.assembly.plugins import Paths, Plugins
from mse.assembly.procedures import ProcedureBuilder
from mse.audit.commands import audit_advice
from mse.management.procedure import PERFECT, Procedure
from mse.management.rules import ConstantCatch, ConstantF, IndexTarget, LengthRule
from mse.scenario.loading import Scenario
from mse.storage.fingerprint import fingerprint
from mse.storage.netcdf import open_results
from operating_models.common.errors import InputError, warn
from operating_models.common.settings import Array, require_known
from operating_models.fishery.observations import Observations
from operating_models.measures.parts import bound_fleets
from operating_models.measures.settings import RetentionBan


class TacInForce(NamedTuple):
    """The TAC that the rule and its limits start from."""

    value: float
    source: str  # Where the figure came from, in words.


@dataclass(frozen=True)
class AdvicePlan:
    """All that is known before the procedure is applied."""

    scenario: Scenario
    name: str
    procedure: Procedure
    year: int  # The first year of the new TAC.
    first_year: int  # The year in which the procedure began.
    initial_tac: float  # The TAC that it began from.
    first_data_end: int  # The last year of real data that it had then.
    interim: dict[int, float]  # The catch of any interim years, which the data may have recorded.
    in_force: TacInForce
    measures: list[str] | None  # Those that are said to be in force now, if that is said.
    outside: Array  # Whether each fleet is outside the TAC.
    alerts: list[AdviceRow]
    checks: list[AdviceRow]  # For exceptional circumstances; empty without an earlier run.

    def identity(self) -> dict[str, str]:
        """Fingerprints by which an output folder tells this advice from any other."""
        return {
            "command": "advise",
            "seed": str(self.scenario.settings.seed),
            "data": self.scenario.data.digest(),
            "scenario": fingerprint(
                self.name,
                self.procedure,
                self.year,
                self.first_year,
                self.in_force.value,
                self.interim,
                self.measures,
                self.checks,
            ),
        }


def plan_advice(
    scenario: Scenario,
    procedure: str | Procedure | None,
    plugins: Paths,
    *,
    year: int | None,
    current_tac: float | None,
    in_force: Sequence[str] | str | None,
    results: xr.Dataset | str | PathLike[str] | None,
    false_alarm_rate: float,
) -> AdvicePlan:
    """Check the arguments of `advise`, and compare the new data with any earlier run."""
    data, interim = scenario.data, scenario.settings.interim
    name, chosen = _chosen_procedure(scenario, procedure, plugins)
    year = _advice_year(scenario, chosen, year)
    audit_advice(scenario, name, chosen, year)
    if current_tac is not None and not 0 <= current_tac < np.inf:
        raise InputError(f"the current TAC must be a number of 0 or more, not {current_tac}")
    if results is None:
        checks, assumed_years = [], data.assumed_years
        first_year = min(interim.years[1] + 1, year) if interim else year
        first_data_end = chosen.last_seen(data.years, first_year)
        _warn_of_moving_baseline(chosen, current_tac)
    else:
        earlier = results if isinstance(results, xr.Dataset) else open_results(results)
        checks = compare_with_simulation(data, earlier, name, false_alarm_rate)
        first_year = min(int(earlier.year[0]), year)
        first_data_end = chosen.last_seen(earlier.history_year.values, first_year)
        if earlier.procedure_settings.sel(procedure=name) != describe_procedure(chosen):
            warn(f"'{name}' had other settings in the earlier run, so its ranges may not apply")
        # The procedure began from the catches that were on record when it was tested.
        assumed_years = (*data.assumed_years, *assumed_in(earlier))
    known = interim.appended(data) if interim else data
    first, last = interim.years if interim else (1, 0)
    catches = zip(known.years.tolist(), known.total_catch.tolist(), strict=True)
    return AdvicePlan(
        scenario=scenario,
        name=name,
        procedure=chosen,
        year=year,
        first_year=first_year,
        initial_tac=chosen.starting_tac(replace(known, assumed_years=assumed_years), first_year),
        first_data_end=first_data_end,
        interim={when: catch for when, catch in catches if first <= when <= last},
        in_force=_tac_in_force(chosen, known, current_tac, year, first_year),
        measures=_measures_in_force(chosen, in_force, current_tac),
        outside=_outside(scenario),
        alerts=alert_rows(scenario, chosen, year, first_data_end),
        checks=checks,
    )


def _chosen_procedure(
    scenario: Scenario, given: str | Procedure | None, plugins: Paths
) -> tuple[str, Procedure]:
    """The procedure and its name. It must be one that can work without the true stock."""
    if isinstance(given, Procedure):
        name, chosen = type(given.rule).__name__, given
    else:
        builder = ProcedureBuilder(Plugins.load(plugins))
        name, *others = builder.procedure_names(scenario, given)
        if given and others:
            raise InputError(f"'{given}' is a family. Choose one of: {'; '.join([name, *others])}")
        chosen = builder.build_procedures(scenario, [name])[name]
    if chosen.estimator == PERFECT or isinstance(chosen.rule, ConstantF):
        raise InputError(
            f"procedure '{name}' needs the true stock, so it cannot give real advice. "
            "Choose another"
        )
    if chosen.estimator is not None:
        check_estimator(chosen.estimator, scenario, name)
    for key, measure in chosen.measures.items():
        try:
            bound_fleets(measure, scenario.data.fleets, _outside(scenario))
        except InputError as error:
            raise InputError(f"{scenario.source}: '{name}': measures.{key}: {error}") from None
    return name, chosen


def _outside(scenario: Scenario) -> Array:
    return np.isin(scenario.data.fleets, scenario.settings.implementation.outside_tac)


def _measures_in_force(
    procedure: Procedure, given: Sequence[str] | str | None, current_tac: float | None
) -> list[str] | None:
    """The names that were given. A warning if a ban seems to be in force, and none was."""
    names = None if given is None else [given] if isinstance(given, str) else list(given)
    require_known(names or [], [*procedure.measures], "the measures in force")
    has_ban = any(isinstance(own, RetentionBan) for own in procedure.measures.values())
    if current_tac == 0 and has_ban and names is None:
        warn(
            "the current TAC is 0. If that is because of a ban, name the ban with --in-force, and "
            "give as the current TAC what the rule last advised"
        )
    return names


def _advice_year(scenario: Scenario, procedure: Procedure, asked: int | None) -> int:
    """The year asked for, or else the earliest whose TAC uses all the data.

    An interim fixes when the procedure begins, so the year is then the start of one of its cycles.
    """
    years, interim = scenario.data.years, scenario.settings.interim
    usual = latest = int(years[-1]) + 1 + procedure.data_lag
    earliest = latest - len(years) + 2
    if interim:
        first, interval = interim.years[1] + 1, procedure.interval
        latest = max(latest, first)
        usual = latest - (latest - first) % interval
        if asked is not None and first < asked <= latest and (asked - first) % interval:
            warn(
                f"the procedure begins in {first} and sets a TAC every {interval} years, so advice "
                f"for {asked} is not what was tested. Give the TAC in force with --current-tac"
            )
    year = usual if asked is None else asked
    if not earliest <= year <= latest:
        newer = scenario.newer_values or scenario.newer_lengths
        raise InputError(
            f"with data to {years[-1]} and a data lag of {procedure.data_lag}, "
            f"the year must be at most {latest}, and leave two years of data"
            + "".join(f". {own.explain()}" for own in newer[:1] if year > latest)
            + ". For a later year, state the catches until then in [interim]" * (year > latest)
        )
    return year


def _tac_in_force(
    procedure: Procedure, data: Observations, given: float | None, year: int, first_year: int
) -> TacInForce:
    """The TAC that was given; else `initial_tac` in the first cycle; else recent catch."""
    recent = procedure.model_copy(update={"initial_tac": None}).starting_tac(data, year)
    if given is not None:
        if given and recent and not 0.01 < given / recent < 100:
            warn(f"the current TAC is {given:g} and recent catch is {recent:.0f}. Check its unit")
        return TacInForce(given, "given")
    if procedure.initial_tac is not None and year < first_year + procedure.interval:
        return TacInForce(procedure.initial_tac, "initial_tac")
    if year >= first_year + procedure.interval:
        warn(
            f"the procedure began in {first_year}, but the TAC now in force was not given, so "
            "the mean of the last three catches stands in for it. Give --current-tac"
        )
    return TacInForce(
        recent, f"mean of the last three {'recorded ' * bool(data.assumed_years)}catches"
    )


def _warn_of_moving_baseline(procedure: Procedure, current_tac: float | None) -> None:
    """In the loop these baselines are set once; here they would follow the latest data."""
    rule = procedure.rule
    by_length = isinstance(rule, LengthRule) and rule.reference is None
    if (by_length or isinstance(rule, IndexTarget)) and rule.reference_end is None:
        warn(
            f"the {'length' if by_length else 'index'} target is set from the latest data. "
            "If the procedure began earlier, give its reference_end"
        )
    unanchored = isinstance(rule, ConstantCatch) and rule.catch is None
    if unanchored and procedure.initial_tac is None and current_tac is not None:
        warn(
            "the constant catch is set from the latest catches. "
            "If the procedure began earlier, give its catch or initial_tac"
        )
