"""A stand-in for the model's moments around an estimate, which all of a bootstrap's replications share.

It is the fit's Jacobian, plus a kernel interpolant of what that misses at some points of the confidence region. The
kernel exp(t) − 1 − t has no constant or linear part, so the stand-in keeps the value and the slope at the estimate.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mindist.estimators.inference.delta import standard_errors
from mindist.estimators.postestimation.estimate import Estimate
from mindist.estimators.requests import Steps
from mindist.estimators.search.quadratic import gauss_newton
from mindist.estimators.units import Log
from mindist.problem.support.randomness import generator
from mindist.problem.types import Array

_WAVES = (12, 24, 64, 100)
"""Points that are added, until the stand-in foretells a wave well enough."""
_GOOD = 0.01
"""The share of a standard error by which its error then moves an estimate."""
_SPREAD = 1.5
"""Of the points, in standard errors. The tails are where replications are hard."""
_REACH = 5.0
"""The standard errors, in each parameter, over which higher terms are taken to grow as large as lower ones."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Moves from the estimate are in its `errors`. The gap differs by `misses` from its tangent at the `moves`."""

    errors: Array
    jacobian: Array
    moves: Array
    misses: Array

    @classmethod
    def linear(cls, jacobian: Array, errors: Array) -> "Surrogate":
        return cls(errors, jacobian * errors, np.empty(0), np.empty(0))

    def change(self, move: Array) -> Array:
        if not len(self.moves):
            return np.asarray(self.jacobian @ move)
        products = self._centres @ move
        return np.asarray(self.jacobian @ move + (np.expm1(products) - products) @ self._coefficients)

    def slope(self, move: Array) -> Array:
        if not len(self.moves):
            return self.jacobian
        return np.asarray(
            self.jacobian + self._coefficients.T @ (np.expm1(self._centres @ move)[:, None] * self._centres)
        )

    @cached_property
    def _centres(self) -> Array:
        return self.moves / (_REACH**2 * len(self.errors))

    @cached_property
    def _coefficients(self) -> Array:
        kernel = np.expm1(products := self._centres @ self.moves.T) - products
        # Points that nearly coincide, as those on a bound can, would make it singular.
        return np.asarray(np.linalg.solve(kernel + np.diag(1e-12 * np.diag(kernel) + 1e-30), self.misses))


def unbounded_covariance(fit: Estimate) -> Array | None:
    """The estimates', were no bound in the way; `None` if some are not determined."""
    jacobian, weights, cov = fit.state.jacobian, fit.weights, fit.estimation.cov
    if fit.estimation.open_directions or cov is None:
        return None
    if fit.criterion.space.on_bound(fit.x).any() and not (jacobian is None or weights is None or fit.gap_cov is None):
        weighted = weights.apply(jacobian)
        norms = np.linalg.norm(weighted, axis=0)
        influence = weights.after(np.linalg.pinv(weighted / norms) / norms[:, None])
        cov = influence @ fit.gap_cov @ influence.T
    return cov if (np.diag(cov) > 0).all() else None


def learn_surrogate(fit: Estimate, seed: int, log: Log) -> Steps[Surrogate]:
    cov, jacobian, weights, space = unbounded_covariance(fit), fit.state.jacobian, fit.weights, fit.criterion.space
    assert cov is not None and jacobian is not None and weights is not None and fit.aggregates is not None
    surrogate, gap = Surrogate.linear(jacobian, errors := standard_errors(cov)), np.subtract(*fit.aggregates)
    surface, rng = fit.criterion.surface(log), generator(seed, "surrogate")
    variances, axes = np.linalg.eigh(cov / np.outer(errors, errors))
    moves, misses = list[Array](), list[Array]()
    for count in _WAVES:
        drawn = _SPREAD * rng.standard_normal((count, len(errors))) @ (axes * np.sqrt(np.abs(variances))).T
        points = filter(None, (yield from surface.each(list(space.clip(fit.x + drawn * errors)))))
        if not (found := [((each.x - fit.x) / errors, each.values.gap - gap) for each in points]):
            break
        wrong = weights.apply(np.array([change - surrogate.change(move) for move, change in found]).T)
        harm = [np.abs(gauss_newton(weights.apply(surrogate.jacobian), each)).max() for each in wrong.T]
        moves += [move for move, _ in found]
        misses += [change - surrogate.jacobian @ move for move, change in found]
        surrogate = replace(surrogate, moves=np.array(moves), misses=np.array(misses))
        if np.mean(harm) < _GOOD:
            break
    return surrogate
