"""The result of a surplus production fit, as the `Estimate` that the rest of the toolkit reads."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from estimators.protocol import Details, Estimate, Mode
from estimators.spm import cautions
from estimators.spm.cautions import SpmFit
from operating_models.common.priors import quantile
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import Environment
from operating_models.production.curve import bmsy_k
from operating_models.production.population import ProductionPopulation
from operating_models.production.settings import draw_priors

if TYPE_CHECKING:
    from estimators.spm.draws import SpmDraws
    from estimators.spm.posterior import SpmPosterior

PRIOR_DRAWS = 4000  # To compare the posterior with.


@dataclass(frozen=True, kw_only=True, eq=False)
class SpmEstimate(Estimate):
    """The posterior of a surplus production model."""

    posterior: "SpmPosterior"
    sample: "SpmDraws"

    @classmethod
    def from_draws(cls, posterior: "SpmPosterior", draws: "SpmDraws") -> Self:
        """Work out each draw's biomass and reference points."""
        values = draws.population_parameters(posterior.settings.process_power)
        k, r = values["K"], values["r"]
        bmsy = k * bmsy_k(draws.m)
        return cls(
            data=posterior.data,
            biomass=k[:, None] * np.exp(draws.states),
            msy=r / draws.m * bmsy,
            bmsy=bmsy,
            b0=k,
            convergence=draws.convergence,
            chains=posterior.settings.chains,
            posterior=posterior,
            sample=draws,
        )

    @property
    def catch(self) -> Array:
        return self.sample.catch

    @property
    def parameters(self) -> dict[str, Array]:
        """Draws of the population's parameters."""
        return self.sample.population_parameters(self.posterior.settings.process_power)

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
            past=(Environment(errors[:, 1:], np.ones(len(self.data.years))),),
            plim=self.posterior.settings.plim,
        )

    def modes(self) -> list[Mode]:
        return cautions.rival_modes(self._as_fit())

    def limits_reached(self) -> list[str]:
        return cautions.limits_reached(self._as_fit())

    def cautions(self) -> list[str]:
        return cautions.cautions(self._as_fit())

    def likely_cause(self) -> str:
        """Why the fit has probably not converged, and what to change."""
        return cautions.likely_cause(self._as_fit())

    def _as_fit(self) -> SpmFit:
        return SpmFit(self, self.posterior, self.sample)

    def details(self, rng: np.random.Generator) -> Details:
        posterior, settings, names = self.posterior, self.posterior.settings, self.data.index_names
        parameters = self.parameters | {"bmsy_k": bmsy_k(self.sample.m)}
        priors = draw_priors(settings, PRIOR_DRAWS, rng)
        priors["hmsy"] = priors["r"] / priors["m"]
        values = np.exp(self.sample.log_parameters)
        for leader, row in posterior.variance_rows.items():
            name, levels = f"extra_sd[{names[leader]}]", rng.random(PRIOR_DRAWS)
            parameters[name] = np.sqrt(values[:, row])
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
        return details if settings.prior_only else self._with_index_fits(details, values, rng)

    def _with_index_fits(
        self, details: Details, values: Array, rng: np.random.Generator
    ) -> Details:
        """Add catchabilities and fitted indices, given the parameters' values (draw, parameter).

        A q that was integrated out is drawn here: it is exactly lognormal given everything else.
        """
        posterior, names, parameters = self.posterior, self.data.index_names, {}
        rows, columns = posterior.year_of_value, posterior.index_of_value
        variance = posterior.known_variance + np.where(
            posterior.variance_row >= 0, values[:, posterior.variance_row], 0.0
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
            parameters=details.parameters | parameters,
            log_q=log_q,
            log_abundance=np.broadcast_to(log_biomass[..., None], (*log_biomass.shape, len(names))),
            index_sd=np.sqrt(variance),
        )
