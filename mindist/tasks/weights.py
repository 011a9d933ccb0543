"""Which weighting applies to a fit, and which settings make no sense for its kind of objective."""

from dataclasses import replace
from typing import Any

import numpy as np

from mindist.estimators import weighting
from mindist.estimators.estimator import UPDATED, Estimator
from mindist.estimators.moments import Moments
from mindist.estimators.weighting import Weights
from mindist.problem.errors import InputError
from mindist.problem.objectives import GMM, Likelihood, MinimumDistance, Objective
from mindist.problem.types import Array
from mindist.tasks.inputs import Inputs
from mindist.tasks.specification import Specification

FROM_COVARIANCE = {"diagonal": weighting.inverse_variances, "optimal": weighting.inverse_covariance}
_ONLY: dict[str, tuple[type[Objective], ...]] = {
    "moments": (MinimumDistance,),
    "moments_cov": (MinimumDistance,),
    "covariance_draws": (MinimumDistance,),
    "weighting": (MinimumDistance, GMM),
    "select": (MinimumDistance, GMM),
    "initial_weighting": (GMM,),
}


def refuse_misfits(objective: Objective, spec: Specification) -> None:
    """A setting that would be ignored is an error."""
    for name, kinds in _ONLY.items():
        if getattr(spec, name) is not None and not isinstance(objective, kinds):
            raise InputError(f"{name} does not apply to a {type(objective).__name__} model. Leave it out.")
    is_likelihood = isinstance(objective, Likelihood)
    if spec.covariance in (("homoskedastic",) if is_likelihood else ("hessian", "outer-product")):
        raise InputError(f"covariance={spec.covariance!r} does not apply to a {type(objective).__name__} model.")
    if is_likelihood and spec.search.method == "least-squares":
        raise InputError("A likelihood has no residuals, so its local method is quasi-newton or nelder-mead.")
    if spec.covariance == "homoskedastic" and isinstance(objective, GMM) and objective.instruments is None:
        raise InputError("Homoskedastic errors need GMM's form with residuals= and instruments=.")
    if spec.keep_units and not getattr(objective, "per_unit", ()):
        raise InputError("keep_units applies only to a model with moments for each unit.")
    for given in ("moments", "moments_cov"):
        for name in ("cluster_by", "lags", "covariance_draws"):
            if getattr(spec, given) is not None and getattr(spec, name) is not None:
                raise InputError(
                    f"{name} shapes a covariance that is computed from data, so it cannot go with {given}."
                )


def weighted(estimator: Estimator, inputs: Inputs, data: Moments | None) -> Estimator:
    """The estimator with its weighting. One that needs a covariance from the data is completed by `with_covariance`."""
    spec, layout = inputs.spec, estimator.layout
    if isinstance(estimator.objective, Likelihood):
        return replace(estimator, weighting="none")

    def from_matrix(role: str, matrix: Any) -> Weights:
        if data is not None and data.blocks:
            raise InputError("A matrix cannot weigh moments that are rebuilt for each unit. Choose 'relative'.")
        return Weights(weighting.matrix_root(weighting.aligned_matrix(role, matrix, layout.everything, layout.names)))

    rule = inputs.model.weighting if spec.weighting is None else spec.weighting
    if spec.moments_cov is not None:
        if data is not None and data.blocks:
            raise InputError("moments_cov cannot describe moments that are rebuilt for each unit. Leave it out.")
        given = weighting.aligned_matrix("moments_cov", spec.moments_cov, layout.everything, layout.names)
        estimator = replace(estimator, moments_cov=given)
    if callable(rule):
        estimator = replace(estimator, weighting="model", weigh_moments=rule)
    elif rule is not None and not isinstance(rule, str):
        estimator = replace(estimator, weighting="matrix", weights=from_matrix("weighting", rule))
    elif data is not None:
        estimator = replace(estimator, weighting=_distance_rule(estimator, data, rule, spec.weighting is not None))
        if estimator.moments_cov is not None:
            estimator = with_covariance(estimator, estimator.moments_cov)
    elif rule == "relative":
        raise InputError("GMM has no data moments to divide by. Choose two-step, iterated, cue, diagonal or identity.")
    else:
        estimator = replace(estimator, weighting="two-step" if rule in (None, "optimal") else rule)
    if (initial := spec.initial_weighting) is None:
        return estimator
    if not estimator.reweighs:
        raise InputError("initial_weighting is the first step of two-step, iterated, cue or diagonal weighting alone.")
    first = Weights(np.ones(len(layout.names))) if initial == "identity" else from_matrix("initial_weighting", initial)
    return replace(estimator, weights=first)


def with_covariance(estimator: Estimator, covariance: Array) -> Estimator:
    inverse = FROM_COVARIANCE.get(estimator.weighting)
    weights = inverse(covariance, estimator.layout.names) if inverse else estimator.weights
    return replace(estimator, moments_cov=covariance, weights=weights)


def _distance_rule(estimator: Estimator, data: Moments, rule: str | None, asked: bool) -> str:
    if rule in UPDATED:
        raise InputError(f"weighting={rule!r} is for GMM, whose covariance depends on the parameters. Use 'optimal'.")
    has_covariance = not data.blocks and (estimator.moments is None or estimator.moments_cov is not None)
    if rule in FROM_COVARIANCE and not has_covariance and asked:
        lack = "Moments for each unit have none" if data.blocks else "Give moments_cov= (--moments-cov) or the data"
        raise InputError(
            f"weighting={rule!r} needs the moments' covariance. {lack}; or choose 'relative' or 'identity'."
        )
    if rule is not None and (has_covariance or rule not in FROM_COVARIANCE):
        return rule
    return "diagonal" if has_covariance else "relative"
