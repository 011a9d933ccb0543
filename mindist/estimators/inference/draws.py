"""What a set of draws says: their covariance, a p-value, and whether they look like the estimator."""

import math
from typing import NamedTuple

import numpy as np

from mindist.problem.types import Array


class Drawn(NamedTuple):
    """One number's estimate and draws.

    Attributes:
        error: The fit's own standard error, and `errors` that of each draw.
        jackknife: Its value without each group of units.
    """

    estimate: float
    error: float
    draws: Array
    errors: Array
    jackknife: Array


def covariance_of_draws(draws: Array) -> Array:
    """The covariance across rows. A column that moves by rounding alone gets exactly zero."""
    constant = np.ptp(draws, axis=0) <= 64 * np.finfo(float).eps * np.abs(draws).max(axis=0)
    centred = np.where(constant, 0.0, draws - draws.mean(axis=0))
    return np.asarray(centred.T @ centred / (len(draws) - 1))


def deviation(draws: Array) -> float:
    finite = draws[np.isfinite(draws)]
    return float(finite.std(ddof=1)) if len(finite) > 1 else math.nan


def share_beyond(statistic: float, draws: Array) -> float:
    """The p-value of a statistic, which counts as one more draw."""
    return float((1 + np.sum(draws >= statistic)) / (1 + len(draws)))


def barely_vary(draws: Array, analytic_error: float) -> bool:
    return (error := deviation(draws)) < 1e-2 * analytic_error or error == 0


def off_centre(draws: Array, estimate: float) -> bool:
    """By chance the median is off by about 1.25 deviations over the root of the count."""
    return bool(abs(np.median(draws) - estimate) > max(1, 6 / math.sqrt(len(draws))) * deviation(draws))
