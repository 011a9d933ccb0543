"""The inverse demand for immediacy, p_h − p_l = θ − σ log(x_h/x_l) (2.13), and the instruments that identify σ."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from mindist import Context, InputError, Outcome, SolveError
from mindist.data.trades.calendar import is_open
from mindist.models.immediacy.timeline import Timeline
from mindist.tools import Array, Params, regress

INSTRUMENTS = {
    "binary": ("early", "late", ()),
    "second-binary": ("second_early", "second_late", ()),
    "volume": ("before", "after", ("customer_volume",)),
    "number": ("before", "after", ("customer_trades",)),
    "both": ("before", "after", ("customer_volume", "customer_trades")),
}
"""The two periods that each uses, and its high-frequency series. Without any, the later period is the instrument."""
SHARES = {"volume": "agency_share", "number": "agency_share_number", "customer-volume": "agency_share_customer"}


def prices_and_shares(daily: pd.DataFrame, share: str) -> pd.DataFrame:
    """The days in order, with the premium p_h − p_l and log(x_h/x_l), which are missing where undefined."""
    if SHARES[share] not in daily:
        raise InputError(f"share={share} needs the column {SHARES[share]!r} in the daily table.")
    agency = daily[SHARES[share]].where(daily[SHARES[share]].between(0, 1, inclusive="neither"))
    premium = daily["principal_cost"] - daily["agency_cost"]
    series = daily.assign(premium=premium, agency=agency, log_ratio=np.log((1 - agency) / agency))
    return series.sort_values("date", ignore_index=True)


def estimation_days(series: pd.DataFrame, instrument: str, timeline: Timeline) -> pd.DataFrame:
    """The days that an instrument uses. High-frequency series are in logs, less their month's and weekday's effects."""
    first, second, columns = INSTRUMENTS[instrument]
    if absent := [name for name in columns if name not in series]:
        raise InputError(f"instrument={instrument} needs the column {absent[0]!r} in the daily table.")
    usable = series[["premium", "log_ratio"]].notna().all(axis=1) & series[list(columns)].gt(0).all(axis=1)
    if columns:
        usable &= is_open(series["date"]) & ~series["date"].isin(timeline.half_days)
    periods = {name: usable & series["date"].between(*timeline.windows[name]) for name in (first, second)}
    for name, rows in periods.items():
        if rows.sum() < 2:
            raise InputError(
                f"The data has {rows.sum()} usable days from {timeline.windows[name][0].date()} to "
                f"{timeline.windows[name][1].date()}. Choose another period with --set {name}=FIRST,LAST."
            )
    days = series.assign(later=periods[second].astype(float))[periods[first] | periods[second]]
    seasons = pd.get_dummies(
        pd.DataFrame({"month": days["date"].dt.month, "day": days["date"].dt.day_of_week}).astype(str)
    )
    adjusted = {name: _unexplained(np.log(days[name].to_numpy(float)), seasons.to_numpy(float)) for name in columns}
    return (
        days[["date", "premium", "log_ratio", "later"]]
        .assign(**adjusted, day=np.arange(len(days)))
        .reset_index(drop=True)
    )


def _unexplained(values: Array, controls: Array) -> Array:
    return np.asarray(values - controls @ np.linalg.lstsq(controls, values)[0])


@dataclass(frozen=True, eq=False)
class Equation:
    """Demand on some days, net of its constant and, with high-frequency instruments, of its shift after the crisis.

    The instruments are orthonormal, so identity weights give two-stage least squares.
    """

    premium: Array
    log_ratio: Array
    instruments: pd.DataFrame

    @classmethod
    def on(cls, days: pd.DataFrame, instrument: str) -> "Equation":
        names = list(INSTRUMENTS[instrument][2])
        controls = days.assign(constant=1.0)[["constant", *["later"] * bool(names)]].to_numpy()
        net = _unexplained(days[["premium", "log_ratio", *(names or ["later"])]].to_numpy(), controls)
        basis, triangle = np.linalg.qr(net[:, 2:])
        if (np.abs(np.diag(triangle)) < 1e-9).any():
            raise SolveError("the instruments do not vary, or not apart from each other")
        basis *= np.sign(np.diag(triangle)) * np.sqrt(len(days))
        return cls(net[:, 0], net[:, 1], pd.DataFrame(basis, columns=names or ["later"]))


def _equation(context: Context) -> Equation:
    return Equation.on(context.data, context.options["instrument"])


def residuals(p: Params, data: pd.DataFrame, context: Context) -> Array:
    equation = context.cached(_equation)
    return equation.premium + p["sigma"] * equation.log_ratio


def instruments(data: pd.DataFrame, context: Context) -> pd.DataFrame:
    return context.cached(_equation).instruments


def closed_form(days: pd.DataFrame, instrument: str) -> dict[str, float]:
    """σ by two-stage least squares (2.14), with the paper's standard error, which takes days as independent.

    For a binary instrument that is the usual one, which equals the formula of Appendix 2.D.1. For the others it is the
    larger of the usual and the robust one.
    """
    equation, names = Equation.on(days, instrument), list(INSTRUMENTS[instrument][2])
    z, count = equation.instruments.to_numpy(), len(days)
    controls = {"later": days["later"]} if names else {}
    excluded = days[names or ["later"]]
    second = regress(days["premium"], controls, endogenous={"log_ratio": days["log_ratio"]}, instruments=excluded)
    first = regress(days["log_ratio"], {**controls, **dict(excluded.items())})
    errors, explained = second.residuals, np.sum((z.T @ equation.log_ratio) ** 2) / count
    usual = np.sqrt(errors @ errors / (count - len(second.params)) / explained)
    found = {
        "sigma": -second.params["log_ratio"],
        "sigma (s.e.)": max(usual, second.std_errors["log_ratio"]) if names else usual,
        "constant": second.params["intercept"],
        "post-crisis": second.params.get("later", np.nan),
        "days": count,
        "first-stage F": explained / z.shape[1] / (first.residuals @ first.residuals / (count - len(first.params))),
    }
    for name in excluded:
        found |= {f"first stage: {name}": first.params[name], f"first stage: {name} (s.e.)": first.std_errors[name]}
    if z.shape[1] > 1:
        sargan = np.sum((z.T @ errors) ** 2) / (errors @ errors)
        found |= {"Sargan": sargan, "Sargan p-value": chdtrc(z.shape[1] - 1, sargan)}
    return {name: float(value) for name, value in found.items()}


def every_instrument(context: Context) -> Outcome:
    """σ by each instrument, with the first stages and Sargan's test (Tables 2.4.1, 2.D.1 and 2.D.2)."""
    columns: dict[str, Any] = {}
    notes, timeline = [], Timeline.of(context)
    for name in INSTRUMENTS:
        try:
            columns[name] = closed_form(estimation_days(context.tables["series"], name, timeline), name)
        except (InputError, SolveError) as error:
            notes.append(f"There is no estimate by the instrument {name}: {error}")
        else:
            if columns[name]["first-stage F"] < 10:
                notes.append(f"The instrument {name} is weak: its first-stage F is below 10.")
    values = {f"sigma_{name.replace('-', '_')}": found["sigma"] for name, found in columns.items()}
    return Outcome(values, {"each instrument": pd.DataFrame(columns)}, notes=notes)
