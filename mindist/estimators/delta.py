"""The delta method: the covariance of functions of the estimates."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mindist.estimators.differences import jacobian
from mindist.estimators.space import Space
from mindist.problem.types import Array


def steps_for(space: Space, x: Array, cov: Array) -> Array:
    """A twentieth of a standard error: wide against a solver's noise, narrow against curvature that matters."""
    errors = np.sqrt(np.maximum(np.diag(cov), 0))
    return np.clip(0.05 * errors, 1e-6 * space.size(x), 1e-3 * np.maximum(space.size(x), errors))


def gradient(function: Callable[[Array], Array | None], space: Space, x: Array, value: Array, cov: Array) -> Array:
    return jacobian(function, x, value, steps_for(space, x, cov), (space.lower, space.upper))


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
