"""A bounded trust-region search on the residual vector, for moments that are smooth or rough."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from mindist.estimators.differences import CENTRAL, FORWARD, jacobian
from mindist.estimators.evaluator import Evaluator, Point
from mindist.problem.types import Array

WIDE = 0.01
"""The difference step for rough moments, as a share of the box."""


class Local(NamedTuple):
    """Where a local search ended. `problem` says why that is no optimum, and is empty if it is one."""

    point: Point
    problem: str = ""
    rough: bool = False


@dataclass(frozen=True)
class Effort:
    """`gain` is the predicted relative fall of the objective below which a search stops."""

    central: bool
    gain: float
    move: float
    trials: int


LOOSE = Effort(central=False, gain=1e-7, move=1e-6, trials=60)
NORMAL = Effort(central=False, gain=1e-11, move=1e-8, trials=300)
TIGHT = Effort(central=True, gain=1e-18, move=1e-12, trials=2000)
_ROUGH = Effort(central=True, gain=1e-3, move=1e-3, trials=25)

OUT_OF_ITERATIONS = "the local search reached its limit of iterations"
BLOCKED = "the model fails at the points that would fit better"


class _Stop(Exception):
    pass


def wide_steps(evaluate: Evaluator, x: Array, step: float | None) -> Array:
    return WIDE * evaluate.space.extent(x) if step is None else step * evaluate.space.size(x)


def residual_jacobian(evaluate: Evaluator, point: Point, steps: Array, central: bool) -> Array:
    def residuals(x: Array) -> Array | None:
        there = evaluate(x)
        return None if there is None else there.residuals

    bounds = evaluate.space.lower, evaluate.space.upper
    return np.nan_to_num(jacobian(residuals, point.x, point.residuals, steps, bounds, central), posinf=0, neginf=0)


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
    for scale in (1.0,) if effort is LOOSE else (4.0, 1.0, 0.25):
        found, _ = _descend(evaluate, found.point, _ROUGH, scale * wide_steps(evaluate, found.point.x, step))
    if effort is not LOOSE:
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
    still, idle = ~slopes.any(axis=1), ~slopes.any(axis=0)
    if still.any() and (moved := change(wide)) and np.abs(moved[0][still]).max() > 1e6 * floor:
        return True
    return bool(idle.any() and (moved := change(wide * idle)) and np.abs(moved[0]).max() > 1e6 * floor)


def _descend(
    evaluate: Evaluator, start: Point, effort: Effort, steps: Array | None = None, slopes: Array | None = None
) -> tuple[Local, bool]:
    """One run of SciPy's trust-region reflective method, and whether it stalled short of a stationary point."""
    space = evaluate.space
    # In these units SciPy's test on the length of a step treats all parameters alike.
    unit = np.exp2(np.round(np.log2(space.size(start.x) if steps is None else steps / WIDE)))
    best = latest = start
    gain, failed = 1.0, 0

    def residuals(z: Array) -> Array:
        nonlocal best, latest, failed
        x = space.clip(z * unit)
        point = start if np.array_equal(x, start.x) else evaluate(x)
        # Counts down, so that it tells whether any of the last few trials failed.
        failed = 4 if point is None else max(failed - 1, 0)
        if point is None:
            if latest is start and np.allclose(z, start.x / unit, rtol=1e-9, atol=1e-9):
                raise _Stop
            return np.full(len(start.residuals), np.inf)
        latest = point
        best = point if point.objective <= best.objective else best
        return point.residuals

    def derivative(z: Array) -> Array:
        nonlocal gain
        if latest is start and slopes is not None:
            here = slopes
        elif steps is None:
            here = _tiny_jacobian(evaluate, latest, effort)
        else:
            here = residual_jacobian(evaluate, latest, steps, effort.central)
        gain, move = _promise(evaluate, latest, here)
        if gain <= effort.gain or move <= effort.move * (steps is None):
            gain = 0.0
            raise _Stop
        return here * unit

    exhausted = False
    try:
        with np.errstate(all="ignore"):
            exhausted = not optimize.least_squares(
                residuals,
                start.x / unit,
                derivative,
                bounds=(space.lower / unit, space.upper / unit),
                x_scale="jac",
                ftol=max(effort.gain / 10, 1e-15),
                xtol=effort.move,
                gtol=None,
                max_nfev=effort.trials,
            ).status
    except (_Stop, np.linalg.LinAlgError, ValueError):
        # SciPy raises the last two when slopes overflow; the best point so far still stands.
        pass
    stalled = gain > 1e-3 and not exhausted
    problem = OUT_OF_ITERATIONS if exhausted else BLOCKED if gain > 1e-3 and failed else ""
    return Local(best, problem), stalled


def _promise(evaluate: Evaluator, point: Point, slopes: Array) -> tuple[float, float]:
    """The relative fall of the objective, and the relative move, of a Gauss-Newton step within the bounds."""
    space, size = evaluate.space, evaluate.space.size(point.x)
    push = slopes.T @ point.residuals
    room = np.where(push > 0, point.x - space.lower, space.upper - point.x)
    free = room > 1e-9 * size
    if point.objective == 0 or not free.any():
        return 0.0, 0.0
    step = gauss_newton(slopes[:, free], point.residuals)
    fall = slopes[:, free] @ step
    return float(fall @ fall / point.objective), float(np.abs(step / size[free]).max())
