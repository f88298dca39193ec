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
from mse.data.sheets.numbers import likely_codes
from mse.data.sheets.remarks import doubt
from mse.data.tables.series import Series
from operating_models.common.settings import Array

GAP = 10  # Values this many times beyond all the rest are doubted.
LEAST_MEAN_SE, MOST_MEAN_SE = 0.02, 1.5  # The range of a believable mean log SE.
NATURAL_SCALE = 'SEs in the units of the index need data.se_scale = "natural"'


def _far_off(values: dict[int, float], gap: float) -> list[int]:
    """The years on the smaller side of the widest gap among the values, if it is wide enough."""
    years = sorted((year for year, value in values.items() if value > 0), key=values.__getitem__)
    if len(years) < 4:
        return []
    steps = np.diff(np.log([values[year] for year in years]))
    cut = int(steps.argmax()) + 1
    fewer = years[:cut] if 2 * cut < len(years) else years[cut:]
    return sorted(fewer) if steps.max() >= np.log(gap) else []


def _if_code(value: float) -> str:
    return f"If it stands for no value, give the table missing = {value:g}"


def _doubt_values(where: str, values: dict[int, float], years: list[int], question: str) -> None:
    rest = [value for year, value in values.items() if year not in years and value > 0]
    more = f", and so are those of {span(years[1:])}" if len(years) > 1 else ""
    doubt(
        f"{where}: {values[years[0]]:g} in {years[0]} is far from the other values "
        f"({min(rest):.3g} to {max(rest):.3g}){more}. It was used as it is. {question}"
    )


def doubt_catches(fleets: list[Series], years: Array) -> None:
    """Fleets start and stop, and fisheries start small, so only a leap in the total is odd."""
    total = {year: sum(own.values.get(year, 0) for own in fleets) for year in years.tolist()}
    coded = [(own, found) for own in fleets if (found := likely_codes(own.values))]
    for own, found in coded:
        _doubt_values(own.where(found[0]), own.values, found, _if_code(own.values[found[0]]))
    far = _far_off(total, GAP)
    is_high = far and total[far[0]] > np.median([own for own in total.values() if own > 0])
    if not coded and far and (is_high or len(_far_off(total, 10 * GAP)) > 2):
        chief = max(fleets, key=lambda own: own.values.get(far[0], 0))
        place = chief.where(far[0]) + ", in the total" * (len(fleets) > 1)
        _doubt_values(place, total, far, "Is it a slip, or in another unit?")


def doubt_indices(indices: list[Series], years: Array, absolute: Collection[str]) -> None:
    """Look at the values that will be fitted. `absolute` names, folded, those with a prior on q."""
    for own in indices:
        if far := likely_codes(own.values) or _far_off(own.values, GAP):
            question = f"Is it in another unit? {_if_code(own.values[far[0]])}"
            _doubt_values(own.where(far[0]), own.values, far, question)
        if len(own.values) == 1 and len(years) >= FEWEST_YEARS and fold(own.name) not in absolute:
            doubt(
                f"{own.where(next(iter(own.values)))}: this is the only value of index "
                f"'{own.name}', so it says nothing of the trend unless its q has a prior. Is the "
                "name misspelt?"
            )
    for first, second in combinations(indices, 2):
        logs = np.log(shared_values(first, second))
        if logs.shape[1] >= FEWEST_YEARS and np.std(logs[0] - logs[1]) < 0.02 * np.std(logs[0]):
            doubt(
                f"{first.file}: '{first.name}' and '{second.name}' are the same but for their "
                "scale, so one index counts twice. Choose with columns = [...]"
            )


def doubt_names(series: list[Series], role: Role) -> None:
    """A slip in a long table's label splits a series in two."""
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
    """`given` has the SEs or CVs that will be used, in the years of the index."""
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
    """A log SE seldom rises with its index. One on the natural scale rises in proportion."""
    values = shared_values(index, errors)
    logs = np.log(values[:, (values > 0).all(axis=0)])
    if logs.shape[1] < FEWEST_YEARS or np.std(logs, axis=1).min() < 0.05:
        return False
    slope, correlation = np.polyfit(logs[0], logs[1], 1)[0], np.corrcoef(logs)[0, 1]
    # A short series can be correlated by chance.
    return bool(slope > 0.6 and correlation > (0.75 if logs.shape[1] >= 2 * FEWEST_YEARS else 0.95))
