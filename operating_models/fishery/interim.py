"""The years between the end of the data and the start of management, whose catch is stated."""

from typing import Self

import numpy as np
from pydantic import model_validator

from operating_models.common.errors import InputError
from operating_models.common.settings import Array, NonNegative, Settings, YearRange, require_known
from operating_models.fishery.observations import Observations

MOST_YEARS = 20
RECENT_YEARS = 3
ByYear = NonNegative | list[NonNegative]


def recent_split(data: Observations) -> Array:
    """Each fleet's catch (fleet,), in its own unit, for one unit of total weight.

    It is that of the last recorded years that had any catch.
    """
    recent = np.flatnonzero(data.is_recorded & (data.total_catch > 0))[-RECENT_YEARS:]
    return np.asarray(data.catch[recent].sum(axis=0) / (data.total_catch[recent].sum() or 1.0))


class Interim(Settings):
    """Years before management starts, whose catch is known or assumed."""

    years: YearRange
    """First and last year. Management starts in the next. Any that the data cover are skipped."""
    catch: ByYear | dict[str, ByYear] | None = None
    """Their reported catch in weight: one number, one for each year, or either for every fleet.
    Default: the mean of the last three recorded years."""
    observed: bool = True
    """Whether a run's first cycle has these years' indices and lengths, as far as its data lag
    allows. Set false if the first TAC will be set from today's data."""

    @model_validator(mode="after")
    def _has_a_catch_for_each_year(self) -> Self:
        count = self.years[1] - self.years[0] + 1
        if self.years[0] <= MOST_YEARS:
            raise ValueError(f"years are calendar years, and not {self.years}")
        if count > MOST_YEARS:
            raise ValueError(f"years span {count}, and the most is {MOST_YEARS}")
        for own in self.catch.values() if isinstance(self.catch, dict) else [self.catch]:
            if isinstance(own, list) and len(own) != count:
                raise ValueError(f"catch lists {len(own)} values, but years span {count}")
        return self

    def years_after(self, data: Observations) -> Array:
        """Those that the data do not cover."""
        first = int(data.years[-1]) + 1
        if self.years[0] > first:
            raise InputError(
                f"interim.years start in {self.years[0]}, but the data end in {first - 1}. "
                f"Start them in {first}"
            )
        return np.arange(first, self.years[1] + 1)

    def by_fleet(self, data: Observations) -> Array:
        """Their catch (year, fleet) in weight. A total is shared as the last catches were."""
        count, every = len(self.years_after(data)), np.ones(self.years[1] - self.years[0] + 1)
        if isinstance(self.catch, dict):
            require_known(self.catch, data.fleets, "interim.catch")
            if lacking := [name for name in data.fleets if name not in self.catch]:
                raise InputError(f"interim.catch has no value for '{lacking[0]}'. Name every fleet")
            catch = np.column_stack([every * self.catch[name] for name in data.fleets])
        else:
            recent = data.total_catch[data.is_recorded][-RECENT_YEARS:].mean()
            shares = recent_split(data) * np.nan_to_num(data.mean_weight, nan=1.0)
            catch = np.outer(every * (recent if self.catch is None else self.catch), shares)
        return catch[len(catch) - count :]

    def appended(self, data: Observations) -> Observations:
        """The data with these years' catch, and no more of anything else."""
        catch = self.by_fleet(data) / np.nan_to_num(data.mean_weight, nan=1.0)
        more = ((0, len(catch)), (0, 0))
        return data.changed(
            years=np.append(data.years, self.years_after(data)),
            catch=np.vstack([data.catch, catch]),
            indices=np.pad(data.indices, more, constant_values=np.nan),
            se=np.pad(data.se, more),
        )

    def totals(self, data: Observations) -> dict[int, float]:
        """The same for all fleets together, by year."""
        years, catch = self.years_after(data).tolist(), self.by_fleet(data).sum(axis=1).tolist()
        return dict(zip(years, catch, strict=True))
