"""Finite differences that respect bounds, and step around points where the function fails."""

from collections.abc import Callable

import numpy as np

from mindist.problem.types import Array

FORWARD = 1e-6
CENTRAL = 1e-5
"""Steps as shares of a parameter's size. Both are larger than rounding alone would ask, because
a model's own solver stops at a tolerance."""


def jacobian(
    function: Callable[[Array], Array | None],
    x: Array,
    value: Array,
    steps: Array,
    bounds: tuple[Array, Array],
    central: bool = True,
) -> Array:
    """The derivative of `function`, which gives `value` at `x` and `None` where it fails.

    Where one side is barred, a central difference becomes a one-sided one of the same order. A column
    is NaN if no nearby point works.
    """
    lower, upper, origin = bounds[0].tolist(), bounds[1].tolist(), x.tolist()

    def slope(index: int, step: float) -> tuple[float, Array] | None:
        to = origin[index] + step
        if not lower[index] <= to <= upper[index] or to == origin[index]:
            return None
        moved = x.copy()
        moved[index] = to
        there = function(moved)
        if there is None or there.shape != value.shape:
            return None
        taken = to - origin[index]
        return taken, (there - value) / taken

    def column(index: int, longest: float) -> Array:
        for step in (longest, longest / 8, longest / 64):
            first = slope(index, step)
            other = slope(index, -step) if central or first is None else None
            first, other = (first, other) if first else (other, None)
            if first is None:
                continue
            if central and other is None:
                other = slope(index, 2 * first[0])
            if other is None:
                return first[1]
            # The slope at x of the parabola through the three points.
            return (other[0] * first[1] - first[0] * other[1]) / (other[0] - first[0])
        return np.full(value.shape, np.nan)

    with np.errstate(all="ignore"):
        columns = [column(index, step) for index, step in enumerate(steps.tolist())]
    return np.array(columns).reshape(len(x), len(value)).T
