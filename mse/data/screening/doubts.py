"""Values and names that are used as they stand, but are unlikely to be what was meant."""

import re
from collections.abc import Collection
from difflib import SequenceMatcher
from itertools import combinations

import numpy as np

from mse.common.wording import span
from mse.data.screening.values import FEWEST_YEARS, Role, shared_values
from mse.data.sheets.cells import fold
from mse.data.sheets.headings import letters
from mse.data.sheets.numbers import likely_missing_codes
from mse.data.sheets.remarks import doubt
from mse.data.tables.series import Series
from operating_models.common.settings import Array

OUTLIER_RATIO = 10  # Values this many times beyond all the rest are doubted.
LEAST_MEAN_SE, MOST_MEAN_SE = 0.02, 1.5  # The range of a believable mean log SE.
NATURAL_SCALE = 'SEs in the units of the index need data.se_scale = "natural"'


def _outlying_years(values: dict[int, float], gap: float) -> list[int]:
    """Split the sorted values at their largest ratio; if it reaches `gap`, the smaller group."""
    years = sorted((year for year, value in values.items() if value > 0), key=values.__getitem__)
    if len(years) < 4:
        return []
    steps = np.diff(np.log([values[year] for year in years]))
    cut = int(steps.argmax()) + 1
    fewer = years[:cut] if 2 * cut < len(years) else years[cut:]
    return sorted(fewer) if steps.max() >= np.log(gap) else []


def _missing_code_hint(value: float) -> str:
    return f"If it stands for no value, give the table missing = {value:g}"


def _doubt_values(where: str, values: dict[int, float], years: list[int], question: str) -> None:
    rest = [value for year, value in values.items() if year not in years and value > 0]
    more = f", and so are those of {span(years[1:])}" if len(years) > 1 else ""
    doubt(
        f"{where}: {values[years[0]]:g} in {years[0]} is far from the other values "
        f"({min(rest):.3g} to {max(rest):.3g}){more}. It was used as it is. {question}"
    )


def doubt_catches(fleets: list[Series], years: Array) -> None:
    """Warn of codes for missing values, and of outliers in the total catch.

    Outliers in one fleet are normal, as fleets start and stop. So are a few very low totals, as
    fisheries start small.
    """
    total = {year: sum(own.values.get(year, 0) for own in fleets) for year in years.tolist()}
    coded = [(own, found) for own in fleets if (found := likely_missing_codes(own.values))]
    for own, found in coded:
        _doubt_values(
            own.where(found[0]), own.values, found, _missing_code_hint(own.values[found[0]])
        )
    far = _outlying_years(total, OUTLIER_RATIO)
    is_high = far and total[far[0]] > np.median([own for own in total.values() if own > 0])
    if not coded and far and (is_high or len(_outlying_years(total, 10 * OUTLIER_RATIO)) > 2):
        largest = max(fleets, key=lambda own: own.values.get(far[0], 0))
        place = largest.where(far[0]) + ", in the total" * (len(fleets) > 1)
        _doubt_values(place, total, far, "Is it a slip, or in another unit?")


def doubt_indices(indices: list[Series], years: Array, absolute: Collection[str]) -> None:
    """Warn of outliers, single values and duplicates.

    `absolute` has the folded names of the indices with a prior on q.
    """
    for own in indices:
        if far := likely_missing_codes(own.values) or _outlying_years(own.values, OUTLIER_RATIO):
            question = f"Is it in another unit? {_missing_code_hint(own.values[far[0]])}"
            _doubt_values(own.where(far[0]), own.values, far, question)
        if len(own.values) == 1 and len(years) >= FEWEST_YEARS and fold(own.name) not in absolute:
            doubt(
                f"{own.where(next(iter(own.values)))}: this is the only value of index "
                f"'{own.name}', so it says nothing of the trend unless its q has a prior. Is the "
                "name misspelt?"
            )
    for first, second in combinations(indices, 2):
        one, other = np.log(shared_values(first, second))
        if len(one) >= FEWEST_YEARS and np.std(one - other) < 0.02 * np.std(one):
            doubt(
                f"{first.file}: '{first.name}' and '{second.name}' are the same but for their "
                "scale, so one index counts twice. Choose with columns = [...]"
            )


def doubt_names(series: list[Series], role: Role) -> None:
    """Warn of names so alike that a typing slip may have split one series in two."""
    for first, second in combinations(series, 2):
        one, other = letters(first.name), letters(second.name)
        if re.findall(r"\d+", first.name) != re.findall(r"\d+", second.name):
            continue
        is_fragment = min(len(first.values), len(second.values)) <= 3
        is_slip = (
            bool(first.heading)
            and is_fragment
            and not first.values.keys() & second.values.keys()
            and SequenceMatcher(None, one, other).ratio() >= 0.85
        )
        if one == other or is_slip:
            doubt(
                f"{first.file}: '{first.name}' and '{second.name}' were read as two "
                f"{'indices' if role == 'index' else 'fleets'}. If they are one, spell them alike"
            )


def doubt_errors(errors: Series, given: dict[int, float], kind: str) -> None:
    """Warn of SEs or CVs of zero, or with an unlikely mean. `given` has those in use, by year."""
    positive = [error for error in given.values() if error > 0]
    if not positive:  # The estimator must then supply a variance of its own, or refuse.
        return
    if zeros := sorted(year for year, error in given.items() if error == 0):
        doubt(
            f"{errors.where(zeros[0])}: the {kind} is 0 in {span(zeros)}, so the index counts as "
            "exact then. Give it a value, or leave it blank to use the mean"
        )
    if not LEAST_MEAN_SE <= (mean := np.mean(positive)) <= MOST_MEAN_SE:
        doubt(
            f"{errors.place}: a mean {kind} of {mean:.2g} was used as it is, though it is very "
            f"{'small' if mean < LEAST_MEAN_SE else 'large'}. Is it on the log scale? "
            + NATURAL_SCALE
        )


def rise_together(index: Series, errors: Series) -> bool:
    """Whether errors rise in proportion to their index, as SEs on the natural scale do."""
    values = shared_values(index, errors)
    logs = np.log(values[:, (values > 0).all(axis=0)])
    if logs.shape[1] < FEWEST_YEARS or np.std(logs, axis=1).min() < 0.05:
        return False
    log_index, log_errors = logs
    slope, correlation = np.polyfit(log_index, log_errors, 1)[0], np.corrcoef(logs)[0, 1]
    # A short series can be correlated by chance.
    return bool(slope > 0.6 and correlation > (0.75 if logs.shape[1] >= 2 * FEWEST_YEARS else 0.95))
