"""Textbook regressions in awkward units, each with an analytic Newton twin. `run` fits a thousand of them."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, log_ndtr

import mindist as md
from benchmarks.measure import Row, at_most
from mindist.problem.types import Array

KINDS = (
    *((family, "likelihood") for family in ("logit", "probit", "poisson", "tobit", "nls")),
    *((family, "gmm") for family in ("logit", "probit", "poisson", "nls", "iv")),
    *((family, "distance") for family in ("logit", "poisson", "nls", "iv")),
)


class Case(NamedTuple):
    """`arguments` are those of `md.fit`."""

    name: str
    arguments: dict[str, Any]
    params: Array
    std_errors: Array


def _mills(z: Array) -> Array:
    return np.asarray(np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi))


def _loglikelihood(family: str, y: Array, z: Array, log_sigma: float = 0.0) -> Array:
    if family == "tobit":
        sigma = np.exp(log_sigma)
        return np.where(y > 0, -log_sigma - ((y - z) / sigma) ** 2 / 2, log_ndtr(-z / sigma))
    if family == "probit":
        return np.asarray(log_ndtr((2 * y - 1) * z))
    if family == "logit":
        return np.asarray(y * z - np.logaddexp(0, z))
    return y * z - np.exp(z) if family == "poisson" else -((y - np.exp(z)) ** 2) / 2


def _score(family: str, y: Array, z: Array) -> tuple[Array, Array]:
    """The log likelihood's first two derivatives in the index."""
    if family == "probit":
        ratio = (2 * y - 1) * _mills((2 * y - 1) * z)
        return ratio, -ratio * (ratio + z)
    if family == "logit":
        return y - expit(z), -expit(z) * expit(-z)
    if family == "iv":
        return y - z, -np.ones(len(z))
    mean = np.exp(z)
    return (y - mean, -mean) if family == "poisson" else ((y - mean) * mean, (y - 2 * mean) * mean)


def _tobit(y: Array, x: Array, b: Array) -> tuple[Array, Array]:
    """Scores and their total's derivative, in the coefficients and the log of sigma."""
    sigma, seen = np.exp(b[-1]), y > 0
    e = (y - x @ b[:-1]) / sigma
    first, second = np.where(seen, -e, _mills(e)), np.where(seen, -1, -_mills(e) * (_mills(e) + e))
    inner = np.c_[-x / sigma, -e]
    hessian = inner.T * second @ inner
    hessian[-1] -= first @ inner
    hessian[:-1, -1] = hessian[-1, :-1]
    return first[:, None] * inner - np.outer(seen, np.eye(len(b))[-1]), hessian


def _newton(conditions: Callable[[Array], tuple[Array, Array]], b: Array, root: Array) -> tuple[Array, Array]:
    """The root of the weighted conditions, and their influence on it."""
    for _ in range(50):
        rows, jacobian = conditions(b)
        influence = np.linalg.pinv(root @ jacobian) @ root
        b = b - influence @ rows.sum(axis=0)
    return b, influence


def _root(rows: Array) -> Array:
    return np.linalg.inv(np.linalg.cholesky(rows.T @ rows))


def drawn(seed: int) -> Case:
    """The twin works on standard regressors. mindist gets each times up to 1e±8, and some shifted by up to 3,000."""
    rng, (family, objective) = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    n, k = int(rng.integers(300, 1000)), int(rng.integers(2, 6))
    tidy = np.c_[np.ones(n), rng.standard_normal((n, k - 1)) + 0.5 * rng.standard_normal((n, 1))]
    truth, e = rng.uniform(-0.5, 0.5, k), rng.standard_normal(n)
    change = np.eye(k + 1)
    change[0, 1:] = (rng.random(k) < 0.3) * 10 ** rng.uniform(0, 3.5, k)
    change *= 10 ** rng.uniform(-8, 8, k + 1)
    instruments = tidy
    if family == "iv":
        instruments = np.c_[tidy, rng.standard_normal(n)]
        tidy = tidy + np.outer(instruments[:, -1] + e / 2, np.eye(k)[-1])
    z = tidy @ truth
    outcomes = {"logit": z + rng.logistic(size=n) > 0, "probit": z + e > 0, "poisson": rng.poisson(np.exp(z))}
    y = 1.0 * {**outcomes, "tobit": np.maximum(z + e, 0), "nls": np.exp(z) + e / 2, "iv": z + e}[family]
    m = instruments.shape[1]
    x, w, back = tidy @ change[:k, :k], instruments @ change[:m, :m], np.linalg.inv(change[:k, :k])
    # Only a likelihood weighs least squares by the slope of the mean.
    scored = "poisson" if family == "nls" and objective != "likelihood" else family

    def conditions(b: Array) -> tuple[Array, Array]:
        if family == "tobit":
            return _tobit(y, tidy, b)
        first, second = _score(scored, y, tidy @ b)
        return instruments * first[:, None], instruments.T * second @ tidy

    if family == "tobit":
        truth, back = np.r_[truth, 0], np.block([[back, np.zeros((k, 1))], [np.zeros(k), 1]])
    root = _root(instruments) if family == "iv" else np.eye(len(truth))
    best, influence = _newton(conditions, truth, root)
    if family == "iv":
        best, influence = _newton(conditions, best, _root(first_rows := conditions(best)[0]))
    rows = first_rows if (family, objective) == ("iv", "distance") else conditions(best)[0]
    parameters = {f"b{index}": md.Parameter(0) for index in range(len(truth))}

    def index(p: Any) -> Array:
        return np.asarray(x @ list(p.values())[:k])

    def errors(p: Any, data: pd.DataFrame) -> Array:
        return _score(scored, y, index(p))[0]

    arguments: dict[str, Any] = {"data": pd.DataFrame({"y": y})}
    if objective == "likelihood":
        model: Any = md.Likelihood(parameters, lambda p, _: _loglikelihood(family, y, index(p), p.get(f"b{k}", 0)))
    elif objective == "distance":
        model = md.MinimumDistance(parameters, lambda p: (y - errors(p, None)) @ w / n)
        own = rows @ change[:m, :m] / n
        arguments = {"moments": y @ w / n, "moments_cov": own.T @ own, "weighting": "optimal" if m > k else None}
    elif family == "iv" or seed // len(KINDS) % 2:
        model = md.GMM(parameters, residuals=errors, instruments=lambda _: w)
    else:
        model = md.GMM(parameters, lambda p, data: w * errors(p, data)[:, None])
    std_errors = np.linalg.norm(back @ influence @ rows.T, axis=1)
    return Case(f"{family} by {objective}", {"model": model, **arguments}, back @ best, std_errors)


def faults(case: Case) -> list[str]:
    """How a default fit departs from the twin."""
    fit = md.fit(**case.arguments, store=None, workers=1, progress=False)
    off = np.abs((fit.params.to_numpy() - case.params) / case.std_errors).max()
    ratio = np.abs(fit.std_errors.to_numpy() / case.std_errors - 1).max()
    return [
        *[f"estimates off by {off:.2g} errors"] * (not off < 0.01),
        *[f"errors off by {ratio:.1%}"] * (not ratio < 0.01),
        *[f"{len(fit.optima)} optima"] * (len(fit.optima) != 1),
        *fit.warnings,
    ]


def run() -> Iterator[Row]:
    failed = Counter(case.name for case in map(drawn, range(1000)) if faults(case))
    yield at_most(
        "of 1,000 regressions in awkward units, wrong or warned of", failed.total(), 0, str(dict(failed) or "")
    )
