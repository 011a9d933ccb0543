"""The delta method: the covariance of functions of the estimates."""

from collections.abc import Mapping, Sequence

import numpy as np

from mindist.estimators.asking import Asking
from mindist.estimators.search.parameter_map import ParameterMap
from mindist.problem.types import Array

_KINKED = 0.05
"""The gap between forward and backward slopes, as a share of their mean, that no smooth function shows."""


def delta_covariance(
    space: ParameterMap, x: Array, value: Array, cov: Array, open_directions: Sequence[Mapping[str, float]]
) -> Asking[Array, Array, Array]:
    """Of a function that is `value` at the estimate `x`, and NaN where it fails.

    The result is NaN for an entry that changes along a direction which the data leaves open.
    """
    jacobian = yield from _jacobian(space, x, value, cov)
    result = jacobian @ cov @ jacobian.T
    for direction in open_directions:
        terms = jacobian * np.array([direction.get(name, 0.0) for name in space.names])
        moves = np.abs(terms.sum(axis=1)) > 1e-3 * np.abs(terms).sum(axis=1)
        result[moves] = result[:, moves] = np.nan
    return result


def standard_errors(cov: Array) -> Array:
    return np.sqrt(np.abs(np.diag(cov)))


def _jacobian(space: ParameterMap, x: Array, value: Array, cov: Array) -> Asking[Array, Array, Array]:
    """Central differences over a twentieth of a standard error: wide against a solver's noise, narrow against
    curvature that matters.

    A simulated quantity is a step function at that scale, so its slopes are zero or erratic. It gets differences over a
    whole standard error.
    """
    errors, size = np.sqrt(np.maximum(np.diag(cov), 0)), space.size(x)
    steps = np.clip(0.05 * errors, 1e-6 * size, 1e-3 * np.maximum(size, errors))
    jacobian, kinks = yield from _differences(space, x, value, steps)
    if (rough := np.abs(kinks) @ errors >= _KINKED * np.abs(jacobian) @ errors).any():
        jacobian[rough] = (yield from _differences(space, x, value, np.maximum(errors, steps)))[0][rough]
    return jacobian


def _differences(
    space: ParameterMap, x: Array, value: Array, steps: Array
) -> Asking[Array, Array, tuple[Array, Array]]:
    """The slopes, from one side where the other is barred; and by how much those of the two sides differ."""
    points = space.clip(x + np.vstack([np.diag(steps), -np.diag(steps)]))
    rises, runs = np.array((yield list(points))).T - value[:, None], (points - x).sum(axis=1)
    usable = np.isfinite(rises) & (runs != 0)
    (up, down), (ahead, behind) = (np.split(np.where(usable, each, 0.0), 2, axis=1) for each in (rises, runs))
    with np.errstate(all="ignore"):
        return (up - down) / (ahead - behind), np.nan_to_num(up / ahead - down / behind)
