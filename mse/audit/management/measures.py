"""Measures that do not suit an operating model, or that would not do what they seem to."""

from collections.abc import Sequence

import numpy as np

from mse.audit.findings import Finding, Findings
from mse.management.procedure import Procedure
from mse.management.rules import EFFORT_RULES, NoTac, RetentionBan
from operating_models.age_structured.history import AgeHistory
from operating_models.common.errors import InputError
from operating_models.common.settings import Array
from operating_models.measures import settings as measures
from operating_models.measures.gear import KILLED
from operating_models.measures.parts import bound_fleets, for_fleet
from operating_models.measures.settings import Measure
from operating_models.stock.at_age import CAPTURED, KEPT, KILLED_IF_RELEASED, unfished_cells
from operating_models.truth.model import OperatingModel

NEARLY_WHOLE = 0.99  # Shares that were rounded may add up to this.
NEGLIGIBLE = 1e-4  # A change in the fate of a smaller share of the captures is none.


def audit_measures(procedure: Procedure, where: str, model: OperatingModel) -> Findings:
    """Findings on the measures of the procedure at the dotted key `where`."""
    alone = {f"{where}.measures.{name}": [own] for name, own in procedure.measures.items()}
    for key, some in (alone | {f"{where}.measures": [*procedure.measures.values()]}).items():
        try:
            for year in model.managed.tolist() if some else ():
                model.gear_under_measures.in_year(some, year)
        except InputError as error:
            yield Finding(f"{key}:", str(error), is_error=True)
            return
    for key, (own,) in alone.items():
        bound = bound_fleets(own, model.history.fleets, model.implementation.outside)
        if cause := _why_no_effect(own, bound, procedure, model):
            yield Finding(key, f"has no effect, as {cause}")
        elif isinstance(own, measures.SizeLimit):
            yield from _limit_that_bans(own, key, model)
        elif isinstance(own, measures.Allocation):
            total = sum(own.shares.values())
            if total < NEARLY_WHOLE and {*bound} - {*own.shares}:
                yield Finding(
                    f"{key}.shares",
                    f"add up to {total:g}, but they are relative, so the fleets named get the "
                    "whole TAC and the others none. Name every fleet",
                )


def _why_no_effect(
    measure: Measure, bound: list[str], procedure: Procedure, model: OperatingModel
) -> str:
    fleets, history = model.implementation, model.history
    positions = [history.fleets.index(name) for name in bound]
    if isinstance(measure, measures.Allocation | measures.CarryOver):
        if isinstance(procedure.rule, EFFORT_RULES):
            return "this rule sets no TAC. Choose one that does"
        if not fleets.managed[positions].any():
            return "a TAC has no hold on its fleets. Name others"
    if isinstance(measure, measures.CarryOver):
        may_miss = fleets.sd or fleets.overshoot.any() or np.isfinite(fleets.ceiling).any()
        if not may_miss and len(procedure.measures) == 1:
            return (
                "the fleets take just their quotas while the stock allows it. Give "
                "implementation.sd, overshoot or effort_ceiling"
            )
    if isinstance(measure, measures.Allocation | measures.CarryOver):
        return ""  # Those who break these still take whatever they gain by them.
    if not any(for_fleet(measure.compliance, name, 1.0) for name in bound):
        return "its compliance is 0. Raise it"
    is_shared = fleets.shares is not None or _has(procedure, measures.Allocation)
    if not (is_shared or history.removals[model.baseline_rows, positions].any()):
        return "its fleets did not fish in the baseline years. Name others, or choose other years"
    if isinstance(measure, measures.SizeLimit) and not _alters_fates(measure, procedure, model):
        return "the fleets keep next to no fish outside it. Check the unit of its lengths"
    if isinstance(measure, measures.GearChange) and not _alters_fates(measure, procedure, model):
        return (
            "it leaves captures and deaths as they were. Mortality rates act only on fish that are "
            "released, so add a ban, a size limit, an effort floor or a discard rate"
        )
    return ""


def _has(procedure: Procedure, kind: type[Measure]) -> bool:
    return any(isinstance(own, kind) for own in procedure.measures.values())


def _fates(some: Sequence[Measure], model: OperatingModel) -> Array:
    """Each fleet's rows (row, fleet, cell) for an unfished stock, in the last year's gear."""
    fleets = model.gear_under_measures.in_year(some, int(model.future[-1]))
    shares = np.zeros((len(model.history.fleets), len(fleets.parts)))
    for position, part in enumerate(fleets.parts):
        shares[part.fleet, position] = part.share
    history = model.history
    numbers = unfished_cells(history.stock) if isinstance(history, AgeHistory) else 1.0
    return np.asarray(shares @ fleets.rows * numbers)


def _alters_fates(measure: Measure, procedure: Procedure, model: OperatingModel) -> bool:
    """Whether it does so alone, or beside the procedure's other measures."""
    rule, fleets = procedure.rule, model.implementation
    may_ban = isinstance(rule, RetentionBan) or procedure.has_own_rule
    # A floor makes a fleet release fish, unless its effort is known to stay above that.
    least = rule.effort * (1 + fleets.overshoot) if isinstance(rule, NoTac) and not fleets.sd else 0
    may_release = (fleets.floor > least) | may_ban | _has(procedure, measures.RetentionBan)
    for others in ([], [own for own in procedure.measures.values() if own is not measure]):
        before, after = _fates(others, model), _fates([*others, measure], model)
        change = np.abs(after - before).sum(axis=-1) / before[CAPTURED].sum(axis=-1)
        change[KILLED_IF_RELEASED] *= may_release
        if change[[CAPTURED, KEPT, KILLED, KILLED_IF_RELEASED]].max() > NEGLIGIBLE:
            return True
    return False


def _limit_that_bans(limit: measures.SizeLimit, key: str, model: OperatingModel) -> Findings:
    year = int(model.managed[0])
    usual, limited = (model.gear_under_measures.in_year(own, year) for own in ([], [limit]))
    for part, keeps_nothing in zip(limited.parts, limited.keeps_nothing, strict=True):
        if keeps_nothing and not usual.keeps_nothing[part.fleet]:
            yield Finding(
                key,
                f"leaves '{part.name}' next to nothing to keep, so it acts as a retention ban. "
                "Check the unit of its lengths",
            )
