"""The delta method: the covariance of functions of the estimates.

Differences run along the covariance's own axes. They then stay within the confidence region however collinear the
parameters are, and their squares add up to the variance with nothing to cancel.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from mindist.estimators.asking import Asking
from mindist.estimators.space.parameter_map import ParameterMap
from mindist.problem.types import Array

_NEAR = 1e-3
"""The usual step, in standard errors. A function that is noisy or moves in steps gets a whole one."""


def delta_covariance(
    space: ParameterMap, x: Array, value: Array, cov: Array, open_directions: Sequence[Mapping[str, float]]
) -> Asking[Array, Array, Array]:
    """Of a function that is `value` at the estimate `x`, and NaN where it fails.

    The result is NaN for an entry that changes along a direction which the data leaves open.
    """
    axes = _axes(cov)
    near, bend = yield from _differences(space, x, value, _NEAR * axes)
    gradients, size = near / _NEAR, np.linalg.norm(near, axis=1)
    if (doubtful := np.linalg.norm(bend, axis=1) >= 1e-3 * size).any():
        wide, wide_bend = yield from _differences(space, x, value, axes)
        # Curvature bends the two differences in proportion to the step's square. What is left over is noise.
        noise = np.linalg.norm(bend - _NEAR**2 * wide_bend, axis=1)
        rough = doubtful & ((10 * noise >= np.linalg.norm(near - _NEAR * wide, axis=1)) | (size == 0))
        gradients[rough] = wide[rough]
    result = gradients @ gradients.T
    for direction in open_directions:
        move = space.vector(defaultdict(float, direction))
        move *= _NEAR / np.max(np.abs(move) / space.size(x))
        terms, _ = yield from _differences(space, x, value, np.vstack([move, np.diag(move)[move != 0]]))
        moves = ~(np.abs(terms[:, 0]) <= 1e-3 * np.abs(terms[:, 1:]).sum(axis=1))
        result[moves] = result[:, moves] = np.nan
    return result


def standard_errors(cov: Array) -> Array:
    return np.sqrt(np.abs(np.diag(cov)))


def _axes(cov: Array) -> Array:
    """A row for each principal axis of the correlations, one standard deviation long."""
    errors = standard_errors(cov)
    scale = np.where(errors > 0, errors, 1.0)
    variances, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
    return np.asarray((vectors * np.sqrt(np.abs(variances))).T[variances > 1e-16] * errors)


def _differences(
    space: ParameterMap, x: Array, value: Array, moves: Array
) -> Asking[Array, Array, tuple[Array, Array]]:
    """The change over each move, from one side where the other is barred; and by how much the two sides differ."""
    if not len(moves):
        return np.zeros((len(value), 0)), np.zeros((len(value), 0))
    both = np.vstack([moves, -moves])
    runs = np.array([min(space.room(x, move), 1.0) for move in both])
    points = space.clip(x + runs[:, None] * both)
    runs *= list(map(space.keeps_linear, points))
    rises = np.array((yield list(np.where(runs[:, None] > 0, points, x)))).T - value[:, None]
    usable = np.isfinite(rises) & (runs > 0)
    (up, down), (ahead, behind) = (np.split(np.where(usable, each, 0.0), 2, axis=1) for each in (rises, runs))
    with np.errstate(all="ignore"):
        return (up - down) / (ahead + behind), np.nan_to_num(up / ahead + down / behind)
