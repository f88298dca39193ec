"""Priors on the biology and the gear, drawn for each replicate."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import mse
from estimators import FitWarning
from mse.assembly.operating_model import build_model
from mse.assembly.procedures import ProcedureBuilder
from mse.conditioning.draws import condition
from mse.conditioning.fits import final_states
from tests.helpers import lognormal, replicate, run, shark, table

OM = "operating_model"


def uniform(low, high):
    return {"dist": "uniform", "low": low, "high": high}


PRIORS = {
    "biology.female.mortality": lognormal(0.19, 0.1),
    "biology.female.t0": {"dist": "normal", "mean": -1, "sd": 0.1},
    "biology.litter_size": uniform(18, 25),
    "recruitment.steepness": {"dist": "beta", "mean": 0.5, "cv": 0.1},
    "recruitment.sd": uniform(0.1, 0.3),
    "selectivity.gillnet.top": uniform(-4, -2),
}


def with_priors(priors, changes=None):
    return shark({f"{OM}.{key}": own for key, own in priors.items()} | (changes or {}))


def drawn(priors, count, changes=None):
    return condition(build_model(with_priors(priors, changes)), 1, range(count))


def test_a_replicate_is_the_model_with_its_own_values_written_in():
    priors = {key: own for key, own in PRIORS.items() if key != "recruitment.sd"}
    results = run(with_priors(priors), replicates=3)
    assert sorted(results.parameter.values) == sorted(priors)
    assert len(set(results.msy.values)) == 3
    for number in range(3):
        own = results.isel(replicate=number)
        fixed = run(with_priors(own.parameter_value.to_series().to_dict())).isel(replicate=0)
        for name in ("history_sb", "sb_sbmsy", "f_fmsy", "catch", "msy", "sbmsy", "fmsy"):
            np.testing.assert_allclose(own[name], fixed[name], rtol=1e-12, err_msg=name)


def test_fleets_report_what_their_own_draw_says():
    discards = {"retention": 0.4, "mortality": 0.8, "reported": uniform(0, 1)}
    results = run(with_priors({"discards.longline": discards, "r0": 400}, {"format": 2}))
    np.testing.assert_allclose(results.reported_catch, 400, rtol=1e-5)


def test_a_bias_ramp_is_refused_an_sd_that_varies():
    ramp = {"years": [1990, 1991, 2010, 2011], "most": 1}
    changes = {"deviations": table(deviation=0.0), "bias_ramp": ramp}
    with pytest.raises(mse.InputError, match="needs the one SD"):
        mse.check(with_priors(changes | {"recruitment.sd": uniform(0.1, 0.9)}))


def test_a_prior_of_no_width_leaves_the_share_in_a_depletion_range_alone():
    changes = {f"{OM}.r0": lognormal(300, 0.5), f"{OM}.depletion": [0.5, 0.52]}
    model = build_model(shark(changes))
    r0 = 300 * np.exp(0.5 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000))
    draws = {"r0": r0, "initial": 0 * r0, "deviations": np.zeros((1, 20))}
    ends = final_states(model.model.history, draws, [0.5, 0.52])
    found = drawn({"biology.mortality_multiplier": uniform(0.9999, 1.0001)}, 150, changes)
    shares, exact = found["conditioning_range_probability"], ends.usable.sum() / ends.feasible.sum()
    assert shares.mean() == pytest.approx(exact, abs=3.5 * shares.std() / np.sqrt(150))


def test_a_prior_may_sit_in_a_block_or_a_list():
    priors = {
        "selectivity.longline.length_50": {"value": 140, "from": {"2000": uniform(100, 120)}},
        "biology.female.length_cv": [0.1, uniform(0.05, 0.08)],
    }
    results = run(with_priors(priors)).isel(replicate=1)
    value = results.parameter_value.to_series()
    fixed = {
        "selectivity.longline.length_50": {
            "value": 140,
            "from": {"2000": value["selectivity.longline.length_50.from.2000"]},
        },
        "biology.female.length_cv": [0.1, value["biology.female.length_cv[2]"]],
    }
    np.testing.assert_allclose(results.sb, run(with_priors(fixed)).sb[0], rtol=1e-12)


def test_values_follow_their_priors_and_a_normal_is_not_cut_off_at_zero():
    priors = {
        "selectivity.gillnet.top": {"dist": "normal", "mean": 0.3, "sd": 1.0},
        "recruitment.sd": uniform(0.1, 0.3),
    }
    scenario = with_priors(priors)
    names, draws = build_model(scenario).model.parameters, drawn(priors, 300)
    values = dict(zip(names, draws["values"].T, strict=True))
    assert stats.kstest(values["selectivity.gillnet.top"], stats.norm(0.3, 1).cdf).pvalue > 1e-3
    assert stats.kstest(values["recruitment.sd"], stats.uniform(0.1, 0.2).cdf).pvalue > 1e-3
    assert abs(np.corrcoef(*values.values())[0, 1]) < 0.2
    # Each replicate's deviations have its own SD.
    assert np.corrcoef(values["recruitment.sd"], draws["deviations"].std(axis=1))[0, 1] > 0.7


def test_impossible_values_are_drawn_again_and_counted():
    """Steepness cannot pass pups / (4 + pups), which here lies below the prior's median."""
    pups = build_model(shark()).model.history.stock.unfished_spawning
    most = pups / (4 + pups)
    low, high = most - 0.1, most + 0.15
    draws = drawn({"recruitment.steepness": uniform(low, high)}, 200)
    assert stats.kstest(draws["values"][:, 0], stats.uniform(low, 0.1).cdf).pvalue > 1e-3
    redrawn = draws["values_impossible"].sum()
    assert redrawn / (redrawn + 200) == pytest.approx(0.6, abs=0.07)
    with pytest.warns(FitWarning, match="were made again"):
        run(with_priors({"recruitment.steepness": uniform(low, high)}), replicates=10)


