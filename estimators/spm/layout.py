"""From the surplus production model's settings and data to its kernels' arrays.

Settings that do not suit the data are refused here.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from estimators.sampling.prior_kernel import (
    CODE,
    COLUMNS,
    FIRST,
    HARDNESS,
    HIGH,
    KNOTS,
    LOW,
    SECOND,
    SOFTNESS,
)
from estimators.sampling.walls import Walls
from estimators.spm.kernels.arrays import B_K, STATUS_CODES, Limits, SpmArrays
from estimators.spm.kernels.parameter_rows import FIRST_EXTRA_VARIANCE, SHAPE
from estimators.weighting import cv_to_sd
from operating_models.common.errors import InputError
from operating_models.common.priors import LOG_UNIFORM, UNIFORM, Distribution, Empirical
from operating_models.common.settings import Array, require_known
from operating_models.fishery.observations import Observations
from operating_models.production.curve import shape_from_bmsy_k
from operating_models.production.settings import ProductionModelSettings

QUIET_SD = 0.01  # Process SD before the first index, as in JABBA.
# The upper limit of an extra variance that was given none, by the prior on q. A uniform prior
# multiplies the likelihood by exp(variance / 2n), so without a limit the posterior is improper.
MOST_EXTRA_VARIANCE = {"log-uniform": 25.0, "uniform": 4.0}
# A status prior with a median this high must have been typed as a percentage.
MOST_STOCK_RATIO, MOST_FISHING_RATIO = 5, 20


def _group_leaders(names: tuple[str, ...], shared: list[list[str]], key: str) -> Array:
    """For each index, the position of its group's leader, which is the group's first index."""
    leader = np.arange(len(names))
    for group in shared:
        require_known(group, names, key)
        members = [names.index(name) for name in group]
        leader[members] = min(members, default=0)
    return leader


def _prior_row(parameter: float | Distribution) -> Array:
    """A row of the table of priors. It is all zeros for a fixed parameter."""
    row = np.zeros(COLUMNS)
    if isinstance(parameter, Distribution):
        low, high = parameter.support
        limits = np.array([np.log(low) if low else -np.inf, np.log(high)])
        if isinstance(parameter, Empirical):
            limits, row[KNOTS:] = parameter.score(limits), parameter.log_values
        row[CODE] = parameter.code
        row[FIRST], row[SECOND] = parameter.coefficients
        row[LOW], row[HIGH] = limits
    return row


@lru_cache(maxsize=64)
def _shape(bmsy_k: float) -> float:
    """The m that gives a Bmsy/K, which every fit in a loop asks for again."""
    return float(shape_from_bmsy_k(bmsy_k))


def _with_walls(model: SpmArrays, walls: Walls) -> SpmArrays:
    """The model with one more prior on status, which is flat between the walls."""
    row = np.zeros(COLUMNS)
    row[CODE], row[LOW], row[HIGH] = LOG_UNIFORM, walls.low, walls.high
    row[HARDNESS] = SOFTNESS / walls.softness
    return model._replace(
        priors=np.vstack([model.priors, row]),
        status_state=np.append(model.status_state, len(model.catch) - 1),
        status_measure=np.append(model.status_measure, B_K),
    )


def _with_ceiling(prior: Distribution, ceiling: float) -> Distribution:
    """The prior with an upper limit, if it has none and reaches past the ceiling."""
    if prior.high is None and prior.cdf(np.array(ceiling)) > 1e-6 and prior.support[1] > ceiling:
        return prior.model_copy(update={"high": ceiling})
    return prior


def _catch_sd(settings: ProductionModelSettings, years: Array) -> Array:
    """The log SD of each year's catch error, or an empty array if the catch is exact."""
    key = "catch_sd" if settings.catch_cv is None else "catch_cv"
    given = getattr(settings, key)
    if isinstance(given, dict):
        starts, values = np.array(sorted((int(year), own) for year, own in given.items())).T
        if starts[0] > years[0]:
            raise InputError(
                f"{key} starts in {starts[0]:.0f}, but the catch starts in {years[0]}. "
                "Give that year a value too"
            )
        given = values[np.searchsorted(starts, years, side="right") - 1]
    by_year = given + np.zeros(len(years))
    if not by_year.any():
        return np.zeros(0)
    return by_year if key == "catch_sd" else cv_to_sd(by_year)


