"""The generalised method of moments: mean conditions, under weights that may follow the estimate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self, cast

import numpy as np

from mindist.data.checks import refuse_rows
from mindist.estimators.criteria.rows import LAGS, RowCriterion
from mindist.estimators.evaluator import NOTHING, Steps, Values
from mindist.estimators.inference.linearisation import Linearisation
from mindist.estimators.inference.row_covariances import Design, robust
from mindist.estimators.inference.sandwich import Inference, Noise, sandwich
from mindist.estimators.inference.weighting import inverse_covariance, inverse_variances, matrix_root
from mindist.estimators.moments import Picker, as_array, as_columns, numbered
from mindist.estimators.search.local import LOOSE, TIGHT, Local, Stop, Tolerance
from mindist.estimators.search.optima import End
from mindist.estimators.search.solvers import minimise
from mindist.estimators.search.surface import Measure, Point, Surface
from mindist.estimators.weights import Weights
from mindist.problem.calling import call
from mindist.problem.context import Context
from mindist.problem.errors import InputError
from mindist.problem.objectives import GMM, Objective, role_of
from mindist.problem.specification import Specification
from mindist.problem.types import Array

UPDATED = ("two-step", "iterated", "cue")
_ROUNDS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class GMMCriterion(RowCriterion):
    """`instruments` are this sample's, in the form with residuals."""

    kind = "GMM"
    title = "GMM"
    settings = ("weighting", "select", "initial_weighting")

    objective: GMM
    instruments: Array | None = None

    @classmethod
    def check(cls, objective: Objective, spec: Specification) -> None:
        super().check(objective, spec)
        if spec.covariance == "homoskedastic" and cast(GMM, objective).instruments is None:
            raise InputError("Homoskedastic errors need GMM's form with residuals= and instruments=.")

    def _named(self, result: Any, spec: Specification) -> Self:
        role, context = role_of(self.objective), self.context
        if self.objective.instruments is not None:
            role, result = "instruments", call("instruments", self.objective.instruments, context, context.data)
        names, rows = as_columns(role, result)
        if rows.shape[1] == len(context.data) != len(rows):
            raise InputError(f"{role} gave the shape {rows.shape}. Transpose it: each observation needs a row.")
        if role == "instruments":
            refuse_rows(~np.isfinite(rows.sum(axis=1)), "An instrument is missing or infinite", LAGS)
        named = replace(self, layout=self._layout(names or numbered(rows.shape[1]), spec))
        return replace(named, instruments=named._columns(role, result)) if role == "instruments" else named

    def _weighted(self, spec: Specification, rule: Any) -> Self:
        if callable(rule):
            weighted = replace(self, weighting="model")
        elif rule is not None and not isinstance(rule, str):
            weighted = replace(self, weighting="matrix", weights=Weights(matrix_root(self._matrix("weighting", rule))))
        elif rule == "relative":
            raise InputError(
                "GMM has no data moments to divide by. Choose two-step, iterated, cue, diagonal or identity."
            )
        else:
            weighted = replace(self, weighting="two-step" if rule in (None, "optimal") else rule)
        if (initial := spec.initial_weighting) is None:
            return weighted
        if not weighted.reweighs:
            raise InputError(
                "initial_weighting is the first step of two-step, iterated, cue or diagonal weighting alone."
            )
        root = np.ones(self.size) if initial == "identity" else matrix_root(self._matrix("initial_weighting", initial))
        return replace(weighted, weights=Weights(root))

    def _own_weights(self) -> Weights | None:
        if self.instruments is None or self.weighting == "identity":
            return super()._own_weights()
        return inverse_covariance(self._instrument_products(), self.layout.names)

    def on(self, context: Context) -> Self:
        if self.objective.instruments is None:
            return super().on(context)
        given = call("instruments", self.objective.instruments, context, context.data)
        return replace(self, context=context, instruments=self._columns("instruments", given))

    @cached_property
    def _pick(self) -> Picker:
        return self.layout.picker("conditions")

    def _columns(self, role: str, value: Any) -> Array:
        names, rows = as_columns(role, value)
        return np.asfortranarray(rows[:, self._pick(names, rows.shape[1])])

    def _values(self, result: Any) -> Values:
        if self.instruments is None:
            rows, errors = self._columns("conditions", result), NOTHING
        else:
            errors = as_array("residuals", result).ravel()
            if len(errors) != len(self.instruments):
                raise InputError(f"residuals gave {len(errors)} rows, and instruments {len(self.instruments)}.")
            rows = self.instruments * errors[:, None]
        means = self.total(rows) / self.observations(rows)
        if self.offset is None:
            return Values(means, means, rows, errors)
        return Values(means - self.offset, means, rows - self.offset, errors)

    @property
    def reweighs(self) -> bool:
        return self.weighting in (*UPDATED, "diagonal")

    def estimate(self, surface: Surface, x: Array, tolerance: Tolerance, rough: bool) -> Steps[Local | None]:
        found = yield from minimise(surface, x, tolerance, rough)
        return (yield from self._reweigh(surface, found, tolerance)) if found and self.reweighs else found

    def later_steps(self, surface: Surface, best: End, others: Sequence[End]) -> Steps[Local]:
        """New weights can change which optimum is best, so the others get a try too."""
        found = yield from self._reweigh(surface, Local((yield from surface.require(best.x)), rough=best.rough), TIGHT)
        for other in others:
            rival = yield from minimise(surface, other.x, LOOSE, other.rough)
            if rival is None or rival.point.objective >= found.point.objective * (1 - 1e-4) - 1e-20:
                continue
            if self.weighting in ("iterated", "cue"):
                found = yield from self._reweigh(surface, rival, TIGHT)
            else:
                found = (yield from minimise(surface, rival.point.x, TIGHT, rival.rough)) or found
        return found

    def _reweigh(self, surface: Surface, found: Local, tolerance: Tolerance) -> Steps[Local]:
        def descend(measure: Measure) -> Steps[Local]:
            surface.remeasure(measure)
            again = yield from minimise(surface, found.point.x, tolerance, found.rough)
            return again or found._replace(problem=Stop.BUDGET)

        for _ in range(_ROUNDS):
            if found.problem is Stop.BUDGET:
                return found
            before, weights = found.point, self._updated_weights(found.point.values)
            found = yield from descend(partial(self.measure, weights))
            # The move is measured in standard errors of the moments, so units do not matter.
            shift = weights.apply(found.point.values.gap - before.values.gap)
            moved = np.sqrt(len(before.values.rows) * float(shift @ shift))
            if self.weighting != "iterated" or found.problem or moved < (0.05 if found.rough else 1e-6):
                break
        else:
            found = found._replace(problem=Stop.WEIGHTS)
        return (yield from descend(self._continuously_updated)) if self.weighting == "cue" else found

    def _updated_weights(self, values: Values) -> Weights:
        inverse = inverse_variances if self.weighting == "diagonal" else inverse_covariance
        return inverse(self._condition_covariance(values), self.layout.names)

    def _continuously_updated(self, x: Array, values: Values) -> Point:
        try:
            return self.measure(self._updated_weights(values), x, values)
        except (InputError, np.linalg.LinAlgError):
            return Point(x, math.nan, NOTHING, values, None)

    def _condition_covariance(self, values: Values) -> Array:
        """For one observation."""
        count = self.observations(values.rows)
        if self.sampling.covariance == "homoskedastic":
            return float(self.total(values.errors**2)) / count * self._instrument_products()
        return self.variance_of_total(values.rows) / count

    def _instrument_products(self) -> Array:
        assert self.instruments is not None
        return robust(self.instruments, Design(self.design.counts)) / self.observations(self.instruments)

    def infer(self, surface: Surface, linear: Linearisation, noise: Noise) -> Steps[Inference]:
        yield from ()
        count = self.observations(linear.point.values.rows)
        return sandwich(
            linear, self._condition_covariance(linear.point.values) / count, self.weighting in UPDATED, count
        )

    def efficient_j(self, point: Point) -> float | None:
        return self.observations(point.values.rows) * point.objective if self.weighting in UPDATED else None
