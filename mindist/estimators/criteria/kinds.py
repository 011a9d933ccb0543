"""Which criterion goes with which objective."""

from mindist.estimators.criteria.base import Criterion
from mindist.estimators.criteria.distance import DistanceCriterion
from mindist.estimators.criteria.gmm import GMMCriterion
from mindist.estimators.criteria.likelihood import LikelihoodCriterion
from mindist.estimators.criteria.linear_gmm import LinearGMMCriterion
from mindist.problem.objectives import GMM, Likelihood, MinimumDistance, Objective

_KINDS: dict[type[Objective], type[Criterion]] = {
    MinimumDistance: DistanceCriterion,
    GMM: GMMCriterion,
    Likelihood: LikelihoodCriterion,
}


def criterion_for(objective: Objective) -> type[Criterion]:
    if isinstance(objective, GMM) and objective.linear is not None:
        return LinearGMMCriterion
    return next(criterion for kind, criterion in _KINDS.items() if isinstance(objective, kind))


def criterion_named(kind: str) -> type[Criterion]:
    """By the name that a run stores. That of a user's own subclass is taken for minimum distance."""
    return next((each for each in _KINDS.values() if each.kind == kind), DistanceCriterion)
