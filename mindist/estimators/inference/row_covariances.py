"""How observations' rows add up to the variance of their total: uncentred, with no small-sample factor."""

import math
from typing import NamedTuple

import numpy as np

from mindist.problem.errors import InputError
from mindist.problem.types import Array, Indices


class Design(NamedTuple):
    """How rows were sampled.

    Attributes:
        counts: Frequency weights.
        clusters: Each row's cluster, numbered from zero.
        lags: How many autocovariances; by default Andrews's (1991) choice for these rows.
    """

    counts: Array | None = None
    clusters: Indices | None = None
    lags: int | None = None


def robust(rows: Array, design: Design) -> Array:
    """White's (1980) covariance, of clusters if there are any."""
    units = independent_units(rows, design)
    return units.T @ units


def newey_west(rows: Array, design: Design) -> Array:
    """With autocovariances, under Newey and West's (1987) weights."""
    units = independent_units(rows, design)
    total, lags = units.T @ units, automatic_lags(units) if design.lags is None else design.lags
    for lag in range(1, min(lags, len(units) - 1) + 1):
        product = units[lag:].T @ units[:-lag]
        total += (1 - lag / (lags + 1)) * (product + product.T)
    return total


def independent_units(rows: Array, design: Design) -> Array:
    """A row for each cluster; or for each observation, scaled so that its square counts as often as it occurs."""
    counts, clusters = design.counts, design.clusters
    if clusters is None:
        return rows if counts is None else rows * np.sqrt(counts)[:, None]
    if len(rows) == len(clusters):
        counted = rows if counts is None else rows * counts[:, None]
        return np.column_stack([np.bincount(clusters, column) for column in counted.T])
    if len(rows) != (count := clusters.max() + 1):
        raise InputError(
            f"The model gave {len(rows)} rows for data with {len(clusters)}, in {count} clusters. "
            "Clustering needs a row for each row of the data, or for each cluster: drop unused rows first."
        )
    return rows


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
