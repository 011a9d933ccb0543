"""A bounded search for any smooth objective: BFGS, started from the criterion's own estimate of the Hessian."""

import numpy as np

from mindist.estimators.evaluator import Steps
from mindist.estimators.search.derivatives import CENTRAL, FORWARD
from mindist.estimators.search.local import Local, Stop, Tolerance
from mindist.estimators.search.quadratic import newton_step
from mindist.estimators.search.surface import Point, Surface
from mindist.problem.types import Array


def quasi_newton(surface: Surface, start: Point, tolerance: Tolerance, rough: bool) -> Steps[Local]:
    """Stop when the predicted gain, which for a likelihood is in squared standard errors, is negligible."""
    criterion, space, point = surface.criterion, surface.space, start
    central = tolerance.central or criterion.step is not None
    share = criterion.step or (CENTRAL if central else FORWARD)
    previous: tuple[Array, Array, Array] | None = None
    for _ in range(2 * tolerance.jacobians):
        gradient, curvature = yield from criterion.gradient(surface, point, share * space.size(point.x), central)
        if not np.isfinite(curvature).all():
            return Local(point, Stop.OVERFLOW)
        choices = [curvature]
        if previous is not None:
            choices.insert(0, _bfgs(previous[2], point.x - previous[0], gradient - previous[1], curvature))
        free = np.where(gradient > 0, point.x > space.lower, point.x < space.upper)
        unit = point.objective if criterion.sum_of_squares else 1e3
        resolution = 1e-14 * abs(point.objective)
        failures = len(surface.log.failure)
        for curvature in choices:
            direction = np.zeros(len(space))
            direction[free] = newton_step(gradient[free], curvature[np.ix_(free, free)]) if free.any() else 0
            gain = float(-gradient @ direction)
            if gain <= max(tolerance.gain * unit, resolution):
                hidden = resolution > 1 and not criterion.sum_of_squares
                return Local(point, Stop.ROUNDING if hidden else Stop.CONVERGED)
            if better := (yield from _line_search(surface, point, direction, gain)):
                break
        else:
            blocked = gain > 1e-6 * unit and any(surface.log.failure[failures:])
            return Local(point, Stop.BLOCKED if blocked else Stop.CONVERGED)
        previous, point = (point.x, gradient, curvature), better
    return Local(point, Stop.ITERATIONS)


def _bfgs(curvature: Array, move: Array, change: Array, fallback: Array) -> Array:
    pushed = curvature @ move
    if not (move @ change > 0 and move @ pushed > 0):
        return fallback
    updated = curvature - np.outer(pushed, pushed) / (move @ pushed) + np.outer(change, change) / (move @ change)
    return np.asarray(updated) if np.isfinite(updated).all() else fallback


def _line_search(surface: Surface, point: Point, direction: Array, gain: float) -> Steps[Point | None]:
    """Shorten the step until the objective falls; lengthen it while the fall is nearly linear."""

    def trial(length: float) -> Steps[Point | None]:
        return surface.at(surface.space.clip(point.x + length * direction))

    for length in 0.3 ** np.arange(14):
        best = yield from trial(length)
        if best is None or best.objective >= point.objective:
            continue
        while 1 <= length < 1e9 and point.objective - best.objective > 0.75 * length * gain:
            length *= 3
            further = yield from trial(length)
            if further is None or further.objective >= best.objective:
                break
            best = further
        return best
    return None
