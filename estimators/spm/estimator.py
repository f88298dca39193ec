"""The Bayesian state-space surplus production model."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from estimators.protocol import Details, Estimate, FitOptions, Mode
from estimators.sampling.walls import Walls
from estimators.spm import cautions as spm_cautions
from operating_models.common.priors import quantile
from operating_models.common.settings import Array
from operating_models.fishery.observations import Observations
from operating_models.production.curve import bmsy_k
from operating_models.production.population import ProductionPopulation
from operating_models.production.settings import ProductionModelSettings, draw_priors

if TYPE_CHECKING:
    from estimators.spm.draws import SpmDraws
    from estimators.spm.posterior import SpmPosterior

PRIOR_DRAWS = 4000


class SPM(ProductionModelSettings):
    """A Pella-Tomlinson model with process and observation error, fitted by MCMC.

    The arguments are the keys of an `[estimators.NAME]` table with `type = "spm"`.

    Examples
    --------
    >>> index = [1.0, 0.9, 0.85, 0.7, 0.72, 0.6]
    >>> data = Observations.from_arrays(range(2000, 2006), catch=[90] * 6, indices=index, se=0.1)
    >>> spm = SPM(r=0.2, K={"dist": "lognormal", "median": 1000, "cv": 0.5}, process_sd=0.05)
    >>> spm.fit(data, FitOptions(rng=np.random.default_rng(1))).convergence.converged
    True
    """

    type: Literal["spm"] = "spm"

    def check(self, data: Observations) -> None:
        """Refuse data that these settings cannot be fitted to, without fitting."""
        from estimators.spm.posterior import SpmPosterior

        SpmPosterior(self, data)

    def fit(self, data: Observations, options: FitOptions) -> "SpmEstimate":
        """Sample the posterior until it has converged, or say that it has not."""
        return fit_spm(self, data, options)


def fit_spm(
    settings: ProductionModelSettings,
    data: Observations,
    options: FitOptions,
    walls: Walls | None = None,
) -> "SpmEstimate":
    """Fit any surplus production settings, an estimator's or an operating model's."""
    from estimators.spm.posterior import SpmPosterior
    from estimators.spm.sampling import sample

    posterior = SpmPosterior(settings, data, walls)
    draws = sample(posterior, options)
    k, r = np.exp(draws.log_parameters[:, :2].T)
    bmsy = k * bmsy_k(draws.m)
    estimate = SpmEstimate(
        data=data,
        biomass=k[:, None] * np.exp(draws.states),
        msy=r / draws.m * bmsy,
        bmsy=bmsy,
        b0=k,
        convergence=draws.convergence,
        chains=settings.chains,
        posterior=posterior,
        sample=draws,
    )
    if draws.convergence.converged:
        return estimate
    problem = f"{draws.convergence.problem}. {spm_cautions.likely_cause(estimate)}"
    return replace(estimate, convergence=replace(draws.convergence, problem=problem))


@dataclass(frozen=True, kw_only=True, eq=False)
class SpmEstimate(Estimate):
    """The posterior of a surplus production model."""

    posterior: "SpmPosterior"
    sample: "SpmDraws"

    @property
    def catch(self) -> Array:
        return self.sample.catch

    @property
    def parameters(self) -> dict[str, Array]:
        """Draws of the population's parameters."""
        k, r, _, depletion, process = np.exp(self.sample.log_parameters[:, :5].T)
        power = self.posterior.settings.process_power
        return {
            "K": k,
            "r": r,
            "m": self.sample.m,
            "initial_depletion": depletion,
            "process_sd": process**power if power else np.zeros(len(k)),
        }

    def select(self, kept: Array) -> "SpmEstimate":
        """Only some of the draws, which no longer form chains."""
        sample = self.sample
        by_draw: dict[str, Any] = {
            name: values[kept]
            for name, values in vars(sample).items()
            if isinstance(values, np.ndarray) and len(values) == len(kept)
        }
        own = {name: getattr(self, name)[kept] for name in ("biomass", "msy", "bmsy", "b0")}
        return replace(self, **own, sample=replace(sample, **by_draw), chains=1)

    def population(self) -> ProductionPopulation:
        values, errors = self.parameters, self.sample.process_errors
        return ProductionPopulation(
            values["K"],
            values["r"],
            values["m"],
            values["process_sd"],
            state=self.biomass[:, -1],
            first_deviation=errors[:, 0],
            past=((errors[:, 1:], np.ones(len(self.data.years))),),
            plim=self.posterior.settings.plim,
        )

    def modes(self) -> list[Mode]:
        return spm_cautions.rival_modes(self)

    def limits_reached(self) -> list[str]:
        return spm_cautions.limits_reached(self)

    def cautions(self) -> list[str]:
        return spm_cautions.cautions(self)

    def details(self, rng: np.random.Generator) -> Details:
        posterior, settings, names = self.posterior, self.posterior.settings, self.data.index_names
        parameters = self.parameters | {"bmsy_k": bmsy_k(self.sample.m)}
        priors = draw_priors(settings, PRIOR_DRAWS, rng)
        priors["hmsy"] = priors["r"] / priors["m"]
        extra = np.exp(self.sample.log_parameters)
        for leader, row in posterior.variance_rows.items():
            name, levels = f"extra_sd[{names[leader]}]", rng.random(PRIOR_DRAWS)
            parameters[name] = np.sqrt(extra[:, row])
            priors[name] = np.sqrt(quantile(posterior.parameters[row], levels))
        for leader, row in posterior.q_rows.items():
            levels = rng.random(PRIOR_DRAWS)
            priors[f"q[{names[leader]}]"] = quantile(posterior.parameters[row], levels)
        details = Details(
            parameters=parameters,
            prior_draws=priors,
            deviations=self.sample.process_errors[:, :-1] if settings.process_power else None,
            diverged=self.sample.diverged,
        )
        if settings.prior_only:
            return details

        # Where catchability was integrated out, it is exactly lognormal given everything else.
        rows, columns = posterior.years, posterior.columns
        variance = posterior.known_variance + np.where(
            posterior.variance_row >= 0, extra[:, posterior.variance_row], 0.0
        )
        log_biomass = np.log(self.biomass[:, :-1])
        ratios = np.log(self.data.indices[rows, columns]) - log_biomass[:, rows]
        log_q = np.full((len(variance), len(names)), np.nan)
        for leader in np.unique(posterior.q_group[columns]):
            member = posterior.q_group[columns] == leader
            precision = (1 / variance[:, member]).sum(axis=1)
            mean = (
                (ratios / variance)[:, member].sum(axis=1) + posterior.model.q_power
            ) / precision
            drawn = mean + rng.standard_normal(len(mean)) / np.sqrt(precision)
            if leader in posterior.q_rows:
                drawn = self.sample.log_parameters[:, posterior.q_rows[leader]]
            log_q[:, posterior.q_group == leader] = drawn[:, None]
            parameters[f"q[{names[leader]}]"] = np.exp(drawn)
        return replace(
            details,
            log_q=log_q,
            log_abundance=np.broadcast_to(log_biomass[..., None], (*log_biomass.shape, len(names))),
            index_sd=np.sqrt(variance),
        )


ESTIMATOR = SPM  # For `estimators.catalogue`.
