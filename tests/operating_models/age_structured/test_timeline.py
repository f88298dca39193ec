"""M and gear that change by year, discards by length and late settlement, all at once and alone."""

import numpy as np
import pytest
from scipy.stats import norm

import mse
from estimators import FitWarning
from mse.assembly.procedures import ProcedureBuilder
from operating_models import Effort
from operating_models.dynamics.trajectory import (
    BIOMASS,
    CAPTURE_RATE,
    DEAD,
    FISH_KILLED,
    FISH_LANDED,
    FISH_RELEASED,
    RECRUITS,
    SB,
    SPR,
)
from operating_models.truth.managed_stock import ManagedStock
from tests.helpers import (
    BIOLOGY,
    YEARS,
    lognormal,
    options,
    production,
    replicate,
    run,
    shark,
    table,
)

OM = "operating_model"


def by_year(value, **changes):
    return {"value": value, "from": {year[1:]: own for year, own in changes.items()}}


def format_2(changes):
    return shark({"format": 2} | changes)


EVERYTHING = {
    f"{OM}.biology.length_bins": [10, 340, 2],
    f"{OM}.biology.settlement": 0.5,
    f"{OM}.biology.female.mortality": by_year(0.2, y2001=0.23),
    f"{OM}.selectivity.longline": {
        "type": "logistic",
        "length_50": by_year(140, y1996=110, y2004=150),
        "length_95": 180,
    },
    f"{OM}.selectivity.gillnet": {"type": "logistic", "length_50": 90, "length_95": 120},
    f"{OM}.discards.longline": {
        "retention": {
            "type": "logistic",
            "length_50": by_year(120, y1999=170),
            "width": 30,
            "large": 0.9,
            "male_shift": 15,
        },
        "mortality": {"type": "at-length", "lengths": [80, 220], "values": [0.8, 0.2]},
        "reported": 0.25,
    },
    f"{OM}.indices.survey": {
        "selectivity": "longline",
        "unit": "weight",
        "timing": 0.25,
        "sizes_at": 0.0,
        "retention": "longline",
        "catchability": by_year(1, y2006=1.5),
    },
    f"{OM}.reference_mortality_years": [1991, 1991],
}


def by_hand(rates):
    """`EVERYTHING` as numbers at sex, age and length, at given capture rates (year, fleet)."""
    length, ages = np.arange(11.0, 342, 2), np.arange(16)
    weight, is_male = 5e-6 * length**3, np.array([[0], [1]])

    def logistic(middle, width):
        return 1 / (1 + 19.0 ** (-(length - middle) / width))

    def key(time):
        grown = np.maximum(ages + time - 0.5, 0)
        sexes = [BIOLOGY["female"], BIOLOGY["male"]]
        mean = np.array([own["linf"] * (1 - np.exp(-own["k"] * (grown + 1))) for own in sexes])
        below = norm.cdf(length[:-1] + 1, mean[..., None], 0.1 * mean[..., None])
        return np.diff(below, prepend=0, append=1)

    pups = 20 * (ages >= 3) * (key(0)[0] @ (1 / (1 + np.exp(-0.1 * (length - 170)))))
    base = np.array([[0.2], [0.25]])
    numbers = 100 * np.exp(-base * (ages - 0.5))
    numbers[:, -1:] /= 1 - np.exp(-base)
    unfished, rows = numbers[0] @ pups, []
    for year, (longline, gillnet) in zip(YEARS, rates, strict=True):
        m = np.array([[0.23 if year >= 2001 else 0.2], [0.25]]) + 0 * ages
        m[:, :1] = (m[:, :1] + base) / 2  # A change in M acts on pups once they have settled.
        middle = 140 if year < 1996 else 110 if year < 2004 else 150
        hooked = logistic(middle, 180 - middle) + 0 * is_male
        kept = 0.9 * logistic((120 if year < 1999 else 170) + 15 * is_male, 30)
        dying = np.interp(length, [80, 220], [0.8, 0.2])
        shares = [kept, kept + (1 - kept) * dying, (1 - kept) * (1 - dying)]
        netted = gillnet * logistic(90, 30)
        z = m + np.einsum("sal,sl->sa", key(0.5), longline * hooked * shares[1] + netted)
        mean = np.einsum("sa,sal->sl", numbers * (1 - np.exp(-z)) / z, key(0.5))
        fates = [(longline * mean * hooked * own).sum(axis=0) for own in shares]
        sampled = np.einsum("sa,sal->sl", numbers * np.exp(-0.25 * z), key(0))
        rows.append(
            {
                "sb": numbers[0] @ pups,
                "biomass": np.einsum("sa,sal,l", numbers, key(0), weight),
                "recruits": 2 * numbers[1, 0] * np.exp(-0.25 / 2),
                "dead": (fates[1] + (mean * netted).sum(axis=0)) @ weight,
                "fates": [[own.sum(), own @ weight] for own in fates],
                "index": (1.5 if year >= 2006 else 1) * (sampled * hooked * kept * weight).sum(),
            }
        )
        alive = numbers * np.exp(-z)
        numbers = np.column_stack([[0, 0], alive[:, :-2], alive[:, -2:].sum(axis=1)])
        depletion = numbers[0] @ pups / unfished
        numbers[:, :1] = 100 * 2 * depletion / (0.5 + 1.5 * depletion) * np.exp(base / 2)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def test_the_dynamics_agree_with_a_calculation_by_length():
    past = replicate(shark(EVERYTHING)).past
    annual, fleets = past.annual[0], past.fleets[0]
    expected = by_hand(fleets[..., CAPTURE_RATE])
    for name, column in (("sb", SB), ("biomass", BIOMASS), ("recruits", RECRUITS), ("dead", DEAD)):
        np.testing.assert_allclose(annual[:, column], expected[name], rtol=1e-9, err_msg=name)
    for fate, column in enumerate((FISH_LANDED, FISH_KILLED, FISH_RELEASED)):
        np.testing.assert_allclose(fleets[:, 0, column : column + 2], expected["fates"][:, fate])
    np.testing.assert_allclose(past.abundance[0, :, 0], expected["index"], rtol=1e-9)
    landed, killed = expected["fates"][:, :2, 1].T
    np.testing.assert_allclose(landed + 0.25 * (killed - landed), 300, rtol=1e-5)


