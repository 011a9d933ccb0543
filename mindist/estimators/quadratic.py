"""The local model of a sum of squares, and its steps."""

import numpy as np

from mindist.problem.types import Array, Mask

_RANK = 1e-10


class Quadratic:
    """|r + Jv|² + v′Sv as a function of the move v in the `free` parameters. Lengths are those of `units` × v.

    `second` is S. It is left out unless the model stays convex.
    """

    def __init__(self, slopes: Array, units: Array, free: Mask, second: Array | None = None) -> None:
        self.units, self.free = units, free
        self.slopes = slopes[:, free] / units[free]
        _, singular, rows = np.linalg.svd(self.slopes, full_matrices=False)
        kept = singular > _RANK * singular.max(initial=0)
        self.values, self.vectors = singular[kept] ** 2, rows[kept].T
        if second is not None:
            scaled = (second / np.outer(units, units))[np.ix_(free, free)]
            values, vectors = np.linalg.eigh(self.slopes.T @ self.slopes + np.nan_to_num(scaled, posinf=0, neginf=0))
            if len(values) and values[0] > 1e-14 * abs(values[-1]):
                self.values, self.vectors = values, vectors

    def step(self, residuals: Array, damping: float) -> Array:
        move = np.zeros(len(self.units))
        move[self.free] = -self.vectors @ (residuals @ self.slopes @ self.vectors / (self.values + damping))
        return move / self.units

    def damping(self, residuals: Array, radius: float) -> float:
        """What shortens the step to about `radius`, by Moré's (1978) iteration."""
        push, damping = residuals @ self.slopes @ self.vectors, np.float64(0)
        for _ in range(30):
            parts = push / (self.values + damping)
            if not (length := np.linalg.norm(parts)) > 1.1 * radius:
                break
            damping += (length / radius - 1) * length**2 / np.sum(parts**2 / (self.values + damping))
        return float(damping)


def secant_curvature(second: Array, move: Array, change: Array, wanted: Array) -> Array:
    """Dennis, Gay and Welsch's (1981) update of S, so that it maps `move` to `wanted`; `change` is the gradient's."""
    if not change @ move > 0:
        return second
    held = abs(float(move @ second @ move))
    second = second * (min(1.0, abs(float(move @ wanted)) / held) if held > 0 else 1.0)
    error, along = wanted - second @ move, change / (change @ move)
    second = second + np.outer(error, along) + np.outer(along, error) - (error @ move) * np.outer(along, along)
    return np.asarray(second) if np.isfinite(second).all() else np.zeros_like(second)
