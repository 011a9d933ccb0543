"""Maximum likelihood: the objective is minus the sum of each observation's log likelihood."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg import lapack

from mindist.estimators.criteria.rows import RowCriterion
from mindist.estimators.inference.linearisation import Jacobians, Linearisation, hessian, jacobians_at
from mindist.estimators.inference.sandwich import Inference, Noise, Reasons
from mindist.estimators.moments import as_columns
from mindist.estimators.requests import NOTHING, Steps, Values
from mindist.estimators.search.derivatives import Derivatives
from mindist.estimators.search.surface import Point, Surface
from mindist.estimators.weights import Weights
from mindist.problem.errors import InputError
from mindist.problem.objectives import Objective
from mindist.problem.specification import Specification
from mindist.problem.types import Array, Mask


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

    def _values(self, result: Any, whole: bool) -> Values:
        """The spread is the length of the terms."""
        _, rows = as_columns("loglikelihood", result)
        if rows.shape[1] != 1:
            raise InputError(f"loglikelihood gave the shape {rows.shape}. Return one value for each observation.")
        if (counts := self.design.counts) is not None and len(rows) == len(counts):
            # A cell that nobody chose may have no chance at all.
            rows = np.where(counts[:, None] > 0, rows, 0.0)
        total = self.total(rows)
        if not whole:
            return Values(total, total, size=len(rows))
        return Values(total, total, size=len(rows), spread=np.sqrt(self.total(rows * rows)), rows=rows[:, 0])

    @staticmethod
    def measure(weights: Weights | None, x: Array, values: Values) -> Point:
        return Point(x, -float(values.gap[0]) + float(values.penalty.dot(values.penalty)), values.penalty, values, None)

    def terms(self, point: Point) -> Array:
        """Their Jacobian's products are the outer product of the scores (Berndt, Hall, Hall and Hausman 1974)."""
        rows = point.values.rows if self.design.counts is None else point.values.rows * self._roots(point)
        return np.concatenate([rows, point.residuals]) if len(point.residuals) else rows

    def count(self, point: Point) -> int:
        return point.values.size + len(point.residuals)

    def condensed(self, point: Point, jacobian: Array) -> Array:
        """Its triangular factor, turned so that the objective depends on the first row alone."""
        columns = np.empty((len(jacobian), len(self.space) + 1), order="F")
        columns[:, 0], columns[:, 1:] = np.concatenate([-self._roots(point), 2 * point.residuals]), jacobian
        triangle = np.zeros((columns.shape[1],) * 2)
        triangle[: len(columns)] = np.triu(lapack.dgeqrf(columns, overwrite_a=True)[0][: len(triangle)])
        return np.asarray(triangle[:, 1:] * np.sign(triangle[0, 0]))

    def pull(self, point: Point) -> Array:
        pull = np.zeros(len(self.space) + 1)
        pull[0] = math.sqrt(self.observations(point.values.size) + 4 * point.residuals.dot(point.residuals))
        return pull

    def magnitude(self, point: Point) -> float:
        """Each observation's log likelihood is at least of the order of one."""
        return max(math.sqrt(self.observations(point.values.size)), float(point.values.spread[0]))

    def sampling_unit(self, point: Point) -> float:
        return 1.0

    def _roots(self, point: Point) -> Array:
        return np.ones(point.values.size) if self.design.counts is None else np.sqrt(self.design.counts)

    @property
    def negligible_misfit(self) -> float:
        return 1.0

    def divergence_hint(self, objective: float) -> str:
        return " Check that loglikelihood does not give its negative." * (objective < 0)

    def linearise(self, surface: Surface, point: Point, noise: float | None, held: Mask) -> Steps[Linearisation]:
        def summed(point: Point) -> Steps[Jacobians]:
            jacobians = yield from jacobians_at(Derivatives(surface, noise), point, lambda there: there.values.rows)
            linear, sandwiched = (
                Linearisation.of(point, jacobians, held),
                self.sampling.covariance not in self.model_based,
            )
            scores = jacobians.gap @ linear.spread(linear.inner.basis)
            return replace(jacobians, gap=NOTHING, meat=self.variance_of_total(scores) if sandwiched else NOTHING)

        return Linearisation.of(point, (yield from surface.summary(Jacobians, point, summed)), held)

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
        return Inference(bread @ linear.meat.reshape(curvature.shape) @ bread.T, reasons=reasons)

    def fitted(self, point: Point) -> None:
        return None

    def sensitivity(self, linear: Linearisation) -> None:
        return None
