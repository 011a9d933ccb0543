"""Linear regressions for a model's stages: least squares, with fixed effects and instruments if wanted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from mindist.problem.errors import InputError, listing
from mindist.problem.types import Array

Columns: TypeAlias = Mapping[str, Any] | pd.DataFrame
INTERCEPT = "intercept"
_LEVELS = 10_000
_COLLINEAR = 1e-9


@dataclass(frozen=True, eq=False)
class Regression:
    """A fitted regression.

    Attributes:
        effects: Each factor's effects by level. The first factor carries the intercept; the others
            are zero at their first level.
        first_stage: For each instrumented regressor, the F statistic of the excluded instruments,
            under the same kind of covariance.
    """

    params: pd.Series
    cov: Array
    residuals: Array
    r_squared: float
    effects: dict[str, pd.Series]
    first_stage: dict[str, float]

    @property
    def std_errors(self) -> pd.Series:
        """Missing where clustering in several ways gives a negative variance."""
        variances = np.diag(self.cov)
        return pd.Series(np.sqrt(np.where(variances >= 0, variances, np.nan)), self.params.index)

    def table(self) -> pd.DataFrame:
        return pd.DataFrame({"estimate": self.params, "std_error": self.std_errors})


def regress(
    y: ArrayLike,
    regressors: Columns,
    *,
    intercept: bool = True,
    effects: Columns | None = None,
    endogenous: Columns | None = None,
    instruments: Columns | None = None,
    clusters: Sequence[Any] = (),
) -> Regression:
    """Least squares of `y` on `regressors` and an intercept, or on fixed `effects` in its place.

    The intercept's name is `intercept`.

    With `endogenous` regressors and their excluded `instruments` it is two-stage least squares. Errors
    are robust, with the factor n/(n − k), or clustered in each way given (Cameron, Gelbach and Miller 2011).
    With neither an intercept nor effects, R² is uncentred.
    """
    y = np.asarray(y, dtype=float)
    factors = _Factors(_named(effects), len(y))
    exogenous = {**({INTERCEPT: np.ones(len(y))} if intercept and not factors.levels else {}), **_named(regressors)}
    inner, outer = _named(endogenous), _named(instruments)
    if len(outer) < len(inner):
        raise InputError(f"Instrumenting {listing(inner)} takes at least {len(inner)} instruments.")
    names = [*exogenous, *inner]
    raw = np.column_stack([y, *exogenous.values(), *inner.values(), *outer.values()]).astype(float)
    if not (finite := np.isfinite(raw).all(axis=0)).all():
        bad = np.array(["the outcome", *names, *outer])[~finite]
        raise InputError(f"A regression has missing or infinite values in {listing(bad)}.")
    residual_df = len(y) - len(names) - factors.count
    if residual_df <= 0:
        raise InputError(
            f"A regression with {len(y) - residual_df} coefficients needs more than {len(y)} observations."
        )

    within, sizes = factors.removed(raw), np.linalg.norm(raw[:, 1:], axis=0)
    target, x = within[:, 0], within[:, 1 : 1 + len(names)]
    groups = [pd.factorize(np.asarray(each))[0] for each in clusters]
    if any(len(each) != len(y) or each.min() < 0 for each in groups):
        raise InputError("A regression's clusters need a value for each observation.")
    fitted, strength = x, {}
    if inner:
        kept = np.r_[: len(exogenous), len(names) : len(sizes)]
        z = within[:, 1 + kept]
        solver = _solver(z, sizes[kept], [*exogenous, *outer])
        loadings = solver @ x
        fitted, excluded = z @ loadings, slice(len(exogenous), None)
        for column, name in enumerate(inner, len(exogenous)):
            spread = robust_covariance(solver[excluded] * (x[:, column] - fitted[:, column]), groups, residual_df)
            slopes = loadings[excluded, column]
            strength[name] = float(slopes @ np.linalg.pinv(spread) @ slopes / len(slopes))
    solver = _solver(fitted, sizes[: len(names)], names)
    params = solver @ target
    residuals = target - x @ params
    total = float(np.sum((y - y.mean() * (intercept or bool(factors.levels))) ** 2))
    return Regression(
        pd.Series(params, names),
        robust_covariance(solver * residuals, groups, residual_df),
        residuals,
        1 - float(residuals @ residuals) / total if total else np.nan,
        factors.effects(y - raw[:, 1 : 1 + len(names)] @ params),
        strength,
    )


def _named(columns: Columns | None) -> dict[str, Any]:
    return {} if columns is None else {str(name): np.asarray(values) for name, values in columns.items()}


def _solver(x: Array, sizes: Array, names: Sequence[str]) -> Array:
    """(X′X)⁻¹X′. `sizes` are the columns' norms before any projection, against which collinearity is judged."""
    if not names:
        return x.T
    q, r = np.linalg.qr(x)
    if (lost := np.abs(np.diag(r)) <= _COLLINEAR * sizes).any():
        raise InputError(f"In a regression, {listing(np.array(names)[lost])} cannot be told from the other terms.")
    return np.asarray(linalg.solve_triangular(r, q.T))


