"""A bounded search for any smooth objective: limited-memory BFGS around the outer product of the scores.

That product is made afresh at each step, and carries the parameters' units and collinearity. The updates add only what
it lacks of the Hessian.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from mindist.estimators.evaluator import Steps
from mindist.estimators.search.derivatives import Derivatives
from mindist.estimators.search.local import Local, Stop, Tolerance, is_settled
from mindist.estimators.search.quadratic import Quadratic
from mindist.estimators.search.surface import Point, Surface, length
from mindist.problem.types import Array, Mask

_MEMORY = 20


def quasi_newton(surface: Surface, start: Point, tolerance: Tolerance, derivatives: Derivatives) -> Steps[Local]:
    """Differences are forward ones until their error could matter at this tolerance, or the descent stalls."""
    criterion, space, point, central = surface.criterion, surface.space, start, False
    pairs: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    previous: tuple[Array, Array, Mask] | None = None
    shortest = math.inf
    for _ in range(2 * tolerance.jacobians + len(space)):
        jacobian, pull = (yield from derivatives.at(point, central)), criterion.pull(point)
        gradient, norms = pull @ jacobian, np.linalg.norm(jacobian, axis=0)
        if not np.isfinite(gradient + norms).all():
            return Local(point, Stop.OVERFLOW, False)
        free = np.where(gradient > 0, point.x > space.lower, point.x < space.upper)
        if previous is None or (free != previous[2]).any():
            pairs.clear()
        elif (move := point.x - previous[0]) @ (change := (gradient - previous[1]) * free) > 0:
            pairs.append((move, change))
        model = Quadratic(jacobian, np.where(norms > 0, norms, 1.0), free)
        # For a likelihood this is the score test's statistic: the Newton step in robust standard errors, squared.
        distance, direction = float(gradient @ model.solve(gradient)), _direction(model, pairs, gradient)
        unit = float(pull @ pull) / len(pull) if criterion.sum_of_squares else 1.0
        enough = max(tolerance.errors**2 * unit, derivatives.hidden(point, tolerance.errors))
        blur = (derivatives.precision * length(pull) / model.weakest) ** 2
        resolution, failures = derivatives.resolution(point), len(surface.log.failure)
        if (
            resolution > 1
            and not derivatives.noise
            and not criterion.sum_of_squares
            and -gradient @ direction < resolution
        ):
            return Local(point, Stop.ROUNDING, False)
        better = None
        exact = (
            criterion.sum_of_squares and (np.abs(direction) <= tolerance.move / 100 * derivatives.sizes(point.x)).all()
        )
        if distance <= enough or exact:
            if central or blur <= 100 * enough:
                last = yield from surface.at(space.clip(point.x + direction))
                point = last if last and last.objective <= point.objective + 3 * resolution else point
                return Local(point, settled=bool(norms[free].all()))
        elif central or distance > min(blur, 1e-2 * unit):
            if -gradient @ direction > 10 * resolution:
                better = yield from _line_search(surface, point, gradient, direction, resolution)
                if better is None and pairs:
                    pairs.clear()
                    better = yield from _line_search(surface, point, gradient, -model.solve(gradient), resolution)
            elif distance < shortest / 2:
                # The objective cannot show so small a gain, but the gradient does, for as long as it shrinks.
                there, shortest = (yield from surface.at(space.clip(point.x + direction))), distance
                better = there if there and there.objective <= point.objective + 3 * resolution else None
        if better:
            previous, point = (point.x, gradient, free), better
        elif central:
            settled = is_settled(gradient[free], jacobian[:, free], pull, derivatives.precision)
            blocked = not settled and any(surface.log.failure[failures:])
            short = not criterion.sum_of_squares and min(distance, -gradient @ direction) > 1 + 10 * resolution * bool(
                derivatives.noise
            )
            return Local(point, Stop.BLOCKED if blocked else Stop.STALLED if short else Stop.CONVERGED, settled)
        else:
            central, shortest, previous = True, math.inf, (point.x, gradient, free)
    return Local(point, Stop.ITERATIONS, False)


def _direction(model: Quadratic, pairs: Sequence[tuple[Array, Array]], gradient: Array) -> Array:
    """Nocedal's (1980) two loops over the recent moves and their changes in the gradient."""
    shares = []
    for move, change in reversed(pairs):
        shares.append(move @ gradient / (move @ change))
        gradient = gradient - shares[-1] * change
    direction = model.solve(gradient)
    if pairs and (bend := pairs[-1][1] @ model.solve(pairs[-1][1])) > 0:
        direction *= pairs[-1][0] @ pairs[-1][1] / bend
    for (move, change), share in zip(pairs, reversed(shares), strict=True):
        direction += (share - change @ direction / (move @ change)) * move
    return -direction


def _line_search(
    surface: Surface, point: Point, gradient: Array, direction: Array, resolution: float
) -> Steps[Point | None]:
    """Shorten the step until the objective falls, or lengthen it while it does. A trial is cheap beside a Jacobian."""

    def trial(stride: float) -> Steps[Point | None]:
        x = surface.space.clip(point.x + stride * direction)
        return (yield from surface.at(x)) if np.isfinite(x).all() else None

    # A parameter that barely matters would otherwise be flung onto a plateau.
    reach = 10 / np.max(np.abs(direction) / np.maximum(np.abs(point.x), surface.space.typical))
    slope, stride = float(gradient @ direction), min(1.0, reach)
    for _ in range(30):
        if (best := (yield from trial(stride))) and best.objective < point.objective + 0.1 * stride * slope:
            break
        bend = best.objective - point.objective - stride * slope if best else math.inf
        stride *= min(max(-stride * slope / (2 * bend), 0.1), 0.5)
        if -stride * slope < resolution:
            return None
    else:
        return None
    lengthen = stride == 1 and point.objective - best.objective > -0.6 * slope
    while lengthen and stride < reach:
        stride *= 3
        if (further := (yield from trial(stride))) is None or further.objective >= best.objective:
            break
        best = further
    return best
