"""The two cross-sectional regressions of section 4.2, with robust standard errors."""

import numpy as np
import pandas as pd

from mindist.models.two_asset.economy import MARKETS, Rates
from mindist.models.two_asset.moments import Sample
from mindist.tools import Array, Regression, regress

_FEWEST = 10
"""A regression on fewer distinct clients is left out."""


def cost_regressions(sample: Sample, model: Array) -> pd.DataFrame:
    """Eq. 4.8: each client's cost in the model on her observed one, with no intercept."""
    columns = {}
    for k, name in MARKETS.items():
        x, y = sample.cost[k - 1, sample.costed[k - 1]], model[k - 1, sample.costed[k - 1]]
        if _estimable(y, x):
            columns[name] = _column(regress(y, {"slope": x}, intercept=False))
    return pd.DataFrame(columns)


def meeting_regressions(rates: Rates) -> pd.DataFrame:
    """Table 5."""
    chi, columns = rates.chi, {}
    forms = {"quadratic": {"chi0": chi[0], "chi0²": chi[0] ** 2}, "linear": {"chi0": chi[0]}}
    for k, name in MARKETS.items():
        for form, regressors in forms.items() if _estimable(chi[k], chi[0]) else ():
            columns[f"{name}, {form}"] = _column(regress(chi[k], regressors))
    return pd.DataFrame(columns)


def _column(found: Regression) -> dict[str, float]:
    rows: dict[str, float] = {}
    for term, (estimate, error) in found.table().iterrows():
        rows |= {term: estimate, f"{term}, std error": error}
    return {**rows, "R²": found.r_squared}


def _estimable(outcome: Array, regressor: Array) -> bool:
    """Whether the regressor is known and varies, and the outcome can be squared: meeting rates may overflow."""
    distinct = len(np.unique(regressor.astype(np.float32)))
    return distinct >= _FEWEST and bool(np.isfinite(regressor).all() and 0 < outcome.max() < 1e100)
