"""Selectivity is imported as parameters, or else as tables, and is right either way."""

import numpy as np
import pytest
from scipy.special import expit

from mse.stock_synthesis.fishery.checks import replay_gaps
from tests.mse.stock_synthesis.altered import (
    AGES,
    EDGES,
    LENGTHS,
    Report,
    assert_indices_follow_the_run,
)

FIRST_DATA_BIN = 8  # It starts at 26.


def logistic(x, middle, width):
    return 1 / (1 + 19 ** ((middle - x) / width))


def double_normal(p, x=LENGTHS, first=FIRST_DATA_BIN, apex=1.0, apex_scales_last=True):
    """The published formula, on the bins `x`, of which `first` is the first with data."""
    step, at_age = x[1] - x[0], x[0] == 0
    last = len(x) - 1 if p[5] >= -1000 else int(-1000 - p[5]) - (not at_age)
    end = p[0] + step + (0.99 * x[last] - p[0] - step) * expit(p[1])
    up, down = np.exp(-((x - p[0]) ** 2) / np.exp(p[2])), np.exp(-((x - end) ** 2) / np.exp(p[3]))
    rising, falling = apex * up, apex * down
    if p[4] > -999:
        rising = expit(p[4]) + (apex - expit(p[4])) * (up - up[first]) / (1 - up[first])
    if p[5] > -999:
        final = expit(p[5]) * (apex if apex_scales_last else 1)
        falling = apex + (final - apex) * (down - 1) / (down[last] - 1)
    join_1, join_2 = (expit(20 * t / (1 + abs(t))) for t in (x - p[0], x - end))
    curve = rising * (1 - join_1) + join_1 * (apex * (1 - join_2) + falling * join_2)
    if p[4] < -1000:
        curve[: int(-1001 - p[4]) + at_age] = 1e-6
    elif first:
        curve[:first] = curve[first] * (x[:first] / x[first]) ** 2
    curve[last:] = curve[last]
    return curve


def dogleg():
    female = logistic(LENGTHS, 40, 9)
    line = np.where(
        LENGTHS <= 50,
        0.1 + (LENGTHS - 11) / (50 - 11) * (0.4 - 0.1),
        0.4 + (LENGTHS - 50) / (94 - 50) * (-1 - 0.4),
    )
    both = np.array([female, female * np.exp(line)])
    return {"size": [40, 9, 50, 0.1, 0.4, -1], "at_length": both / both.max()}


DOME, CODED, OF_AGE = (
    [45, -2, 5, 5.5, -2, -1],
    [45, -2, 5, 5.5, -1012, -1035],
    [4, -2, 1, 3, -3, -1],
)
SHAPE = {"type": "double-normal", "peak": 45, "top": -2, "ascending": 5, "descending": 5.5}
ENDS = {"first": -2, "last": -1, "first_length": 26}
AGE_SHAPE = {"type": "age-double-normal", "peak": 4, "top": -2, "ascending": 1, "descending": 3}
OFFSET = {"peak": 3, "last": 0.5, "apex": 0.7}


def offset_case(sex, apex_scales_last):
    other = double_normal([48, -2, 5, 5.5, -2, -0.5], apex=0.7, apex_scales_last=apex_scales_last)
    curves = [double_normal(DOME), other][:: 1 if sex == "male" else -1]
    offset = OFFSET | ({} if apex_scales_last else {"apex_scales_last": False})
    gear = {"size": [*DOME, 3, 0, 0, 0.5, 0.7], "at_length": curves}
    return gear, SHAPE | ENDS | {f"{sex}_offset": offset}