def test_the_gradient_agrees_with_finite_differences():
    aspm = {"type": "aspm", "r0": lognormal(250, 0.3), "recruitment_deviations": True}
    start = {f"{OM}.recruitment.sd": 0.3, f"{OM}.initial_f": 0.02, "estimators.aspm": aspm}
    scenario = shark(EVERYTHING | start)
    data = ManagedStock(replicate(scenario)).observations()
    posterior = ProcedureBuilder().estimator(scenario, "aspm").posterior(data)
    points = 0.5 * np.random.default_rng(1).standard_normal((2, 1 + posterior.size))
    steps = 1e-3 * np.eye(points.shape[1])
    for point, gradient in zip(points, posterior.log_density(points)[1], strict=True):
        above, below = (posterior.log_density(point + own)[0] for own in (steps, -steps))
        np.testing.assert_allclose(gradient, (above - below) / 2e-3, rtol=2e-3, atol=2e-3)


def test_an_aspm_that_knows_the_changes_recovers_the_stock():
    aspm = {"type": "aspm", "r0": lognormal(400, 1.0)}
    scenario = shark(EVERYTHING | {"estimators.aspm": aspm, "observation.sd": 0.002})
    truth = replicate(scenario)
    estimator = ProcedureBuilder().estimator(scenario, "aspm")
    fit = estimator.fit(ManagedStock(truth).observations(), options())
    assert np.median(fit.final.r0) == pytest.approx(200, rel=0.01)
    assert np.median(fit.msy) == pytest.approx(truth.initial_references.msy[0], rel=0.01)


@pytest.mark.parametrize("year", [1991, 2000, 2014])
def test_a_change_in_m_is_a_regime_in_m(year):
    changed = {
        f"{OM}.biology.mortality_multiplier": by_year(1, **{f"y{year}": 1.2}),
        f"{OM}.reference_mortality_years": [1990, 1990],
    }
    regime = {"year": year, "mortality": 1.2, "shift_reference_points": False}
    ours, theirs = run(shark(changed)), run(shark({f"{OM}.regime": regime}))
    for name in ("history_sb", "sb", "dynamic_sb0", "f_fmsy", "intensity_ratio", "msy"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-5, err_msg=name)


