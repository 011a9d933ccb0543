"""What a user asks of a bootstrap, as plain data that a run can store."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from mindist.problem import limits
from mindist.problem.errors import InputError, require_choice, require_count
from mindist.problem.objectives import MinimumDistance
from mindist.problem.outputs import plain
from mindist.problem.types import Record
from mindist.tasks.inputs import Inputs
from mindist.tasks.preflight import uses_published
from mindist.tasks.sampling import BLOCKS, Population, sampling_of
from mindist.tasks.specification import require_column_name

SCHEMES = ("iid", "cluster", "stratified", *BLOCKS, "parametric", "simulator")


@dataclass(frozen=True)
class Plan:
    """`md.bootstrap` explains each field."""

    replications: int = 200
    seed: int = 0
    scheme: str | None = None
    cluster_by: str | None = None
    strata: str | None = None
    block: int | None = None
    recentre: bool = True
    fast: bool = True
    studentise: bool = False

    @classmethod
    def of(cls, inputs: Inputs, settings: Mapping[str, Any]) -> "Plan":
        """A checked plan with its defaults filled in, so that equal plans give equal draws."""
        for name in settings:
            require_choice("setting", name, [each.name for each in fields(cls)])
        given = {name: plain(value) for name, value in settings.items() if value is not None}
        plan = cls(**{"seed": inputs.spec.seed, **given})
        require_count("replications", plan.replications, 2)
        limits.require_within("replications", plan.replications, limits.REPLICATIONS)
        require_count("seed", plan.seed, 0)
        require_count("block", plan.block)
        for name in ("cluster_by", "strata"):
            require_column_name(name, getattr(plan, name))
        if plan.scheme is not None:
            require_choice("scheme", plan.scheme, SCHEMES)
        has_data = bool(inputs.context.tables) and inputs.spec.moments is None and not uses_published(inputs)
        if plan.scheme not in ("parametric", "simulator") and has_data:
            if plan.scheme == "iid" and plan.cluster_by is not None:
                raise InputError("An iid bootstrap draws rows, so it cannot go with cluster_by.")
            population = plan.population(inputs)
            assert population is not None
            return replace(plan, scheme=population.scheme, block=population.block)
        if plan.scheme in SCHEMES[:-2] or (plan.cluster_by, plan.strata, plan.block) != (None, None, None):
            raise InputError("Only a fit to data can be resampled by rows, clusters, strata or blocks.")
        if plan.scheme != "simulator" and inputs.spec.moments_cov is not None:
            return replace(plan, scheme="parametric")
        if plan.scheme is None:
            raise InputError(
                "A bootstrap needs the data, or the moments' covariance. Fit again with --data or --moments-cov"
                + (", or draw from the model with --scheme simulator." if inputs.model.simulate else ".")
            )
        if inputs.model.simulate is not None:
            return replace(plan, scheme="simulator")
        if plan.scheme == "simulator" or not isinstance(inputs.model.objective, MinimumDistance) or not has_data:
            raise InputError("A parametric bootstrap needs a model with a simulator, or the moments' covariance.")
        return plan

    def population(self, inputs: Inputs) -> Population | None:
        if self.scheme in ("parametric", "simulator"):
            return None
        spec = (
            inputs.spec
            if self.cluster_by is None
            else replace(inputs.spec, cluster_by=self.cluster_by, covariance=None)
        )
        return Population.of(inputs.context, sampling_of(inputs.context, spec), self.scheme, self.strata, self.block)

    def record(self) -> Record:
        return asdict(self)

    def continues(self, earlier: Record) -> bool:
        return {**earlier, "replications": 0} == {**self.record(), "replications": 0}
