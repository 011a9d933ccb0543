"""The local model of a sum of squares, and its steps."""

from functools import cache

import numpy as np
from scipy.linalg import lapack

from mindist.problem.types import Array, Mask

_RANK = 1e-12


class Quadratic:
    """|r + Jv|² + v′Sv as a function of the move v in the `free` parameters. Lengths are those of `units` × v.

    `second` is S. It is left out unless the model stays convex. `weakest` is J's least singular value.
    """

    def __init__(self, jacobian: Array, units: Array, free: Mask, second: Array | None = None) -> None:
        self.units, self.free = units, free
        self.jacobian = jacobian / units if free.all() else jacobian[:, free] / units[free]
        singular, rows = _singular(self.jacobian)
        kept = singular > _RANK * singular.max(initial=0)
        self.values, self.vectors = singular[kept] ** 2, rows[kept].T
        self.weakest = singular[: np.count_nonzero(self.jacobian.any(axis=0))].min(initial=np.inf)
        if second is not None:
            scaled = (second / np.outer(units, units))[np.ix_(free, free)]
            values, vectors = np.linalg.eigh(
                self.jacobian.T @ self.jacobian + np.nan_to_num(scaled, posinf=0, neginf=0)
            )
            if len(values) and values[0] > 1e-14 * abs(values[-1]):
                self.values, self.vectors = values, vectors

    def step(self, residuals: Array, damping: float) -> Array:
        move = np.zeros(len(self.units))
        move[self.free] = -self.vectors.dot(self._push(residuals) / (self.values + damping))
        return move / self.units

    def solve(self, gradient: Array) -> Array:
        """The inverse of J′J times a vector."""
        move = np.zeros(len(self.units))
        move[self.free] = self.vectors.dot((gradient / self.units)[self.free].dot(self.vectors) / self.values)
        return move / self.units

    def damping(self, residuals: Array, radius: float) -> float:
        """What shortens the step to about `radius`, by Moré's (1978) iteration."""
        push, damping = self._push(residuals), np.float64(0)
        for _ in range(30):
            parts = push / (self.values + damping)
            if not (length := np.sqrt(parts.dot(parts))) > 1.1 * radius:
                break
            damping += (length / radius - 1) * length * length / parts.dot(parts / (self.values + damping))
        return float(damping)

    def _push(self, residuals: Array) -> Array:
        return np.asarray(residuals.dot(self.jacobian).dot(self.vectors))


def _singular(jacobian: Array) -> tuple[Array, Array]:
    """The singular values and right vectors. The triangular factor has the same, at a fraction of the cost."""
    if not jacobian.size:
        return np.empty(0), np.empty((0, jacobian.shape[1]))
    triangle = lapack.dgeqrf(jacobian)[0][: jacobian.shape[1]]
    _, singular, rows, _ = lapack.dgesdd(np.where(_upper(*triangle.shape), triangle, 0.0), full_matrices=False)
    return singular, rows


@cache
def _upper(rows: int, columns: int) -> Mask:
    return ~np.tri(rows, columns, -1, dtype=bool)


def secant_curvature(second: Array, move: Array, change: Array, wanted: Array) -> Array:
    """Dennis, Gay and Welsch's (1981) update of S, so that it maps `move` to `wanted`; `change` is the gradient's."""
    if not change @ move > 0:
        return second
    held = abs(float(move @ second @ move))
    second = second * (min(1.0, abs(float(move @ wanted)) / held) if held > 0 else 1.0)
    error, along = wanted - second @ move, change / (change @ move)
    second = second + np.outer(error, along) + np.outer(along, error) - (error @ move) * np.outer(along, along)
    return np.asarray(second) if np.isfinite(second).all() else np.zeros_like(second)


def gauss_newton(jacobian: Array, residuals: Array) -> Array:
    """The step that minimises the linearised sum of squares, whatever the parameters' units."""
    norms = np.abs(jacobian).max(axis=0, initial=0)
    norms[norms == 0] = 1
    return np.asarray(-np.linalg.lstsq(jacobian / norms, residuals, rcond=_RANK)[0] / norms)


def bounded_gauss_newton(jacobian: Array, residuals: Array, down: Array, up: Array) -> Array:
    """The same step, kept between `down` and `up`. The parameters must be in comparable units."""
    if ((step := gauss_newton(jacobian, residuals)) >= down).all() and (step <= up).all():
        return step
    from scipy.optimize import lsq_linear

    scale = np.abs(jacobian).max()
    return np.asarray(lsq_linear(jacobian / scale, -residuals / scale, (down, up), method="bvls").x)
