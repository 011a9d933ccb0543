"""The Jacobians of a dynamic model, from its equations as they are written."""

from collections.abc import Iterable, Mapping, Sequence
from types import SimpleNamespace

import numpy as np

from mindist.problem.errors import InputError, SolveError, listing
from mindist.problem.support.kernels import kernel
from mindist.problem.types import Array, Function, Indices, Params
from mindist.tools.first_order import LinearSystem
from mindist.tools.state_space import ZERO
from mindist.tools.tape import Tape, Term, replay

_NOT_FINITE, _UNMET = 2, 1


class _Parameters(dict[str, Term]):
    """Learns the parameters' names as the equations ask for them."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape

    def __missing__(self, name: str) -> Term:
        self[name] = self.tape.record()
        return self[name]

    def get(self, name: str, default: object = None) -> Term:
        """A default would silently stand in for the value that is given later."""
        return self[name]


class Equations:
    """The model E equations(lag, now, lead, shock, p) = 0. The functions run once, here, and are recorded.

    Args:
        equations: Gives a residual for each variable, as a list or a dict. `lag.K`, `now.K` and `lead.K` are
            K at t−1, t and t+1, `shock.e` is an innovation, and `p["beta"]` a parameter. It may use
            arithmetic, and NumPy's `exp`, `log` and `sqrt`.
        variables: Their names. Those whose lag matters are the predetermined ones.
        shocks: The names of independent innovations, each of variance one.
        definitions: `definitions(lag, now, p)` gives a dict of further variables to report.
    """

    def __init__(
        self,
        equations: Function,
        variables: Sequence[str],
        shocks: Sequence[str],
        *,
        definitions: Function | None = None,
    ) -> None:
        for role, names in (("variables", variables), ("shocks", shocks)):
            if isinstance(names, str) or not len(names) or len(set(names)) < len(names):
                raise InputError(f"{role} must be a list of one or more different names; got {names!r}.")
        self.variables, self.shocks = tuple(variables), tuple(shocks)
        tape = Tape()
        lag, now, lead, shock = [
            SimpleNamespace(**{name: tape.record() for name in names})
            for names in (variables, variables, variables, shocks)
        ]
        self._inputs, p = len(tape.steps), _Parameters(tape)
        residuals = equations(lag, now, lead, shock, p)
        defined = definitions(lag, now, p) if definitions else {}
        if not isinstance(residuals, Mapping):
            residuals = dict(enumerate(residuals if isinstance(residuals, Iterable) else [residuals], 1))
        if len(residuals) != len(variables):
            raise InputError(f"There are {len(residuals)} equations for {len(variables)} variables. Give one for each.")
        if twice := [name for name in defined if name in variables]:
            raise InputError(f"{listing(twice)} cannot be both a variable and a definition. Rename one.")
        self._labels, self._reported = (*residuals, *defined), (*variables, *defined)
        self._outputs = np.array([tape.step_of(each) for each in (*residuals.values(), *defined.values())])
        self._parameters, self._slots = tuple(p), np.array([each.step for each in p.values()], dtype=np.intp)
        self._steps, self._values = np.array(tape.steps), np.array(tape.values)

    def linearise(self, steady_state: Params, p: Params) -> LinearSystem:
        """The first-order approximation, in levels. `SolveError` names an equation that the steady state fails."""
        count, levels = len(self.variables), _taken("steady_state", steady_state, self.variables)
        values = self._values.copy()
        values[: 3 * count], values[self._slots] = levels * 3, _taken("p", p, self._parameters)
        jacobian = replay(self._steps, values, self._outputs, self._inputs)
        found = values[self._outputs]
        units, faults, worst = _rescale(jacobian, values[:count], found)
        if worst:
            where = listing(label for label, fault in zip(self._labels, faults, strict=True) if fault == worst)
            problem = "is not finite at" if worst == _NOT_FINITE else "does not hold at"
            raise SolveError(f"equation {where} {problem} the steady state")
        at_rest = dict(zip(self._reported, levels + found[count:].tolist(), strict=True))
        return LinearSystem(at_rest, self.shocks, units, jacobian)


def _taken(role: str, given: Params, names: Sequence[str]) -> list[float]:
    try:
        return [given[name] for name in names]
    except KeyError:
        raise InputError(f"{role} lacks {listing(name for name in names if name not in given)}.") from None


@kernel
def _rescale(jacobian: Array, levels: Array, found: Array) -> tuple[Array, Indices, int]:
    """Measure each variable in units of its steady state. Gives those, each row's fault, and the worst of them."""
    count, worst = len(levels), 0
    units, faults = np.empty(count), np.zeros(len(found), np.intp)
    for column in range(count):
        units[column] = abs(levels[column]) if abs(levels[column]) > ZERO else 1.0
    for row in range(len(found)):
        size = 0.0
        for column in range(jacobian.shape[1]):
            if column < 3 * count:
                jacobian[row, column] *= units[column % count]
            size += abs(jacobian[row, column])
        if not np.isfinite(size + found[row]):
            faults[row] = _NOT_FINITE
        elif row < count and abs(found[row]) > 1e-7 * size:
            faults[row] = _UNMET
        worst = max(worst, faults[row])
    return units, faults, worst
