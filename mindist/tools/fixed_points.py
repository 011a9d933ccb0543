"""Anderson acceleration of a fixed-point iteration."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mindist.problem.types import Array


class FixedPoint(NamedTuple):
    """`x` is the last image of the map, and `residual` the largest change that made it."""

    x: Array
    residual: float
    iterations: int
    converged: bool


def anderson(
    update: Callable[[Array], Array],
    x: Array,
    *,
    tolerance: float,
    iterations: int,
    depth: int = 8,
    admissible: Callable[[Array], bool] | None = None,
) -> FixedPoint:
    """Solve x = update(x), mixing the last `depth` steps as in Walker and Ni (2011).

    The entries of `x` should be of like size. A mixed point that is not `admissible` gives way to the plain step.
    """
    changes, images = np.empty((depth, len(x))), np.empty((depth, len(x)))
    previous: tuple[Array, Array] | None = None
    stored, residual = 0, np.inf
    for iteration in range(1, iterations + 1):
        image = update(x)
        change = image - x
        residual = float(np.abs(change).max())
        if residual < tolerance or not np.isfinite(residual):
            return FixedPoint(image, residual, iteration, residual < tolerance)
        x = image
        if previous is not None and depth:
            changes[stored % depth], images[stored % depth] = change - previous[0], image - previous[1]
            stored += 1
            used = min(stored, depth)
            products = changes[:used] @ changes[:used].T
            scale = 1 / np.sqrt(np.maximum(np.diag(products), 1e-300))
            products = products * np.outer(scale, scale) + 1e-12 * np.eye(used)
            mixed = image - (scale * np.linalg.solve(products, scale * (changes[:used] @ change))) @ images[:used]
            if np.isfinite(mixed).all() and (admissible is None or admissible(mixed)):
                x = mixed
            else:
                stored = 0
        previous = change, image
    return FixedPoint(x, residual, iterations, False)
