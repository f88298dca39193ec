"""`mse init` on a user's tables: the scenario runs, says what it guessed, and can be built on."""

import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mse
from mse.__main__ import main
from tests.helpers import YEARS, shared, table

CATCH = np.linspace(20, 150, 20).round()
AWKWARD = ['JPN.II "late"', "Côte d'Ivoire\n[grid]", "日本 \\ #1"]


def stock_index():
    """A Schaefer stock with r = 0.2 and K = 1,500, seen with some error."""
    biomass = [1500.0]
    for catch in CATCH[:-1]:
        biomass.append(biomass[-1] * (1.2 - 0.2 * biomass[-1] / 1500) - catch)
    return np.array(biomass) / 1000 * np.random.default_rng(1).lognormal(0, 0.1, len(CATCH))


def start(**more):
    tables = {"catch": table(LL=CATCH), "indices": table(JPN=stock_index())}
    return mse.init("stock", **tables | more)


def switch_on(file, first, last="\n\n"):
    """Remove the first "# " of some lines, as the file tells its reader to."""
    before, found, rest = file.read_text(encoding="utf-8").partition(f"\n# {first}")
    block, gap, after = (found + rest).partition(last)
    file.write_text(before + re.sub(r"(?m)^# ?", "", block) + gap + after, encoding="utf-8")


def switch_to_ages(file):
    text = file.read_text(encoding="utf-8")
    file.write_text(re.sub(r"(?m)^\[operating_model\]\n(.+\n)+", "", text), encoding="utf-8")
    switch_on(file, "[operating_model]\n")


def cli(words):
    with pytest.raises(SystemExit) as stop:
        main(shlex.split(words))
    return stop.value.code


@pytest.mark.filterwarnings("ignore:.*draws that sit on depletion_bounds")
@pytest.mark.parametrize("changes", [{}, {"indices": None}], ids=["index", "catch-only"])
def test_the_scenario_runs_as_written_and_its_report_says_that_it_is_a_guess(changes):
    file = start(**changes)
    mse.run(file, replicates=1, workers=1)
    mse.simtest(file, replicates=1, workers=1)
    mse.project(file, workers=1)
    mse.advise(file, out="advice")
    page = Path("advice/report.html").read_text(encoding="utf-8")
    assert "stock (DRAFT, with guessed values)" in page and "are GUESSES" in page
    assert ("THERE IS NO INDEX" in page) == bool(changes)


def test_the_assessment_covers_the_stock_that_gave_the_data():
    mse.assess(mse.load_scenario(start(), {"assessment.peels": 0}), workers=1, out="fit")
    summary = pd.read_csv("fit/summary.csv", index_col="quantity")
    for name, truth in {"K": 1500, "r": 0.2, "msy": 75}.items():
        assert summary.lower[name] < truth < summary.upper[name]


def test_a_procedure_can_be_tuned_with_no_edit():
    tuned = mse.tune(start(), procedure="constant-catch", workers=1).query("stage == 'tuned'")
    assert 0.6 <= tuned.achieved.item() <= 0.65


def test_every_value_about_the_animal_is_marked_as_a_guess():
    tables = re.split(r"(?m)^(?:# )?(?=\[)", start().read_text())
    about = ("[estimators", "[operating_model", "[life_history", "[implementation")
    lines = [line for own in tables if own.startswith(about) for line in own.splitlines()]
    keys = [re.match(r"(?:# )?(\w+) = ", own) for own in lines if "# GUESS" not in own]
    assert {own[1] for own in keys if own} == {"type", "extra_variance"}


def test_the_life_history_and_bycatch_blocks_can_be_switched_on():
    file = start()
    switch_on(file, "[life_history]")
    switch_on(file, "[implementation]")
    scenario = mse.load_scenario(file, {"estimators.spm.r": "life-history"})
    assert "life_history" in mse.check(scenario)
    assert scenario.settings.implementation.effort_floor == 0.8


def test_awkward_names_stay_text():
    catch = table(**{AWKWARD[0]: CATCH, AWKWARD[1]: CATCH[::-1]})
    catch.to_csv(name := "catch 'e\u0301' #1.csv", index=False)
    indices = table(**{AWKWARD[2]: stock_index(), "all": stock_index()[::-1]})
    file = mse.init("año '1'", catch=name, indices=indices)
    fleets = (AWKWARD[0], "Côte d'Ivoire [grid]")
    data = mse.load_scenario(file).data
    assert (data.fleets, data.index_names) == (fleets, (AWKWARD[2], "all"))
    switch_to_ages(file)
    model = tomllib.loads(file.read_text(encoding="utf-8"))["operating_model"]
    assert model["fleets"] == dict.fromkeys(fleets, "all-others")
    assert model["indices"] == {
        name: {"selectivity": "all-others", "unit": "numbers"} for name in data.index_names
    }


def test_the_age_structured_block_runs_on_the_scale_of_the_production_model():
    file = start(indices=table(**{AWKWARD[0]: stock_index()}))
    switch_to_ages(file)
    scales = mse.check(file)["prior_unfished_biomass"].set_index("model")["median"]
    assert set(scales.index) == {"estimators.spm", "estimators.aspm", "operating_model"}
    np.testing.assert_allclose(scales, 2 * CATCH.max() / 0.15, rtol=1e-6)
    results = mse.run(file, procedures=["constant-catch"], replicates=2, workers=1)
    assert np.isfinite(results.sb_sbmsy).all()


def sampled_lengths():
    """Fish of about 70 cm, which a shark of the template's own size could not have given."""
    edges = np.arange(40, 105, 5)
    counts = (1000 * stats.norm.pdf(edges, 70, 12)).round()
    return table(YEARS[-5:], fleet="LL", **dict(zip(map(str, edges), counts, strict=True)))


