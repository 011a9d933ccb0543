"""The three ways to tie parameters to data.

Any function given here may take a last argument, `context`, to reach the model's options, other
tables, stages, random numbers and inner loop.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from mindist.problem import limits
from mindist.problem.errors import InputError
from mindist.problem.parameter import Parameter
from mindist.problem.types import Function


def check_parameters(parameters: Mapping[str, Parameter]) -> None:
    if not isinstance(parameters, Mapping):
        raise InputError("parameters must map each name to a Parameter, as in {'beta': md.Parameter(0.9)}.")
    limits.require_within("parameters", len(parameters), limits.PARAMETERS)
    for name, parameter in parameters.items():
        if not isinstance(name, str) or not isinstance(parameter, Parameter):
            raise InputError(f"Parameter {name!r} needs a text name and a value made by md.Parameter(...).")
        parameter.check(name)


@dataclass(frozen=True, eq=False)
class Objective:
    """What the three kinds share.

    Attributes:
        penalty: `penalty(p)` gives numbers whose squares are added to the objective.
        step: The difference step as a share of each parameter's size, for moments that jump. By
            default the search measures how rough they are.
    """

    parameters: Mapping[str, Parameter]
    _: KW_ONLY
    penalty: Function | None = None
    step: float | None = None

    def __post_init__(self) -> None:
        check_parameters(self.parameters)
        if self.step is not None and not 0 < self.step < 1:
            raise InputError(f"step is a share of each parameter's size, between 0 and 1; got {self.step}.")


@dataclass(frozen=True, eq=False)
class MinimumDistance(Objective):
    """Classical minimum distance, simulated moments and indirect inference.

    Attributes:
        model_moments: `model_moments(p)` gives a dict, a Series or a 1-D array.
        data_moments: `data_moments(data)` gives the same. Not needed if `fit` is given `moments`.
        optional: Model moments that are targeted only if the data has them; `True` for all.
        per_unit: Keys whose values are arrays with an entry for each unit of the data. They are
            rebuilt in each draw, never recentred, and stored only as a summary.
        simulation_ratio: Simulated observations for each real one, if the model holds its own random
            draws. Noise from `context.random()` is measured instead.
    """

    model_moments: Function
    data_moments: Function | None = None
    _: KW_ONLY
    optional: Sequence[str] | bool = ()
    per_unit: Sequence[str] = ()
    simulation_ratio: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.simulation_ratio is not None and not self.simulation_ratio > 0:
            raise InputError(f"simulation_ratio must be positive; got {self.simulation_ratio}.")


@dataclass(frozen=True, eq=False)
class GMM(Objective):
    """The generalised method of moments.

    Attributes:
        conditions: `conditions(p, data)` gives a row for each observation, a column for each condition.
        residuals: With `instruments`, an alternative to `conditions`: `residuals(p, data)` gives one
            error for each observation. This form starts from 2SLS, and allows homoskedastic errors.
        instruments: `instruments(data)` gives a row for each observation.
    """

    conditions: Function | None = None
    _: KW_ONLY
    residuals: Function | None = None
    instruments: Function | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        given = (self.conditions is not None, self.residuals is not None, self.instruments is not None)
        if given not in ((True, False, False), (False, True, True)):
            raise InputError("GMM takes either conditions=, or both residuals= and instruments=.")


@dataclass(frozen=True, eq=False)
class Likelihood(Objective):
    """Maximum likelihood. `loglikelihood(p, data)` gives one value for each observation."""

    loglikelihood: Function


def role_of(objective: Objective) -> str:
    """The name of the function that an evaluation calls."""
    if isinstance(objective, GMM):
        return "conditions" if objective.conditions else "residuals"
    return "loglikelihood" if isinstance(objective, Likelihood) else "model_moments"
