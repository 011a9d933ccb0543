"""What the tasks return: frozen, labelled views of a run's record."""

import copy
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from mindist.estimators import delta, intervals
from mindist.estimators.moments import as_moments
from mindist.estimators.space import Space
from mindist.problem.errors import InputError, MindistError, require_choice
from mindist.problem.outputs import Outcome
from mindist.problem.parameter import Parameter
from mindist.problem.types import Array, Params, Record
from mindist.report import export, text
from mindist.report.contents import describe
from mindist.report.document import Document
from mindist.report.machine import as_json
from mindist.tracking.folder import Folder

if TYPE_CHECKING:
    from mindist.tasks.inputs import Inputs


class Test(NamedTuple):
    """A statistic that is chi-squared under the hypothesis."""

    stat: float
    df: int
    pval: float


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    _record: Record
    _folder: Folder | None = None
    _inputs: "Inputs | None" = None

    @property
    def run_id(self) -> str | None:
        """`None` if nothing was recorded."""
        return self._record.get("run")

    @property
    def converged(self) -> bool:
        return bool(self._record.get("converged", True))

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._record["warnings"])

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._record["notes"])

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return dict(self._outcome.tables)

    def summary(self) -> str:
        return text.render(self._document())

    def to_dict(self) -> Record:
        """What `--json` prints. A missing number is `None`."""
        return as_json(*self._records())

    def save(self, path: str | os.PathLike[str], *, decimals: int | None = None) -> None:
        """Write the tables (`.tex`, `.md`, `.csv`, `.txt`), the figures (`.pdf`, `.png`) or a page (`.html`).

        Numbers have five digits, or `decimals` places. A CSV file always has them in full.
        """
        export.save(self._document(full=True).rounded(decimals), Path(path))

    def history(self) -> pd.DataFrame:
        """Every evaluation of the run: its parameters, moments, objective and failure."""
        if self._folder is None:
            raise InputError("Evaluations are kept in the store, and this result has none.")
        return self._folder.evaluations()

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return export.fragment(self._document())

    @property
    def _succeeded(self) -> bool:
        return all(record.get("converged", True) for record in self._records())

    def _records(self) -> list[Record]:
        return [self._record]

    def _document(self, full: bool = False) -> Document:
        return describe(*self._records(), full=full)

    @property
    def _outcome(self) -> Outcome:
        return Outcome.from_record(copy.deepcopy(self._record["outcome"])) if "outcome" in self._record else Outcome()

    def _series(self, key: str) -> pd.Series:
        return pd.Series(self._record[key], dtype=float, name=key)


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Result):
    """The result of a counterfactual, a replication, a sweep or another study: `values` and `tables`."""

    @property
    def values(self) -> dict[str, Any]:
        return dict(self._outcome.values)


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
    """A model at given parameters."""

    @property
    def params(self) -> pd.Series:
        return self._series("params")

    @property
    def moments(self) -> pd.Series:
        return self._series("moments")

    @property
    def statistics(self) -> dict[str, Any]:
        return dict(self._outcome.values)


@dataclass(frozen=True, eq=False, repr=False)
class _Estimates(Result):
    @property
    def params(self) -> pd.Series:
        """Every parameter, the fixed ones included."""
        return self._series("params")

    @property
    def std_errors(self) -> pd.Series:
        return self._series("std_errors")

    @property
    def j_stat(self) -> Test | None:
        """The test of the overidentifying restrictions. If there is none, the summary says why."""
        return Test(**self._record["j_stat"]) if self._record.get("j_stat") else None

    @property
    def evaluations(self) -> int:
        return int(self._record["evaluations"])

    def _function(self, function: Callable[[Params], Any]) -> tuple[list[str], Array, Callable[[Params], Array]]:
        names, value, _ = as_moments("The function", function(dict(self._record["params"])))

        def elsewhere(changes: Params) -> Array:
            try:
                return as_moments("The function", function({**self._record["params"], **changes})).values
            except (MindistError, ArithmeticError, ValueError):
                return np.full(len(value), np.nan)

        return list(names or (["value"] if len(value) == 1 else map(str, range(len(value))))), value, elsewhere