def test_a_change_before_the_history_sets_the_first_equilibrium_but_not_sb0():
    curve, start = f"{OM}.selectivity.longline.length_50", {f"{OM}.initial_f": 0.05}
    changed = replicate(shark(start | {curve: by_year(170, y1990=100)}))
    np.testing.assert_allclose(
        changed.past.annual, replicate(shark(start | {curve: 100})).past.annual
    )
    late = replicate(shark(start | {curve: by_year(170, y1991=100)}))
    assert late.past.annual[0, 0, SB] > 1.01 * changed.past.annual[0, 0, SB]


def test_spr_is_one_without_fishing_whatever_m_does():
    changes = {
        f"{OM}.biology.mortality_multiplier": by_year(1, y1995=1.1),
        "data.catch": table(longline=300.0 * (YEARS > 2000), gillnet=100.0 * (YEARS > 2000)),
    }
    np.testing.assert_allclose(replicate(shark(changes)).past.annual[0, :10, SPR], 1, rtol=1e-12)


@pytest.mark.parametrize(
    ("key", "years", "value"),
    [
        ("selectivity.longline.length_50", "reference_selectivity_years", 100),
        ("biology.female.mortality", "reference_mortality_years", 0.17),
    ],
)
def test_reference_points_are_those_of_the_years_chosen(key, years, value):
    base = 140 if value > 1 else 0.2
    one_fleet = {"data.catch": table(longline=300.0), f"{OM}.recruitment.steepness": 0.75}

    def points(span, written=None):
        written = written or by_year(base, y2015=value)
        changes = {f"{OM}.{key}": written} | ({f"{OM}.{years}": span} if span else {})
        return replicate(shark(one_fleet | changes)).population

    assert points(None).references.msy == pytest.approx(points(None, base).references.msy)
    future = points([2015, 2020])
    # Fishing on at Fmsy in that era settles where its reference points say.
    for _ in range(600):
        annual = future.fish_at("F", np.ones(1), np.zeros(1)).annual[0, 0]
    assert annual[SB] == pytest.approx(future.references.sbmsy[0], rel=1e-5)
    assert annual[DEAD] == pytest.approx(future.references.msy[0], rel=1e-5)
    assert future.references.msy[0] != pytest.approx(points(None).references.msy[0], rel=0.01)


FUTURE_GEAR = {
    f"{OM}.selectivity.longline.length_50": by_year(140, y2006=150, y2015=100),
    f"{OM}.catchability.gillnet": by_year(1, y2013=2),
}


