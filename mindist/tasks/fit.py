"""`fit`: estimate a model, and bootstrap it if asked."""

from typing import Unpack

from mindist.problem.model import ModelLike
from mindist.problem.options import FitOptions, declared
from mindist.problem.schema import Data
from mindist.tasks.execution.session import Environment
from mindist.tasks.phases.fitting import fit_model
from mindist.tasks.results.estimates import Fit


@declared
def fit(model: ModelLike, data: Data | None = None, **options: Unpack[FitOptions]) -> Fit:
    """Estimate a model. With `store=None` nothing is recorded.

    Args:
        model: A `Model`, an objective, a built-in's name, or `"file.py:name"`.
        data: A DataFrame or a path; for a model of several tables, a dict of them or their folder.
    """
    return fit_model(Environment.of(options), model, data, options)
