"""Mixtures of multivariate t distributions, which propose the reference's parameters."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from operating_models.common.settings import Array

DEGREES = 7.0


class Component(NamedTuple):
    share: float
    centre: Array  # (dimension,)
    root: Array  # (dimension, dimension) the Cholesky factor of the scale matrix.


Mixture = list[Component]


def scaled(mixture: Mixture, total: float) -> Mixture:
    """The mixture with shares that sum to `total`."""
    factor = total / sum(part.share for part in mixture)
    return [part._replace(share=part.share * factor) for part in mixture]


def draw(mixture: Mixture, count: int, rng: Generator) -> Array:
    counts = rng.multinomial(count, [part.share for part in scaled(mixture, 1)])
    scores = rng.standard_normal((count, len(mixture[0].centre)))
    scores *= np.sqrt(DEGREES / rng.chisquare(DEGREES, (count, 1)))
    blocks = zip(mixture, np.split(scores, np.cumsum(counts)[:-1]), strict=True)
    return np.concatenate([part.centre + block @ part.root.T for part, block in blocks])


def _density(part: Component, points: Array) -> Array:
    scores = np.linalg.inv(part.root) @ (points - part.centre).T
    kernel = (1 + (scores * scores).sum(axis=0) / DEGREES) ** (-(DEGREES + len(scores)) / 2)
    return part.share * kernel / part.root.diagonal().prod()


def log_density(mixture: Mixture, points: Array) -> Array:
    """Up to a constant that depends only on the dimension."""
    return np.log(sum(_density(part, points) for part in scaled(mixture, 1)))


def effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _moments(points: Array, weights: Array, fallback: Array) -> Component:
    """With few points, the scale leans on `fallback` and does not collapse."""
    share, size = weights.sum(), effective_size(weights)
    centre = weights @ points / share
    scatter = (points - centre).T * weights @ (points - centre) / share
    return Component(share, centre, np.linalg.cholesky((size * scatter + fallback) / (size + 1)))


def fit(points: Array, weights: Array, rng: Generator) -> Mixture:
    """One component over all the points, and several by expectation-maximisation."""
    kept = weights > 1e-3 * weights.max()
    points, weights = points[kept], weights[kept] / weights[kept].sum()
    whole = _moments(points, weights, np.diag(points.var(axis=0) + 1e-3))
    count = min(int(effective_size(weights) / (4 * points.shape[1])), 4)
    if count < 2:
        return [whole]
    parts = [whole._replace(centre=centre) for centre in rng.choice(points, count, False, weights)]
    for _ in range(6):
        claims = np.array([_density(part, points) for part in parts]) + 1e-100
        claims *= weights / claims.sum(axis=0)
        parts = [_moments(points, claim, whole.root @ whole.root.T) for claim in claims]
    return [whole._replace(share=0.25), *scaled(parts, 0.75)]
