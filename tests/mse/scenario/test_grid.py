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


RUNS = {
    "slow": {"weight": 1, "labels": {"growth": "slow", "size": "small"}},
    "fast": {
        "weight": 2,
        "labels": {"growth": "fast", "size": "small"},
        "set": {"operating_model.r": 0.4},
    },
    "fast and large": {
        "weight": 5,
        "labels": {"growth": "fast", "size": "large"},
        "set": {"operating_model.r": 0.4, "operating_model.K": 2000},
    },
}


def test_listed_runs_are_pooled_by_their_labels_without_being_a_factorial():
    results = mse.run(production({"grid.runs": RUNS}), workers=1)
    assert results.om.values.tolist() == list(RUNS)
    np.testing.assert_allclose(results.msy[:, 0], [50, 100, 200])
    np.testing.assert_allclose(results.weight, [1 / 8, 2 / 8, 5 / 8])
    green = ((results.sb_sbmsy >= 1) & (results.f_fmsy <= 1)).mean(["replicate", "year"])
    table = mse.by_axis(results).query("statistic == 'pgk'").set_index("level").value
    assert table["small"] == pytest.approx(np.average(green[:2, 0], weights=[1, 2]))
    assert set(table.index) == {"slow", "fast", "small", "large"}


def test_axes_are_applied_to_each_listed_run():
    axes = {"sd": {"key": "observation.sd", "values": [0.1, 0.3], "weights": [3, 1]}}
    crossed = cells(runs=RUNS, axes=axes)
    assert [cell.weight * 32 for cell in crossed] == pytest.approx([3, 1, 6, 2, 15, 5])
    assert crossed[3].name == "fast, sd=0.3"
    assert crossed[3].levels == {"growth": "fast", "size": "small", "sd": "0.3"}
    assert len(cells(runs=RUNS, axes=axes, design="one-at-a-time")) == 3 * 3
    assert len(cells(runs=RUNS, axes=axes, sample=4)) == 4


def test_runs_with_no_labels_or_changes_are_still_cells():
    listed = cells(runs={"a": {}, "b": {"weight": 3}}, axes={})
    assert [(cell.levels, cell.weight) for cell in listed] == [
        ({"run": "a"}, 0.25),
        ({"run": "b"}, 0.75),
    ]


def test_an_assessment_leaves_out_runs_that_differ_only_in_their_operating_models():
    assert [cell.name for cell in Grid(runs=RUNS).cells(1, ["data"])] == ["base"]


def test_an_axis_that_overrides_the_runs_says_so():
    with pytest.warns(mse.InputWarning, match="replaces the runs' own values of operating_model.r"):
        mse.check(production({"grid": {"runs": RUNS, "axes": {"r": AXES["r"]}}}))


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ({"runs": RUNS | {"bare": {}}}, "same labels"),
        ({"runs": RUNS, "axes": {"size": AXES["K"]}}, "both an axis and a label"),
        ({"runs": {"a": {"weight": 0}}}, "weight of zero"),
    ],
)
def test_runs_that_cannot_be_grouped_or_pooled_are_refused(grid, cause):
    with pytest.raises(mse.InputError, match=cause):
        mse.check(production({"grid": grid}))
