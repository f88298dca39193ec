"""Starting values, from the priors and the data alone.

The middle of a wide prior is a poor start: a curve that misses every sampled fish has no slope to
follow, and an initial F of 2.5 leaves no stock.
"""

import numpy as np
from scipy import special

from estimators.age_model.kernels import arrays as at
from estimators.age_model.layout.unknowns import Unknown
from estimators.age_model.posterior import AgePosterior
from operating_models.common.settings import Array

LIKELY = np.array([0.02, 0.98])  # A start lies between these quantiles of its prior.
SCANNED = 32  # Values of R0.
SCATTER = 0.25  # Of the other starts about the first, in SDs of the priors.
F_SCATTER = 0.7  # Likewise of initial F, in logs.
RAISE, MOST_RAISES = 1.4, 10  # Of R0, for a start that cannot take the catch.
NEUTRAL = {
    "top": -4.0,
    "first": -4.0,
    "last": -2.0,
    "apex": 1.0,
    "female_scale": 1.0,
    "male_scale": 1.0,
}


def _sampled_lengths(posterior: AgePosterior, curve: str) -> Array | None:
    """The 16th, 50th and 84th percentiles of the fish that a curve's fleets and indices sampled."""
    settings, data, lengths, weights = posterior.settings, posterior.data, [], []
    for series in data.lengths:
        name = series.source
        named = (
            settings.fleets.get(name) if name in data.fleets else settings.indices[name].selectivity
        )
        if settings.curve_name(name, named) == curve:
            lengths.append(series.midpoints)
            weights.append(series.sizes @ series.shares.sum(axis=1))
    if not lengths:
        return None
    order = np.concatenate(lengths).argsort()
    sizes, shares = np.concatenate(lengths)[order], np.concatenate(weights)[order] + 1e-12
    return np.interp([0.16, 0.5, 0.84], (shares.cumsum() - shares / 2) / shares.sum(), sizes)


def _guess(
    posterior: AgePosterior, unknown: Unknown, sampled: dict[str, Array | None]
) -> float | None:
    """A likely value, where anything but the prior suggests one."""
    keys = [
        str(key)
        for key in unknown.place
        if key not in ("value", "from") and not str(key).isdecimal()
    ]
    if not keys:
        name = unknown.name.split("[")[0]
        return {"initial_regime": 0.0, "extra_sd": 0.1, "theta": 1.0}.get(name)
    if keys[-1] in ("add", "log_multiplier", "male_shift"):
        return 0.0
    if keys[0] != "selectivity":
        return None
    if keys[-2].endswith("_offset"):
        return 1.0 if keys[-1] == "apex" else 0.0
    curve = str(unknown.place[1])
    if curve not in sampled:
        sampled[curve] = _sampled_lengths(posterior, curve)
    lengths, kind = sampled[curve], posterior.settings.selectivity[curve].type
    if lengths is None or "by_age" in keys or kind.startswith("age-"):
        return NEUTRAL.get(keys[-1])
    small, middle, large = lengths
    least = 0.05 * middle
    return {
        **NEUTRAL,
        "peak": middle,
        "ascending": np.log(2 * max(middle - small, least) ** 2),
        "descending": np.log(4 * max(large - middle, least) ** 2),
        "length_50": (small + middle) / 2,
        "length_95": large,
        "width": max(large - small, least) / 2,
    }.get(keys[-1])


def first_guess(posterior: AgePosterior) -> Array:
    """A point with each unknown at a likely value. R0 is at its prior's median."""
    values, sampled = posterior.values(np.zeros(posterior.size)), dict[str, Array | None]()
    mortality = float(np.median(posterior.history.stock.mortality[: posterior.history.stock.ages]))
    fleets = max(_is_initial_f(posterior).sum(), 1)
    for n, unknown in enumerate(posterior.unknowns.members):
        if unknown.name.startswith("initial_f"):
            light = 0.2 * mortality / fleets
            values[n] = np.clip(light, *unknown.prior.quantile(np.array([1e-3, 0.5])))
        elif (guess := _guess(posterior, unknown, sampled)) is not None:
            values[n] = np.clip(guess, *unknown.prior.quantile(LIKELY))
    return posterior.points(values).clip(-4, 4)