@dataclass(frozen=True, eq=False, repr=False)
class Fit(_Estimates):
    """An estimated model. `bootstrap` is its latest bootstrap, if it was made with one or loaded after one."""

    bootstrap: "Bootstrap | None" = None

    @property
    def objective(self) -> float:
        """The weighted sum of squared gaps, or minus the log likelihood, with any penalty."""
        return float(self._record["objective"])

    @property
    def cov(self) -> pd.DataFrame:
        """Labelled as `params`, and NaN for a parameter that has no standard error."""
        free, known = self._record["free"], self.std_errors.dropna().index
        cov = pd.DataFrame(self._record.get("cov"), free, free, dtype=float).loc[known, known]
        return cov.reindex(index=self.params.index, columns=self.params.index)

    @property
    def pvalues(self) -> pd.Series:
        """Of each parameter being zero, from the normal law."""
        return (2 * ndtr(-(self.params / self.std_errors).abs())).rename("pvalues")

    @property
    def nobs(self) -> int | None:
        """The observations in the main table; `None` for a fit to given moments."""
        count = self._record.get("estimator", {}).get("observations")
        return None if count is None else round(count)

    @property
    def moments(self) -> pd.DataFrame:
        """The data's and the model's; for GMM, zeros and the mean conditions."""
        moments = self._record.get("moments") or {"names": [], "data": [], "model": []}
        return pd.DataFrame({"data": moments["data"], "model": moments["model"]}, moments["names"], dtype=float)

    @property
    def optima(self) -> pd.DataFrame:
        """The distinct optima, the best first, and how many independent searches found each."""
        optima = self._record.get("search", {}).get("optima", [])
        return pd.DataFrame(
            [{**each["params"], "objective": each["objective"], "found": each["found"]} for each in optima]
        )

    @property
    def derived(self) -> pd.DataFrame:
        derived = self._record.get("derived", {})
        return pd.DataFrame({"estimate": derived.get("values", {}), "std_error": derived.get("std_errors", {})})

    @property
    def statistics(self) -> dict[str, Any]:
        return dict(self._outcome.values)

    @property
    def stages(self) -> dict[str, Outcome]:
        return {name: Outcome.from_record(copy.deepcopy(each)) for name, each in self._record["stages"].items()}

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        ends = [intervals.normal(value, self.std_errors[name], level) for name, value in self.params.items()]
        return pd.DataFrame(ends, self.params.index, ["lower", "upper"])

    def transform(self, function: Callable[[Params], Any], level: float = 0.95) -> pd.DataFrame:
        """`function(p)` at the estimate, with delta-method errors. It gives a number, a dict or an array."""
        names, value, cov = self._delta(function)
        errors = np.sqrt(np.abs(np.diag(cov)))
        rows = [[v, e, *intervals.normal(v, e, level)] for v, e in zip(value, errors, strict=True)]
        return pd.DataFrame(rows, names, ["estimate", "std_error", "lower", "upper"])

    def wald_test(self, restrictions: Mapping[str, float] | Callable[[Params], Any]) -> Test:
        """Test that parameters have the given values, or that each entry of `restrictions(p)` is zero."""
        if isinstance(held := restrictions, Mapping):
            for name in held:
                require_choice("parameter with a standard error", name, self.std_errors.dropna().index)
            return self.wald_test(lambda p: [p[name] - value for name, value in held.items()])
        _, value, cov = self._delta(held)
        errors = np.sqrt(np.abs(np.diag(cov)))
        if not (errors > 0).all() or np.linalg.eigvalsh(cov / np.outer(errors, errors)).min() < 1e-10:
            raise InputError("These restrictions repeat each other, or concern what has no standard error.")
        stat = float(value @ np.linalg.solve(cov, value))
        return Test(stat, len(value), float(chdtrc(len(value), stat)))

    def _delta(self, function: Callable[[Params], Any]) -> tuple[list[str], Array, Array]:
        record = self._record
        if record.get("cov") is None:
            raise InputError(
                f"This fit has no standard errors: {record['reasons'].get('std_errors', 'nothing is free')}."
            )
        names, value, elsewhere = self._function(function)
        space = Space({name: Parameter(record["params"][name], *record["bounds"][name]) for name in record["free"]})

        def at(points: list[Array]) -> Array:
            return np.array([elsewhere(space.params(x)) for x in points])

        cov = np.array(record["cov"])
        slopes = delta.gradient(at, space, space.start, value, cov)
        return names, value, delta.covariance(slopes, cov, space.names, record["identification"]["open_directions"])

    def _records(self) -> list[Record]:
        return [self._record, *([self.bootstrap._record] if self.bootstrap else [])]


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(_Estimates):
    """Replications of a fit. Errors and intervals also cover its derived numbers and its stages' values."""

    fit: Fit | None = None

    @property
    def replications(self) -> int:
        return int(self._record["replications"])

    @property
    def draws(self) -> pd.DataFrame:
        """A column for each free parameter, and a row for each replication that succeeded, under its number."""
        return self._table[[name for name in self._record["params"] if name in self._record["free"]]]

    @property
    def derived_draws(self) -> pd.DataFrame:
        """The same for derived numbers and the stages' values."""
        return self._table.drop(columns=self._record["free"])

    @property
    def cov(self) -> pd.DataFrame:
        return self.draws.assign(**dict.fromkeys(set(self._record["undetermined"]) & set(self.draws), math.nan)).cov()

    def conf_int(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        """`method` is `percentile`, `basic`, `normal`, `bca` or `studentised`."""
        require_choice("kind of interval", method, intervals.METHODS)
        record = self._record
        if method == "studentised" and not record["plan"]["studentise"]:
            raise InputError("A studentised interval needs each draw's own errors: bootstrap with studentise=True.")
        names = list(record["estimates"])
        jackknife = pd.DataFrame(record["jackknife"], columns=names, dtype=float)
        errors = pd.DataFrame(record["draw_errors"], columns=record["free"] if record["plan"]["studentise"] else [])
        errors, ends = errors.reindex(columns=names), []
        for name, column in zip(names, np.array(record["draws"]).T, strict=True):
            estimate, draws = record["estimates"][name], column * (np.nan if name in record["undetermined"] else 1)
            if method == "normal":
                ends.append(intervals.normal(estimate, record["std_errors"][name], level))
            elif method == "bca":
                ends.append(intervals.bca(estimate, draws, jackknife[name].to_numpy(), level))
            elif method == "studentised":
                own = errors[name].to_numpy(dtype=float)
                ends.append(intervals.studentised(estimate, record["analytic_errors"][name], draws, own, level))
            else:
                ends.append(
                    intervals.basic(estimate, draws, level) if method == "basic" else intervals.percentile(draws, level)
                )
        return pd.DataFrame(ends, names, ["lower", "upper"])

    def transform(self, function: Callable[[Params], Any], level: float = 0.95) -> pd.DataFrame:
        """`function(p)` at the estimate, with its deviation and percentile interval over the draws."""
        names, value, elsewhere = self._function(function)
        drawn = pd.DataFrame([elsewhere(row) for row in self.draws.to_dict("records")], columns=names)
        ends = np.array([intervals.percentile(column.to_numpy(dtype=float), level) for _, column in drawn.items()])
        table = pd.DataFrame({"estimate": value, "std_error": drawn.std(), "lower": ends[:, 0], "upper": ends[:, 1]})
        if self._record["undetermined"] and self.fit is not None:
            table.loc[self.fit.transform(function)["std_error"].isna(), "std_error":] = np.nan
        return table

    @property
    def _table(self) -> pd.DataFrame:
        table = pd.DataFrame(self._record["draws"], columns=list(self._record["estimates"]), dtype=float)
        return table.drop(index=[int(index) for index in self._record["failed"]]).rename_axis("replication")
