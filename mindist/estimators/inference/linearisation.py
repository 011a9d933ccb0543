"""A problem to first order around an estimate, and its Hessian."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mindist.estimators.asking import Asking, together
from mindist.estimators.requests import NOTHING, Steps
from mindist.estimators.search.derivatives import Derivatives
from mindist.estimators.search.differences import ENOUGH
from mindist.estimators.search.identification import Decomposition
from mindist.estimators.search.surface import Point, Surface
from mindist.problem.errors import SolveError, listing
from mindist.problem.types import Array, Mask

_SHORTEST, _LONGEST = 0.05, 1.5
"""A second difference's step, in standard errors: without noise, and with much of it."""
_TOO_CURVED, _TRIES = 1e3, 5
"""The curvature past which a step was too many standard errors long, and the most tries at a shorter one."""


@dataclass(frozen=True, eq=False)
class Jacobians:
    """The Jacobians at a point.

    Attributes:
        gap: The derivative of the gap.
        weighted: Of the weighted gap, and below it the penalty. For a likelihood, the condensed scores.
        error: That of `weighted`, as `Measured` has it.
        resolution: The noise in the objective.
        meat: For a likelihood, the variance of the summed scores along the determined directions.
    """

    gap: Array
    weighted: Array
    error: Array
    resolution: float
    meat: Array


@dataclass(frozen=True, eq=False)
class Linearisation(Jacobians):
    """`whole` decomposes the weighted Jacobian in all free parameters, and `inner` in those that `inside` marks."""

    point: Point
    whole: Decomposition
    inner: Decomposition
    inside: Mask

    @classmethod
    def of(cls, point: Point, jacobians: Jacobians, held: Mask) -> "Linearisation":
        whole = Decomposition.of(jacobians.weighted, jacobians.error)
        inner = Decomposition.of(jacobians.weighted[:, ~held], jacobians.error[:, ~held]) if held.any() else whole
        return cls(**vars(jacobians), point=point, whole=whole, inner=inner, inside=~held)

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
        """A row for each parameter that is not held, as a row for each free parameter."""
        every = np.zeros((len(self.inside), rows.shape[1]))
        every[self.inside] = rows
        return every


def jacobians_at(derivatives: Derivatives, point: Point, gap: Callable[[Point], Array]) -> Steps[Jacobians]:
    """`gap` gives the terms without their weights or the penalty."""
    space, criterion = derivatives.space, derivatives.criterion
    (jacobian, error), size = (yield from derivatives.measured(point, True, gap)), criterion.count(point)
    if (blind := ~np.isfinite(jacobian).all(axis=0)).any():
        raise SolveError(f"the model fails on both sides of {listing(np.array(space.names)[blind])}")
    weighted = criterion.condensed(point, jacobian[:size])
    return Jacobians(jacobian[size:], weighted, error, derivatives.resolution(point), NOTHING)


def hessian_root(surface: Surface, point: Point, basis: Array, resolution: float) -> Steps[Array | None]:
    """R, for which the objective's Hessian along `basis @ R` is the identity, if it is positive definite.

    The scores make each column one standard error long, so the Hessian is near the identity however collinear the
    parameters are. But they vanish for a dummy that fits one observation, and the steps are then taken again, shorter.
    """
    root = np.eye(basis.shape[1])
    for _ in range(_TRIES):
        if (curvature := (yield from _hessian(surface, point, basis @ root, resolution))) is None:
            return None
        values, vectors = np.linalg.eigh(curvature)
        if values.max(initial=0) < _TOO_CURVED:
            return None if (values <= 0).any() else np.asarray(root @ vectors / np.sqrt(values))
        root = root @ vectors / np.sqrt(np.maximum(np.abs(values), 1))
    return None


def _hessian(surface: Surface, point: Point, basis: Array, resolution: float) -> Steps[Array | None]:
    first = min(max(math.sqrt(resolution / ENOUGH), _SHORTEST), _LONGEST)

    def second_difference(move: Array) -> Asking[Array, float | None, float]:
        for length in first / 4.0 ** np.arange(6):
            ends = [point.x + length * move, point.x - length * move]
            if all(np.array_equal(end, surface.space.clip(end)) for end in ends):
                ahead, behind = yield ends
                if ahead is not None and behind is not None:
                    return float((ahead + behind - 2 * point.objective) / length**2)
        return np.nan

    count = basis.shape[1]
    i, j = np.triu_indices(count, 1)
    program = together([second_difference(move) for move in (*basis.T, *(basis[:, i] + basis[:, j]).T)])
    own, both = np.split((yield from surface.objectives(program)), [count])
    matrix = np.diag(own)
    matrix[i, j] = matrix[j, i] = (both - own[i] - own[j]) / 2
    return matrix if np.isfinite(matrix).all() else None
