"""Standard errors and the J test, from the slopes at an estimate."""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg

from mindist.estimators.estimator import UPDATED, Estimator
from mindist.estimators.evaluator import Evaluator, Point
from mindist.estimators.identification import Decomposition, measured_slopes
from mindist.estimators.sample import ConditionSample, LikelihoodSample
from mindist.estimators.weighting import SINGULAR, Weights
from mindist.problem.errors import SolveError, listing
from mindist.problem.types import Array, Mask


@dataclass(frozen=True, eq=False)
class Slopes:
    """A problem to first order around an estimate.

    Attributes:
        gap: The derivative of the gap; for a likelihood, each observation's scores.
        whole: Of the weighted gap and the penalty, in all free parameters.
        inner: The same in those off their bounds, which `inside` marks.
    """

    point: Point
    weights: Weights | None
    gap: Array
    penalty: Array
    whole: Decomposition
    inner: Decomposition
    inside: Mask

    @property
    def influence(self) -> Array:
        """The change in each estimate for a unit change in each entry of the gap."""
        assert self.weights is not None
        return self.spread(-self.weights.after(self.inner.inverse[:, : len(self.gap)]))

    @property
    def missing(self) -> Mask:
        """Parameters that can have no standard error."""
        return ~self.inside | self.whole.undetermined

    def spread(self, rows: Array) -> Array:
        """A row for each parameter inside its bounds, as a row for each free parameter."""
        every = np.zeros((len(self.inside), rows.shape[1]))
        every[self.inside] = rows
        return every


@dataclass(eq=False)
class Inference:
    """`cov` treats parameters on a bound as known, and is valid only for determined combinations."""

    cov: Array | None = None
    gap_cov: Array | None = None
    j_stat: tuple[float, int] | None = None
    reasons: dict[str, str] = field(default_factory=dict)


def linearise(estimator: Estimator, evaluate: Evaluator, point: Point, weights: Weights | None, rough: bool) -> Slopes:
    def stacked(there: Point) -> Array:
        values = there.values
        return np.concatenate([values.gap if weights else values.rows[:, 0], values.penalty])

    slopes, error = measured_slopes(evaluate, point, stacked, rough, estimator.objective.step)
    if (blind := ~np.isfinite(slopes + error).all(axis=0)).any():
        raise SolveError(f"the model fails on both sides of {listing(np.array(evaluate.space.names)[blind])}")
    size = len(slopes) - len(point.values.penalty)
    if weights is None:
        counts = estimator.rows.counts
        scale = Weights(np.ones(size) if counts is None else np.sqrt(counts))
    else:
        scale = weights
    weighted, noise = (np.vstack([scale.apply(each[:size]), each[size:]]) for each in (slopes, error))
    inside = ~evaluate.space.on_bound(point.x)
    whole = Decomposition.of(weighted, noise)
    inner = whole if inside.all() else Decomposition.of(weighted[:, inside], noise[:, inside])
    return Slopes(point, weights, slopes[:size], slopes[size:], whole, inner, inside)


def infer(estimator: Estimator, evaluate: Evaluator, slopes: Slopes, gap_cov: Array | None = None) -> Inference:
    """`gap_cov` is the covariance of a minimum-distance problem's gap."""
    sample, point = estimator.sample, slopes.point
    if isinstance(sample, LikelihoodSample):
        return _of_likelihood(estimator, evaluate, slopes)
    spare = len(point.values.gap) - slopes.whole.rank
    count = 1.0
    if isinstance(sample, ConditionSample):
        count = sample.observations(point.values.rows)
        gap_cov = estimator.condition_covariance(point.values) / count
        efficient = estimator.weighting in UPDATED
    elif estimator.sampling.covariance == "homoskedastic":
        return _of_regression(slopes, spare)
    else:
        efficient = estimator.weighting == "optimal" and gap_cov is estimator.moments_cov
    assert gap_cov is not None
    influence = slopes.influence
    result = Inference(influence @ gap_cov @ influence.T, gap_cov)
    if efficient and slopes.inside.all() and not len(slopes.penalty):
        result.j_stat = count * point.objective, spare
    else:
        misfit = overidentifying(slopes.gap @ slopes.whole.basis, gap_cov) @ point.values.gap
        result.j_stat = float(misfit @ misfit), len(misfit)
    if result.j_stat[1] <= 0:
        result.j_stat = None
        result.reasons["j_stat"] = "there are no more moments than the parameters need"
    return result


