"""A bounded search for any smooth objective: BFGS, started from the outer product of the scores."""

import numpy as np

from mindist.estimators.differences import CENTRAL, FORWARD, jacobian
from mindist.estimators.evaluator import Evaluator, Point
from mindist.estimators.least_squares import (
    BLOCKED,
    OUT_OF_ITERATIONS,
    Local,
    gauss_newton,
    residual_jacobian,
)
from mindist.estimators.sample import LikelihoodSample
from mindist.estimators.trust_region import Effort
from mindist.problem.types import Array

_UNBOUNDED = "the log likelihood is so large that rounding hides a standard error"


def scores(evaluate: Evaluator, point: Point, steps: Array, central: bool = True) -> tuple[Array, Array]:
    """The derivatives of each observation's log likelihood, and of the penalty."""

    def stacked(there: Point | None) -> Array | None:
        return None if there is None else np.concatenate([there.values.rows[:, 0], there.residuals])

    value, space = stacked(point), evaluate.space
    assert value is not None
    slopes = jacobian(lambda x: stacked(evaluate(x)), point.x, value, steps, (space.lower, space.upper), central)
    return slopes[: len(point.values.rows)], slopes[len(point.values.rows) :]


def slope_and_curvature(evaluate: Evaluator, point: Point, steps: Array, central: bool) -> tuple[Array, Array]:
    """The objective's gradient, and its BHHH or Gauss-Newton Hessian."""
    sample = evaluate.sample
    if not isinstance(sample, LikelihoodSample):
        slopes = residual_jacobian(evaluate, point, steps, central)
        return 2 * slopes.T @ point.residuals, 2 * slopes.T @ slopes
    rows, penalty = map(np.nan_to_num, scores(evaluate, point, steps, central))
    counted = rows if sample.counts is None else rows * sample.counts[:, None]
    return 2 * penalty.T @ point.residuals - counted.sum(axis=0), counted.T @ rows + 2 * penalty.T @ penalty


def newton_step(gradient: Array, curvature: Array) -> Array:
    scale = np.sqrt(np.where(np.diag(curvature) > 0, np.diag(curvature), 1.0))
    return gauss_newton(curvature / np.outer(scale, scale), gradient / scale) / scale


def search(evaluate: Evaluator, start: Point, effort: Effort, step: float | None, rough: bool = False) -> Local:
    """Stop when the predicted gain, which for a likelihood is in squared standard errors, is negligible."""
    space, point = evaluate.space, start
    central = effort.central or step is not None
    share = step or (CENTRAL if central else FORWARD)
    previous: tuple[Array, Array, Array] | None = None
    for _ in range(2 * effort.jacobians):
        with np.errstate(all="ignore"):
            gradient, curvature = slope_and_curvature(evaluate, point, share * space.size(point.x), central)
            if not np.isfinite(curvature).all():
                return Local(point, "the objective's slopes overflow")
            choices = [curvature]
            if previous is not None:
                choices.insert(0, _bfgs(previous[2], point.x - previous[0], gradient - previous[1], curvature))
        free = np.where(gradient > 0, point.x > space.lower, point.x < space.upper)
        unit = point.objective if evaluate.least_squares else 1e3
        resolution = 1e-14 * abs(point.objective)
        failures = len(evaluate.log.failure)
        for curvature in choices:
            direction = np.zeros(len(space))
            direction[free] = newton_step(gradient[free], curvature[np.ix_(free, free)]) if free.any() else 0
            gain = float(-gradient @ direction)
            if gain <= max(effort.gain * unit, resolution):
                return Local(point, _UNBOUNDED if resolution > 1 and not evaluate.least_squares else "")
            if better := _line_search(evaluate, point, direction, gain):
                break
        else:
            blocked = gain > 1e-6 * unit and any(evaluate.log.failure[failures:])
            return Local(point, BLOCKED if blocked else "")
        previous, point = (point.x, gradient, curvature), better
    return Local(point, OUT_OF_ITERATIONS)


def _bfgs(curvature: Array, move: Array, change: Array, fallback: Array) -> Array:
    pushed = curvature @ move
    if not (move @ change > 0 and move @ pushed > 0):
        return fallback
    updated = curvature - np.outer(pushed, pushed) / (move @ pushed) + np.outer(change, change) / (move @ change)
    return np.asarray(updated) if np.isfinite(updated).all() else fallback


def _line_search(evaluate: Evaluator, point: Point, direction: Array, gain: float) -> Point | None:
    """Shorten the step until the objective falls; lengthen it while the fall is nearly linear."""

    def trial(length: float) -> Point | None:
        return evaluate(evaluate.space.clip(point.x + length * direction))

    for length in 0.3 ** np.arange(14):
        best = trial(length)
        if best is None or best.objective >= point.objective:
            continue
        while 1 <= length < 1e9 and point.objective - best.objective > 0.75 * length * gain:
            length *= 3
            further = trial(length)
            if further is None or further.objective >= best.objective:
                break
            best = further
        return best
    return None