@pytest.mark.filterwarnings("ignore:.*mix of fleets")
@pytest.mark.parametrize("mix", ["yearly", "fixed"])
def test_a_yardstick_at_fmsy_stays_there_when_the_gear_changes(mix):
    scenario = format_2(FUTURE_GEAR | {f"{OM}.reference_mix": mix})
    results = run(scenario, {"rule": "constant-f", "multiple": 0.9})
    np.testing.assert_allclose(results.f_fmsy, 0.9, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.*mix of fleets")
@pytest.mark.parametrize(("basis", "ratio"), [("F", "f_fmsy"), ("1-SPR", "intensity_ratio")])
@pytest.mark.parametrize("changes", [FUTURE_GEAR, EVERYTHING])
def test_perfect_information_meets_its_target(changes, basis, ratio):
    rule = {"rule": "hockey-stick", "estimator": "perfect", "target": 0.7, "interval": 1}
    results = run(format_2(changes), rule | {"basis": basis, "threshold": 0.1, "limit": 0.0})
    np.testing.assert_allclose(results[ratio], 0.7, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.*mix of fleets")
def test_each_projected_year_is_judged_by_its_own_gear():
    one_fleet = {"data.catch": table(longline=300.0)}
    curve = f"{OM}.selectivity.longline.length_50"
    results = run(format_2(one_fleet | {curve: by_year(140, y2015=100)})).isel(replicate=0)
    before, after = (run(format_2(one_fleet | {curve: own})).sbmsy[0] for own in (140, 100))
    # SB is counted before the year's fishing, so the new gear's SBmsy holds from the year after.
    expected = np.where(results.year <= 2015, before, after)
    np.testing.assert_allclose(results.sb / results.sb_sbmsy, expected, rtol=1e-6)


def test_twice_the_catchability_is_twice_the_effort():
    class Steady:
        def __init__(self, multiple):
            self.multiple = multiple

        def advise(self, situation):
            return Effort(self.multiple)

    def catch(changes, multiple):
        procedures = {"only": mse.Procedure(rule=Steady(multiple))}
        return mse.run(format_2(changes), procedures=procedures, workers=1).catch

    doubled = dict.fromkeys(["longline", "gillnet"], by_year(1, y2011=2))
    np.testing.assert_allclose(catch({f"{OM}.catchability": doubled}, 1), catch({}, 2), rtol=1e-6)


def test_catchability_cannot_change_a_past_whose_catch_is_given():
    start = {f"{OM}.r0": 400, f"{OM}.initial_f": 0.05}
    changing = {"gillnet": by_year(3, y2006=12), "longline": 2}
    with pytest.warns(mse.InputWarning, match="has no effect, as the past catch is given"):
        ours = run(format_2(start | {f"{OM}.catchability": changing}), {"rule": "constant-f"})
    theirs = run(format_2(start), {"rule": "constant-f"})
    for name in ("history_sb", "history_f_fmsy", "msy", "fmsy", "initial_f", "catch"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-5, err_msg=name)


def test_in_a_history_of_effort_catchability_multiplies_the_effort():
    start = {f"{OM}.initial_f": 0.02, f"{OM}.reference_selectivity_years": [1995, 1996]}
    changing = {f"{OM}.catchability.gillnet": by_year(2, y2006=4)}
    ours = replicate(
        shark(start | changing | {"data": {"effort": table(longline=0.05, gillnet=0.01)}})
    )
    same = table(longline=0.05, gillnet=np.where(YEARS < 2006, 0.02, 0.04))
    theirs = replicate(shark(start | {"data": {"effort": same}}))
    np.testing.assert_allclose(ours.past.annual, theirs.past.annual, rtol=1e-9)
    np.testing.assert_allclose(ours.initial_references, theirs.initial_references, rtol=1e-6)


SMALLER_FISH = {
    "data.catch": table(longline=400.0),
    f"{OM}.selectivity.longline": {
        "type": "logistic",
        "length_50": by_year(140, y2013=80),
        "width": 30,
    },
    "estimators.aspm": {"type": "aspm", "r0": lognormal(200, 1e-4)},
}


@pytest.mark.filterwarnings("ignore:.*mix of fleets")
def test_an_aspm_advises_by_the_fmsy_of_the_gear_then_in_use():
    rule = {"rule": "hockey-stick", "estimator": "aspm", "interval": 1, "data_lag": 0}
    scenario = format_2(SMALLER_FISH | {"simulation": {"years": 4, "replicates": 1}})
    results = run(scenario, rule | {"limit": 0.01, "threshold": 0.02})
    np.testing.assert_allclose(results.f_fmsy, 1, rtol=2e-3)


def with_real_index(changes):
    index = replicate(shark(changes)).past.abundance[0, :, 0]
    real = {"data.indices": table(survey=index), "data.se": 0.1, "observation.simulated": None}
    return format_2(changes | real)


@pytest.mark.filterwarnings("ignore:.*mix of fleets")
def test_a_projection_is_judged_as_the_same_operating_model_is():
    strategies = {"years": 9, "catches": [500], "msy_multiples": [1], "median_msy_multiples": [1]}
    scenario = with_real_index(SMALLER_FISH).changed({"projection": strategies})
    projected = mse.project(scenario, workers=1).isel(cell=0).median("draw")
    catch, own_msy, median_msy = (projected.isel(strategy=n) for n in range(3))
    truth = run(scenario, {"rule": "constant-catch", "catch": 500}).isel(replicate=0)
    for name in ("sb_sbmsy", "f_fmsy"):
        np.testing.assert_allclose(catch[name], truth[name], rtol=1e-3)
    at_fmsy = run(scenario, {"rule": "constant-f", "reference": "msy"}).isel(replicate=0)
    np.testing.assert_allclose(own_msy.catch, at_fmsy.catch, rtol=1e-3)
    assert (median_msy.f_fmsy[2:] > 1.2).all()  # The old gear's Fmsy is too much for the new.


def test_a_projection_does_not_chase_a_catch_that_cannot_be_kept():
    ban = {"retention": by_year(1, y2011=1e-4), "mortality": 0.2, "reported": 0}
    changes = {key: SMALLER_FISH[key] for key in ("data.catch", "estimators.aspm")}
    scenario = with_real_index(changes | {f"{OM}.discards.longline": ban})
    with pytest.warns(FitWarning, match="falls to under half"):
        projected = mse.project(scenario.changed({"projection": {"years": 9, "catches": [400]}}))
    truth = run(scenario).catch[0]
    np.testing.assert_allclose(projected.catch[0, 0].median("draw"), truth, rtol=2e-3)


@pytest.mark.parametrize("rule", ["constant-catch", "constant-f"])
@pytest.mark.parametrize("mix", ["yearly", "fixed"])
@pytest.mark.parametrize("male", [0.0, 1.0])
def test_gear_that_kills_no_female_is_judged_by_the_past_reference_points(male, mix, rule):
    ends = by_year(1.0, y2014={"type": "by-sex", "female": 0.0, "male": male})
    changes = {
        "data.catch": table(longline=400.0),
        f"{OM}.discards.longline": {"retention": ends, "mortality": 0.0},
        f"{OM}.reference_mix": mix,
        "implementation.effort_ceiling": 5,
    }
    results = run(format_2(changes), {"rule": rule})
    np.testing.assert_allclose(results.sb / results.sb_sbmsy / results.sbmsy, 1, rtol=1e-6)
    assert np.isfinite(results.f_fmsy).all() and np.isfinite(results.intensity_ratio).all()


@pytest.mark.parametrize("stock", [shark, production])
def test_a_tac_is_shared_by_recorded_catch_whichever_fleet_misreports(stock):
    changes = {
        "format": 2,
        "data.catch": table(longline=30.0, gillnet=10.0),
        f"{OM}.catch_multiplier": {"gillnet": 3},
        "observation.reported_fraction": {"gillnet": 1 / 3},
    }
    results = run(stock(changes))
    np.testing.assert_allclose(results.catch, 60, rtol=1e-5)
    np.testing.assert_allclose(results.reported_catch, 40, rtol=1e-5)


def test_a_catch_multiplier_by_fleet_is_that_fleets_true_catch():
    given = {"longline": [{"years": [1991, 2000], "multiplier": 2}], "gillnet": 0.5}
    true = table(longline=np.where(YEARS <= 2000, 600.0, 300.0), gillnet=50.0)
    np.testing.assert_allclose(
        replicate(shark({f"{OM}.catch_multiplier": given})).past.annual,
        replicate(shark({"data.catch": true})).past.annual,
    )


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        (
            "biology.female.linf",
            by_year(260, y2000=250),
            r"female\.linf: this cannot change by year",
        ),
        ("recruitment.steepness", by_year(0.5, y2000=0.4), "for recruitment, see regime"),
        ("biology.female.mortality", {"from": {"2000": 0.3}}, "just the keys value and from"),
        ("biology.female.mortality", {"value": 0.2, "from": {}}, r"mortality\.from: .*at least 1"),
        ("biology.female.mortality", {"value": 0.2, "from": {"1990s": 0.3}}, "not a year"),
        ("biology.female.mortality", by_year(0.2, y2000=-1), r"from 2000, .*female\.mortality"),
        ("biology.female.mortality", by_year(0.2, y10=0.3), "Give a calendar year"),
        ("biology.female.mortality", by_year(0.2, y1995=0.6), "cannot replace itself"),
        ("selectivity.longline.length_50", by_year(140, y2015=190), "from 2015, .*length_95"),
        ("catchability.trawl", 2, "catchability: there is no 'trawl'"),
        ("catch_multiplier", {"trawl": 2}, "catch_multiplier: there is no 'trawl'"),
        ("indices.survey.retention", "longline", r"survey\.retention: there is no 'longline'"),
    ],
)
def test_a_change_that_cannot_be_right_is_refused_by_name(key, value, message):
    with pytest.raises(mse.InputError, match=message):
        mse.check(shark({f"{OM}.{key}": value}))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("biology.female.mortality", by_year(0.2, y2050=0.3), "would never be tested"),
        ("biology.female.mortality", by_year(0.2, y2019=0.25), "assume the M of .*2001 to 2010"),
        ("biology.female.mortality", by_year(0.2, y2019=0.6), "no fishing is sustainable"),
        ("reference_selectivity_years", [2000, 2005], "no fleet's gear changes"),
        ("indices.survey.catchability", 2, "only relative"),
    ],
)
def test_a_change_that_would_mislead_gets_a_warning(key, value, message):
    with pytest.warns(mse.InputWarning, match=message):
        mse.check(shark({f"{OM}.{key}": value}))
