"""The covariance of moments: from each observation's row, or from draws of a statistic."""

import math
from dataclasses import dataclass

import numpy as np

from mindist.problem.errors import InputError
from mindist.problem.types import Array, Indices


@dataclass(frozen=True, eq=False)
class RowCovariance:
    """How rows add up to the variance of their total: uncentred, with no small-sample factor.

    Attributes:
        counts: Frequency weights.
        clusters: Each row's cluster, numbered from zero.
        serial: Whether to add autocovariances, with Newey and West's (1987) weights.
        lags: How many; by default Andrews's (1991) choice for these rows.
    """

    counts: Array | None = None
    clusters: Indices | None = None
    serial: bool = False
    lags: int | None = None

    def of_total(self, rows: Array) -> Array:
        if self.clusters is not None and len(rows) != len(self.clusters):
            if len(rows) != (count := self.clusters.max() + 1):
                raise InputError(
                    f"The model gave {len(rows)} rows for data with {len(self.clusters)}, in {count} clusters. "
                    "Clustering needs a row for each row of the data, or for each cluster: drop unused rows first."
                )
        elif self.clusters is not None:
            counted = rows if self.counts is None else rows * self.counts[:, None]
            rows = np.column_stack([np.bincount(self.clusters, column) for column in counted.T])
        elif self.counts is not None:
            rows = rows * np.sqrt(self.counts)[:, None]
        total = rows.T @ rows
        if self.serial:
            lags = automatic_lags(rows) if self.lags is None else self.lags
            for lag in range(1, min(lags, len(rows) - 1) + 1):
                product = rows[lag:].T @ rows[:-lag]
                total += (1 - lag / (lags + 1)) * (product + product.T)
        return total


def automatic_lags(rows: Array) -> int:
    """Andrews's (1991, eq. 6.2 and 6.4) Bartlett bandwidth, from an AR(1) for each standardised column."""
    centred = rows - rows.mean(axis=0)
    centred = centred[:, (centred[:-1] ** 2).sum(axis=0) > 0]
    if not centred.size:
        return 0
    rho = np.clip((centred[1:] * centred[:-1]).sum(axis=0) / (centred[:-1] ** 2).sum(axis=0), -0.97, 0.97)
    weight = ((1 + rho) / (1 - rho)) ** 2
    alpha = np.sum(weight * 4 * rho**2 / (1 - rho**2) ** 2) / np.sum(weight)
    return min(math.floor(1.1447 * (alpha * len(rows)) ** (1 / 3)), len(rows) // 4)


def of_draws(draws: Array) -> Array:
    """The covariance across rows. A column that moves by rounding alone gets exactly zero."""
    constant = np.ptp(draws, axis=0) <= 64 * np.finfo(float).eps * np.abs(draws).max(axis=0)
    centred = np.where(constant, 0.0, draws - draws.mean(axis=0))
    return np.asarray(centred.T @ centred / (len(draws) - 1))