def test_the_age_structured_block_is_sized_to_the_lengths_and_uses_them():
    with pytest.warns(mse.InputWarning, match="data.lengths has no effect"):
        file = start(lengths=sampled_lengths())
    switch_to_ages(file)
    scenario = mse.load_scenario(file)
    assert 85 <= scenario.raw["operating_model"]["biology"]["female"]["linf"] <= 100
    assert "integrated" in mse.check(scenario)["contents"].holds[0]


def test_an_index_that_has_ended_is_resumed_and_newer_values_are_pointed_out():
    ended = mse.load_scenario(start(indices=table(YEARS[:12], JPN=stock_index()[:12])))
    assert ended.settings.observation.continuing == ["JPN"]
    assert "index-ratio" not in ended.settings.procedures
    with pytest.warns(mse.InputWarning, match="2011"):
        file = mse.init("newer", catch=table(LL=CATCH), indices=table(YEARS + 1, A=stock_index()))
    switch_on(file, "assumed_catch")
    with pytest.warns(mse.InputWarning, match="is assumed"):
        assert mse.load_scenario(file).data.years[-1] == 2011


def test_a_new_survey_is_given_an_error_for_its_future_values():
    survey = [*[np.nan] * 18, 1.0, 1.1]
    scenario = mse.load_scenario(start(indices=table(JPN=stock_index(), **{"S.1": survey})))
    assert scenario.settings.observation.sd == {"S.1": 0.2}
    with pytest.raises(mse.InputError, match="shows a trend"):
        mse.init("other", catch=table(LL=CATCH), indices=table([2010], S=1.0))


@pytest.mark.filterwarnings("ignore::operating_models.common.errors.InputWarning")
@pytest.mark.parametrize("case", ["atl-bigeye", "io-blue", "na-blue", "np-blue", "sa-swordfish"])
def test_published_estimates_lie_within_the_priors(case):
    folder = shared(f"cases/{case}")
    catch = tomllib.loads((folder / "scenario.toml").read_text(encoding="utf-8"))["data"]["catch"]
    keys = catch if isinstance(catch, dict) else {"file": catch}
    file = mse.init(
        "stock",
        catch=keys | {"file": folder / keys["file"]},
        indices=table(JPN=stock_index()),
    )
    spm = mse.load_scenario(file).raw["estimators"]["spm"]
    published = pd.read_csv(folder / "expected.csv", index_col=["quantity", "statistic"]).value
    for name in ("K", "r"):
        distance = np.log(published[name, "median"] / spm[name]["median"]) / spm[name]["sd_log"]
        assert abs(distance) < stats.norm.ppf(0.95)


def test_tables_of_one_name_are_both_copied_and_the_folder_stands_alone():
    for folder, frame in {"a": table(LL=CATCH), "b": table(JPN=stock_index())}.items():
        Path(folder).mkdir()
        frame.to_csv(f"{folder}/data.csv", index=False)
    mse.init("stock", catch="a/data.csv", indices=Path("b/data.csv"))
    assert Path("stock/data.csv").read_bytes() == Path("a/data.csv").read_bytes()
    for folder in ("a", "b"):
        Path(folder, "data.csv").unlink()
    np.testing.assert_allclose(mse.load_scenario("stock").data.indices[:, 0], stock_index())


def test_the_command_works_beside_the_tables_and_says_what_it_did(capsys):
    table(**{"2019": CATCH, "L.L": CATCH[::-1], "x": 1.0}).to_csv("catch.csv", index=False)
    table(JPN=stock_index()).to_csv("cpue.csv", index=False)
    words = "init . --catch catch.csv --indices cpue.csv --cv 0.3 --set catch.columns=2019,L.L "
    words += "--set mean_weight.L.L=2 --set years=1995,2010 --set catch_unit=kg"
    assert cli(words) == 0
    out, errors = capsys.readouterr()
    assert "mse condition scenario.toml" in out
    assert "summed as catch: '2019', 'L.L'. Not used: 'x'" in errors and "Guessed: r is" in errors
    data = mse.load_scenario("scenario.toml").data
    np.testing.assert_allclose(data.total_catch, (CATCH + 2 * CATCH[::-1])[4:])
    np.testing.assert_allclose(data.se, np.sqrt(np.log(1.09)))
    assert cli(words) == 2 and "scenario.toml already exists" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("stock", "or a folder and a table of catch"),
        ("np-blue stock --catch c.csv", "give only the folder"),
        ("stock --catch c.csv a b", "one argument too many"),
        ("stock --indices c.csv", "needs a table of catch"),
        ("stock --catch cc.csv", "Did you mean 'c.csv'"),
        ("stock --catch c.csv --se 0.2", "se and cv need indices"),
        ("stock --catch c.csv --set sheet=A", "as in catch.sheet"),
        ("stock --catch c.csv --set catch.shet=A", "Did you mean 'sheet'"),
        ("stock --catch c.csv --set indices.sheet=A", "give the file with --indices"),
        ("stock --catch c.csv --set catch_unit", "write KEY=VALUE"),
        ("stock --catch c.csv --set catch.where.A=1 --set catch.where.A=2", "given twice"),
        ("stock --catch c.csv --set mean_weight.PS=40", "'PS'"),
        ("c.csv --catch c.csv", "is a file"),
    ],
)
def test_bad_arguments_are_refused_and_leave_nothing(capsys, words, message):
    table(LL=CATCH).to_csv("c.csv", index=False)
    assert cli(f"init {words}") == 2
    assert message in capsys.readouterr().err
    assert list(Path().iterdir()) == [Path("c.csv")]
