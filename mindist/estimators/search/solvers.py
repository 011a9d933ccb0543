"""The table of local solvers, and one local search by the one that the user chose."""

import numpy as np

from mindist.estimators.evaluator import Steps
from mindist.estimators.search.least_squares import least_squares
from mindist.estimators.search.local import Local, Solver, Stop, Tolerance
from mindist.estimators.search.nelder_mead import nelder_mead
from mindist.estimators.search.quasi_newton import quasi_newton
from mindist.estimators.search.surface import Exhausted, Point, Surface
from mindist.problem.types import Array

SOLVERS: dict[str, Solver] = {"least-squares": least_squares, "quasi-newton": quasi_newton, "nelder-mead": nelder_mead}


def minimise(surface: Surface, x: Array, tolerance: Tolerance, rough: bool = False) -> Steps[Local | None]:
    """The optimum near `x`, or `None` if the model fails at `x` or there is no budget at all."""
    surface.best = None
    try:
        if (start := (yield from surface.at(x))) is None:
            return None
        if not len(x):
            return Local(start)
        found = yield from SOLVERS[surface.criterion.method](surface, start, tolerance, rough)
        return found._replace(point=(yield from _onto_bounds(surface, found.point)))
    except Exhausted:
        return surface.best and Local(surface.best, Stop.BUDGET, rough)


def _onto_bounds(surface: Surface, point: Point) -> Steps[Point]:
    """Finish the approach to a bound, which an interior method never quite reaches."""
    space = surface.space
    nearest = np.where(point.x - space.lower < space.upper - point.x, space.lower, space.upper)
    reach = 1e-3 * np.minimum(np.maximum(space.size(point.x), space.size(space.start)), space.extent(point.x))
    for index in np.flatnonzero((np.abs(nearest - point.x) < reach) & (nearest != point.x)):
        there = yield from surface.at(np.where(np.arange(len(space)) == index, nearest, point.x))
        if there is not None and there.objective <= point.objective + 1e-12 * abs(point.objective):
            point = there
    return point
