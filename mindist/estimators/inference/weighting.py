"""The rules that make weights: from the data moments, from their covariance, or from a user's matrix."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from mindist.estimators.labels import is_default
from mindist.estimators.moments import Layout, Names, by_position, entry_labels, labels
from mindist.estimators.weights import Weights
from mindist.problem.errors import InputError, listing
from mindist.problem.support.names import respellings
from mindist.problem.types import Array, Mask

SINGULAR = 1e-13
"""The eigenvalue of a correlation matrix below which it counts as singular."""


def relative(target: Array, names: Names) -> Weights:
    """Each error over its data moment."""
    if (zero := np.flatnonzero(target == 0)).size:
        culprits = dict.fromkeys(names[i] if i < len(names) else "a per-unit moment" for i in zero)
        raise InputError(
            f"Relative weights divide by the data moments, but these are zero: {listing(culprits)}. "
            "Choose another weighting, such as 'identity'."
        )
    return Weights(1 / np.abs(target))


def inverse_variances(covariance: Array, names: Names) -> Weights:
    variances = np.diag(covariance)
    if constant := [name for name, variance in zip(names, variances, strict=True) if not variance > 0]:
        raise InputError(
            f"These moments are constant, so they have no inverse variance: {listing(constant)}. "
            "Drop them, or choose a weighting that does not use the covariance."
        )
    return Weights(1 / np.sqrt(variances))


def inverse_covariance(covariance: Array, names: Names) -> Weights:
    """S⁻¹, by the Cholesky factor of the correlations, so that units do not matter. There is no ridge."""
    scale = inverse_variances(covariance, names).root
    if (dependent := collinear(covariance)).any():
        raise InputError(
            f"The moments' covariance is singular: {listing(np.array(names)[dependent])} are duplicates or "
            "combinations of each other, or there are fewer clusters than moments. "
            "Drop one of them, or use weighting='diagonal'."
        )
    factor = np.linalg.cholesky(covariance * np.outer(scale, scale))
    return Weights(np.ascontiguousarray(linalg.solve_triangular(factor, np.diag(scale), lower=True)))


def collinear(covariance: Array) -> Mask:
    """Which of the moments that vary take part in an exact linear relation."""
    deviations = np.sqrt(np.diag(covariance))
    varies = deviations > 0
    correlations = covariance[np.ix_(varies, varies)] / np.outer(deviations[varies], deviations[varies])
    eigenvalues, vectors = np.linalg.eigh(correlations)
    found = np.zeros(len(covariance), dtype=bool)
    found[varies] = np.linalg.norm(vectors[:, eigenvalues < SINGULAR], axis=1) > 1e-4
    return found


def aligned_matrix(role: str, matrix: Any, layout: Layout) -> Array:
    """A user's symmetric, positive semi-definite matrix over the moments in use. A vector is its diagonal.

    Labels are matched by name; a bare array follows the order of all the moments.
    """
    everything, names = layout.everything, layout.names
    if isinstance(matrix, dict | pd.Series):
        matrix = pd.DataFrame(matrix) if pd.Series(matrix).dtype == object else _diagonal(pd.Series(matrix))
    order = everything
    if isinstance(matrix, pd.DataFrame) and not is_default(matrix.columns):
        order = by_position(labels(matrix.columns.tolist()), entry_labels(layout.labelling))
        if not is_default(matrix.index):
            matrix = matrix.rename(index=respellings(matrix.index, matrix.columns))
            if set(matrix.index) != set(matrix.columns):
                raise InputError(f"The rows and the columns of {role} must name the same moments.")
            matrix = matrix.loc[matrix.columns]
        ours = respellings(order, everything)
        order = tuple(ours.get(name, name) for name in order)
        if absent := [name for name in names if name not in order]:
            raise InputError(f"{role} lacks the moments {listing(absent)}. It has: {listing(order)}.")
    try:
        array = np.asarray(matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{role} must be a matrix of numbers.") from None
    array = np.diag(array) if array.ndim == 1 else np.atleast_2d(array)
    if array.shape != (len(order),) * 2:
        raise InputError(f"{role} has the shape {array.shape}, but there are {len(order)} moments.")
    positions = pd.Index(order).get_indexer(names)
    array = array[np.ix_(positions, positions)]
    if not np.isfinite(array).all() or (np.diag(array) < 0).any():
        raise InputError(f"{role} must be finite, with no negative entry on its diagonal.")
    scaled, _ = _standardised(array)
    if np.abs(scaled - scaled.T).max() > 1e-6 or np.linalg.eigvalsh(scaled).min() < -1e-8:
        raise InputError(f"{role} must be symmetric and positive semi-definite.")
    return np.asarray((array + array.T) / 2)


def matrix_root(matrix: Array) -> Array:
    """R with R′R equal to a positive semi-definite matrix; a vector if that is diagonal."""
    if np.count_nonzero(matrix) == np.count_nonzero(np.diag(matrix)):
        return np.sqrt(np.diag(matrix))
    scaled, scale = _standardised(matrix)
    eigenvalues, vectors = np.linalg.eigh(scaled)
    return np.ascontiguousarray(np.sqrt(np.maximum(eigenvalues, 0))[:, None] * vectors.T * scale)


def _standardised(matrix: Array) -> tuple[Array, Array]:
    scale = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0))
    return matrix / np.outer(scale, scale), scale


def _diagonal(values: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(np.diag(values.to_numpy()), index=values.index, columns=values.index)
