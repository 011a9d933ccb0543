"""One local search, by the method that the user chose."""

import numpy as np
from scipy import optimize

from mindist.estimators import least_squares, quasi_newton
from mindist.estimators.evaluator import Evaluator, Exhausted, Point
from mindist.estimators.least_squares import LOOSE, OUT_OF_ITERATIONS, Local
from mindist.estimators.trust_region import Effort
from mindist.problem.types import Array

OUT_OF_BUDGET = "the budget of evaluations ran out"


def _nelder_mead(evaluate: Evaluator, start: Point, effort: Effort, step: float | None, rough: bool) -> Local:
    space, best = evaluate.space, start
    unit = np.minimum(space.extent(start.x), 10 * np.maximum(space.size(start.x), space.size(space.start)))

    def objective(z: Array) -> float:
        nonlocal best
        point = evaluate(space.clip(start.x + z * unit))
        best = point if point and point.objective < best.objective else best
        return point.objective if point else np.inf

    lower, upper = (space.lower - start.x) / unit, (space.upper - start.x) / unit
    simplex = np.vstack([np.zeros(len(space)), np.diag(np.where(upper >= -lower, 0.05, -0.05))])
    options = {
        "initial_simplex": simplex,
        "xatol": 100 * effort.move,
        "fatol": np.inf,
        "adaptive": len(space) > 2,
        "maxfev": 6 * effort.jacobians * len(space),
    }
    bounds = optimize.Bounds(lower, upper)
    with np.errstate(all="ignore"):
        result = optimize.minimize(objective, simplex[0], method="Nelder-Mead", bounds=bounds, options=options)
    # Inference needs to know whether tiny difference steps can be trusted here.
    rough = effort != LOOSE and evaluate.least_squares and least_squares.is_rough(evaluate, best)
    return Local(best, "" if result.success else OUT_OF_ITERATIONS, rough)


METHODS = {
    "least-squares": least_squares.search,
    "quasi-newton": quasi_newton.search,
    "nelder-mead": _nelder_mead,
}


def minimise(
    evaluate: Evaluator, x: Array, method: str, effort: Effort, step: float | None, rough: bool = False
) -> Local | None:
    """The optimum near `x`, or `None` if the model fails at `x` or there is no budget at all."""
    evaluate.best = None
    try:
        if (start := evaluate(x)) is None:
            return None
        if not len(x):
            return Local(start)
        found = METHODS[method](evaluate, start, effort, step, rough)
        return found._replace(point=_onto_bounds(evaluate, found.point))
    except Exhausted:
        return evaluate.best and Local(evaluate.best, OUT_OF_BUDGET, rough)


def _onto_bounds(evaluate: Evaluator, point: Point) -> Point:
    """Finish the approach to a bound, which an interior method never quite reaches."""
    space = evaluate.space
    nearest = np.where(point.x - space.lower < space.upper - point.x, space.lower, space.upper)
    reach = 1e-3 * np.minimum(np.maximum(space.size(point.x), space.size(space.start)), space.extent(point.x))
    for index in np.flatnonzero((np.abs(nearest - point.x) < reach) & (nearest != point.x)):
        there = evaluate(np.where(np.arange(len(space)) == index, nearest, point.x))
        if there is not None and there.objective <= point.objective + 1e-12 * abs(point.objective):
            point = there
    return point
