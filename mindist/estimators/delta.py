"""The delta method: the covariance of functions of the estimates."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mindist.estimators.space import Space
from mindist.problem.types import Array

_KINKED = 0.05
"""The gap between forward and backward slopes, as a share of their mean, that no smooth function shows."""
Many = Callable[[list[Array]], Array]
"""A row of values for each point; NaN where the function fails."""


def gradient(function: Many, space: Space, x: Array, value: Array, cov: Array) -> Array:
    """Central differences over a twentieth of a standard error: wide against a solver's noise, narrow against
    curvature that matters.

    A simulated quantity is a step function at that scale, so its slopes are zero or erratic. It gets differences over a
    whole standard error.
    """
    errors, size = np.sqrt(np.maximum(np.diag(cov), 0)), space.size(x)
    steps = np.clip(0.05 * errors, 1e-6 * size, 1e-3 * np.maximum(size, errors))
    slopes, kinks = _differences(function, space, x, value, steps)
    if (rough := np.abs(kinks) @ errors >= _KINKED * np.abs(slopes) @ errors).any():
        slopes[rough] = _differences(function, space, x, value, np.maximum(errors, steps))[0][rough]
    return slopes


def _differences(function: Many, space: Space, x: Array, value: Array, steps: Array) -> tuple[Array, Array]:
    """The slopes, from one side where the other is barred; and by how much those of the two sides differ."""
    points = space.clip(x + np.vstack([np.diag(steps), -np.diag(steps)]))
    rises, runs = function(list(points)).T - value[:, None], (points - x).sum(axis=1)
    usable = np.isfinite(rises) & (runs != 0)
    (up, down), (ahead, behind) = (np.split(np.where(usable, each, 0.0), 2, axis=1) for each in (rises, runs))
    with np.errstate(all="ignore"):
        return (up - down) / (ahead - behind), np.nan_to_num(up / ahead - down / behind)


def covariance(
    slopes: Array, cov: Array, names: Sequence[str], open_directions: Sequence[Mapping[str, float]]
) -> Array:
    """NaN for a function that changes along a direction which the data leaves open."""
    result = slopes @ cov @ slopes.T
    for direction in open_directions:
        terms = slopes * np.array([direction.get(name, 0.0) for name in names])
        moves = np.abs(terms.sum(axis=1)) > 1e-3 * np.abs(terms).sum(axis=1)
        result[moves] = result[:, moves] = np.nan
    return result
