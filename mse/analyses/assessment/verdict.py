"""Whether an assessment has converged, and its cautions: as warnings and as attributes."""

from collections.abc import Sequence
from typing import NotRequired, TypedDict

from mse.analyses.assessment.grid import pooling_weights
from mse.analyses.fit_warnings import warn_of_fit
from mse.results.fits import left_out
from mse.scenario.grid import Cell

NOTHING_TO_POOL = "no grid cell with any weight has converged"


class Verdict(TypedDict):
    """The attributes of the results that record convergence."""

    weight_left_out: NotRequired[float]  # That of the cells that failed, if any did.
    converged: int  # 1 or 0, because netCDF has no booleans.
    problem: str  # Empty if it has converged.


def record_convergence(
    problem: str, cells: Sequence[Cell], cell_problems: Sequence[str]
) -> Verdict:
    """Warn of every failure, and give the attributes that record it.

    `problem` is that of the scenario as written. Without a grid there are no `cell_problems`.
    """
    if not any(cell_problems):
        return _verdict(problem)
    failed = [(cell, own) for cell, own in zip(cells, cell_problems, strict=True) if own]
    lost = sum(cell.weight for cell, _ in failed)
    first_cell, first_problem = failed[0]
    warn_of_fit(
        f"{left_out(cell_problems)}. They had {lost:.0%} of the weight; "
        f"the first is {first_cell.name}: {first_problem}"
    )
    if not pooling_weights(cells, cell_problems).any():
        problem = "; ".join(filter(None, (problem, NOTHING_TO_POOL)))
    return {"weight_left_out": lost, **_verdict(problem)}


def _verdict(problem: str) -> Verdict:
    if problem:
        warn_of_fit(f"the fit has NOT converged: {problem}")
    return Verdict(converged=int(not problem), problem=problem)


def record_cautions(
    cautions: Sequence[str], cells: Sequence[Cell], cell_cautions: Sequence[str]
) -> str:
    """Warn of the cautions of the scenario as written and of its grid; return a line for each."""
    lines = list(cautions)
    if flagged := [(cell, own) for cell, own in zip(cells, cell_cautions, strict=False) if own]:
        first_cell, first_caution = flagged[0]
        lines.append(
            f"the fits of {len(flagged)} of {len(cells)} grid cells need caution. "
            f"In the first, {first_cell.name}, {first_caution}"
        )
    for line in lines:
        warn_of_fit(line)
    return "\n".join(" ".join(line.split()) for line in lines)
