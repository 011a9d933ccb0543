"""Maximum likelihood: the objective is minus the sum of each observation's log likelihood."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mindist.estimators.criteria.rows import RowCriterion
from mindist.estimators.evaluator import Steps, Values
from mindist.estimators.inference.linearisation import Linearisation, hessian, linearise
from mindist.estimators.inference.sandwich import Inference, Noise, Reasons
from mindist.estimators.moments import as_columns
from mindist.estimators.search.derivatives import Derivatives
from mindist.estimators.search.surface import Point, Surface
from mindist.estimators.weights import Weights
from mindist.problem.errors import InputError
from mindist.problem.objectives import Objective
from mindist.problem.specification import Specification
from mindist.problem.types import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class LikelihoodCriterion(RowCriterion):
    kind = "Likelihood"
    title = "Maximum likelihood"
    model_based = ("hessian", "outer-product")
    default_method = "quasi-newton"
    sum_of_squares = False
    objective_note = " (minus the log likelihood)"

    @classmethod
    def check(cls, objective: Objective, spec: Specification) -> None:
        super().check(objective, spec)
        if spec.search.method == "least-squares":
            raise InputError("A likelihood has no residuals, so its local method is quasi-newton or nelder-mead.")

    def _named(self, result: Any, spec: Specification) -> Self:
        return replace(self, layout=self._layout(("loglikelihood",), spec))

    def _weighted(self, spec: Specification, rule: Any) -> Self:
        return self

    def _own_weights(self) -> None:
        return None

    def _values(self, result: Any) -> Values:
        _, rows = as_columns("loglikelihood", result)
        if rows.shape[1] != 1:
            raise InputError(f"loglikelihood gave the shape {rows.shape}. Return one value for each observation.")
        if (counts := self.design.counts) is not None and len(rows) == len(counts):
            # A cell that nobody chose may have no chance at all.
            rows = np.where(counts[:, None] > 0, rows, 0.0)
        total = self.total(rows)
        return Values(total, total, rows)

    @staticmethod
    def measure(weights: Weights | None, x: Array, values: Values) -> Point:
        return Point(x, -float(values.gap[0]) + float(values.penalty.dot(values.penalty)), values.penalty, values, None)

    def terms(self, point: Point) -> Array:
        """Their Jacobian's products are the outer product of the scores (Berndt, Hall, Hall and Hausman 1974)."""
        rows = point.values.rows[:, 0] if self.design.counts is None else point.values.rows[:, 0] * self._roots(point)
        return np.concatenate([rows, point.residuals]) if len(point.residuals) else rows

    def pull(self, point: Point) -> Array:
        return np.concatenate([-self._roots(point), 2 * point.residuals])

    def magnitude(self, point: Point) -> float:
        """Each observation's log likelihood is of the order of one."""
        return math.sqrt(self.observations(point.values.rows))

    def sampling_unit(self, point: Point) -> float:
        return 1.0

    def _roots(self, point: Point) -> Array:
        return np.ones(len(point.values.rows)) if self.design.counts is None else np.sqrt(self.design.counts)

    @property
    def negligible_misfit(self) -> float:
        return 1.0

    def divergence_hint(self, objective: float) -> str:
        return " Check that loglikelihood does not give its negative." * (objective < 0)

    def linearise(self, surface: Surface, point: Point, noise: float | None) -> Steps[Linearisation]:
        return linearise(Derivatives(surface, noise), point, lambda there: there.values.rows[:, 0])

    def infer(self, surface: Surface, linear: Linearisation, noise: Noise) -> Steps[Inference]:
        reasons = Reasons(j_stat="a likelihood has no overidentifying restrictions")
        basis = linear.spread(linear.inner.basis)
        if self.sampling.covariance == "outer-product":
            return Inference(basis @ basis.T, reasons=reasons)
        curvature = yield from hessian(surface, linear.point, basis, linear.resolution)
        if curvature is None or (np.linalg.eigvalsh(curvature) <= 0).any():
            lack = (
                "the Hessian is not negative definite, or the model fails next to the estimate; "
                "covariance='outer-product' does without it"
            )
            return Inference(reasons=replace(reasons, std_errors=lack))
        bread = basis @ np.linalg.inv(curvature)
        if self.sampling.covariance == "hessian":
            return Inference(bread @ basis.T, reasons=reasons)
        return Inference(bread @ self.variance_of_total(linear.gap @ basis) @ bread.T, reasons=reasons)

    def fitted(self, point: Point) -> None:
        return None

    def sensitivity(self, linear: Linearisation) -> None:
        return None
