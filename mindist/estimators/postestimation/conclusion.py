"""All that is computed at the estimate: fitted moments, identification, errors, and the model's statistics."""

import math
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Annotated, NamedTuple

import numpy as np

from mindist.estimators.criteria.base import Criterion, FittedMoments
from mindist.estimators.inference.hypotheses import ChiSquared
from mindist.estimators.inference.linearisation import Linearisation
from mindist.estimators.inference.sandwich import Inference, Noise, Reasons
from mindist.estimators.inference.weighting import collinear
from mindist.estimators.postestimation.derived import Derived, derived_at
from mindist.estimators.requests import Steps, reason_for
from mindist.estimators.search.derivatives import Derivatives
from mindist.estimators.search.identification import Identification
from mindist.estimators.search.local import End, Stop
from mindist.estimators.search.surface import Exhausted
from mindist.estimators.space.parameter_map import ParameterMap
from mindist.estimators.units import Log
from mindist.estimators.weights import Weights
from mindist.problem.calling import call
from mindist.problem.context import model_of, take_warnings
from mindist.problem.errors import MindistError, SolveError
from mindist.problem.outputs import StoredOutcome
from mindist.problem.support.codec import Sparse, Stored
from mindist.problem.types import Array


class Status(StrEnum):
    """Why a parameter has no standard error. Runs store these words; only `FREE` is false."""

    FREE = ""
    FIXED = "fixed"
    LOWER = "on its lower bound"
    UPPER = "on its upper bound"
    CONSTRAINED = "set by the constraints"
    NOT_IDENTIFIED = "not identified"
    TO_MINUS_INFINITY = "runs to minus infinity"
    TO_INFINITY = "runs to infinity"

    @property
    def undetermined(self) -> bool:
        return self in (Status.NOT_IDENTIFIED, Status.TO_MINUS_INFINITY, Status.TO_INFINITY)


@dataclass(frozen=True, eq=False)
class GapState:
    """The gap's Jacobian, unless there are per-unit moments or a penalty; its covariance, unless that is the data's.

    Under constraints the Jacobian is in a chart's coordinates. `tangent` has the parameters' moves for those not held.
    """

    jacobian: Annotated[Array | None, Stored("slopes", sparse=True)] = None
    gap_cov: Sparse[Array] = None
    tangent: Sparse[Array] = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """What a fit's record keeps of a conclusion as it is. Matrices follow the search's order of parameters."""

    moments: FittedMoments | None = None
    identification: Sparse[Identification] = None
    sensitivity: Sparse[Array] = None
    cov: Array | None = None
    derived: Sparse[Derived] = None


@dataclass(frozen=True, eq=False)
class Conclusion(Findings):
    """It goes as far as the budget and the model allowed. `warnings` are the model's own."""

    reasons: Reasons = field(default_factory=Reasons)
    warnings: list[str] = field(default_factory=list)
    state: GapState = field(default_factory=GapState)
    objective: Sparse[float] = None
    j_stat: Sparse[ChiSquared] = None
    outcome: Sparse[StoredOutcome] = None
    mended: bool = False
    pinned: Sparse[list[str]] = None

    def contradicts(self, end: End, warm: bool) -> bool:
        """Whether the objective differs from the one that the search saw at the same point.

        This one is from a cold start. A `warm` one may differ by the solver's tolerance, if that is of no account.
        """
        allowed = 1e-6 * abs(end.objective) + 1e-12 + (warm * max(10 * end.resolution, 1e-3 * end.unit))
        return self.objective is not None and abs(self.objective - end.objective) > allowed

    def precision(self, space: ParameterMap, end: End) -> tuple[dict[str, Status], dict[str, float]]:
        """Every parameter's status and standard error."""
        status, errors = dict.fromkeys(space.parameters, Status.FIXED), dict.fromkeys(space.parameters, math.nan)
        x = end.x
        for index, name in enumerate(space.names):
            if end.runaway and name in end.runaway:
                status[name] = Status.TO_INFINITY if end.runaway[name] > 0 else Status.TO_MINUS_INFINITY
            elif self.identification and name in self.identification.undetermined:
                status[name] = Status.NOT_IDENTIFIED
            elif space.on_bound(x)[index]:
                status[name] = Status.LOWER if x[index] <= space.lower[index] else Status.UPPER
            elif name in (self.pinned or ()):
                status[name] = Status.CONSTRAINED
            else:
                status[name] = Status.FREE
                errors[name] = math.nan if self.cov is None else math.sqrt(max(self.cov[index, index], 0))
        return status, errors