def test_values_that_miss_the_depletion_range_are_drawn_again():
    prior = {"biology.mortality_multiplier": uniform(0.7, 1.1)}
    middle = run(with_priors({"biology.mortality_multiplier": 0.9})).isel(replicate=0)
    depletion = float(middle.history_sb[-1] / middle.sb0)
    draws = drawn(prior, 30, {f"{OM}.depletion": [depletion, 1.0]})
    assert draws["values"].max() < 0.9 and draws["values_without_past"].sum() > 10


def test_draws_depend_on_neither_the_other_replicates_nor_the_other_priors():
    model = build_model(with_priors(PRIORS))
    together, alone = condition(model, 1, range(4)), condition(model, 1, [3])
    for key, values in alone.items():
        np.testing.assert_array_equal(together[key][3:], values)
    column = model.model.parameters.index("biology.litter_size")
    one = drawn({"biology.litter_size": PRIORS["biology.litter_size"]}, 4)
    np.testing.assert_array_equal(one["values"][:, 0], together["values"][:, column])


def observed():
    index = replicate(shark()).past.abundance[0, :, 0]
    data = {"data.indices": table(survey=index / index[0]), "data.se": 0.002}
    return data | {"observation.simulated": None}


def test_each_replicate_is_fitted_to_the_indices_under_its_own_values():
    changes = observed() | {f"{OM}.r0": lognormal(300, 1.0)}
    prior = {"biology.mortality_multiplier": uniform(0.8, 1.1)}
    draws = drawn(prior, 3, changes)
    for (value,), r0 in zip(draws["values"], draws["r0"], strict=True):
        pool = drawn({"biology.mortality_multiplier": value}, 200, changes)["r0"]
        assert abs(r0 - pool.mean()) < 4 * pool.std() < 0.05 * r0
    assert np.ptp(np.log(draws["r0"])) > 0.1
    mse.run(with_priors(prior, changes), workers=1, out="out")
    assert pd.read_csv("out/conditioning.csv").history[0] == "fitted to indices"


def test_a_fixed_scale_under_drawn_biology_is_said_not_to_fit():
    with pytest.warns(mse.InputWarning, match="not fitted to the indices and may contradict"):
        mse.check(with_priors({"biology.mortality_multiplier": uniform(0.8, 1.1)}, observed()))


def test_a_prior_on_a_base_value_is_said_not_to_reach_later_years():
    mortality = {"value": lognormal(0.2, 0.1), "from": {"1995": 0.2}}
    with pytest.warns(mse.InputWarning, match="holds only before 1995"):
        mse.check(with_priors({"biology.female.mortality": mortality}))


