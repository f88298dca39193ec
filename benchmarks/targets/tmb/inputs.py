"""The data and parameters of mako.cpp, from an integrated estimator and its observations.

The template has only what np-mako-2018 needs. With any other model, the objectives will not agree.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators import Integrated
from operating_models import Observations
from operating_models.common.settings import Array
from operating_models.fishery.lengths import LengthSeries, bin_shares
from operating_models.stock.at_age import StockBuilder
from operating_models.stock.biology import Schedules

CURVE = ("peak", "top", "ascending", "descending", "last")

Inputs = dict[str, Any]


def _setting(table: Any, key: str, name: str) -> Any:
    """A key that is one value, or a table by name."""
    value = getattr(table, key)
    return value.get(name, type(table).model_fields[key].default) if type(value) is dict else value


@dataclass(frozen=True)
class Model:
    """One fit. `names` are those of its unknowns, in our order, which is also TMB's."""

    settings: Integrated
    data: Observations
    names: list[str]
    priors: list[Any]  # Of those that are not deviations.

    @classmethod
    def of(cls, settings: Integrated, data: Observations) -> "Model":
        """Our posterior gives only the list of unknowns."""
        posterior = settings.posterior(data)
        priors = [own.prior for own in posterior.unknowns.members]
        return cls(settings, data, posterior.names, priors)

    @property
    def indices(self) -> list[str]:
        """Those with a weight. The template spends no time on the others."""
        errors = self.settings.index_errors
        return [name for name in self.data.index_names if _setting(errors, "weight", name)]

    @property
    def lengths(self) -> list[LengthSeries]:
        """Likewise."""
        errors = self.settings.length_errors
        return [own for own in self.data.lengths if _setting(errors, "weight", own.source)]

    def parameters(self, values: Array) -> Array:
        """TMB's parameters at values of our unknowns: log R0, and deviations over their SD."""
        own, scores = np.split(values, [len(self.priors)])
        return np.concatenate([np.log(own[:1]), own[1:], scores / self.settings.recruitment.sd])

    def values(self, parameters: Array) -> Array:
        """The inverse, with the main deviations centred as the template centres them."""
        own, scores = np.split(parameters, [len(self.priors)])
        deviations, early = scores * self.settings.recruitment.sd, self._births()["early"]
        deviations[early:] -= deviations[early:].mean()
        return np.concatenate([np.exp(own[:1]), own[1:], deviations])

    def inputs(self) -> Inputs:
        """The template's `data`, the `curves` with their fixed numbers, and the limits."""
        curves = self.settings.selectivity
        table = [[getattr(curve, key) or 0.0 for key in CURVE] for curve in curves.values()]
        places = [f"selectivity.{name}.{key}" for name in curves for key in CURVE]
        free = [places.index(name) for name in self.names if name in places]
        limits = np.array([prior.quantile(np.array([0.0, 1.0])) for prior in self.priors])
        limits[0] = np.log(limits[0])
        soft = {"soft_place": free, "soft_low": limits[2:, 0], "soft_high": limits[2:, 1]}
        parts = self._life(), self._fleets(), self._births(), self._indices(), self._lengths()
        data = {key: value for part in (soft, *parts) for key, value in part.items()}
        return {"data": data, "curves": np.transpose(table), "limits": limits}

    def _curve(self, name: str) -> int:
        settings = self.settings
        is_fleet = name in self.data.fleets
        named = settings.fleets.get(name) if is_fleet else settings.indices[name].selectivity
        return list(settings.selectivity).index(settings.curve_name(name, named))

    def _life(self) -> Inputs:
        life = Schedules(self.settings.biology)
        stock = StockBuilder(self.settings, self.data.fleets, self.data.index_names).base
        cells = len(life.sexes) * stock.ages
        keys = [(life.length_key(sex, 0.5), life.weight_at_length(sex)) for sex in life.sexes]
        return {
            "sex_share": stock.sex_share,
            "mortality": stock.mortality[:cells],
            "spawning": stock.spawning[:cells],
            "steepness": stock.compensation,
            "lengths": life.lengths,
            "key": np.vstack([key for key, _ in keys]),
            "weight_key": np.vstack([key * weight for key, weight in keys]),
        }

    def _fleets(self) -> Inputs:
        data, ((name, initial),) = self.data, self.settings.equilibrium.items()
        kinds = list(zip(map(self._curve, data.fleets), data.in_numbers.tolist(), strict=True))
        gears = list(dict.fromkeys(kinds))
        return {
            "has_last": [int(own.last is not None) for own in self.settings.selectivity.values()],
            "gear_curve": [curve for curve, _ in gears],
            "in_numbers": [int(unit) for _, unit in gears],
            "catches": data.catch @ np.array([[own == gear for gear in gears] for own in kinds]),
            "initial_gear": gears.index(kinds[data.fleets.index(name)]),
            "initial_catch": initial.catch,
            "initial_catch_sd": initial.catch_sd,
        }

    def _births(self) -> Inputs:
        own = self.settings.recruitment_deviations
        years, ramp = np.arange(own.first_early, self.data.years[-1] + 1), own.bias_ramp
        return {
            "sigma": self.settings.recruitment.sd,
            "bias_share": np.interp(years, ramp.years, [0, ramp.most, ramp.most, 0]),
            "early": own.years[0] - own.first_early,
        }

    def _indices(self) -> Inputs:
        data = self.data
        columns = [data.index_names.index(name) for name in self.indices]
        added = np.array([data.added_se.get(name, 0.0) for name in self.indices])
        values, se = data.indices[:, columns].T, (data.se[:, columns] - added).T
        seen = np.isfinite(values)
        return {
            "index_curve": [self._curve(name) for name in self.indices],
            "first_value": np.append(0, seen.sum(axis=1).cumsum()),
            "value_year": seen.nonzero()[1],
            "value_log": np.log(values[seen]),
            "value_sd": se[seen],
        }

    def _lengths(self) -> Inputs:
        errors, sources = self.settings.length_errors, self.lengths
        edges = Schedules(self.settings.biology).lower_edges
        maps = [np.kron(np.eye(2), bin_shares(edges, own.edges)) for own in sources]
        added = [_setting(errors, "added_share", own.source) for own in sources]
        counts, perfect = [], []
        for own, share in zip(sources, added, strict=True):
            sizes = own.sizes * _setting(errors, "size_multiplier", own.source)
            sizes = sizes.clip(_setting(errors, "least_size", own.source))
            observed = own.shares.reshape(len(sizes), -1) + share
            observed /= observed.sum(axis=1, keepdims=True)
            counts.append((sizes[:, None] * observed).ravel())
            perfect.append(counts[-1] @ np.log(observed).ravel())
        years = np.concatenate([own.years for own in sources]) - self.data.years[0]
        sampled, places = np.unique(years, return_inverse=True)
        return {
            "sampled_years": sampled,
            "source_curve": [self._curve(own.source) for own in sources],
            "added_share": added,
            "source_bins": [len(own) for own in maps],
            "first_entry": np.cumsum([0, *map(np.count_nonzero, maps)]),
            "entry_point": np.concatenate([own.nonzero()[1] for own in maps]),
            "entry_share": np.concatenate([own[own.nonzero()] for own in maps]),
            "entry_bin": np.concatenate([own.nonzero()[0] for own in maps]),
            "sample_source": np.repeat(range(len(sources)), [len(own.years) for own in sources]),
            "sample_year": places,
            "counts": np.concatenate(counts),
            "perfect_fit": perfect,
        }
