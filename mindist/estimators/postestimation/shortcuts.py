"""Cheap ways from an estimate to the optimum of a draw, which lies close by."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mindist.estimators.postestimation.surrogate import Surrogate
from mindist.estimators.requests import Steps
from mindist.estimators.search.derivatives import Derivatives
from mindist.estimators.search.quadratic import bounded_gauss_newton
from mindist.estimators.search.surface import Point, Surface
from mindist.problem.errors import SolveError
from mindist.problem.types import Array

_PRECISION = 1e-3
"""The step, in standard errors, below which a replication has converged."""
_FIRST_RADIUS = 2.0
"""The standard errors within which most draws lie."""
_SLACK = 0.03
"""A step this short is taken even if it climbs. Its direction is then surer than the objective's change."""
_STEPS, _INNER_STEPS = 25, 40


class Reached(NamedTuple):
    """The `gap` at `x` may be predicted. `last` is the latest point that was evaluated, if any was."""

    x: Array
    gap: Array
    last: Point | None


class Descent:
    """Gauss-Newton steps within the bounds, on a surrogate that learns from each of them.

    `of` gives a point's gap, and `weigh` turns gaps into residuals. Moves are from `start`, in standard errors.
    """

    def __init__(
        self,
        surface: Surface,
        surrogate: Surrogate,
        start: Reached,
        of: Callable[[Point], Array],
        weigh: Callable[[Array], Array],
    ) -> None:
        self.surface, self.surrogate, self.start, self.of, self.weigh = surface, surrogate, start, of, weigh
        self.down, self.up = ((end - start.x) / surrogate.errors for end in (surface.space.lower, surface.space.upper))
        self.move, self.last, self.interpolant = np.zeros(len(start.x)), start.last, surrogate.interpolant
        self.gap = self._level = start.gap

    def converge(self) -> Steps[Reached | None]:
        """`None` if a step fails or the steps do not settle. A full search is then due."""
        radius, least = _FIRST_RADIUS, self._objective(self.gap)
        for _ in range(_STEPS):
            to = self._optimum(radius)
            if (length := float(np.abs(to - self.move).max())) < _PRECISION and self.last is not None:
                return Reached(self._x(to), self._predicted(to), self.last)
            if (point := (yield from self._try(to))) is None:
                return None
            if point.objective <= least or length < _SLACK:
                self._accept(to, point)
                radius, least = max(radius, 2 * length), point.objective
            else:
                radius = max(length / 2, _SLACK)
        return None

    def take(self, steps: int) -> Steps[Reached]:
        """The k-step estimate (Davidson and MacKinnon 1999; Andrews 2002). Its last step needs no evaluation."""
        for left in range(steps - 1, -1, -1):
            to = self.move + self._step(self.move, self.gap, self.down, self.up)
            if not left or np.abs(to - self.move).max() < _PRECISION:
                break
            if (point := (yield from self._try(to))) is None:
                raise SolveError(f"the model fails after a step: {self.surface.last_failure}")
            self._accept(to, point)
        return Reached(self._x(to), self._predicted(to), self.last)

    def _optimum(self, radius: float) -> Array:
        """That of the prediction, within the radius."""
        down, up = np.maximum(self.down, self.move - radius), np.minimum(self.up, self.move + radius)
        move, gap, least = self.move, self.gap, self._objective(self.gap)
        for _ in range(_INNER_STEPS):
            step = self._step(move, gap, down, up)
            while np.abs(step).max() > _PRECISION / 10:
                if (objective := self._objective(there := self._predicted(move + step))) <= least:
                    break
                step = step / 2
            else:
                break
            move, gap, least = move + step, there, objective
        return move

    def _step(self, move: Array, gap: Array, down: Array, up: Array) -> Array:
        jacobian = self.weigh(self.interpolant.derivative(move))
        return bounded_gauss_newton(jacobian, self.weigh(gap), down - move, up - move)

    def _try(self, to: Array) -> Steps[Point | None]:
        point = yield from self.surface.at(self._x(to))
        if point is not None:
            # A start that had to be evaluated is that of a model which reads the data.
            self.interpolant = self.interpolant.through(to, self.of(point) - self.start.gap, bool(self.start.last))
            self._level = self.gap - self.interpolant.change(self.move)
        return point

    def _accept(self, to: Array, point: Point) -> None:
        self.move, self.last, self.gap = to, point, self.of(point)
        self._level = self.gap - self.interpolant.change(to)

    def _predicted(self, move: Array) -> Array:
        return np.asarray(self._level + self.interpolant.change(move))

    def _objective(self, gap: Array) -> float:
        residuals = self.weigh(gap)
        return float(residuals @ residuals) if np.isfinite(gap).all() else math.inf

    def _x(self, move: Array) -> Array:
        """Exactly on a bound that the move reaches."""
        space, x = self.surface.space, self.start.x + move * self.surrogate.errors
        return np.where(move < self.down + 1e-9, space.lower, np.where(move > self.up - 1e-9, space.upper, x))


def newton_steps(derivatives: Derivatives, point: Point, inverse_hessian: Array, steps: int) -> Steps[Reached]:
    """The k-step estimate on the fit's own Hessian. Each step takes a gradient."""
    surface = derivatives.surface
    for left in range(steps - 1, -1, -1):
        gradient = surface.criterion.pull(point) @ (yield from derivatives.at(point, central=False))
        x = surface.space.clip(point.x - inverse_hessian @ gradient)
        if left:
            if (there := (yield from surface.at(x))) is None:
                raise SolveError(f"the model fails after a step: {surface.last_failure}")
            point = there
    return Reached(x, point.values.gap, point)