def robust_covariance(influence: Array, groups: Sequence[Any], residual_df: int) -> Array:
    """From each observation's influence, a column, and its number in each way of clustering. `residual_df` is n − k."""
    count = influence.shape[1]
    if not groups:
        return np.asarray(influence @ influence.T * count / residual_df)
    total = np.zeros((len(influence), len(influence)))
    for ways in range(1, len(groups) + 1):
        for chosen in combinations(groups, ways):
            codes = pd.factorize(np.ravel_multi_index(chosen, [each.max() + 1 for each in chosen]))[0]
            if (clusters := codes.max() + 1) < 2:
                return np.full_like(total, np.nan)
            sums = influence @ _dummies(codes)
            total -= (-1) ** ways * sums @ sums.T * clusters / (clusters - 1)
    return np.asarray(total * (count - 1) / residual_df)


def _dummies(codes: Any) -> Any:
    return sparse.csc_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


class _Factors:
    """Fixed effects, solved exactly from their normal equations."""

    def __init__(self, factors: Mapping[str, Any], rows: int) -> None:
        self.levels: dict[str, Any] = {}
        blocks: list[Any] = []
        for name, values in factors.items():
            codes, self.levels[name] = pd.factorize(values, sort=True)
            if len(codes) != rows or (codes < 0).any():
                raise InputError(f"The fixed effect {name!r} needs a value for each observation.")
            blocks.append(_dummies(codes)[:, 1 if blocks else 0 :])
        self.count = sum(block.shape[1] for block in blocks)
        if self.count > _LEVELS:
            raise InputError(f"{self.count:,} fixed effects are past the limit of {_LEVELS:,}. Use coarser groups.")
        if blocks:
            self.dummies = sparse.hstack(blocks, format="csr")
            products = (self.dummies.T @ self.dummies).toarray()
            self.root, failed = linalg.lapack.dpotrf(products)
            if failed or (np.diag(self.root) ** 2 <= _COLLINEAR * np.diag(products)).any():
                raise InputError(f"The fixed effects of {listing(factors)} cannot be told apart in this data.")

    def _solve(self, columns: Array) -> Array:
        return np.asarray(linalg.cho_solve((self.root, False), self.dummies.T @ columns))

    def removed(self, columns: Array) -> Array:
        return columns - self.dummies @ self._solve(columns) if self.levels else columns

    def effects(self, remainder: Array) -> dict[str, pd.Series]:
        found: dict[str, pd.Series] = {}
        rest = self._solve(remainder) if self.levels else np.empty(0)
        for name, levels in self.levels.items():
            own, rest = np.split(np.r_[0.0, rest] if found else rest, [len(levels)])
            found[name] = pd.Series(own, levels)
        return found