class Final(NamedTuple):
    end: End
    noise: Noise
    budget: int | None


def conclude(criterion: Criterion, final: Final, log: Log) -> Steps[Conclusion]:
    x, result = final.end.x, Conclusion()
    surface = criterion.surface(log, final.budget, None if final.end.weights is None else Weights(final.end.weights))
    local, centre = surface.charted(x)
    surface.expect(lambda: Derivatives(local, final.end.noise).requests(centre, central=True))
    try:
        point = yield from surface.require(x)
        result = Conclusion(
            objective=point.objective, moments=criterion.fitted(point), warnings=[*point.values.warnings]
        )
        if not len(centre):
            raise SolveError("every parameter is fixed")
        linear = yield from criterion.linearise(surface, point, final.end.noise, final.end.runaway or ())
        result = _identified(result, criterion, linear, final.end)
        if final.noise.lack:
            raise SolveError(final.noise.lack)
        found = yield from criterion.infer(linear, final.noise)
        result = _inferred(result, found, final.noise)
    except (Exhausted, SolveError) as error:
        reason = str(error) or Stop.BUDGET
        result = replace(result, reasons=Reasons(reason, reason))
    return (yield from _described(result, criterion, final))


def _identified(result: Conclusion, criterion: Criterion, linear: Linearisation, end: End) -> Conclusion:
    found = linear.identification
    if end.runaway and not any(set(each) == set(end.runaway) for each in found.open_directions):
        found = replace(found, open_directions=[*found.open_directions, end.runaway])
    plain = result.moments is not None and len(linear.weighted) == result.moments.aggregate
    return replace(
        result,
        identification=found,
        sensitivity=criterion.sensitivity(linear),
        state=GapState(
            linear.gap if plain else None, tangent=None if linear.tangent is None else linear.tangent * linear.inside
        ),
        pinned=None if linear.tangent is None else np.array(criterion.space.names)[linear.pinned].tolist(),
    )


def _inferred(result: Conclusion, found: Inference, noise: Noise) -> Conclusion:
    result = replace(
        result, reasons=found.reasons, cov=found.cov, j_stat=found.j_stat, mended=found.mended or noise.mended
    )
    if found.gap_cov is None or result.moments is None:
        return result
    names, variances = np.array(result.moments.names), np.diag(found.gap_cov)
    moments = replace(
        result.moments,
        std_errors=np.sqrt(np.maximum(variances, 0)),
        constant=names[variances <= 0].tolist(),
        collinear=names[collinear(found.gap_cov)].tolist(),
    )
    return replace(
        result, moments=moments, state=replace(result.state, gap_cov=None if noise.data_only else found.gap_cov)
    )


def _described(result: Conclusion, criterion: Criterion, final: Final) -> Steps[Conclusion]:
    """With the model's own numbers. A slip in them must not cost the estimate."""
    context, x, statistics = criterion.context, final.end.x, model_of(criterion.context).statistics
    take_warnings(context)
    try:
        if statistics is not None:
            outcome = StoredOutcome.of(call("statistics", statistics, context, criterion.space.params(x)))
            result = replace(result, outcome=outcome, warnings=result.warnings + take_warnings(context))
        derived = yield from derived_at(criterion, x, result.cov, result.identification, final.noise.derived)
        return replace(result, derived=derived)
    except MindistError as error:
        missing = f"The model's statistics are missing: {reason_for(error, quote=False)}"
        return replace(result, warnings=[*result.warnings, missing])
