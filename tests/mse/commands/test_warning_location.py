"""A `FitWarning` points at the line that called the command, however deep it arises."""

import numpy as np
import pytest

from estimators import Convergence, Estimate, FitWarning
from mse import Procedure
from mse.commands.advise import advise
from mse.commands.assess import assess
from mse.commands.project import project
from mse.rules import HockeyStick
from tests.helpers import table

SCENARIO = {
    "data": {"catch": table(fleet=10.0), "indices": table(cpue=1.0), "se": 0.1},
    "grid": {"axes": {"se": {"key": "data.se", "values": [0.1, 0.2]}}},
    "projection": {"years": 1, "catches": [10]},
}


class Doubtful(Estimate):
    def cautions(self):
        return ["K is at its limit"]


class Stuck:
    def fit(self, data, options):
        return Doubtful(
            data=data,
            biomass=np.full(len(data.years) + 1, 900.0),
            msy=50,
            bmsy=500,
            convergence=Convergence(problem="R-hat is 2"),
        )


@pytest.mark.parametrize(
    ("command", "options", "count"),
    [
        (assess, {"estimator": Stuck(), "workers": 1}, 5),
        (project, {"estimator": Stuck(), "workers": 1}, 4),
        (advise, {"procedure": Procedure(rule=HockeyStick(basis="H"), estimator=Stuck())}, 1),
    ],
)
def test_fit_warnings_point_at_the_caller(command, options, count):
    with pytest.warns(FitWarning) as caught:
        command(SCENARIO, **options)
    assert [own.filename for own in caught] == [__file__] * count
