"""A bounded trust-region search on the residual vector, for moments that are smooth or rough."""

import numpy as np

from mindist.estimators.evaluator import Steps
from mindist.estimators.search.derivatives import CENTRAL, FORWARD, residual_jacobian, wide_steps
from mindist.estimators.search.local import LOOSE, Local, Stop, Tolerance
from mindist.estimators.search.surface import Point, Surface
from mindist.estimators.search.trust_region import descend
from mindist.problem.types import Array, Mask

_ROUGH = Tolerance(central=True, gain=1e-3, move=1e-3, jacobians=15)
_HALVINGS = 12


def least_squares(surface: Surface, start: Point, tolerance: Tolerance, rough: bool) -> Steps[Local]:
    """Descend with tiny difference steps; with wide ones if tiny steps see nothing, or only noise."""
    jacobian, step = None, surface.criterion.step
    if step is None and not rough:
        jacobian = yield from _tiny_jacobian(surface, start, tolerance)
        rough = yield from is_rough(surface, start, jacobian)
    if rough:
        return (yield from _rough_search(surface, start, tolerance))
    if step is not None:
        start, jacobian = (yield from _wide_descent(surface, start)).point, None
    found, stalled = yield from _descend(surface, start, tolerance, jacobian=jacobian)
    if stalled:
        # The Jacobian promises a gain that no step delivers, as at a jump: look across it.
        across = (yield from _wide_descent(surface, found.point)).point
        if across.objective < found.point.objective * (1 - 1e-6):
            found, _ = yield from _descend(surface, across, tolerance)
    return found


def _wide_descent(surface: Surface, start: Point, scale: float = 1.0) -> Steps[Local]:
    steps = scale * wide_steps(surface.space, start.x, surface.criterion.step)
    return (yield from _descend(surface, start, _ROUGH, steps))[0]


def _rough_search(surface: Surface, start: Point, tolerance: Tolerance) -> Steps[Local]:
    """Implicit filtering (Kelley 2011): descend on differences at several scales, the widest first."""
    found = Local(start)
    for scale in (1.0,) if tolerance == LOOSE else (4.0, 1.0, 0.25):
        found = yield from _wide_descent(surface, found.point, scale)
    jacobian = yield from _tiny_jacobian(surface, found.point, tolerance)
    if jacobian.any() and not (yield from is_rough(surface, found.point, jacobian)):
        return (yield from _descend(surface, found.point, tolerance, jacobian=jacobian))[0]
    return Local(found.point, Stop.BLOCKED if found.problem is Stop.BLOCKED else Stop.CONVERGED, rough=True)


def _tiny_jacobian(surface: Surface, point: Point, tolerance: Tolerance) -> Steps[Array]:
    steps = (CENTRAL if tolerance.central else FORWARD) * surface.space.size(point.x)
    return residual_jacobian(surface, point, steps, tolerance.central)


def is_rough(surface: Surface, point: Point, jacobian: Array | None = None) -> Steps[bool]:
    """Whether tiny steps mispredict another tiny step, or miss a change that a wide step sees."""
    space = surface.space
    jacobian = (yield from _tiny_jacobian(surface, point, LOOSE)) if jacobian is None else jacobian
    inward = np.where(space.upper - point.x >= point.x - space.lower, 1.0, -1.0)

    def change(move: Array) -> Steps[tuple[Array, Array] | None]:
        there = yield from surface.at(space.clip(point.x + inward * move))
        return None if there is None else (there.residuals - point.residuals, there.x - point.x)

    floor = 1e-12 * np.abs(point.residuals).max()
    if tiny := (yield from change(3.7 * FORWARD * space.size(point.x))):
        actual, move = tiny
        if np.abs(actual - jacobian @ move).max() > max(0.1 * (np.abs(jacobian) @ np.abs(move)).max(), floor):
            return True
    wide = wide_steps(space, point.x, None)
    still, idle = (~np.asarray(jacobian.any(axis=axis)) for axis in (1, 0))
    if not jacobian.any():
        return bool((moved := (yield from change(wide))) and np.abs(moved[0]).max() > 1e6 * floor)

    def jumps(move: Array, rows: Mask) -> Steps[bool]:
        """Halve a wide step toward its larger change: a jump ends up on one side, and a steep slope on both."""
        ends = [(0.0, np.zeros(len(rows))), (1.0, ((yield from change(move)) or (np.zeros(len(rows)),))[0])]
        if np.abs(ends[1][1][rows]).max() <= 1e6 * floor:
            return False
        for _ in range(_HALVINGS):
            share = (ends[0][0] + ends[1][0]) / 2
            if (middle := (yield from change(share * move))) is None:
                return False
            parts = [np.abs(middle[0] - end)[rows].max() for _, end in ends]
            ends[int(np.argmin(parts))] = share, middle[0]
        return bool(min(parts) < 0.1 * max(parts))

    if still.any() and (yield from jumps(wide, still)):
        return True
    return bool(idle.any() and (yield from jumps(wide * idle, np.ones_like(still))))


def _descend(
    surface: Surface, start: Point, tolerance: Tolerance, steps: Array | None = None, jacobian: Array | None = None
) -> Steps[tuple[Local, bool]]:
    """One descent on tiny differences, or on the given `steps`, and whether it stalled short of a stationary point."""

    def differenced(point: Point) -> Steps[Array]:
        if steps is None:
            return _tiny_jacobian(surface, point, tolerance)
        return residual_jacobian(surface, point, steps, tolerance.central)

    found = yield from descend(surface, start, tolerance, differenced, jacobian)
    stalled = found.promise > 1e-3 and not found.exhausted
    problem = Stop.ITERATIONS if found.exhausted else Stop.BLOCKED if stalled and found.blocked else Stop.CONVERGED
    return Local(found.point, problem), stalled
