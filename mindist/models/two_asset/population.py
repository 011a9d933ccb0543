"""Synthetic clients that resemble the paper's, whose data is confidential."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize, special

from mindist.tools import Array

CLIENTS = 526
CAP, COVID_CAP = 734_427.0, 837_548.0
"""The upper quartiles of q₂ in Tables 3 and 11. Both lie near 0.4Ā/ρ, which suggests that sizes were capped."""
COVID_SIZE = 0.793
"""Table 11's lower quartile and median of q₂ over Table 3's."""
_SMALLEST = 1000.0
_MARGINALS = {
    "lambda1": ((0.0022, 0.0068, 0.0221), 0.0343979),
    "lambda2": ((0.0002, 0.0007, 0.0031), 0.0040584),
    "q1": ((365_051.0, 2_236_224.0, 6_954_749.0), 6_467_011.0),
}
"""Quartiles from Table 3, and means from Table 1."""
_CORPORATE_SIZE = 55_315.0, 274_704.0
_COPULA = [[1, 0.66, -0.06, 0.27], [0.66, 1, -0.43, -0.23], [-0.06, -0.43, 1, 0.87], [0.27, -0.23, 0.87, 1]]
"""Of λ₁, λ₂, q₁ and q₂. The paper gives none; these approach its gilt volumes, size ratio and Table 4."""
_QUARTILE = float(special.ndtri(0.75))


def draw(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Intensities and sizes. Each column holds evenly spaced quantiles, so only their pairing is random."""
    ranks = rng.multivariate_normal(np.zeros(4), _COPULA, count, method="cholesky").argsort(axis=0).argsort(axis=0)
    scores = _scores(count)[ranks.T]
    table = pd.DataFrame({name: _quantiles(name, scores[i], _tail(name)) for i, name in enumerate(_MARGINALS)})
    lower, median = _CORPORATE_SIZE
    size = np.maximum(median * (median / lower) ** (scores[3] / _QUARTILE), _SMALLEST)
    return table.assign(
        q1=table["q1"].clip(lower=_SMALLEST),
        q2=np.minimum(size, CAP),
        q2_covid=np.minimum(COVID_SIZE * size, COVID_CAP),
    )


def _scores(count: int) -> Array:
    """Normal scores, no further out than those of the paper's sample."""
    return np.asarray(special.ndtri(np.clip((np.arange(count) + 0.5) / count, 0.5 / CLIENTS, 1 - 0.5 / CLIENTS)))


def _quantiles(name: str, scores: Array, tail: float) -> Array:
    """The log is linear in the score through the quartiles, and has the slope `tail` above the upper one."""
    lower, median, upper = np.log(_MARGINALS[name][0])
    body = np.where(scores < 0, median - lower, upper - median) * np.minimum(scores / _QUARTILE, 1)
    return np.asarray(np.exp(median + body + tail * np.maximum(scores - _QUARTILE, 0)))


@cache
def _tail(name: str) -> float:
    scores, mean = _scores(CLIENTS), _MARGINALS[name][1]
    return float(optimize.brentq(lambda tail: _quantiles(name, scores, tail).mean() - mean, 0, 5))
