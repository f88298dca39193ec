"""What the age-structured model does at some points, and where the kernels leave it."""

from typing import NamedTuple

from estimators.age_model.kernels import arrays as at
from estimators.age_model.layout.memory import Places
from operating_models.common.settings import Array


class Histories(NamedTuple):
    """What the model does at some points. Each array has a first axis of them."""

    annual: Array  # (year, column), as in a `Trajectory`
    abundance: Array  # (year, index)
    rates: Array  # (year, gear) of F
    log_q: Array  # (index,); NaN for an index with no values
    index_sd: Array  # (index value,)
    births: Array  # (row of `Births`,) log multipliers of recruitment
    numbers: Array  # (cell,) at the start of the year after the last catch
    values: Array  # (slot,)
    mortality: Array  # (era, cell)
    rows: Array  # (recipe, cell)
    totals: Array  # (row of `Work.totals`,)
    costs: Array  # (cost,) as in `Work`, but none for the lengths

    @property
    def infeasibility(self) -> Array:
        """Above 0 if the history cannot take the catch."""
        return self.totals[:, at.INFEASIBILITY]

    @property
    def log_depletion(self) -> Array:
        """Of spawning output in the last catch year."""
        return self.totals[:, at.LOG_DEPLETION]

    def select(self, draws: Array) -> "Histories":
        """Some of them."""
        return Histories(*(values[draws] for values in self))


def history_places(places: Places, gear: at.Gear) -> Histories:
    """In place of each field, its rows of `Target.memory`."""
    work, report = places
    return Histories(
        annual=report.annual,
        abundance=report.abundance,
        rates=work.fishing[at.F_RATE],
        log_q=work.log_q,
        index_sd=work.index_values[at.SD],
        births=work.deviations,
        numbers=work.years[at.NUMBERS, -1],
        values=work.values[at.VALUE],
        mortality=work.mortality,
        rows=work.rows[gear.recipes[:, at.ROW]],
        totals=work.totals,
        costs=work.costs,
    )
