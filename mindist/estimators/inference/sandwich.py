"""Standard errors and the J test of a fit to moments, from its Jacobian and the moments' covariance."""

from dataclasses import dataclass, field, replace

import numpy as np

from mindist.estimators.inference.hypotheses import ChiSquared, overidentifying
from mindist.estimators.inference.linearisation import Linearisation
from mindist.estimators.inference.resampling import Copies
from mindist.problem.support.codec import Sparse
from mindist.problem.types import Array


@dataclass(frozen=True, eq=False)
class Noise:
    """What resampling and reseeding found of the noise at an estimate.

    Attributes:
        gap_cov: The covariance of model less data moments.
        data_only: Whether that is the data moments' own covariance, which optimal weights invert.
        cov: The estimates' covariance itself, where per-unit moments leave no fixed vector to have one.
        centre: The gap that is expected in a draw, if it is not the estimate's own.
        varies: Whether the model's moments depend on the `data`, and on `random` numbers.
        draws: The fewest draws behind any part of `gap_cov`.
        derived: With `cov`, the deviations of derived numbers over the same draws.
        lack: Why there can be no standard errors.
        mended: Whether a two-way covariance was negative in some direction.
        copies: How each set of draws treated the copies of a unit.
    """

    gap_cov: Array | None = None
    data_only: bool = False
    cov: Array | None = None
    centre: Array | None = None
    varies: tuple[str, ...] = ()
    draws: float = np.inf
    derived: dict[str, float] = field(default_factory=dict)
    lack: str = ""
    copies: list[Copies] = field(default_factory=list)
    mended: bool = False


@dataclass(frozen=True)
class Reasons:
    """Why a fit has no standard errors, or no J."""

    std_errors: Sparse[str] = None
    j_stat: Sparse[str] = None


@dataclass(frozen=True, eq=False)
class Inference:
    """`cov` treats parameters on a bound as known, and is valid only for determined combinations.

    `mended` is as in `Noise`.
    """

    cov: Array | None = None
    gap_cov: Array | None = None
    j_stat: ChiSquared | None = None
    reasons: Reasons = field(default_factory=Reasons)
    mended: bool = False


def sandwich(linear: Linearisation, gap_cov: Array, efficient: bool, count: float = 1.0) -> Inference:
    """Weights are `efficient` if they invert `count` times `gap_cov`. J is then `count` times the objective."""
    point, influence, concentrated = linear.point, linear.influence, linear.concentrated
    cov = influence @ gap_cov @ influence.T
    stat, df = count * point.objective, len(point.values.gap) - linear.whole.rank
    if linear.penalised or (df > 0 and not (efficient and linear.inside.all())):
        misfit = overidentifying(linear.gap @ linear.whole.basis, gap_cov) @ point.values.gap
        stat, df = float(misfit @ misfit), len(misfit)
    if (df := df - concentrated) <= 0:
        return Inference(cov, gap_cov, None, Reasons(j_stat="there are no more moments than the parameters need"))
    return Inference(cov, gap_cov, ChiSquared.of(stat, df))


def homoskedastic(linear: Linearisation) -> Inference:
    """Weighted gaps as independent errors of one variance, as in nonlinear least squares."""
    reasons = Reasons(j_stat="homoskedastic errors take their variance from the misfit itself")
    if (df := len(linear.gap) - linear.whole.rank - linear.concentrated) <= 0:
        return Inference(reasons=replace(reasons, std_errors="homoskedastic errors need more moments than parameters"))
    residuals = linear.point.residuals[: len(linear.gap)]
    influence = linear.lifted(linear.spread(linear.inner.inverse[:, : len(linear.gap)]))
    return Inference(float(residuals @ residuals) / df * influence @ influence.T, reasons=reasons)
