"""Re-estimating cheaply on a sample that is close to the original."""

import numpy as np

from mindist.estimators.evaluator import Evaluator, Point
from mindist.estimators.least_squares import gauss_newton
from mindist.problem.types import Array

PRECISION = 1e-3
"""The step, in standard errors, below which a replication has converged."""
_STEPS = 25


def broyden(evaluate: Evaluator, x: Array, residuals: Array, slopes: Array, errors: Array) -> Point | None:
    """Gauss-Newton steps from the estimate `x` on its Jacobian, with Broyden's updates.

    The result is `None`, and a full search is due, if a step fails, meets a bound or raises the objective.
    """
    space, point = evaluate.space, None
    slopes = slopes * errors
    for _ in range(_STEPS):
        step = gauss_newton(slopes, residuals)
        if point is not None and np.abs(step).max() < PRECISION:
            return point
        x = x + step * errors
        if space.on_bound(x).any() or (point := evaluate(x)) is None:
            return None
        # Near the end a step of the inexact Jacobian may climb a little, by less than it had promised to fall.
        promised = slopes @ step
        if point.objective > residuals @ residuals + promised @ promised and np.abs(step).max() > 30 * PRECISION:
            return None
        if step.any():
            slopes = slopes + np.outer(point.residuals - residuals - promised, step) / (step @ step)
        residuals = point.residuals
    return None
