"""The documented model's priors and data, for the reference. Nothing here comes from `estimators`.

A point holds the logarithms of the free parameters, but with K measured from the brink: the least
K that survives the catch without process error. A stock that only just survived lies on a thin
curved ridge along the brink, which this makes straight and wide.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from benchmarks.hard_stocks.simulation import Stock
from operating_models.common.settings import Array

K, R, SHAPE, START, PROCESS, EXTRA = range(6)  # Columns of parameters; one EXTRA for each group.
COVERED = {
    *("K", "r", "m", "bmsy_k", "initial_depletion", "process_sd", "process_variance"),
    *("process_start", "extra_variance", "fixed_sd", "catch_sd", "q", "shared_q"),
    *("shared_variance", "depletion_prior", "prior_only"),
}
BOUNDS = (0.02, 1.3)
Prior = dict[str, Any]  # As written in a scenario file.


class StatusPrior(NamedTuple):
    """A prior on x = log B/K, whose log density is linear x - precision x^2 / 2."""

    precision: float
    linear: float
    low: float  # The soft limits of x.
    high: float


class DataSettings(NamedTuple):
    """What the compiled code needs. Index values are sorted by year."""

    catch: Array  # (year,)
    catch_sd: float
    quiet_years: int  # Those before process error starts.
    year_starts: Array  # (state + 1,) each state's first index value.
    log_index: Array  # (value,)
    known_variance: Array  # (value,)
    variance_column: Array  # (value,) the parameter that is its extra variance.
    q_group: Array  # (value,) which catchability it has.
    q_groups: int
    q_tilt: float  # A uniform q has density exp(log q) in log q.
    status_year: int  # The state with a depletion prior, or -1.
    status: StatusPrior


def log_limits(prior: Prior) -> Array:
    return np.log([prior.get("low") or 1e-300, prior.get("high") or 1e300])


def log_prior(prior: Prior, logs: Array) -> Array:
    """The density of a parameter's logarithm, up to a constant."""
    match prior:
        case {"dist": "lognormal", "median": median, "sd_log": sd}:
            density = -0.5 * ((logs - np.log(median)) / sd) ** 2
        case {"dist": "uniform"}:
            density = logs
        case {"dist": "log-uniform"}:
            density = np.zeros(len(logs))
        case {"dist": "inverse-gamma", "shape": shape, "scale": scale}:
            density = -shape * logs - scale * np.exp(-logs)
        case _:
            raise ValueError(f"the reference does not cover the prior {prior}")
    low, high = log_limits(prior)
    return np.where((logs > low) & (logs < high), density, -np.inf)


@numba.njit(cache=True, inline="always", error_model="numpy")
def room_to_grow(depletion: float, log_depletion: float, m: float) -> float:
    """(1 - P^(m-1)) / (m-1), which is -log P at the Fox limit."""
    if m == 2:
        return 1 - depletion
    return -log_depletion if m == 1 else -np.expm1((m - 1) * log_depletion) / (m - 1)


@numba.njit(cache=True, error_model="numpy")
def find_brink(catch: Array, parameters: Array, halvings: int) -> Array:
    """Log K at the brink, by bisection. An error here costs efficiency, not accuracy."""
    low, step = np.full(len(parameters), np.log(catch.max() / 2)), 5.0
    m = parameters[:, SHAPE].copy()
    r = np.minimum(parameters[:, R], 1.5)  # Oscillations would make the brink ragged.
    for _ in range(halvings):
        depletion, per_k = parameters[:, START].copy(), np.exp(-low - step)
        for taken in catch:
            for i in range(len(low)):
                now = depletion[i]
                if now > BOUNDS[0] / 2:
                    room = room_to_grow(now, 0.0 if m[i] == 2 else np.log(now), m[i])
                    depletion[i] = now + r[i] * now * room - taken * per_k[i]
        low += np.where(depletion > BOUNDS[0] / 2, 0.0, step)
        step /= 2
    return low


def _group_numbers(count: int, shared: list[list[str]], columns: Array) -> Array:
    """Number the groups from 0, and give each index value its group."""
    labels = np.arange(count)
    for names in shared:
        members = [int(name.removeprefix("index")) - 1 for name in names]
        labels[members] = members[0]
    return np.unique(labels[columns], return_inverse=True)[1]


