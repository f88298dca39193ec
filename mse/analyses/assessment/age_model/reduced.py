"""The integrated model as an ASPM, which shows what the catch and indices say by themselves."""

import numpy as np
import pandas as pd

from estimators.age_model.estimate import AgeEstimate
from estimators.age_model.layout.listing import setting_for
from estimators.diagnostics.fit_statistics import IndexFit
from estimators.integrated.estimator import Integrated
from estimators.protocol import Estimate
from mse.analyses.assessment.age_model.main_fit import index_weights
from mse.analyses.assessment.tables import trajectory_table
from operating_models.age_structured.length_errors import LengthErrors
from operating_models.common.variation import dotted


def has_aspm(estimate: AgeEstimate) -> bool:
    """Whether there is a scale for indices to tell, and anything for the ASPM to leave out."""
    posterior, data = estimate.posterior, estimate.data
    has_index = index_weights(estimate)[data.observed.columns].any()
    has_more = data.lengths or posterior.names[posterior.deviation_columns]
    return bool(posterior.r0_column is not None and has_index and has_more)


def as_aspm(model: Integrated, estimate: AgeEstimate) -> Integrated:
    """The model with no deviations, and all but R0, initial F and q held at the fit's mode."""
    posterior, errors = estimate.posterior, model.index_errors
    mode = dict(zip(posterior.names, posterior.values(estimate.mode).tolist(), strict=True))
    extra_sd = {
        name: mode.get(f"extra_sd[{name}]", setting_for(errors, "extra_sd", name))
        for name in estimate.data.index_names
    }
    if model.priors:
        model = model.drawn({place: mode[dotted(place)] for place in model.priors})
    changes = {
        "recruitment_deviations": False,
        "initial_regime": mode.get("initial_regime", model.initial_regime),
        "index_errors": errors.model_copy(update={"extra_sd": extra_sd}),
        "length_errors": LengthErrors(),
        "method": "mcmc",  # Indices alone leave R0 too skewed for a normal approximation.
    }
    return model.model_copy(update=changes)


def aspm_tables(aspm: Estimate, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """`aspm`, which is laid out as `trajectory` is, and `aspm_index_fit`."""
    details, data = aspm.details(rng), aspm.data
    tables = {"aspm": trajectory_table(aspm, details)}
    if fit := IndexFit.of(data, details):
        rows, columns = data.observed
        labels = {"index": np.array(data.index_names)[columns], "year": data.years[rows]}
        fitted = np.exp(np.median(fit.expected, axis=0))
        tables["aspm_index_fit"] = pd.DataFrame(labels | {"fitted": fitted})
    return tables