CASES = {
    "bin codes": (
        {"size": CODED, "at_length": double_normal(CODED)},
        SHAPE | {"min_length": EDGES[11], "last_length": EDGES[35]},
    ),
    "pattern 24 with an offset": offset_case("female", True),
    "pattern 2 with an offset": offset_case("male", False),
    "dogleg": (
        dogleg(),
        {"type": "logistic", "length_50": 40, "width": 9}
        | {
            "dogleg": {"sex": "male", "start": 11, "bend": 50, "end": 94}
            | {"at_start": 0.1, "at_bend": 0.4, "at_end": -1}
        },
    ),
    "age logistic from age 1": (
        {"age": [3, 2], "at_age": logistic(AGES, 3, 2) * (AGES > 0)},
        {"type": "age-logistic", "age_50": 3, "width": 2, "min_age": 1},
    ),
    "age double normal with codes": (
        {"age": [4, -2, 1, 3, -1002, -1012]}
        | {"at_age": double_normal([4, -2, 1, 3, -1002, -1012], AGES, 0)},
        AGE_SHAPE | {"min_age": 2, "last_age": 12},
    ),
    "length times age": (
        {"size": DOME, "at_length": double_normal(DOME)}
        | {"age": OF_AGE, "at_age": double_normal(OF_AGE, AGES, 0)},
        SHAPE | ENDS | {"by_age": AGE_SHAPE | {"first": -3, "last": -1}},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_each_pattern_is_written_as_its_parameters(case):
    gear, expected = CASES[case]
    draft = Report().with_survey(lambda year: gear).convert()
    assert draft.model["selectivity"]["SURVEY1"] == expected
    assert_indices_follow_the_run(draft)


def mirror(lengths=1.0, ages=1.0):
    report = Report()
    printed = next(row for row in report.rows("LEN_SELEX", "Factor") if row["Yr"] == "2011")
    gear = {"at_length": np.array(list(printed.values())[5:], float) * lengths, "at_age": ages}
    return report.with_survey(lambda year: gear).convert()


def test_a_whole_mirror_shares_the_curve():
    model = mirror().model
    assert "SURVEY1" not in model["selectivity"]
    assert model["indices"]["SURVEY1"]["selectivity"] == "FISHERY"


def test_a_mirror_of_a_range_shares_the_parameters():
    draft = mirror(abs(LENGTHS - 50) < 20, 1.0 * (AGES > 0))
    limits = {"min_length": 30, "max_length": 70, "min_age": 1}
    assert draft.model["selectivity"]["SURVEY1"] == {"type": "mirror", "curve": "FISHERY"} | limits
    assert_indices_follow_the_run(draft)


@pytest.mark.parametrize(("forecast", "last_change"), [(44, {}), (36, {"2023": 36})])
def test_a_block_carries_on_or_ends_as_in_the_runs_forecast(forecast, last_change):
    def gear(year):
        middle = 36 if year < 2016 else 44 if year < 2023 else forecast
        return {"size": [middle * (year < 2023), 5 * (year < 2023)]} | {
            "at_length": logistic(LENGTHS, middle, 5)
        }

    draft = Report().with_survey(gear).convert()
    expected = {"value": 36, "from": {"2016": 44} | last_change}
    assert draft.model["selectivity"]["SURVEY1"]["length_50"] == expected
    assert_indices_follow_the_run(draft)


def test_a_forecast_that_no_parameters_give_is_noted():
    def gear(year):
        curves = {middle: logistic(LENGTHS, middle, 5) for middle in (36, 44)}
        if year > 2022:
            return {"at_length": (curves[36] + 3 * curves[44]) / 4}
        return {"size": [middle := 36 if year < 2020 else 44, 5], "at_length": curves[middle]}

    draft = Report().with_survey(gear).sub(r"From: 2022 -", "From: 2019 -").convert()
    assert draft.model["selectivity"]["SURVEY1"]["length_50"]["from"] == {"2020": 44, "2023": 42}
    assert any("SURVEY1 is a mean of curves" in note for note in draft.notes)


def test_forms_that_we_lack_become_tables_in_files():
    def gear(year):
        wave = 0.6 + 0.4 * np.sin(LENGTHS / (9 if year < 2017 else 12))
        steps = np.array([[1.0], [0.5]]) / (1 + AGES // 4)
        return {"size": DOME, "at_length": [wave, wave**2], "age": [3, 2], "at_age": steps}

    draft = Report().with_survey(gear).convert()
    male = draft.model["selectivity"]["SURVEY1"]["male"]
    assert male["type"] == "at-length"
    assert male["values"]["from"]["2017"]["file"] == "at-length.csv"
    assert male["by_age"]["values"]["file"] == "at-age.csv"
    assert sum("SURVEY1 is a table" in note for note in draft.notes) == 2
    assert_indices_follow_the_run(draft)


def test_without_parameters_blocks_and_discards_are_replayed_from_tables():
    draft = Report("simple-options").sub(r"^selparm\(Size\)", "Other").convert()
    assert draft.model["discards"]["FISHERY"]["retention"]["female"]["type"] == "at-length"
    assert max(replay_gaps(draft).values()) < 1e-4
    assert_indices_follow_the_run(draft)


def test_a_curve_that_misses_the_runs_values_at_age_gives_way_to_them():
    report = Report("simple-options").sub(r"^(Asel2 1 2016 1 1 \S+ \S+ +)\S+", r"\g<1>0.5")
    draft = report.convert()
    assert draft.model["selectivity"]["FISHERY"]["female"]["type"] == "at-age"
    assert "discards" not in draft.model
    assert max(replay_gaps(draft).values()) < 1e-4


def test_the_forecast_keeps_the_discard_mortality_behind_its_placeholders():
    discards = Report("big-skate-2019").convert().model["discards"]
    assert list(discards) == ["Fishery_current"]
    assert discards["Fishery_current"]["mortality"] == 0.5
