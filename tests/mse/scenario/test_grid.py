"""Grids of operating models, and how they are pooled."""

import numpy as np
import pytest

import mse
from mse.scenario.grid import VARIABLE_SECTIONS, Grid
from tests.helpers import production

AXES = {
    "r": {"key": "operating_model.r", "values": [0.15, 0.4], "weights": [1, 3]},
    "K": {"key": "operating_model.K", "values": [900, 1000, 2000]},
}


def cells(seed=1, **grid):
    return Grid(**{"axes": AXES} | grid).cells(seed, VARIABLE_SECTIONS)


def test_a_factorial_grid_multiplies_weights():
    assert [cell.weight for cell in cells()] == pytest.approx([1 / 12] * 3 + [1 / 4] * 3)


def test_one_change_at_a_time_starts_from_the_scenario_as_written():
    names = [cell.name for cell in cells(design="one-at-a-time")]
    assert names == ["base", "r=0.15", "r=0.4", "K=900", "K=1000", "K=2000"]


def test_a_huge_grid_is_refused_whole_but_can_be_sampled():
    axes = {str(n): {"key": f"operating_model.x{n}", "values": list(range(10))} for n in range(9)}
    with pytest.raises(mse.InputError, match="grid.sample"):
        cells(axes=axes)
    sample = cells(axes=axes, sample=50)
    assert len({cell.name for cell in sample}) == 50
    assert sample == cells(axes=axes, sample=50) != cells(2, axes=axes, sample=50)


def test_results_are_pooled_by_weight_without_the_robustness_set():
    robustness = {"doom": {"set": {"operating_model.K": 700, "operating_model.r": 0.2}}}
    results = mse.run(production({"grid": {"axes": AXES, "robustness": robustness}}), workers=1)
    expected = [r * k / 4 for r in (0.15, 0.4) for k in (900, 1000, 2000)] + [35]
    np.testing.assert_allclose(results.msy[:, 0], expected)
    green = ((results.sb_sbmsy >= 1) & (results.f_fmsy <= 1)).mean(["replicate", "procedure"])
    assert green[:, -1].values.tolist() == [0, 0, 1, 1, 1, 1, 0]
    assert results.kobe_probability.sel(quadrant="green")[0, -1] == pytest.approx(10 / 12)
    table = mse.by_axis(results).query("statistic == 'pgk'").set_index("level").value
    assert table[["0.15", "0.4", "doom"]].tolist() == pytest.approx([green[:3].mean().item(), 1, 0])


def test_a_mistake_in_the_last_cell_is_found_before_any_computing():
    axis = {"key": "operating_model.r", "values": [0.2, -1]}
    with pytest.raises(mse.InputError, match="grid cell 'r=-1'"):
        mse.check(production({"grid.axes.r": axis}))
