"""A bounded trust-region search on the residual vector, for moments that are smooth or rough."""

from typing import NamedTuple

import numpy as np

from mindist.estimators.differences import CENTRAL, FORWARD, jacobian
from mindist.estimators.evaluator import Evaluator, Point
from mindist.estimators.trust_region import Effort, descend
from mindist.problem.types import Array, Mask

WIDE = 0.01
"""The difference step for rough moments, as a share of the box."""


class Local(NamedTuple):
    """Where a local search ended. `problem` says why that is no optimum, and is empty if it is one."""

    point: Point
    problem: str = ""
    rough: bool = False


LOOSE = Effort(central=False, gain=1e-5, move=1e-5, jacobians=30)
NORMAL = Effort(central=False, gain=1e-11, move=1e-8, jacobians=200)
TIGHT = Effort(central=True, gain=1e-18, move=1e-12, jacobians=1000)
_ROUGH = Effort(central=True, gain=1e-3, move=1e-3, jacobians=15)
_HALVINGS = 12

OUT_OF_ITERATIONS = "the local search reached its limit of iterations"
BLOCKED = "the model fails at the points that would fit better"


def wide_steps(evaluate: Evaluator, x: Array, step: float | None) -> Array:
    return WIDE * evaluate.space.extent(x) if step is None else step * evaluate.space.size(x)


def residual_jacobian(evaluate: Evaluator, point: Point, steps: Array, central: bool) -> Array:
    def residuals(x: Array) -> Array | None:
        there = evaluate(x)
        return None if there is None else there.residuals

    bounds = evaluate.space.lower, evaluate.space.upper
    slopes = jacobian(residuals, point.x, point.residuals, steps, bounds, central)
    slopes[~np.isfinite(slopes)] = 0
    return slopes


def gauss_newton(slopes: Array, residuals: Array) -> Array:
    """The step that minimises the linearised sum of squares, whatever the parameters' units."""
    norms = np.abs(slopes).max(axis=0, initial=0)
    norms[norms == 0] = 1
    return np.asarray(-np.linalg.lstsq(slopes / norms, residuals, rcond=1e-9)[0] / norms)


def search(evaluate: Evaluator, start: Point, effort: Effort, step: float | None, rough: bool = False) -> Local:
    """Descend with tiny difference steps; with wide ones if tiny steps see nothing, or only noise."""
    slopes = None
    if step is None and not rough:
        slopes = _tiny_jacobian(evaluate, start, effort)
        rough = is_rough(evaluate, start, slopes)
    if rough:
        return _rough_search(evaluate, start, effort, step)
    if step is not None:
        start, slopes = _descend(evaluate, start, _ROUGH, wide_steps(evaluate, start.x, step))[0].point, None
    found, stalled = _descend(evaluate, start, effort, slopes=slopes)
    if stalled:
        # The slopes promise a gain that no step delivers, as at a jump: look across it.
        across = _descend(evaluate, found.point, _ROUGH, wide_steps(evaluate, found.point.x, step))[0].point
        if across.objective < found.point.objective * (1 - 1e-6):
            found, _ = _descend(evaluate, across, effort)
    return found


def _rough_search(evaluate: Evaluator, start: Point, effort: Effort, step: float | None) -> Local:
    """Implicit filtering (Kelley 2011): descend on differences at several scales, the widest first."""
    found = Local(start)
    for scale in (1.0,) if effort == LOOSE else (4.0, 1.0, 0.25):
        found, _ = _descend(evaluate, found.point, _ROUGH, scale * wide_steps(evaluate, found.point.x, step))
    slopes = _tiny_jacobian(evaluate, found.point, effort)
    if slopes.any() and not is_rough(evaluate, found.point, slopes):
        return _descend(evaluate, found.point, effort, slopes=slopes)[0]
    return Local(found.point, found.problem if found.problem == BLOCKED else "", rough=True)


def _tiny_jacobian(evaluate: Evaluator, point: Point, effort: Effort) -> Array:
    steps = (CENTRAL if effort.central else FORWARD) * evaluate.space.size(point.x)
    return residual_jacobian(evaluate, point, steps, effort.central)


def is_rough(evaluate: Evaluator, point: Point, slopes: Array | None = None) -> bool:
    """Whether tiny steps mispredict another tiny step, or miss a change that a wide step sees."""
    space = evaluate.space
    slopes = _tiny_jacobian(evaluate, point, LOOSE) if slopes is None else slopes
    inward = np.where(space.upper - point.x >= point.x - space.lower, 1.0, -1.0)

    def change(move: Array) -> tuple[Array, Array] | None:
        there = evaluate(space.clip(point.x + inward * move))
        return None if there is None else (there.residuals - point.residuals, there.x - point.x)

    floor = 1e-12 * np.abs(point.residuals).max()
    if tiny := change(3.7 * FORWARD * space.size(point.x)):
        actual, move = tiny
        if np.abs(actual - slopes @ move).max() > max(0.1 * (np.abs(slopes) @ np.abs(move)).max(), floor):
            return True
    wide = wide_steps(evaluate, point.x, None)
    still, idle = (~np.asarray(slopes.any(axis=axis)) for axis in (1, 0))
    if not slopes.any():
        return bool((moved := change(wide)) and np.abs(moved[0]).max() > 1e6 * floor)

    def jumps(move: Array, rows: Mask) -> bool:
        """Halve a wide step toward its larger change: a jump ends up on one side, and a steep slope on both."""
        ends = [(0.0, np.zeros(len(rows))), (1.0, (change(move) or (np.zeros(len(rows)),))[0])]
        if np.abs(ends[1][1][rows]).max() <= 1e6 * floor:
            return False
        for _ in range(_HALVINGS):
            share = (ends[0][0] + ends[1][0]) / 2
            if (middle := change(share * move)) is None:
                return False
            parts = [np.abs(middle[0] - end)[rows].max() for _, end in ends]
            ends[int(np.argmin(parts))] = share, middle[0]
        return bool(min(parts) < 0.1 * max(parts))

    return bool(still.any() and jumps(wide, still)) or bool(idle.any() and jumps(wide * idle, np.ones_like(still)))


def _descend(
    evaluate: Evaluator, start: Point, effort: Effort, steps: Array | None = None, slopes: Array | None = None
) -> tuple[Local, bool]:
    """One descent on tiny differences, or on the given `steps`, and whether it stalled short of a stationary point."""

    def differenced(point: Point) -> Array:
        if steps is None:
            return _tiny_jacobian(evaluate, point, effort)
        return residual_jacobian(evaluate, point, steps, effort.central)

    found = descend(evaluate, start, effort, differenced, slopes)
    stalled = found.promise > 1e-3 and not found.exhausted
    problem = OUT_OF_ITERATIONS if found.exhausted else BLOCKED if stalled and found.blocked else ""
    return Local(found.point, problem), stalled
