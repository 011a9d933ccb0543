"""How estimates and their precision depend on each moment."""

import numpy as np

from mindist.problem.types import Array


def informativeness(slopes: Array, weight: Array, covariance: Array) -> dict[str, Array]:
    """Honoré, Jørgensen and de Paula's (2020) measures E2 to E6, each a matrix of parameters by moments.

    Args:
        slopes: G, the derivative of the moments.
        weight: W.
        covariance: S, the covariance of the moments.
    """
    count, variances = len(slopes), np.diag(covariance)
    bread = _inverse(slopes.T @ weight @ slopes)
    influence = bread @ slopes.T @ weight
    actual = influence @ covariance @ influence.T
    precision = _inverse(covariance)
    best = _inverse(slopes.T @ precision @ slopes)
    best_influence = best @ slopes.T @ precision
    dropped, dropped_best = np.empty((2, slopes.shape[1], count))
    weighted, whitened = weight @ slopes, precision @ slopes
    for k in range(count):
        rest = weighted - np.outer(weight[:, k], slopes[k])
        rest[k] = 0
        without = _inverse(slopes.T @ rest) @ rest.T
        dropped[:, k] = np.einsum("ij,ij->i", without @ covariance, without)
        lost = np.outer(whitened[k], whitened[k]) / precision[k, k]
        dropped_best[:, k] = np.diag(_inverse(slopes.T @ whitened - lost))
    own, least = np.diag(actual)[:, None], np.diag(best)[:, None]
    by_weight = 2 * (bread @ slopes.T) * (influence @ covariance - actual @ slopes.T)
    return {
        "Elasticity of the optimal variance to a moment's variance (E2)": best_influence**2 * variances / least,
        "Elasticity of the variance to a moment's variance (E3)": influence**2 * variances / own,
        "Relative rise in the variance without a moment (E4)": dropped / own - 1,
        "Relative rise in the optimal variance without a moment (E5)": dropped_best / least - 1,
        "Elasticity of the variance to a moment's weight (E6)": by_weight * np.diag(weight) / own,
    }


def _inverse(matrix: Array) -> Array:
    """The inverse of a symmetric matrix, whatever its units; NaN if it is singular."""
    diagonal = np.diag(matrix)
    if not (diagonal > 0).all():
        return np.full(matrix.shape, np.nan)
    scale = np.outer(diagonal, diagonal) ** -0.5
    if np.linalg.eigvalsh(matrix * scale).min() < 1e-12:
        return np.full(matrix.shape, np.nan)
    return np.asarray(np.linalg.inv(matrix * scale) * scale)
