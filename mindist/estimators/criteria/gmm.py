"""The generalised method of moments: mean conditions, under weights that may follow the estimate."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self, cast

import numpy as np

from mindist.data.checks import refuse_rows
from mindist.estimators.criteria.rows import LAGS, RowCriterion
from mindist.estimators.inference.linearisation import Linearisation
from mindist.estimators.inference.row_covariances import Design, robust
from mindist.estimators.inference.sandwich import Inference, Noise, sandwich
from mindist.estimators.inference.weighting import inverse_covariance, inverse_variances, matrix_root
from mindist.estimators.moments import Picker, as_array, as_columns, numbered
from mindist.estimators.requests import NOTHING, Steps, Values
from mindist.estimators.search.derivatives import Derivatives
from mindist.estimators.search.local import LOOSE, TIGHT, End, Local, Stop, Tolerance
from mindist.estimators.search.solvers import judged, minimise
from mindist.estimators.search.surface import Measure, Point, Surface, length
from mindist.estimators.weights import Weights
from mindist.problem.calling import call
from mindist.problem.context import Context
from mindist.problem.errors import InputError
from mindist.problem.objectives import GMM, Objective, role_of
from mindist.problem.specification import Specification
from mindist.problem.types import Array

UPDATED = ("two-step", "iterated", "cue")
_ROUNDS = 200
_VANISHED = 1e-10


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
        return inverse_covariance(self._instrument_products, self.layout.names)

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

    def _values(self, result: Any, whole: bool) -> Values:
        """The spread is two covariances for one observation: were observations independent, and as they are."""
        if self.instruments is None:
            rows, errors = self._columns("conditions", result), NOTHING
        else:
            errors = as_array("residuals", result).ravel()
            if len(errors) != len(self.instruments):
                raise InputError(f"residuals gave {len(errors)} rows, and instruments {len(self.instruments)}.")
            rows = self.instruments * errors[:, None]
        count = self.observations(len(rows))
        means = self.total(rows) / count
        gap = means if self.offset is None else means - self.offset
        if not whole or not np.isfinite(means).all():
            return Values(gap, means, size=len(rows))
        rows = rows if self.offset is None else rows - self.offset
        independent = actual = robust(rows, Design(self.design.counts)) / count
        if self.sampling.covariance == "homoskedastic":
            actual = float(self.total(errors**2)) / count * self._instrument_products
        elif self.sampling.sandwich.of_total is not robust or self.design.clusters is not None:
            actual = self.variance_of_total(rows) / count
        return Values(gap, means, size=len(rows), spread=np.array([independent, actual]))

    @property
    def reweighs(self) -> bool:
        return self.weighting in (*UPDATED, "diagonal")

    def magnitude(self, point: Point) -> float:
        return math.sqrt(self._weighted_squares(point).sum())

    def sampling_unit(self, point: Point) -> float:
        """That of the most precise weighted condition, were observations independent."""
        squares = self._weighted_squares(point)
        return float(squares[squares > 0].min()) / self.observations(point.values.size) if squares.any() else 0.0

    def _weighted_squares(self, point: Point) -> Array:
        """The mean square of each weighted condition."""
        weights = point.weights or Weights(np.ones(self.size))
        return np.abs(np.diag(weights.apply(weights.apply(point.values.spread[0]).T)))

    def tried(self, spec: Specification, x: Array) -> tuple[Self, Values]:
        """With no more conditions than parameters, weights only guide the search. Unit-free ones guide it best."""
        whole, values = super().tried(spec, x)
        if whole._is_exact and whole.reweighs and whole.weights is None and whole.instruments is None:
            with suppress(InputError):
                whole = replace(whole, weights=inverse_covariance(values.spread[0], whole.layout.names))
        return whole, values

    @property
    def _is_exact(self) -> bool:
        return self.size == len(self.space) and self.objective.penalty is None

    def estimate(self, surface: Surface, x: Array, tolerance: Tolerance, noise: float | None) -> Steps[Local | None]:
        if not self.reweighs:
            return (yield from super().estimate(surface, x, tolerance, noise))
        derivatives = Derivatives(surface, None if noise else noise)
        found = yield from minimise(surface, x, tolerance, derivatives)
        return found and (yield from self._reweigh(surface, found, tolerance, derivatives))[0]

    def later_steps(self, surface: Surface, best: End, others: Sequence[End]) -> Steps[End]:
        """New weights can change which optimum is best, so the others get a try too."""
        found, derivatives = Local((yield from surface.require(best.x))), Derivatives(surface, best.noise)
        found, derivatives = yield from self._reweigh(surface, found, TIGHT, derivatives)
        for other in others:
            own = Derivatives(surface, derivatives.noise)
            rival = yield from minimise(surface, other.x, LOOSE, own)
            if rival is None or rival.point.objective >= found.point.objective * (1 - 1e-4) - 1e-20:
                continue
            if self.weighting in ("iterated", "cue"):
                found, derivatives = yield from self._reweigh(surface, rival, TIGHT, own)
            elif polished := (yield from minimise(surface, rival.point.x, TIGHT, own)):
                found, derivatives = polished, own
        end = yield from judged(surface, found, derivatives)
        return replace(end, weights=found.point.weights.root if found.point.weights else None)

    def _reweigh(
        self, surface: Surface, found: Local, tolerance: Tolerance, derivatives: Derivatives
    ) -> Steps[tuple[Local, Derivatives]]:
        """With the derivatives under the last weights."""
        share = derivatives.noise / surface.level(found.point) if derivatives.noise and not found.problem else 0.0

        def descend(measure: Measure, whole: bool = False) -> Steps[tuple[Local, Derivatives]]:
            surface.remeasure(measure, whole)
            own = Derivatives(surface, share and share * surface.level(measure(found.point.x, found.point.values)))
            again = yield from minimise(surface, found.point.x, tolerance, own)
            return again or found._replace(problem=Stop.BUDGET), own

        for _ in range(_ROUNDS):
            if found.problem is Stop.BUDGET:
                return found, derivatives
            try:
                before, weights = found.point, self._updated_weights(found.point.values)
            except InputError:
                if not self._is_exact:
                    raise
                return found, derivatives
            found, derivatives = yield from descend(partial(self.measure, weights))
            # The move is measured in standard errors of the moments, so units do not matter.
            shift = weights.apply(found.point.values.gap - before.values.gap)
            moved = math.sqrt(before.values.size) * max(length(shift) - 3 * derivatives.noise, 0)
            if self.weighting != "iterated" or found.problem or moved < 1e-6:
                break
        else:
            found = found._replace(problem=Stop.WEIGHTS)
        if self.weighting != "cue" or found.problem is Stop.BUDGET:
            return found, derivatives
        return (yield from descend(self._continuously_updated, True))

    def _updated_weights(self, values: Values) -> Weights:
        inverse = inverse_variances if self.weighting == "diagonal" else inverse_covariance
        independent, covariance = values.spread
        if self.design.clusters is not None:
            # A dummy for one cluster leaves its condition nothing but the search's rounding to vary by.
            varies = np.diag(covariance) > _VANISHED * np.diag(independent)
            covariance = covariance * np.outer(varies, varies)
        return inverse(covariance, self.layout.names)

    def _continuously_updated(self, x: Array, values: Values) -> Point:
        try:
            return self.measure(self._updated_weights(values), x, values)
        except (InputError, np.linalg.LinAlgError):
            return Point(x, math.nan, NOTHING, values, None)

    @cached_property
    def _instrument_products(self) -> Array:
        assert self.instruments is not None
        return robust(self.instruments, Design(self.design.counts)) / self.observations(len(self.instruments))

    def infer(self, surface: Surface, linear: Linearisation, noise: Noise) -> Steps[Inference]:
        yield from ()
        count = self.observations(linear.point.values.size)
        return sandwich(linear, linear.point.values.spread[1] / count, self.weighting in UPDATED, count)

    def efficient_j(self, point: Point, gap: Array) -> float | None:
        if self.weighting not in UPDATED or point.weights is None:
            return None
        # With a penalty, the objective itself serves.
        misfit = point.objective if len(point.values.penalty) else length(point.weights.apply(gap)) ** 2
        return self.observations(point.values.size) * misfit
