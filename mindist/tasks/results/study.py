"""A finished search as an Optuna study, made from what its run stores."""

import math
from typing import Any

import pandas as pd

from mindist.estimators.search.multistart import SearchRecord


def outer_study(search: SearchRecord, evaluations: pd.DataFrame | None) -> Any:
    """Each trial's attribute `phase` is `screen`, `search`, or `polish` for the finished best optimum."""
    from mindist.estimators.search.starts import study_of

    trials: list[tuple[dict[str, float], float | None, dict[str, Any]]] = []
    if evaluations is not None and search.starts:
        names, screened = list(search.starts[0].start), evaluations[evaluations["phase"] == "screen"]
        points = screened[[f"parameter:{name}" for name in names]].to_numpy().tolist()
        for point, value in zip(points, screened["objective"].tolist(), strict=True):
            trials.append(
                (dict(zip(names, point, strict=True)), None if math.isnan(value) else value, {"phase": "screen"})
            )
    for each in search.starts:
        about = {"phase": "search", "start": each.start, "pulled": each.pulled, "evaluations": each.evaluations}
        trials.append((each.params or each.start, each.objective, about))
    trials += [(each.params, each.objective, {"phase": "polish"}) for each in search.optima[:1]]
    return study_of(trials)
