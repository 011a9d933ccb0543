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

    A step may climb, as one along a curved valley does before the next returns to its floor. The result is `None`,
    and a full search is due, if a step fails or meets a bound, or if the steps do not settle below their start.
    """
    space, point, first = evaluate.space, None, float(residuals @ residuals)
    slopes, longest = slopes * errors, np.inf
    for _ in range(_STEPS):
        step = gauss_newton(slopes, residuals)
        if point is not None and np.abs(step).max() < PRECISION:
            return point if point.objective <= first * (1 + PRECISION) else None
        x = x + step * errors
        if np.abs(step).max() > longest or space.on_bound(x).any() or (point := evaluate(x)) is None:
            return None
        if step.any():
            slopes = slopes + np.outer(point.residuals - residuals - slopes @ step, step) / (step @ step)
        residuals, longest = point.residuals, longest if longest < np.inf else max(np.abs(step).max(), 1.0)
    return None
