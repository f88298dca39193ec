"""`assess` and `project` make the same fits, and weigh and judge a grid's cells alike."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import mse
from estimators import Convergence, Estimate, FitError
from mse.reports.outputs import page_of
from tests.helpers import lognormal, table

GOOD, OVERFISHED, STUCK, RAISES, NO_STATUS = 0.1, 0.2, 0.3, 0.4, 0.5


class Scripted:
    """Does as the SE of its data says, so that a grid can vary its behaviour."""

    def fit(self, data, options):
        script = data.se[0, 0]
        if script == RAISES:
            raise np.linalg.LinAlgError("singular")
        return (Undefined if script == NO_STATUS else Estimate)(
            data=data,
            biomass=[100 if script == OVERFISHED else 900] * 21,
            msy=25 if script == OVERFISHED else 50,
            bmsy=500,
            convergence=Convergence(problem="R-hat is 2" * int(script == STUCK)),
        )


class Undefined(Estimate):
    def fishing_ratio(self, basis):
        return super().fishing_ratio(basis) * np.nan


def both(values, weights=None, written=GOOD, grid=None, **plan):
    """Each command's results, once they are seen to agree."""
    axis = {"key": "data.se", "values": values, "weights": weights}
    scenario = {
        "data": {"catch": table(fleet=10.0), "indices": table(cpue=1.0), "se": written},
        "grid": grid or {"axes": {"se": {key: own for key, own in axis.items() if own}}},
        "projection": {"years": 1, "catches": [10]} | plan,
    }
    results, said = [], []
    for command, more in ((mse.assess, {"diagnostics": False}), (mse.project, {})):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            own = command(scenario, estimator=Scripted(), workers=1, out=command.__name__, **more)
        results.append(mse.open_results(command.__name__))
        said.append(([str(each.message) for each in caught], own.attrs["converged"]))
    fit, projection = results
    assert said[0] == said[1]
    assert fit.attrs["problem"] == projection.attrs["problem"]
    assert page_of(fit).alerts[-1:] == [
        alert.replace("The fit", "This fit") for alert in page_of(projection).alerts[-1:]
    ]
    np.testing.assert_array_equal(mse.fit_table(fit, "grid").weight, projection.weight)
    return fit, projection


def test_failed_cells_have_no_weight_in_either_command():
    fit, projection = both([GOOD, OVERFISHED, STUCK, RAISES, NO_STATUS], [1, 3, 2, 1, 1])
    assert projection.weight.values.tolist() == [0.25, 0.75, 0, 0, 0] and fit.attrs["converged"]
    assert mse.kobe_table(projection).p_green.tolist() == [0.25]
    page = Path("project/report.html").read_text()
    assert page.index("They had 50% of the weight") < page.index("<h1>") and "singular" in page


@pytest.mark.parametrize("values", [[STUCK, RAISES], [RAISES, NO_STATUS]])
def test_nothing_is_pooled_when_every_cell_fails(values):
    fit, projection = both(values, median_msy_multiples=[1], process_autocorrelation=0.5)
    assert not fit.attrs["converged"] and projection.kobe_probability.isnull().all()
    assert not Path("project/kobe.csv").exists()


def test_a_robustness_test_does_not_stand_in_for_a_failed_base():
    grid = {"robustness": {"other": {"set": {"data.se": GOOD}}}}
    _, projection = both(None, written=STUCK, grid=grid)
    with pytest.raises(FitError, match="nothing to pool"):
        mse.kobe_table(projection)
    assert mse.kobe_table(projection.sel(cell=["other"])).p_green.tolist() == [1]


def test_a_failure_as_written_fails_both_commands_though_no_cell_shares_it():
    assert not both([GOOD, OVERFISHED], written=STUCK)[1].attrs["converged"]


def test_a_grid_is_fished_at_one_pooled_median_rate_of_its_converged_cells():
    _, projection = both([GOOD, OVERFISHED, STUCK], [1, 2, 9], median_msy_multiples=[1])
    own = projection.sel(strategy="1 x median MSY rate")
    np.testing.assert_allclose(own.catch / own.biomass, 25 / 500)


@pytest.mark.parametrize("with_grid", [False, True])
def test_both_commands_rest_on_the_very_same_draws(with_grid):
    spm = {"type": "spm", "r": 0.2, "K": lognormal(1500, 1.0), "process_sd": 0.05}
    scenario = {
        "data": {"catch": table(fleet=45.0), "indices": table(cpue=1.0), "se": 0.2},
        "estimators": {"spm": spm},
        "grid": {
            "axes": {"r": {"key": "estimators.spm.r", "values": [0.2, 0.3]}} if with_grid else {}
        },
        "projection": {"years": 1, "catches": [0]},
    }
    fit = mse.assess(scenario, diagnostics=False, workers=1)
    projected = mse.project(scenario, workers=1).history_sb_sbmsy[..., -1]
    assert np.isin(projected[0], fit.posterior.b_bmsy).all()
    if with_grid:
        np.testing.assert_array_equal(projected, fit.grid_draws.stock_ratio)