def _status_prior(prior: Prior) -> StatusPrior:
    if prior["dist"] == "lognormal":
        precision = prior["sd_log"] ** -2
        linear = precision * float(np.log(prior["median"]))
    else:
        precision, linear = 0.0, {"uniform": 1.0, "log-uniform": 0.0}[prior["dist"]]
    low, high = log_limits(prior).tolist()
    return StatusPrior(precision, linear, low, high)


class Model:
    """One stock's priors and data."""

    def __init__(self, stock: Stock) -> None:
        self.settings = settings = stock.settings
        if unknown := settings.keys() - COVERED:
            raise ValueError(f"the reference does not cover {sorted(unknown)}")
        seen = np.isfinite(stock.indices)
        years, columns = np.nonzero(seen & (not settings.get("prior_only")))
        q_group, variance_group = (
            _group_numbers(seen.shape[1], settings.get(key, []), columns)
            for key in ("shared_q", "shared_variance")
        )
        status = settings.get("depletion_prior")
        late_start = settings.get("process_start") == "first-index"
        self.data = DataSettings(
            catch=np.array(stock.catch, dtype=float),
            catch_sd=float(settings.get("catch_sd", 0)),
            quiet_years=int(seen.any(axis=1).argmax()) if late_start else 0,
            year_starts=np.searchsorted(years, np.arange(len(stock.years) + 2)),
            log_index=np.log(stock.indices[years, columns]),
            known_variance=stock.se[years, columns] ** 2 + settings.get("fixed_sd", 0.0) ** 2,
            variance_column=EXTRA + variance_group,
            q_group=q_group,
            q_groups=len(set(q_group)),
            q_tilt=float(settings.get("q") == "uniform"),
            status_year=int(status["year"] - stock.years[0]) if status else -1,
            status=_status_prior(status["prior"]) if status else StatusPrior(0.0, 0.0, 0.0, 0.0),
        )
        self.priors = [
            settings["K"],
            settings["r"],
            settings.get("bmsy_k", settings.get("m", 2.0)),
            settings.get("initial_depletion", 1.0),
            settings.get("process_variance", settings.get("process_sd")),
            *[settings.get("extra_variance", 0.0)] * len(set(variance_group)),
        ]
        self.free = [column for column, prior in enumerate(self.priors) if isinstance(prior, dict)]
        if K not in self.free:
            raise ValueError("the reference needs a prior on K")
        self.deterministic = not (self.priors[PROCESS] or self.data.catch_sd)
        # Noise blurs the brink over about this much log K.
        self.blur = 1e-7 if self.deterministic else 0.15
        if settings.get("process_sd", 1) in (0, 0.01) and not self.deterministic:
            self.blur = 0.03

    def _parameters(self, points: Array) -> tuple[Array, Array]:
        """All parameters but K, with the shape as m and process error as an SD; and the brink."""
        values = np.tile([0.0 if isinstance(p, dict) else p for p in self.priors], (len(points), 1))
        values = values.astype(float)
        values[:, self.free] = np.exp(points)
        if "bmsy_k" in self.settings:
            m = np.geomspace(1e-3, 1e3, 20_000)
            values[:, SHAPE] = np.interp(values[:, SHAPE], m ** (-1 / (m - 1)), m)
        if "process_variance" in self.settings:
            values[:, PROCESS] **= 0.5
        return values, find_brink(self.data.catch, values, 30 if self.deterministic else 12)

    def unpack(self, points: Array) -> tuple[Array, Array]:
        """The parameters at each point, and the log prior density of the point."""
        points = np.clip(points, -300, 300)
        values, brink = self._parameters(points)
        log_k = np.clip(brink + self.blur * np.sinh(points[:, K]), -300, 300)
        values[:, K] = np.exp(log_k)
        density = log_prior(self.priors[K], log_k) + np.log(np.cosh(points[:, K]))
        for logs, column in zip(points.T[1:], self.free[1:], strict=True):
            density += log_prior(self.priors[column], logs)
        return values, density

    def rough_prior_points(self, count: int, rng: np.random.Generator) -> Array:
        """Draws that show where to start: from the priors, with K above the brink."""
        points = np.empty((count, len(self.free)))
        for place, column in enumerate(self.free):
            grid = np.linspace(-14, 25 if column == K else 2 if column < PROCESS else 0, 8000)
            chance = np.exp(log_prior(self.priors[column], grid))
            points[:, place] = rng.choice(grid, count, p=chance / chance.sum())
        _, brink = self._parameters(points)
        points[:, K] = np.arcsinh(np.abs(points[:, K] - brink) / self.blur)
        return points
