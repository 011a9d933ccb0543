"""The Jacobians of a dynamic model, from its equations as they are written.

One call of the equations on arrays of complex numbers gives every derivative, exact to rounding (Squire
and Trapp 1998). Nothing is symbolic and nothing is compiled.
"""

from collections.abc import Mapping
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from mindist.estimators.first_order import LinearSystem
from mindist.estimators.state_space import ZERO
from mindist.problem.errors import InputError, SolveError, listing
from mindist.problem.types import Array, Function

_COMPLEX_STEP = 1e-30
_REAL_STEP = 1e-7


def linearise(
    equations: Function,
    steady_state: Mapping[str, float],
    shocks: Mapping[str, float],
    p: Any = None,
    *,
    definitions: Function | None = None,
) -> LinearSystem:
    """The first-order approximation of E equations(lag, now, lead, shock, p) = 0.

    Args:
        equations: Gives a residual for each variable, as a list or a dict. `lag.K`, `now.K` and `lead.K`
            are K at t−1, t and t+1, and `shock.e` is an innovation. They are arrays: use NumPy's functions.
        steady_state: Every variable's value. Variables whose lag matters are the predetermined ones.
        shocks: Each innovation's standard deviation. They are independent.
        p: Handed to the functions as it is.
        definitions: `definitions(lag, now, p)` gives a dict of further variables to report.
    """
    names, count = tuple(steady_state), len(steady_state)
    if not count:
        raise InputError("steady_state must give a value for each variable; it is empty.")
    levels, deviations = _finite("steady state", steady_state), _finite("standard deviation", shocks)
    point = np.concatenate([levels, levels, levels, np.zeros(len(shocks))])
    units = np.where(np.abs(point) > ZERO, np.abs(point), 1.0)
    steps = _steps(len(point))
    rows = iter(point[:, None] + units[:, None] * steps)
    lag, now, lead, shock = (
        SimpleNamespace(**dict(zip(each, rows, strict=False))) for each in (names, names, names, shocks)
    )
    with np.errstate(all="ignore"):
        residuals = equations(lag, now, lead, shock, p)
        defined = definitions(lag, now, p) if definitions else {}
    if not isinstance(residuals, Mapping):
        residuals = dict(enumerate(residuals, 1))
    if len(residuals) != count:
        raise InputError(f"There are {len(residuals)} equations for {count} variables. Give one for each.")
    if twice := [name for name in defined if name in steady_state]:
        raise InputError(f"{listing(twice)} cannot be both a variable and a definition. Rename one.")

    values = np.empty((count + len(defined), steps.shape[1]), dtype=complex)
    for row, each in enumerate((*residuals.values(), *defined.values())):
        values[row] = each
    slopes, at_rest = values.imag[:, :-2] / _COMPLEX_STEP, values.real[:, 0]
    _verify([*residuals, *defined], count, values, slopes, steps[:, -1].real)
    return LinearSystem(
        dict(zip((*names, *defined), (*levels.tolist(), *at_rest[count:].tolist()), strict=True)),
        tuple(shocks),
        units[:count],
        slopes[:, :count],
        slopes[:, count : 2 * count],
        slopes[:count, 2 * count : 3 * count],
        slopes[:count, 3 * count :] * deviations,
    )


def _finite(what: str, given: Mapping[str, float]) -> Array:
    values = np.fromiter(given.values(), float, len(given))
    if not np.isfinite(values).all():
        raise SolveError(f"no finite {what} for {listing(name for name in given if not np.isfinite(given[name]))}")
    return values


@cache
def _steps(count: int) -> Any:
    """An imaginary step in each argument, then a real step back and forth in all of them at once."""
    # Unequal weights, so that two wrong derivatives do not cancel.
    probe = _REAL_STEP * (1 + np.sqrt(2) * np.arange(count) ** 2 % 1)
    return np.column_stack([1j * _COMPLEX_STEP * np.eye(count), -probe, probe])


def _verify(labels: list[Any], equations: int, values: Any, slopes: Array, probe: Array) -> None:
    def where(bad: Any) -> str:
        return f"equation {listing(labels[row] for row in np.flatnonzero(bad))}"

    if not np.isfinite(values).all():
        raise SolveError(f"{where(~np.isfinite(values).all(axis=1))} is not finite at the steady state")
    size = np.abs(slopes).sum(axis=1)
    difference = (values.real[:, -1] - values.real[:, -2]) / 2
    rounding = 1e-14 * np.abs(values.real[:, 0])
    if (rough := np.abs(difference - slopes @ probe) > 1e-4 * _REAL_STEP * size + rounding).any():
        raise InputError(
            f"The derivatives of {where(rough)} disagree with its differences. It has a kink at the steady state, "
            "or uses a function that drops imaginary parts, such as abs. Write the branch that holds there."
        )
    if (unmet := np.abs(values.real[:equations, 0]) > 1e-7 * size[:equations]).any():
        raise SolveError(f"the steady state does not satisfy {where(unmet)}")
