"""A run's benchmark years, and its reference points beside ours."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mse.stock_synthesis.benchmarks.causes import explain
from mse.stock_synthesis.benchmarks.reading import (
    Points,
    Years,
    benchmark_years,
    by_fleet,
    printed_points,
)
from mse.stock_synthesis.benchmarks.yield_curve import YieldCurve
from mse.stock_synthesis.draft import Draft, six_figures
from operating_models.age_structured.population import AgePopulation
from operating_models.common.errors import warn
from operating_models.common.settings import Array
from operating_models.common.variation import changes_in

LARGEST_GAP = 0.01  # A larger relative difference needs an explanation.
RECENT_YEARS = 3  # A mix of fleets from longer ago than this may no longer hold.
SAME_MIX = 1e-4  # The largest difference in a fleet's share of F that rounding can give.


class ReferenceComparison(NamedTuple):
    """The run's reference points and ours."""

    table: pd.DataFrame  # `quantity`, `stock_synthesis` and `ours`.
    explanations: list[str]  # A sentence for each gap.


def add_benchmark_years(draft: Draft) -> None:
    """Write the years that set the reference points."""
    years = benchmark_years(draft.run)
    if years is None:
        if np.isfinite(printed_points(draft.run).MSY):
            draft.notes.append(
                "The run's benchmark years are not known, as neither Forecast-report.sso nor "
                "forecast.ss beside it gives them. Reference points use the last ten years; "
                "set operating_model.reference_years to change that."
            )
        _avoid_years_without_fishing(draft, Years(*draft.run.years[-10:][[0, -1]]))
        return
    mix = _years_of_mix(draft, years.relative_f)
    draft.model["reference_years"] = list(mix)
    _avoid_years_without_fishing(draft, mix)
    first, last = draft.model["reference_years"]
    if last < draft.run.years[-1] - RECENT_YEARS:
        draft.notes.append(
            f"The run's benchmarks use the fleets of {first} to {last}, and those years also set "
            "the fleets' future effort and shares. For others, change reference_years."
        )
    changing = {place[0] for place in changes_in(draft.scenario().resolved(draft.model, "model"))}
    for key, own, tables in (
        ("selectivity", years.selectivity, {"selectivity", "discards"}),
        ("mortality", years.biology, {"biology"}),
    ):
        if tables & changing and list(own) != draft.model["reference_years"]:
            draft.model[f"reference_{key}_years"] = list(own)


def _rates(draft: Draft) -> Array:
    """F as (year, fleet)."""
    return np.column_stack([draft.run.by_fleet("f", fleet) for fleet in draft.fleets])


def _total_rates(rates: Array, years: Array, span: Years) -> Array:
    return np.asarray(rates[(years >= span.first) & (years <= span.last)].sum(axis=0))


def _years_of_mix(draft: Draft, stated: Years) -> Years:
    """The stated years, unless it is others that give the relative F that the run printed."""
    printed = by_fleet(draft.run, "Bmark_relF", draft.fleets)
    if printed is None or not printed.any():
        return stated
    rates, years = _rates(draft), draft.run.years
    latest_first = years[::-1].tolist()
    others = (
        Years(first, last) for last in latest_first for first in latest_first if first <= last
    )
    for span in (stated, *others):
        total = _total_rates(rates, years, span) * (printed > 0)
        if total.any() and np.abs(total / total.sum() - printed / printed.sum()).max() < SAME_MIX:
            return span
    draft.notes.append(
        "No span of years has the mix of fleets that the run's benchmarks use, as when the "
        f"forecast file lists it. Reference points use that of {stated.first} to {stated.last}."
    )
    return stated


def _avoid_years_without_fishing(draft: Draft, span: Years) -> None:
    """Years with no F have no mix of fleets, so take the last year that has one."""
    rates, years = _rates(draft), draft.run.years
    if rates.any() and not _total_rates(rates, years, span).any():
        last = int(years[rates.any(axis=1)][-1])
        draft.model["reference_years"] = [last, last]
        draft.notes.append(
            f"Nothing was caught from {span.first} to {span.last}, so reference points use the "
            f"fleets of {last}."
        )


def compare_references(draft: Draft) -> ReferenceComparison:
    """Set the run's MSY, SBmsy and SPRmsy beside ours, and explain each gap above 1%."""
    replay, theirs = draft.replay(), printed_points(draft.run)
    points, population = replay.initial_references, replay.population
    assert isinstance(population, AgePopulation)
    ours = Points(*six_figures(np.array([points.msy[0], points.sbmsy[0], points.spr_msy[0]])))
    table = pd.DataFrame({"quantity": Points._fields, "stock_synthesis": theirs, "ours": ours})
    if np.isnan(theirs).all():
        return ReferenceComparison(table, ["The run has no reference points to compare ours with."])
    gaps = {
        name: _gap(name, own, other)
        for name, own, other in zip(Points._fields, ours, theirs, strict=True)
        if not abs(own - other) <= LARGEST_GAP * other
    }
    if not gaps:
        return ReferenceComparison(table, [])
    stock = population.model.reference_stock
    curve = YieldCurve(stock, float(population.r0[0]), population.pattern[0])
    explanation = explain(draft, curve)
    if explanation is None:
        doubt = "we do not know why"
        if benchmark_years(draft.run) is None:
            doubt = "it may be because the run's benchmark years are not known"
        warn(f"{'; '.join(gaps.values())}, and {doubt}. Check before you rely on either")
        return ReferenceComparison(
            table, [f"{_sentence(gap)}, and {doubt}." for gap in gaps.values()]
        )
    because = ", and because ".join(cause.clause for cause in explanation.causes)
    if explanation.has_old_equilibrium:
        warn(f"{'; '.join(gaps.values())}, because {because}. Status against MSY will differ too")
    sentences: list[str] = []
    for name, gap in gaps.items():
        text = f"{_sentence(gap)}, {'for the same reason' if sentences else f'because {because}'}."
        if name != "SPRmsy" or not explanation.takes_spr:
            way = "At the run's SPR" if explanation.takes_spr else "Worked out in the run's way"
            text += f" {way}, ours is {getattr(explanation.recomputed, name):.6g}."
        sentences.append(text)
    return ReferenceComparison(table, sentences)


def _gap(name: str, ours: float, theirs: float) -> str:
    if not theirs > 1e-6 * ours:
        return f"our {name} is {ours:.6g}, where the run has {theirs:.6g}"
    side = "higher" if ours > theirs else "lower"
    return f"our {name} is {abs(ours / theirs - 1):.1%} {side} than the run's {theirs:.6g}"


def _sentence(clause: str) -> str:
    return clause[0].upper() + clause[1:]
