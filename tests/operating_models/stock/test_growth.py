"""Growth curves, against their differential equations and their limits."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import integrate, special

from operating_models.stock.biology import Biology, Schedules
from operating_models.stock.growth import Growth
from tests.helpers import BIOLOGY

AGES = np.linspace(0, 30, 31)
CURVE = {"linf": 260, "k": 0.15, "birth_length": 50}


def life(female=None, **keys):
    sex = {"mortality": 0.2, "weight_a": 5e-6, "weight_b": 3} | (female or CURVE)
    return Schedules(Biology.model_validate(BIOLOGY | {"female": sex} | keys))


@pytest.mark.parametrize("shape", [-1.0, 0.5, 2.0])
def test_richards_growth_solves_its_equation(shape):
    def rate(_, length):
        return 0.15 / shape * length * ((260 / length) ** shape - 1)

    solved = integrate.solve_ivp(rate, (0, 30), [50.0], t_eval=AGES, rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(Growth(**CURVE, richards=shape).length(AGES), solved.y[0], rtol=1e-7)


def test_growth_that_ceases_has_a_logistic_rate():
    growth = Growth(linf=260, birth_length=50, growth_rate=20, cessation=0.4)
    rates = (growth.length(AGES + 1e-5) - growth.length(AGES - 1e-5)) / 2e-5
    np.testing.assert_allclose(np.diff(special.logit(rates / 20)), -0.4, rtol=1e-4)
    np.testing.assert_allclose(growth.length(np.array([0, 1e6])), [50, 260])


@pytest.mark.parametrize(
    "spread", [{"length_sd": 9.0}, {"length_sd": 0.1, "length_distribution": "lognormal"}]
)
def test_a_length_key_has_the_curves_mean(spread):
    own = life(CURVE | spread, length_bins=[1, 500, 0.5])
    mean = own.length_key(own.sexes[0], 0.25) @ own.lengths
    np.testing.assert_allclose(mean, 260 - 210 * np.exp(-0.15 * (own.ages + 0.25)), rtol=1e-5)


def test_joining_two_bins_adds_their_shares():
    even, uneven = life(length_bins=[50, 250, 50]), life(length_edges=[50, 100, 200, 250])
    shares = even.length_key(even.sexes[0], 0.0)
    joined = np.add.reduceat(shares, [0, 1, 3, 4], axis=1)
    np.testing.assert_allclose(uneven.length_key(uneven.sexes[0], 0.0), joined, atol=1e-15)
    assert uneven.lengths.tolist() == [75, 150, 225, 275]


def test_a_table_of_sizes_is_the_same_as_its_curve():
    curve = life(length_bins=[10, 350, 5])
    start, middle = (curve.sizes(curve.sexes[0], time) for time in (0.0, 0.5))
    names = ("length", "sd", "mid_year_length", "mid_year_sd")
    sizes = {name: own.tolist() for name, own in zip(names, [*start, *middle], strict=True)}
    table = life({"size_at_age": sizes}, length_bins=[10, 350, 5])
    np.testing.assert_allclose(table.spawning(), curve.spawning())
    np.testing.assert_allclose(table.weight(table.sexes[0], 0.5), curve.weight(curve.sexes[0], 0.5))


def test_a_litter_in_proportion_to_weight_is_mature_biomass():
    eggs = life(spawning_output="other", litter_size=3, litter_by="weight", litter_exponent=1)
    biomass = life(spawning_output="mature-biomass", litter_size=None)
    np.testing.assert_allclose(eggs.spawning(), 3 * biomass.spawning())


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"young_age": 1}, "both young_age and young_length"),
        ({"young_age": 1, "young_length": 300}, "young_length must be below linf"),
        ({"young_age": 1, "young_length": 30}, "not be below birth_length"),
        ({"growth_rate": 10, "cessation": 1}, "only one of k and growth_rate"),
        ({"length_cv": 0.2, "length_sd": 5}, "only one of length_cv and length_sd"),
        ({"length_distribution": "lognormal"}, "SD of log length"),
        ({"richards": 0}, "cannot be 0"),
    ],
)
def test_impossible_growth_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        Growth(**CURVE | keys)
