"""An estimator's bias, spread and coverage over simulated samples."""

import numpy as np
import pandas as pd

_LEVEL = 0.95


def covers(truth: pd.Series, interval: pd.DataFrame) -> pd.Series:
    """One or zero for each row, and NaN where there is no interval."""
    return truth.between(interval["lower"], interval["upper"]).astype(float).where(interval["lower"].notna())


def performance(rows: pd.DataFrame) -> pd.DataFrame:
    """From a row for each sample and parameter, with its `estimate`, `std_error`, `truth` and coverages."""
    groups = rows.groupby(level=1, sort=False)
    errors = rows["estimate"] - rows["truth"]
    table = {
        "truth": groups["truth"].mean(),
        "mean": groups["estimate"].mean(),
        "bias": errors.groupby(level=1, sort=False).mean(),
        "rmse": np.sqrt((errors**2).groupby(level=1, sort=False).mean()),
        "sd": errors.groupby(level=1, sort=False).std(),
        "mean_std_error": groups["std_error"].mean(),
    }
    return pd.DataFrame(table).join(groups[[name for name in rows if name.startswith("coverage")]].mean())


def rejection_rates(p_values: pd.DataFrame) -> dict[str, float]:
    """At 5%, for each test that was made."""
    return {name: float((p.dropna() <= 0.05).mean()) for name, p in p_values.dropna(axis=1, how="all").items()}


def margin_of_chance(samples: int) -> float:
    """How far a share of 95% or 5% strays in 19 studies of 20."""
    return float(1.96 * (_LEVEL * (1 - _LEVEL) / samples) ** 0.5)