def overidentifying(slopes: Array, covariance: Array) -> Array:
    """The map from a gap to the part of it that no parameter can close, in independent standard units.

    The sum of that part's squares is Newey's (1985) J statistic, which holds for any weights.
    """
    deviations = np.sqrt(np.diag(covariance))
    scale = 1 / np.where(deviations > 0, deviations, 1.0)
    scaled = slopes * scale[:, None]
    norms = np.linalg.norm(scaled, axis=0)
    spare = linalg.null_space((scaled / np.where(norms > 0, norms, 1.0)).T, rcond=1e-12)
    variances, vectors = np.linalg.eigh(spare.T @ (covariance * np.outer(scale, scale)) @ spare)
    varies = variances > 100 * SINGULAR
    return np.asarray((spare @ vectors[:, varies] / np.sqrt(variances[varies])).T * scale)


def _of_regression(slopes: Slopes, spare: int) -> Inference:
    """Weighted gaps as independent errors of one variance, as in nonlinear least squares."""
    result = Inference(reasons={"j_stat": "homoskedastic errors take their variance from the misfit itself"})
    if spare <= 0:
        result.reasons["std_errors"] = "homoskedastic errors need more moments than parameters"
        return result
    residuals = slopes.point.residuals[: len(slopes.gap)]
    influence = slopes.spread(slopes.inner.inverse[:, : len(slopes.gap)])
    result.cov = float(residuals @ residuals) / spare * influence @ influence.T
    return result


def _of_likelihood(estimator: Estimator, evaluate: Evaluator, slopes: Slopes) -> Inference:
    result = Inference(reasons={"j_stat": "a likelihood has no overidentifying restrictions"})
    basis = slopes.spread(slopes.inner.basis)
    if estimator.sampling.covariance == "outer-product":
        result.cov = basis @ basis.T
        return result
    curvature = _curvature(evaluate, slopes.point, basis)
    if curvature is None or (np.linalg.eigvalsh(curvature) <= 0).any():
        result.reasons["std_errors"] = (
            "the Hessian is not negative definite, or the model fails next to the estimate; "
            "covariance='outer-product' does without it"
        )
        return result
    bread = basis @ np.linalg.inv(curvature)
    if estimator.sampling.covariance == "hessian":
        result.cov = bread @ basis.T
    else:
        result.cov = bread @ estimator.rows.of_total(slopes.gap @ basis) @ bread.T
    return result


def _curvature(evaluate: Evaluator, point: Point, basis: Array) -> Array | None:
    """The objective's Hessian along the columns of `basis`.

    Each is one standard error long, so the matrix is near the identity however collinear the parameters are.
    """
    space = evaluate.space

    def second_difference(move: Array) -> float:
        for length in 0.05 / 4.0 ** np.arange(6):
            ends = [point.x + length * move, point.x - length * move]
            if all(np.array_equal(end, space.clip(end)) for end in ends):
                ahead, behind = map(evaluate, ends)
                if ahead and behind:
                    return float((ahead.objective + behind.objective - 2 * point.objective) / length**2)
        return np.nan

    curvature = np.diag([second_difference(column) for column in basis.T])
    for i, j in zip(*np.triu_indices(len(curvature), 1), strict=True):
        both = second_difference(basis[:, i] + basis[:, j])
        curvature[i, j] = curvature[j, i] = (both - curvature[i, i] - curvature[j, j]) / 2
    return curvature if np.isfinite(curvature).all() else None
