"""A problem to first order around an estimate, and its Hessian."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mindist.estimators.asking import Asking, together
from mindist.estimators.evaluator import Steps
from mindist.estimators.inference.identification import Decomposition
from mindist.estimators.search.derivatives import differences, wide_steps
from mindist.estimators.search.surface import Point, Surface
from mindist.estimators.weights import Weights
from mindist.problem.errors import SolveError, listing
from mindist.problem.types import Array, Mask

_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The Jacobians at `point`.

    Attributes:
        gap: The derivative of the gap; for a likelihood, each observation's scores.
        weighted: Of the weighted gap, and below it the penalty.
        whole: Its decomposition, in all free parameters.
        inner: The same in those off their bounds, which `inside` marks.
    """

    point: Point
    gap: Array
    weighted: Array
    whole: Decomposition
    inner: Decomposition
    inside: Mask

    @property
    def influence(self) -> Array:
        """The change in each estimate for a unit change in each entry of the gap."""
        assert self.point.weights is not None
        return self.spread(-self.point.weights.after(self.inner.inverse[:, : len(self.gap)]))

    @property
    def penalised(self) -> bool:
        return len(self.weighted) > len(self.gap)

    @property
    def missing(self) -> Mask:
        """Parameters that can have no standard error."""
        return ~self.inside | self.whole.undetermined

    def spread(self, rows: Array) -> Array:
        """A row for each parameter inside its bounds, as a row for each free parameter."""
        every = np.zeros((len(self.inside), rows.shape[1]))
        every[self.inside] = rows
        return every


def linearise(
    surface: Surface, point: Point, rough: bool, terms: Callable[[Point], Array], scale: Weights, rows: bool = False
) -> Steps[Linearisation]:
    """`terms` gives the gap and then the penalty, from single observations if `rows`. `scale` weighs the former."""
    space = surface.space
    jacobian, error = yield from _measured_jacobian(surface, point, rough, terms, rows)
    if (blind := ~np.isfinite(jacobian + error).all(axis=0)).any():
        raise SolveError(f"the model fails on both sides of {listing(np.array(space.names)[blind])}")
    size = len(jacobian) - len(point.values.penalty)
    weighted, noise = (np.vstack([scale.apply(each[:size]), each[size:]]) for each in (jacobian, error))
    inside = ~space.on_bound(point.x)
    whole = Decomposition.of(weighted, noise)
    inner = whole if inside.all() else Decomposition.of(weighted[:, inside], noise[:, inside])
    return Linearisation(point, jacobian[:size], weighted, whole, inner, inside)


def _measured_jacobian(
    surface: Surface, point: Point, rough: bool, terms: Callable[[Point], Array], rows: bool
) -> Steps[tuple[Array, Array]]:
    """From central differences at two steps, with a bound on its error."""
    space, step = surface.space, surface.criterion.step
    wide = rough or step is not None
    steps = wide_steps(space, point.x, step) if wide else _STEP * space.size(point.x)
    near = yield from surface.answering(differences(space, point.x, terms(point), steps), terms, rows)
    far = yield from surface.answering(differences(space, point.x, terms(point), 2 * steps), terms, rows)
    if wide:
        return (near + far) / 2, (near - far) / 2
    # Richardson's extrapolation. Rounding errors are erratic, hence the wide margin on their size.
    return (4 * near - far) / 3, 10 * (near - far)


def hessian(surface: Surface, point: Point, basis: Array) -> Steps[Array | None]:
    """The objective's Hessian along the columns of `basis`.

    Each is one standard error long, so the matrix is near the identity however collinear the parameters are.
    """

    def second_difference(move: Array) -> Asking[Array, float | None, float]:
        for length in 0.05 / 4.0 ** np.arange(6):
            ends = [point.x + length * move, point.x - length * move]
            if all(np.array_equal(end, surface.space.clip(end)) for end in ends):
                ahead, behind = yield ends
                if ahead is not None and behind is not None:
                    return float((ahead + behind - 2 * point.objective) / length**2)
        return np.nan

    count = basis.shape[1]
    i, j = np.triu_indices(count, 1)
    program = together([second_difference(move) for move in (*basis.T, *(basis[:, i] + basis[:, j]).T)])
    own, both = np.split((yield from surface.answering(program, lambda there: there.objective)), [count])
    matrix = np.diag(own)
    matrix[i, j] = matrix[j, i] = (both - own[i] - own[j]) / 2
    return matrix if np.isfinite(matrix).all() else None
