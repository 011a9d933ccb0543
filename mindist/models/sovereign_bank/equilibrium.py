"""From targets and options to the steady state and the first-order solution around it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import pandas as pd

from mindist import Context, InputError, SolveError
from mindist.linear import Equations, LinearSystem, StateSpace
from mindist.models.sovereign_bank.economy import CALIBRATED, check_ranges, given, reading
from mindist.models.sovereign_bank.equations import Economy, Period, definitions, equations
from mindist.models.sovereign_bank.steady_state import VARIABLES, Infeasible, calibrate, require_interior, steady_state
from mindist.tools import Params

REPORTED = (
    *("Y", "C", "Cn", "Ci", "I", "H", "K", "q", "phi_i", "phi_n", "qb"),
    *("spread", "liq", "pi", "R", "b", "b_real", "Bg", "d", "T", "Psi", "Ni"),
)
ADVERSE = {"tfp": -1, "haircut": 1}
"""The sign of each shock in the paper's figures."""


@dataclass(frozen=True)
class Equilibrium:
    """All parameters, and their steady state."""

    economy: Economy
    steady: dict[str, float]

    @classmethod
    def unchecked(cls, p: Params, options: Mapping[str, Any]) -> "Equilibrium":
        economy, overrides = reading(p, options), given(options)
        if len(overrides) < len(CALIBRATED):
            p, steady = calibrate(economy)
        economy = economy._replace(p={**p, **overrides})
        return cls(economy, steady_state(economy) if overrides else steady)

    @classmethod
    def of(cls, p: Params, options: Mapping[str, Any]) -> "Equilibrium":
        found = cls.unchecked(p, options)
        require_interior(found.steady)
        return found

    def system(self, **changes: float) -> LinearSystem:
        """`changes` are to parameters that leave the steady state alone: persistence and the rules' responses."""
        p = {**self.economy.p, "Psi_bar": self.steady["Psi"], "phi_i_bar": self.steady["phi_i"], **changes}
        return _recorded(self.economy.printed, self.economy.face_value).linearise(self.steady, p)


@cache
def _recorded(printed: bool, face_value: bool) -> Equations:
    def read(lag: Period, now: Period, lead: Period, shock: Period, p: Params) -> dict[str, Any]:
        return equations(lag, now, lead, shock, Economy(p, printed, face_value))

    return Equations(read, VARIABLES, tuple(ADVERSE), definitions=definitions)


def solve(p: Params, options: Mapping[str, Any]) -> StateSpace:
    return Equilibrium.of(p, options).system().solve()


def responses(solution: StateSpace, shock: str, periods: int) -> pd.DataFrame:
    """To an adverse innovation of one standard deviation, in per cent of the steady state."""
    # Adding zero turns −0.0 into 0.0.
    return ADVERSE[shock] * solution.responses(shock, periods, percent=True) + 0.0


def check(p: Params, context: Context) -> None:
    overrides = given(context.options)
    check_ranges({**p, **overrides})
    found = None
    try:
        found = Equilibrium.unchecked(p, context.options)
        require_interior(found.steady)
    except Infeasible as error:
        value = "" if error.value is None else f"; it comes to {error.value:.4g}"
        message = f"These {'parameters' if overrides else 'targets'} have no valid steady state: {error}{value}."
        with suppress(SolveError):
            if found and (roots := found.system().roots).verdict != "unique":
                message += f" Around it, the verdict is {roots}."
        raise InputError(message) from None
