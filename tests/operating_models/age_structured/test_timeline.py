"""M and gear that change by year, discards by length and late settlement, all at once and alone."""

import numpy as np
import pytest
from scipy.stats import norm

import mse
from mse.assembly.procedures import ProcedureBuilder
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
from tests.changing_stock import EVERYTHING, OM, by_year, format_2
from tests.helpers import (
    BIOLOGY,
    YEARS,
    lognormal,
    options,
    replicate,
    run,
    shark,
    table,
)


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
    points = 0.5 * np.random.default_rng(1).standard_normal((2, posterior.size))
    steps = 1e-3 * np.eye(points.shape[1])
    for point, gradient in zip(points, posterior.evaluate(points).gradient, strict=True):
        above, below = (posterior.evaluate(point + own).density for own in (steps, -steps))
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


def test_a_catch_multiplier_by_fleet_is_that_fleets_true_catch():
    given = {"longline": [{"years": [1991, 2000], "multiplier": 2}], "gillnet": 0.5}
    true = table(longline=np.where(YEARS <= 2000, 600.0, 300.0), gillnet=50.0)
    np.testing.assert_allclose(
        replicate(shark({f"{OM}.catch_multiplier": given})).past.annual,
        replicate(shark({"data.catch": true})).past.annual,
    )