def _with_fitted_q(posterior: AgePosterior, points: Array) -> Array:
    """The points, with each q that is an unknown set to match its index."""
    data, values = posterior.data, posterior.values(points)
    own = [
        (n, f"q[{name}]")
        for n, name in enumerate(data.index_names)
        if f"q[{name}]" in posterior.names
    ]
    if not own:
        return points
    abundance = np.maximum(posterior.histories(points).abundance, 1e-100)
    for index, name in own:
        if (seen := np.isfinite(data.indices[:, index])).any():
            column = posterior.names.index(name)
            q = np.exp(np.log(data.indices[seen, index] / abundance[:, seen, index]).mean(axis=1))
            values[:, column] = q.clip(*posterior.unknowns.members[column].prior.quantile(LIKELY))
    return posterior.points(values)


def at_r0(posterior: AgePosterior, points: Array, r0: Array) -> Array:
    """Copies of a point, or of one for each, with these values of R0."""
    values = posterior.values(points + np.zeros((len(r0), 1)))
    values[:, 0] = r0
    moved = points + np.zeros((len(r0), 1))
    moved[:, 0] = posterior.points(values)[:, 0]
    return moved


def _is_initial_f(posterior: AgePosterior) -> Array:
    return np.array([name.startswith("initial_f") for name in posterior.names], dtype=bool)


def _with_initial_f_times(posterior: AgePosterior, points: Array, factors: Array) -> Array:
    """The points, with each initial F multiplied, but still within its prior."""
    if not (is_f := _is_initial_f(posterior)).any():
        return points
    moved = posterior.points(posterior.values(points) * np.where(is_f, factors, 1.0))
    return np.where(is_f, moved.clip(-4, 4), points)


def _scattered(
    posterior: AgePosterior, guess: Array, count: int, rng: np.random.Generator
) -> Array:
    """The guess, and points about it. A small step of a vague prior on initial F is a large F."""
    scores = rng.standard_normal((count, posterior.size))
    scores[0] = 0.0
    points = guess + SCATTER * scores * ~_is_initial_f(posterior)
    return _with_initial_f_times(posterior, points, np.exp(F_SCATTER * scores))


def surviving(posterior: AgePosterior, points: Array) -> Array:
    """The points, with more R0 and less initial F wherever the stock would not take the catch.

    A climb from a collapsed stock is slow, and often ends at a false peak.
    """
    points = points.copy()
    for _ in range(MOST_RAISES if posterior.r0_column is not None else 0):
        if not (failing := posterior.weigh(points).infeasibility > 0).any():
            break
        own = _with_initial_f_times(posterior, points[failing], np.array(1 / RAISE))
        points[failing] = at_r0(posterior, own, RAISE * posterior.values(own)[:, 0]).clip(max=3.0)
    return points


def scattered_starts(posterior: AgePosterior, count: int, rng: np.random.Generator) -> Array:
    """The best first guess, and others from across the values of R0 that can take the catch."""
    guess = first_guess(posterior)
    scattered = _scattered(posterior, guess, count, rng)
    if posterior.r0_column is None:
        return _with_fitted_q(posterior, scattered)
    ends = posterior.unknowns.members[0].prior.quantile(special.ndtr(np.array([-3.0, 3.0])))
    if not posterior.unknowns.table[0, at.EXPS]:  # Its lowest thousandth may span many tenfolds.
        ends[0] = posterior.unknowns.members[0].prior.quantile(np.array(1e-8))
    r0 = np.geomspace(ends[0], ends[1], SCANNED)
    scan = posterior.weigh(_with_fitted_q(posterior, at_r0(posterior, guess, r0)))
    possible = np.flatnonzero(scan.infeasibility == 0)
    if not len(possible):
        possible = np.array([SCANNED - 1])
    best, least = r0[possible[scan.density[possible].argmax()]], r0[possible[0]]
    # Beyond some multiple of the least stock that survives, the catch hardly matters.
    others = np.geomspace(least, max(min(8 * least, r0[-1]), least), count - 1)
    starts = surviving(posterior, at_r0(posterior, scattered, np.append(best, others)))
    return _with_fitted_q(posterior, starts)