def check_status_priors(settings: ProductionModelSettings, data: Observations) -> None:
    """Refuse a prior on status in a year that the model does not have, or on the wrong scale."""
    first, last = int(data.years[0]), int(data.years[-1])
    for key, own in settings.all_status_priors.items():
        if own.year < first or own.last_catch_needed > last:
            raise InputError(
                f"{key}: the year {own.year} is outside the model. With catch from {first} to "
                f"{last}, it must lie from {first} to {last + own.year - own.last_catch_needed}"
            )
        median = float(own.prior.quantile(0.5))
        if median >= (MOST_FISHING_RATIO if own.is_on_fishing else MOST_STOCK_RATIO):
            raise InputError(
                f"{key}: a median of {median:.3g} for {own.quantity} looks like a percentage; "
                f"write {median / 100:.3g}"
            )
        if own.is_on_fishing and not data.total_catch[own.year - first]:
            raise InputError(f"{key}: there is no catch in {own.year}, so its {own.quantity} is 0")


@dataclass
class SpmLayout:
    """The model's parameter table, and which of its rows each index value uses.

    Attributes
    ----------
    parameters : list
        A prior or a fixed value for each row; see `parameter_rows`.
    year_of_value, index_of_value : (value,) arrays
        Where each index value is in `data.indices`.
    known_variance, variance_row : (value,) arrays
        The fixed part of its variance, and the row of the estimated part or -1.
    q_group : (index,) array
        The leader of the indices that it shares a catchability with.
    variance_rows, q_rows : dict
        The row of each group's extra variance or catchability, if it has one, by its leader.
    """

    settings: ProductionModelSettings
    data: Observations
    walls: Walls | None = None

    def __post_init__(self) -> None:
        settings, data = self.settings, self.data
        self.year_of_value, self.index_of_value = data.observed
        self.q_group = _group_leaders(data.index_names, settings.shared_q, "shared_q")
        self.parameters = [
            settings.K,
            settings.r,
            settings.shape,
            settings.initial_depletion,
            settings.process or 1.0,
        ]
        self.variance_rows: dict[int, int] = {}
        self.q_rows: dict[int, int] = {}
        self._add_variances()
        self._add_catchabilities()
        self._check()

    def _add_variances(self) -> None:
        settings, data, prior = self.settings, self.data, self.settings.extra_variance
        leaders = _group_leaders(data.index_names, settings.shared_variance, "shared_variance")
        self.known_variance = (
            data.se[self.year_of_value, self.index_of_value] ** 2 + settings.fixed_sd**2
        )
        self.variance_row = np.full(len(self.year_of_value), -1)
        if not isinstance(prior, Distribution):
            self.known_variance += prior or 0.0
        elif not settings.prior_only:
            used, group = np.unique(leaders[self.index_of_value], return_inverse=True)
            self.variance_row = FIRST_EXTRA_VARIANCE + group
            self.variance_rows = {
                int(leader): FIRST_EXTRA_VARIANCE + n for n, leader in enumerate(used)
            }
            self.parameters += [_with_ceiling(prior, MOST_EXTRA_VARIANCE[settings.q])] * len(used)

    def _add_catchabilities(self) -> None:
        names, given = self.data.index_names, self.settings.q_priors
        require_known(given, names, "q_priors")
        leaders = {int(self.q_group[names.index(name)]): prior for name, prior in given.items()}
        if len(leaders) < len(given):
            raise InputError("q_priors names two indices that share a q; give only one of them")
        for leader in sorted(leaders.keys() & set(self.q_group[self.index_of_value].tolist())):
            self.q_rows[leader] = len(self.parameters)
            self.parameters.append(leaders[leader])

    def _check(self) -> None:
        settings, data = self.settings, self.data
        if not len(self.year_of_value) and not settings.prior_only:
            raise InputError(
                "there are no index values to fit; set prior_only = true to go without"
            )
        unknown = (self.known_variance <= 0) & (self.variance_row < 0)
        if unknown.any() and not settings.prior_only:
            remedy = "the estimator's fixed_sd or extra_variance"
            raise InputError(data.without_variance(self.index_of_value[unknown][0], remedy))
        check_status_priors(settings, data)

    def arrays(self) -> SpmArrays:
        """The model as the kernels take it. Its guide is empty, so no state is centred."""
        settings, data = self.settings, self.data
        states = len(data.years) + 1
        free = np.array([isinstance(parameter, Distribution) for parameter in self.parameters])
        order = np.argsort(self.q_group[self.index_of_value], kind="stable")
        order = order[:0] if settings.prior_only else order
        leaders, starts = np.unique(self.q_group[self.index_of_value[order]], return_index=True)
        quiet = np.zeros(states)
        if (
            settings.process_start == "first-index"
            and len(self.year_of_value)
            and settings.process_power
        ):
            quiet[: self.year_of_value.min()] = QUIET_SD
        fixed = [1.0 if isinstance(own, Distribution) else own for own in self.parameters]
        if settings.bmsy_k is not None and not free[SHAPE]:  # Or every gradient would solve for m.
            fixed[SHAPE] = _shape(fixed[SHAPE])
        status = settings.all_status_priors.values()
        model = SpmArrays(
            catch=np.array(data.total_catch, dtype=float),
            catch_sd=_catch_sd(settings, data.years),
            priors=np.array(list(map(_prior_row, self.parameters + [s.prior for s in status]))),
            slots=np.where(free, np.cumsum(free) - 1, -1),
            fixed=np.log(fixed),
            shape_is_bmsy_k=isinstance(settings.bmsy_k, Distribution),
            correlation=float(settings.correlation),
            depensation=1 / settings.plim if settings.plim else 0.0,
            process_power=settings.process_power,
            quiet_sd=quiet,
            first_state=int(free.sum()),
            first_catch=int(free.sum()) + (states if settings.process_power else 0),
            guide_level=np.zeros(states),
            guide_precision=np.zeros(states),
            direct_sd=0.0,
            log_bounds=Limits(*(float(np.log(bound)) for bound in settings.depletion_bounds)),
            status_state=np.array([own.year - data.years[0] for own in status], int),
            status_measure=np.array([STATUS_CODES[own.quantity] for own in status], int),
            observed_state=self.year_of_value[order],
            log_index=np.log(data.indices[self.year_of_value, self.index_of_value])[order],
            known_variance=self.known_variance[order],
            variance_row=self.variance_row[order],
            q_starts=np.append(starts, len(order)),
            q_row=np.array([self.q_rows.get(leader, -1) for leader in leaders.tolist()], int),
            q_power=float(settings.q == "uniform"),
        )
        return _with_walls(model, self.walls) if self.walls else model


def with_every_catchability(model: SpmArrays) -> SpmArrays:
    """The model with no q integrated out: each such q is one more parameter, after the others."""
    rows, missing = len(model.slots), model.q_row < 0
    flat = np.zeros((missing.sum(), COLUMNS))
    flat[:, CODE] = UNIFORM if model.q_power else LOG_UNIFORM
    flat[:, LOW], flat[:, HIGH] = -np.inf, np.inf
    return model._replace(
        priors=np.vstack([model.priors[:rows], flat, model.priors[rows:]]),
        slots=np.append(model.slots, model.first_state + np.arange(len(flat))),
        fixed=np.append(model.fixed, np.zeros(len(flat))),
        first_state=model.first_state + len(flat),
        q_row=np.where(missing, rows + np.cumsum(missing) - 1, model.q_row),
    )
