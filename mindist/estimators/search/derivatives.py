"""Finite differences that respect bounds, and step around points where the function fails."""

import numpy as np

from mindist.estimators.asking import Asking, together
from mindist.estimators.evaluator import Steps
from mindist.estimators.search.parameter_map import ParameterMap
from mindist.estimators.search.surface import Point, Surface
from mindist.problem.types import Array

FORWARD = 1e-6
CENTRAL = 1e-5
"""Steps as shares of a parameter's size. Both are larger than rounding alone would ask, because
a model's own solver stops at a tolerance."""
WIDE = 0.01
"""The step for rough moments, as a share of the box."""

_Quotient = tuple[float, Array]
"""A step as it was taken, and the change over it."""


def differences(
    space: ParameterMap, x: Array, value: Array, steps: Array, central: bool = True
) -> Asking[Array, Array | None, Array]:
    """The Jacobian of a function that is `value` at `x`, and `None` where it fails. Its columns are one batch.

    Where one side is barred, a central difference becomes a one-sided one of the same order. A column
    is NaN if no nearby point works.
    """
    lower, upper, origin = space.lower.tolist(), space.upper.tolist(), x.tolist()

    def quotients(index: int, *steps: float) -> Asking[Array, Array | None, list[_Quotient]]:
        points, taken = [], []
        for step in steps:
            if lower[index] <= (to := origin[index] + step) <= upper[index] and to != origin[index]:
                points.append(moved := x.copy())
                moved[index] = to
                taken.append(to - origin[index])
        told = zip(taken, (yield points), strict=True) if points else ()
        return [(run, (there - value) / run) for run, there in told if there is not None and there.shape == value.shape]

    def column(index: int, longest: float) -> Asking[Array, Array | None, Array]:
        for step in (longest, longest / 8, longest / 64):
            if central:
                found = yield from quotients(index, step, -step)
                if len(found) == 1:
                    found += yield from quotients(index, 2 * found[0][0])
            else:
                found = (yield from quotients(index, step)) or (yield from quotients(index, -step))
            if len(found) == 1:
                return found[0][1]
            if found:
                # The slope at x of the parabola through the three points.
                first, other = found
                return (other[0] * first[1] - first[0] * other[1]) / (other[0] - first[0])
        return np.full(value.shape, np.nan)

    columns = yield from together([column(index, step) for index, step in enumerate(steps.tolist())])
    return np.array(columns).reshape(len(x), len(value)).T


def residual_jacobian(surface: Surface, point: Point, steps: Array, central: bool) -> Steps[Array]:
    program = differences(surface.space, point.x, point.residuals, steps, central)
    jacobian = yield from surface.answering(program, lambda there: there.residuals)
    jacobian[~np.isfinite(jacobian)] = 0
    return jacobian


def wide_steps(space: ParameterMap, x: Array, step: float | None) -> Array:
    return WIDE * space.extent(x) if step is None else step * space.size(x)