def test_an_aspm_assumes_the_medians_and_takes_no_prior_of_its_own():
    aspm = {"type": "aspm", "r0": lognormal(200, 1)}
    estimator = ProcedureBuilder().estimator(with_priors(PRIORS, {"estimators.aspm": aspm}), "aspm")
    assert estimator.biology.female.mortality == pytest.approx(0.19)
    assert estimator.selectivity["gillnet"].top == -3 and not estimator.priors
    own = aspm | {"recruitment": {"steepness": uniform(0.3, 0.6)}}
    with pytest.raises(mse.InputError, match=r"aspm\.recruitment\.steepness: an ASPM assumes"):
        mse.check(shark({"estimators.aspm": own}))


def test_the_report_names_the_value_that_drives_the_outcome():
    priors = {
        "biology.mortality_multiplier": uniform(0.8, 1.1),
        "indices.survey.timing": uniform(0, 1),  # A constant catch takes no notice of the index.
    }
    grid = {"robustness": {"fixed": {"set": {f"{OM}.{key}": 1.0 for key in priors}}}}
    results = mse.run(with_priors(priors, {"grid": grid}), replicates=40, workers=1, out="out")
    table = mse.drivers(results).set_index(["outcome", "parameter"])
    own = results.isel(om=0, procedure=0)
    for name in priors:
        expected = stats.spearmanr(own.parameter_value.sel(parameter=name), own.sb_sbmsy[:, -1])
        assert table.correlation["final_sb_sbmsy", name] == pytest.approx(
            expected.statistic, abs=1e-3
        )
    assert table.is_clear["final_sb_sbmsy"].to_dict() == dict(
        zip(priors, [True, False], strict=True)
    )
    assert not table.correlation["mean_landings"].any()  # The same, but for the solver's error.
    one = results.sel(parameter="biology.mortality_multiplier").transpose("replicate", ...)
    assert mse.drivers(one).correlation[0] == pytest.approx(-1)
    assert "biology.mortality_multiplier (-1.00)" in Path("out/report.html").read_text()
    written = pd.read_csv("out/parameters.csv")
    np.testing.assert_allclose(written[list(own.parameter.values)], own.parameter_value, rtol=1e-5)
    assert results.parameter_value.sel(om="fixed").isnull().all()
    xr.testing.assert_equal(mse.open_results("out").parameter_value, results.parameter_value)


def test_a_run_is_extended_with_the_same_values_and_refused_under_other_priors():
    scenario = with_priors(PRIORS)
    mse.run(scenario, replicates=2, workers=1, out="out")
    extended = mse.run(scenario, replicates=4, workers=1, out="out")
    xr.testing.assert_equal(extended, mse.run(scenario, replicates=4, workers=1))
    wider = scenario.changed({f"{OM}.biology.female.mortality.sd_log": 0.2})
    with pytest.raises(mse.InputError, match="scenario"):
        mse.run(wider, replicates=4, workers=1, out="out")


@pytest.mark.parametrize(
    ("key", "prior", "message"),
    [
        ("biology.plus_age", uniform(10, 20), r"plus_age: a whole age or a length bin"),
        ("biology.litter_size", {"dist": "cauchy"}, r"litter_size: 'cauchy' is not allowed"),
        ("biology.litter_size", {"dist": "lognormal", "sd_log": 1}, r"size\.median: this key is"),
        ("biology.female.t0", uniform(-1, -2), r"female\.t0: low must be below high"),
        ("biology.female.t0", lognormal(1, 0.1), r"female\.t0: this should be less than 0"),
        ("recruitment.steepness", uniform(0.95, 1), "more recruits than pups"),
        ("biology.female.weight_a", uniform(1e-9, 1e-8), "no past was found .* recorded catch"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the prior puts unfished biomass")
def test_a_prior_that_cannot_be_used_is_refused_by_name(key, prior, message):
    changes = {f"{OM}.biology.male.weight_a": 1e-9} if "weight" in key else {}
    with pytest.raises(mse.InputError, match=message):
        run(with_priors({key: prior}, changes))
