"""The simplex search of Nelder and Mead (1965), within bounds, for an objective that is not smooth."""

from typing import cast

import numpy as np

from mindist.estimators.asking import Asking
from mindist.estimators.requests import Steps
from mindist.estimators.search.derivatives import Derivatives
from mindist.estimators.search.local import Local, Stop, Tolerance
from mindist.estimators.search.surface import Point, Surface
from mindist.problem.types import Array


def nelder_mead(surface: Surface, start: Point, tolerance: Tolerance, derivatives: Derivatives) -> Steps[Local]:
    space, best = surface.space, start
    unit = np.minimum(space.extent(start.x), 10 * np.maximum(np.abs(start.x), space.typical))
    simplex = _shrink_to_a_point((space.lower - start.x) / unit, (space.upper - start.x) / unit, tolerance.move / 10)
    left, told = 6 * tolerance.jacobians * len(space), cast(list[float], None)
    while left and (asked := simplex.send(told)):
        points = yield from surface.each([space.clip(start.x + z * unit) for z in asked[:left]])
        best = min([best, *filter(None, points)], key=lambda point: point.objective)
        left, told = left - len(points), [point.objective if point else np.inf for point in points]
    best = best if best is start else (yield from surface.at(best.x)) or start
    return Local(best, Stop.CONVERGED if left else Stop.ITERATIONS, bool(left))


def _shrink_to_a_point(lower: Array, upper: Array, width: float) -> Asking[Array, float, None]:
    """From a simplex at the origin. Its last batch is empty. Past two dimensions it adapts as in Gao and Han (2012)."""
    count = len(lower)
    size = float(max(count, 2))
    expansion, contraction, shrinkage = 1 + 2 / size, 0.75 - 1 / (2 * size), 1 - 1 / size
    corners = np.vstack([np.zeros(count), np.diag(np.where(upper >= -lower, 0.05, -0.05))])
    corners = np.clip(np.where(corners > upper, 2 * upper - corners, corners), lower, upper)
    heights = np.array((yield list(corners)))

    def beyond(length: float) -> Asking[Array, float, tuple[Array, float]]:
        """From the worst corner through the centre of the others, and `length` times as far again."""
        there = np.clip((1 + length) * (corners[:-1].sum(axis=0) / count) - length * corners[-1], lower, upper)
        return there, (yield [there])[0]

    while True:
        order = np.argsort(heights)
        corners, heights = corners[order], heights[order]
        if np.abs(corners[1:] - corners[0]).max() <= width:
            yield []
        there, height = yield from beyond(1)
        if height < heights[0]:
            there, height = min((there, height), (yield from beyond(expansion)), key=lambda pair: pair[1])
        elif height >= heights[-2]:
            reflected, outside = height, height < heights[-1]
            there, height = yield from beyond(contraction if outside else -contraction)
            if not (height <= reflected if outside else height < heights[-1]):
                corners[1:] = np.clip(corners[0] + shrinkage * (corners[1:] - corners[0]), lower, upper)
                heights[1:] = yield list(corners[1:])
                continue
        corners[-1], heights[-1] = there, height
