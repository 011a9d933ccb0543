"""A model's parameters as a specification sets them: starts, bounds, and which are held."""

from collections.abc import Mapping
from dataclasses import replace

from mindist.estimators.criteria.preflight import linear_coefficients
from mindist.estimators.space.constrained import ConstrainedMap, map_of
from mindist.estimators.space.parameter_map import ParameterMap
from mindist.problem.context import Context, model_of
from mindist.problem.errors import require_choice
from mindist.problem.model import Model
from mindist.problem.parameter import Parameter, as_number
from mindist.problem.specification import Specification
from mindist.problem.vectors import unpacked


def set_parameters(
    model: Model, spec: Specification, declared: Mapping[str, Parameter], complete: bool = True
) -> dict[str, Parameter]:
    """Unless those declared are `complete`, the specification may name others too."""
    values, fix, free = (unpacked(model.groups, each) for each in (spec.values, spec.fix, dict.fromkeys(spec.free)))
    ends = [unpacked(model.groups, {name: pair[end] for name, pair in spec.bounds.items()}) for end in (0, 1)]
    for name in values if complete else ():
        require_choice("parameter or option", name, [*declared, *model.options])
    for name in (*fix, *free, *ends[0]) if complete else ():
        require_choice("parameter", name, declared)
    parameters, not_negative = {}, {name for group in model.groups.values() for name in group.not_negative}
    for name, each in declared.items():
        lower, upper = ends[0].get(name, each.lower), ends[1].get(name, each.upper)
        lower = max(lower, 0) if name in not_negative else lower
        start = values.get(name, min(max(each.start, lower), upper)) if fix.get(name) is None else fix[name]
        fixed = name in fix or (each.fixed and name not in free)
        parameters[name] = replace(
            each, start=as_number(f"Parameter {name!r}", start), lower=lower, upper=upper, fixed=fixed
        )
    return parameters


def coefficients(context: Context, spec: Specification) -> dict[str, Parameter]:
    """Those of the model's regressors. Without data to name them, they are those that were given values."""
    model = model_of(context)
    given = [
        name for name in {**spec.values, **spec.fix} if name not in (*model.parameters, *model.scalars, *model.options)
    ]
    linear = dict.fromkeys(found := linear_coefficients(context) or given, Parameter(0))
    every = set_parameters(model, spec, model.scalars | linear, complete=model.main_table in context.tables)
    return {name: every[name] for name in found}


def feasible_map(model: Model, spec: Specification, parameters: dict[str, Parameter]) -> ParameterMap:
    """A start that breaks a constraint is refused, unless it does so by rounding, or for a value that was fixed."""
    space = map_of(parameters, model.groups, model.objective.constraints if model.objective else ())
    if not isinstance(space, ConstrainedMap) or space.place(space.start) is not None:
        return space
    excused = not space.broken(space.start, 1).any() or any(each is not None for each in spec.fix.values())
    if not excused or (start := space.nearest(space.start)) is None:
        raise space.refusal()
    return space.but({name: replace(parameters[name], start=x) for name, x in space.params(start).items()}, {})
