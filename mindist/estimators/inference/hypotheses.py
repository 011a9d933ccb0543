"""Tests of hypotheses."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.special import chdtrc, ndtr

from mindist.estimators.inference.delta import standard_errors
from mindist.estimators.inference.weighting import SINGULAR
from mindist.problem.errors import InputError
from mindist.problem.types import Array


@dataclass(frozen=True)
class ChiSquared:
    stat: float
    df: int
    pval: float

    @classmethod
    def of(cls, stat: float, df: int) -> "ChiSquared":
        return cls(stat, df, float(chdtrc(df, stat)))


def wald(value: Array, cov: Array) -> ChiSquared:
    """That each entry of an estimate is zero."""
    errors = standard_errors(cov)
    if not (errors > 0).all() or np.linalg.eigvalsh(correlations := cov / np.outer(errors, errors)).min() < SINGULAR:
        raise InputError("These restrictions repeat each other, or concern what has no standard error.")
    return ChiSquared.of(float(value / errors @ np.linalg.solve(correlations, value / errors)), len(value))


def two_sided(estimates: pd.Series, errors: pd.Series) -> pd.Series:
    """The p-value of each estimate being zero, from the normal law."""
    return 2 * ndtr(-(estimates / errors).abs())


def overidentifying(jacobian: Array, covariance: Array) -> Array:
    """The map from a gap to the part of it that no parameter can close, in independent standard units.

    The sum of that part's squares is Newey's (1985) J statistic, which holds for any weights.
    """
    deviations = np.sqrt(np.diag(covariance))
    scale = 1 / np.where(deviations > 0, deviations, 1.0)
    scaled = jacobian * scale[:, None]
    norms = np.linalg.norm(scaled, axis=0)
    complement = linalg.null_space((scaled / np.where(norms > 0, norms, 1.0)).T, rcond=1e-12)
    variances, vectors = np.linalg.eigh(complement.T @ (covariance * np.outer(scale, scale)) @ complement)
    varies = variances > 100 * SINGULAR
    return np.asarray((complement @ vectors[:, varies] / np.sqrt(variances[varies])).T * scale)
