"""The days on which the US bond market is open."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from mindist.problem.errors import InputError


@cache
def _holidays() -> Any:
    from pandas.tseries.holiday import GoodFriday, USFederalHolidayCalendar

    calendar = USFederalHolidayCalendar(rules=[*USFederalHolidayCalendar.rules, GoodFriday])
    days = calendar.holidays("1980-01-01", "2099-12-31")
    # The market does not close on a Friday for a New Year's Day or Veterans Day that falls on Saturday.
    return days[~days.strftime("%m-%d").isin(["12-31", "11-10"])].to_numpy().astype("datetime64[D]")


def is_open(days: Any) -> Any:
    """Whether each is a weekday, and neither a federal holiday nor Good Friday."""
    return np.is_busday(np.asarray(days).astype("datetime64[D]"), holidays=_holidays())


def open_days_after(days: Any, count: int) -> Any:
    return np.busday_offset(np.asarray(days).astype("datetime64[D]"), count, roll="forward", holidays=_holidays())


def as_day(name: str, text: str) -> np.datetime64:
    """A setting that is a date."""
    try:
        return np.datetime64(pd.to_datetime(str(text), format="%Y-%m-%d").date(), "D")
    except ValueError:
        raise InputError(f"{name} must be a date written YYYY-MM-DD; got {text!r}.") from None


def on_days(table: pd.DataFrame) -> pd.DataFrame:
    """Without a time of day in `date`, which would split a day's rows, and put those of a period's last day past it."""
    return table.assign(date=table["date"].dt.normalize())
