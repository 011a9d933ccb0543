"""The table of covariances that `covariance=` names."""

from collections.abc import Callable
from typing import NamedTuple

from mindist.estimators.inference.row_covariances import Design, newey_west, robust
from mindist.problem.types import Array


class Covariance(NamedTuple):
    """The middle of the sandwich.

    Attributes:
        of_total: `of_total(rows, design)` is the variance of the sum of a row for each observation.
        clusters: Whether it can go with `cluster_by`.
        serial: Whether rows are periods in order. It then takes `lags`, and a bootstrap draws blocks.
        resampled: Whether the default bootstrap estimates it too, as minimum distance needs.
    """

    of_total: Callable[[Array, Design], Array]
    clusters: bool = False
    serial: bool = False
    resampled: bool = False


COVARIANCES = {
    "robust": Covariance(robust, clusters=True, resampled=True),
    "hac": Covariance(newey_west, clusters=True, serial=True, resampled=True),
}
MODEL_BASED = ("homoskedastic", "hessian", "outer-product")
"""These are no sandwich. They take observations as independent, and a criterion that has one computes it."""


def covariance_named(name: str) -> Covariance:
    return Covariance(robust) if name in MODEL_BASED else COVARIANCES[name]
