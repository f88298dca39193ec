"""The age-structured production model: the operating model's dynamics with assumed biology."""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from estimators.aspm.draws import AspmDraws
from estimators.aspm.posterior import AspmPosterior, limits_reached
from estimators.aspm.sampling import sample
from estimators.protocol import Details, Estimate, FitOptions
from operating_models.age_structured.history import AgeHistory
from operating_models.age_structured.population import AgePopulation
from operating_models.age_structured.settings import AgeModelSettings
from operating_models.age_structured.timeline import build_timeline
from operating_models.common.priors import Distribution, quantile
from operating_models.common.settings import Array
from operating_models.common.variation import error_at
from operating_models.dynamics.history import reference_rows
from operating_models.dynamics.population import Basis, ReferencePoints
from operating_models.dynamics.trajectory import BIOMASS, DEAD, SB
from operating_models.fishery.observations import Observations

PRIOR_DRAWS = 4000


class ASPM(AgeModelSettings):
    """Estimates R0 and initial F from the indices, with biology and selectivity assumed.

    The arguments are the keys of an `[estimators.NAME]` table with `type = "aspm"`.

    Examples
    --------
    >>> aspm = ASPM(
    ...     r0={"dist": "log-uniform", "low": 10, "high": 1000},
    ...     biology={
    ...         "plus_age": 3,
    ...         "female": {"mortality": 0.3, "weight_at_age": [1, 4, 8, 12]},
    ...         "maturity": {"age": 2},
    ...         "litter_size": 10,
    ...     },
    ...     recruitment={"steepness": 0.5},
    ...     selectivity={"all": {"type": "at-age", "values": [0, 1, 1, 1]}},
    ...     indices={"index1": {"unit": "weight"}},
    ... )
    >>> index = [1.0, 0.9, 0.85, 0.7, 0.72, 0.6]
    >>> data = Observations.from_arrays(range(2000, 2006), catch=[90] * 6, indices=index, se=0.1)
    >>> aspm.fit(data, FitOptions(rng=np.random.default_rng(1))).convergence.converged
    True
    """

    age_structured: ClassVar[bool] = True
    type: Literal["aspm"] = "aspm"
    recruitment_deviations: bool = False
    """Estimate a deviation for each year, with the prior that `recruitment` gives."""

    @model_validator(mode="after")
    def _has_unknowns(self) -> Self:
        if self.recruitment_deviations and not self.recruitment.sd:
            raise ValueError("recruitment_deviations needs recruitment.sd above 0")
        for place in self.priors:
            raise error_at(
                place,
                "an ASPM assumes its biology and gear, so this must be a number. Only r0 and "
                "initial_f are estimated",
            )
        return self

    def posterior(self, data: Observations) -> AspmPosterior:
        """The posterior for these data, ready to explore."""
        history = AgeHistory(
            settings=self,
            timeline=build_timeline(self, data.fleets, data.index_names),
            years=data.years,
            fleets=data.fleets,
            rows=reference_rows(data.years, data.catch, self.reference_years),
            removals=data.catch,
            in_numbers=data.in_numbers,
        )
        history.require_possible()
        return AspmPosterior(self, history, data, self.recruitment_deviations)

    def check(self, data: Observations) -> None:
        """Refuse data that these settings cannot be fitted to, without fitting."""
        self.posterior(data)

    def limits_reached(self, r0: Array, initial_f: Array) -> list[str]:
        """Sentences on the limits of these priors that the draws sit on."""
        return limits_reached(self, r0, initial_f)

    def fit(self, data: Observations, options: FitOptions) -> "AspmEstimate":
        """Draw from the posterior."""
        posterior = self.posterior(data)
        drawn = sample(posterior, options)
        replay = drawn.histories.replay
        # Each distinct proposal needs its reference points only once.
        distinct, repeats = np.unique(drawn.chosen, return_inverse=True)
        once = replay.population.select(distinct)
        once.set_references(posterior.history.fleet_pattern(replay.path.select(distinct)))
        final = replay.population.select(drawn.chosen)
        final.pattern = once.pattern[repeats]
        final.references = ReferencePoints(*(values[repeats] for values in once.references))
        if self.recruitment_deviations:
            final.draw_newest_recruits(options.rng.standard_normal(len(drawn.chosen)))
        annual = replay.path.annual[drawn.chosen]
        return AspmEstimate(
            data=data,
            biomass=np.column_stack([annual[..., BIOMASS], final.biomass]),
            msy=final.references.msy,
            bmsy=final.references.bmsy,
            convergence=drawn.convergence,
            posterior=posterior,
            sample=drawn,
            final=final,
            annual=annual,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class AspmEstimate(Estimate):
    """The posterior of an age-structured production model."""

    posterior: AspmPosterior
    sample: AspmDraws
    final: AgePopulation  # At the start of the year after the last catch.
    annual: Array  # (draw, year, column), as in a `Trajectory`.

    @property
    def catch(self) -> Array:
        return self.annual[..., DEAD]

    @property
    def stock_ratio(self) -> Array:
        spawning = np.column_stack([self.annual[..., SB], self.final.spawning])
        return spawning / self.final.references.sbmsy[:, None]

    @property
    def bases(self) -> tuple[Basis, ...]:
        return ("H", "F", "1-SPR")

    def fishing_ratio(self, basis: Basis) -> Array:
        return self.final.references.fishing_ratio(self.annual, basis)

    def population(self) -> AgePopulation:
        return self.final.copy()

    def limits_reached(self) -> list[str]:
        initial_f = self.sample.histories.replay.initial_f[self.sample.chosen]
        return limits_reached(self.posterior.settings, self.final.r0, initial_f)

    def details(self, rng: np.random.Generator) -> Details:
        posterior, points = self.posterior, self.final.references
        histories, chosen, settings = self.sample.histories, self.sample.chosen, posterior.settings
        priors = {"r0": quantile(settings.r0, rng.random(PRIOR_DRAWS))}
        if isinstance(settings.initial_f, Distribution):
            priors["initial_f"] = settings.initial_f.quantile(rng.random(PRIOR_DRAWS))
        # The closed form is the mean of log q; its spread matters to the predictive checks.
        precision = np.bincount(posterior.columns, posterior.sd**-2, len(self.data.index_names))
        spread = 1 / np.sqrt(np.where(precision > 0, precision, np.nan))
        log_q = histories.log_q[chosen] + spread * rng.standard_normal((len(chosen), len(spread)))
        return Details(
            parameters={
                "r0": self.final.r0,
                "initial_f": histories.replay.initial_f[chosen],
                "sb0": points.sb0,
                "sbmsy": points.sbmsy,
                "fmsy": points.fmsy,
                "spr_msy": points.spr_msy,
            }
            | {
                f"q[{name}]": np.exp(values)
                for name, values, seen in zip(
                    self.data.index_names, log_q.T, precision, strict=True
                )
                if seen
            },
            prior_draws=priors,
            log_q=log_q,
            log_abundance=np.log(np.maximum(histories.replay.path.abundance[chosen], 1e-300)),
            index_sd=np.broadcast_to(posterior.sd, (len(chosen), len(posterior.sd))),
            deviations=histories.deviations[chosen, :-1] if posterior.estimate_deviations else None,
        )


ESTIMATOR = ASPM  # For `estimators.catalogue`.
