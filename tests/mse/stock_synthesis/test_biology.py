"""A run's biology as our keys."""

import copy
import functools
import re

import numpy as np
import pytest
from scipy import special, stats

from mse.scenario.column_references import with_columns_read
from mse.stock_synthesis.biology import add_biology
from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.life_history.mortality import read_mortality
from mse.stock_synthesis.report_file import ReportFile
from mse.stock_synthesis.run import SynthesisRun
from operating_models.stock.biology import Biology, Schedules
from tests.helpers import shared

EDGES = np.arange(10.0, 95.0, 2.0)  # The bins of simple-3.30.
LENGTHS, AGES = EDGES + 1, np.arange(21.0)
WEIGHTS = 2.44e-6 * LENGTHS**3.34694


@functools.cache
def opened(name):
    return SynthesisRun(ReportFile.open(shared(f"ss3/{name}")))


def drafted(run):
    draft = Draft(run)
    add_biology(draft)
    return draft


def assert_gives_what_was_printed(draft):
    keys = with_columns_read(draft.model["biology"], draft.files, "biology")
    life, printed = Schedules(Biology.model_validate(keys)), draft.run.at_age
    for n, sex in enumerate(life.sexes):
        np.testing.assert_allclose(life.mortality(sex), printed("m")[n], rtol=1e-5)
        for label, time in (("beg", 0.0), ("mid", 0.5)):
            ours = *life.sizes(sex, time), life.weight(sex, time)
            expected = [printed(f"{column}_{label}")[n] for column in ("len", "sd", "wt")]
            np.testing.assert_allclose(ours, expected, rtol=1e-4)
    spawning = printed("mat*fecund")[0]
    np.testing.assert_allclose(life.spawning(), spawning, rtol=1e-4, atol=1e-6 * spawning.max())


@pytest.mark.parametrize(
    ("name", "unit", "key"),
    [
        ("bc-dogfish-A0", "pups", "litter_slope"),
        ("big-skate-2019", "mature-biomass", "maturity"),
        ("na-blue-3.24", "pups", "litter_size"),
        ("na-mako-2025-s1", "pups", "settlement"),
        ("sandbar", "pups", "spawning_at_age"),
        ("simple-3.30.01", "mature-biomass", "maturity"),
        ("ssmse-cod", "mature-biomass", "maturity"),
        ("whitetip-2025", "pups", "litter_size"),
    ],
)
def test_parameters_give_the_printed_biology(name, unit, key):
    draft = drafted(opened(name))
    biology = draft.model["biology"]
    assert biology["spawning_output"] == unit
    assert key in biology
    assert all("linf" in biology[sex] for sex in ("female", "male") if sex in biology)
    assert_gives_what_was_printed(draft)


def altered(printed=(), columns=None, parameters=None):
    """simple-3.30, with other text in Growth_Parameters and other biology for both sexes."""
    run = copy.copy(opened("simple-3.30"))
    lines = list(run.report.lines)
    start = run.report.find("Growth_Parameters") + 1
    headings = lines[start].split()
    for n in (start + 1, start + 2):
        row = dict(zip(headings, lines[n].split(), strict=True)) | dict(printed)
        lines[n] = " ".join(map(str, row.values()))
    run.report = ReportFile(run.report.path, lines)
    run.biology = run.biology.assign(**{k: np.tile(v, 2) for k, v in (columns or {}).items()})
    run.parameters = run.parameters | (parameters or {})
    return run


def key_of(mean, sd):
    return np.diff(stats.norm.cdf(EDGES[1:], mean[:, None], sd[:, None]), prepend=0, append=1)


def test_options_that_are_not_printed_are_found():
    """Richards growth from age 1.5, a plus group that decays, and SD by age with some added."""
    columns = {}
    for label, time in (("beg", 0.0), ("mid", 0.5)):
        age = AGES + time
        mean = (80**0.7 + (25**0.7 - 80**0.7) * np.exp(-0.12 * (age - 1.5))) ** (1 / 0.7)
        mean = np.where(age < 1.5, 10 + 15 * age / 1.5, mean)
        if not time:
            older = 80 + (mean[-1] - 80) * np.exp(-0.12 * np.arange(41))
            plus = np.average(older, weights=np.exp(-0.15 * np.arange(41)))
        mean[-1] = (80**0.7 + (plus**0.7 - 80**0.7) * np.exp(-0.12 * time)) ** (1 / 0.7)
        sd = 0.1 + np.interp(age, [1.5, 15], [2, 6])
        columns |= {f"len_{label}": mean, f"sd_{label}": sd}
        columns[f"wt_{label}"] = key_of(mean, sd) @ WEIGHTS
    printed = {"A1": 1.5, "A2": 15, "L_a_A1": 25, "K": 0.12, "Linf": 80, "CVmin": 2, "CVmax": 6}
    shapes = {"Richards_Fem_GP_1": 0.7, "Richards_Mal_GP_1": 0.0}
    draft = drafted(altered(printed, columns, shapes))
    biology = draft.model["biology"]
    assert biology["plus_group"] == {"decay": 0.15, "growth": "curve"}
    expected = {"richards": 0.7, "length_sd": [2, 6], "spread_by": "age", "added_sd": 0.1}
    assert expected.items() <= biology["male"].items()
    assert_gives_what_was_printed(draft)


@pytest.mark.parametrize(
    "eggs",
    [
        WEIGHTS * (3 + 0.4 * WEIGHTS),
        3 * LENGTHS**0.4,
        3 * WEIGHTS**0.4,
        3 + 0.4 * LENGTHS,
        3 + 0.4 * WEIGHTS,
    ],
)
@pytest.mark.parametrize("by", ["length", "age"])
def test_each_form_of_fecundity_and_maturity_is_found(eggs, by):
    run = opened("simple-3.30")
    key = key_of(run.at_age("len_beg")[0], run.at_age("sd_beg")[0])
    if by == "length":
        spawning = key @ (eggs * special.expit(0.25 * (LENGTHS - 55))) * (AGES > 0)
    else:
        spawning = key @ eggs * special.expit(0.25 * (AGES - 8)) * (AGES > 2)
    printed = {"Fec1": 3, "Fec2": 0.4, "Mat1": 55 if by == "length" else 8}
    draft = drafted(altered(printed, {"mat*fecund": spawning}))
    assert by in draft.model["biology"]["maturity"]
    assert draft.model["biology"]["litter_size"] == 3
    assert_gives_what_was_printed(draft)


def test_what_the_parameters_do_not_give_becomes_a_table():
    draft = drafted(altered({"K": 0.143, "Mat1": 54}))
    biology = draft.model["biology"]
    assert "linf" not in biology["female"]
    assert "at_length" in biology["maturity"]
    assert any("length at age is a table" in note for note in draft.notes)
    assert_gives_what_was_printed(draft)


def test_a_block_in_m_is_found_in_either_layout_of_report():
    run = opened("bc-dogfish-B2")
    later = pytest.approx(0.065 * np.exp(0.01), rel=1e-6)
    expected = {"value": 0.065, "from": {"2010": later}}
    assert drafted(run).model["biology"]["male"]["mortality"] == expected
    older = copy.copy(run)
    lines = [re.sub("^Natural_Mortality", "Unprinted", line) for line in run.report.lines]
    older.report = ReportFile(run.report.path, lines)
    assert read_mortality(older).forecast is None
    assert drafted(older).model["biology"]["male"]["mortality"] == expected
