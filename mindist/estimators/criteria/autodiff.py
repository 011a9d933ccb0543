"""A model's function and its derivatives by JAX.

Each sample is traced anew, which is quick. The arrays that tracing meets become arguments, so samples of one shape
share one compilation.
"""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from mindist.problem.calling import Bound, model_error
from mindist.problem.context import model_of
from mindist.problem.errors import InputError, MindistError, ModelError
from mindist.problem.parameter import Parameter
from mindist.problem.types import Array, Function, Params

_MOST = 64
_compiled: OrderedDict[str, Function] = OrderedDict()


class Traced:
    """Of `function(p, *rest)` on one sample. One that starts warm must run step by step, and never `compiles`."""

    def __init__(self, function: Bound, rest: Callable[[], tuple[Any, ...]], compiles: bool) -> None:
        self.compiles = compiles
        self.function, self.rest, self.model = function, rest, model_of(function.context)
        self._made: dict[str, Function] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_made": {}}

    def value(self, params: Params, *rest: Any) -> Any:
        return self._run("value", self._of_vector, params)

    def jacobian(self, params: Params) -> Any:
        import jax

        return self._run("jacobian", jax.jacfwd(self._of_vector), params)

    def hessian(self, params: Params, mass: Array) -> Array:
        """Of the rows' sum under these weights."""
        import jax

        def total(vector: Any, mass: Any) -> Any:
            return jax.tree.leaves(self._of_vector(vector))[0].ravel() @ mass

        return np.asarray(self._run("hessian", jax.hessian(total), params, mass))

    def _of_vector(self, vector: Any) -> Any:
        import jax.numpy as jnp

        p, first, groups = {}, 0, self.model.groups
        for name, declared in self.model.parameters.items():
            p[name] = vector[first] if isinstance(declared, Parameter) else vector[first + groups[name].places]
            first += 1 if isinstance(declared, Parameter) else len(groups[name].entries)
        result = self.function.as_given(p, *self.rest())
        if isinstance(result, Mapping):
            # JAX would sort a plain dict.
            return OrderedDict((key, jnp.asarray(each, float)) for key, each in result.items())
        return jnp.asarray(result, float)

    def _run(self, what: str, function: Function, params: Params, *more: Array) -> Any:
        import jax

        vector = np.array([params[name] for name in self.model.scalars])
        try:
            if what not in self._made:
                self._made[what] = self._compile(function, vector, *more) if self.compiles else function
            return jax.tree.map(np.asarray, self._made[what](vector, *more))
        except MindistError as error:
            if isinstance(error, ModelError) and _meets_tracer(error):
                raise InputError(
                    f"JAX cannot differentiate {self.function.role}. Compute with jax.numpy, on columns as arrays "
                    f"(data['x'].to_numpy()), and return arrays. {str(error).splitlines()[0]}"
                ) from None
            raise
        except Exception as error:
            raise model_error(f"JAX, on the model's {self.function.role},", error) from error

    def _compile(self, function: Function, *arguments: Array) -> Function:
        """A function that branches on its parameters in Python runs step by step instead."""
        import jax

        try:
            closed, shape = jax.make_jaxpr(function, return_shape=True)(*arguments)
        except ModelError as error:
            if _meets_tracer(error):
                return function
            raise
        key = hashlib.sha256(b"".join([str(closed.jaxpr).encode(), *_constants(closed.jaxpr)])).hexdigest()
        if key not in _compiled:
            _compiled[key] = jax.jit(lambda held, *given: jax.core.eval_jaxpr(closed.jaxpr, held, *given))
            if len(_compiled) > _MOST:
                _compiled.popitem(last=False)
        run, held, form = _compiled[key], jax.device_put(list(closed.consts)), jax.tree.structure(shape)
        return lambda *given: jax.tree.unflatten(form, run(held, *given))


def _meets_tracer(error: ModelError) -> bool:
    return "Tracer" in f"{type(error.__cause__).__name__} {error}" or "Concretization" in str(error)


def _constants(jaxpr: Any) -> Iterator[bytes]:
    """All the numbers that are built into it, which its text may cut short or leave out."""
    for equation in jaxpr.eqns:
        yield from (np.asarray(each.val).tobytes() for each in equation.invars if hasattr(each, "val"))
        for setting in equation.params.values():
            for inner in setting if isinstance(setting, tuple | list) else [setting]:
                yield from (np.asarray(each).tobytes() for each in getattr(inner, "consts", ()))
                if hasattr(inner, "eqns"):
                    yield from _constants(inner)
    yield from (np.asarray(each.val).tobytes() for each in jaxpr.outvars if hasattr(each, "val"))
