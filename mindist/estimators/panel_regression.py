"""Regressions with more fixed effects than dummies could hold, through pyfixest, and tables of them.

Errors clustered two ways are V₁ + V₂ − V₁₂, each term with its own factor G/(G − 1) × (n − 1)/(n − k), as in
Petersen (2009). k counts the slopes, and the fixed effects that are not nested in a cluster.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from mindist.estimators.regression import INTERCEPT
from mindist.problem.errors import InputError

Family = Literal["linear", "logit", "probit"]
_ONE_WAY = "Where clustering two ways gives a negative variance, the larger one-way error is shown."


@dataclass(frozen=True, eq=False)
class Estimates:
    """One regression. A regressor that the others or the effects explain has no entry.

    Attributes:
        slopes: For a logit or probit, marginal effects at the mean of the index.
        fit: The number of observations, and measures of R².
        problem: A sentence on what is missing or unusual, if anything.
    """

    slopes: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    effects: Sequence[str] = ()
    fit: dict[str, float] = field(default_factory=dict)
    problem: str = ""

    def slope(self, name: str) -> float:
        return self.slopes.get(name, math.nan)


def panel_regression(
    data: pd.DataFrame,
    outcome: str,
    regressors: Sequence[str],
    effects: Sequence[str] = (),
    clusters: Sequence[str] = (),
    family: Family = "linear",
) -> Estimates:
    """All are names of columns. Rows that lack one are left out, and so are rows alone in a fixed effect.

    An effect `a × b` has a level for each pair of values.
    """
    try:
        import pyfixest
    except ImportError:
        raise InputError("These regressions need pyfixest. Install it with: pip install 'mindist[trades]'") from None
    frame = _numbered(data, outcome, regressors, [*effects, *clusters])
    slopes = [f"x{index}" for index in range(len(regressors))]
    groups = [f"g{index}" for index in range(len(effects) + len(clusters))]
    fixed, clustered = groups[: len(effects)], groups[len(effects) :]
    frame = _informative(frame, fixed, binary=family != "linear")
    if len(frame) <= len(regressors) + 1 or frame["y"].nunique() < 2:
        return Estimates(problem="A column is empty: it has too few observations that differ.")
    if any(frame[name].nunique() < 2 for name in clustered):
        return Estimates(problem="A column is empty: it has fewer than two clusters.")
    formula = f"y ~ {' + '.join(slopes)}" + (f" | {' + '.join(fixed)}" if fixed else "")
    settings = {
        "vcov": {"CRV1": " + ".join(clustered)} if clustered else "hetero",
        "ssc": pyfixest.ssc(k_adj=True, k_fixef="nonnested", G_adj=True, G_df="conventional"),
    }
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            if family == "linear":
                fitted = pyfixest.feols(formula, frame, **settings)
            else:
                fitted = pyfixest.feglm(formula, frame, family, **settings)
        except (ValueError, ArithmeticError, pyfixest.errors.NonConvergenceError):
            return Estimates(problem="A column is empty: no regressor varies within the effects, or the fit fails.")
        scale, fit = _linear_fit(fitted) if family == "linear" else _binary_fit(fitted, family)
        errors = fitted.se()
        if negative := len(clustered) > 1 and errors.isna().any():
            errors = errors.fillna(np.maximum(*(fitted.vcov({"CRV1": name}).se() for name in clustered)))
        names = {"Intercept": INTERCEPT, **dict(zip(slopes, regressors, strict=True))}
        found = [{names[key]: scale * float(value) for key, value in each.items()} for each in (fitted.coef(), errors)]
    return Estimates(found[0], found[1], effects, {"observations": int(fitted._N), **fit}, _ONE_WAY * bool(negative))


def side_by_side(columns: Mapping[str, Estimates]) -> pd.DataFrame:
    """A table as papers print it: a column for each regression, with each standard error under its estimate."""
    fits, rows = columns.values(), dict[str, list[Any]]()
    for name in dict.fromkeys(name for each in fits for name in each.slopes):
        rows[name] = [each.slope(name) for each in fits]
        rows[f"{name} (s.e.)"] = [each.errors.get(name, math.nan) for each in fits]
    for name in dict.fromkeys(name for each in fits for name in each.effects):
        rows[f"{name} effects"] = [name in each.effects for each in fits]
    for name in dict.fromkeys(["observations", *(name for each in fits for name in each.fit)]):
        rows[name] = [each.fit.get(name, math.nan) for each in fits]
    return pd.DataFrame(list(rows.values()), list(rows), list(columns), dtype=object)


def tabulated(tables: Mapping[str, Mapping[str, Estimates]]) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Each table `side_by_side`, and a note on each kind of problem in them."""
    notes = []
    for problem in dict.fromkeys(each.problem for columns in tables.values() for each in columns.values()):
        where = [
            title for title, columns in tables.items() if any(each.problem == problem for each in columns.values())
        ]
        notes += [f"{problem} See: {'; '.join(where)}."] * bool(problem)
    return {title: side_by_side(columns) for title, columns in tables.items()}, notes


def _numbered(data: pd.DataFrame, outcome: str, regressors: Sequence[str], groups: Sequence[str]) -> pd.DataFrame:
    """Complete rows, under plain names that no formula can misread."""
    parts = [group.split(" × ") for group in groups]
    numbers = data[[outcome, *regressors]].astype(float)
    labels = data[list(dict.fromkeys(name for names in parts for name in names))]
    complete = (np.isfinite(numbers).all(axis=1) & labels.notna().all(axis=1)).to_numpy()
    frame = pd.DataFrame(numbers.to_numpy()[complete], columns=["y", *(f"x{i}" for i in range(len(regressors)))])
    labels = labels[complete]
    return frame.assign(**{f"g{i}": labels.groupby(names).ngroup().to_numpy() for i, names in enumerate(parts)})


def _informative(frame: pd.DataFrame, effects: Sequence[str], binary: bool) -> pd.DataFrame:
    """A group of one row says nothing about the slopes, nor does one whose binary outcome never varies.

    pyfixest drops the former too, but aborts the process if no row is left.
    """
    while True:
        telling = np.ones(len(frame), bool)
        for name in effects:
            groups = frame[name].to_numpy()
            rows, ones = np.bincount(groups), np.bincount(groups, frame["y"])
            telling &= ((ones > 0) & (ones < rows) if binary else rows > 1)[groups]
        if telling.all():
            return frame.reset_index(drop=True)
        frame = frame[telling]


def _linear_fit(fitted: Any) -> tuple[float, dict[str, float]]:
    return 1.0, {"R²": float(fitted._r2), "adjusted R²": float(fitted._adj_r2), "within R²": float(fitted._r2_within)}


def _binary_fit(fitted: Any, family: Family) -> tuple[float, dict[str, float]]:
    """The density at the mean index, and McFadden's R²."""
    index, share = float(np.mean(fitted._Y_hat_link)), float(np.mean(fitted._Y_untransformed.to_numpy()))
    logistic, normal = special.expit(index) * special.expit(-index), math.exp(-(index**2) / 2) / math.sqrt(2 * math.pi)
    null_deviance = 2 * fitted._N * (special.entr(share) + special.entr(1 - share))
    return float(logistic if family == "logit" else normal), {"pseudo-R²": float(1 - fitted.deviance / null_deviance)}
