"""The evaluator: the one place that calls a model for a solver, a derivative or inference."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from mindist.estimators.asking import Asking, drive
from mindist.problem.calling import location
from mindist.problem.errors import MindistError, ModelError, NotFinite
from mindist.problem.support.guard import GUARD
from mindist.problem.types import Array

T = TypeVar("T")
NOTHING = np.empty(0)


class Values(NamedTuple):
    """One evaluation.

    Attributes:
        gap: Model less data moments, mean conditions, or the total log likelihood.
        record: What a run may keep of it, which is nothing about a single observation.
        rows: Each observation's conditions or log likelihood.
        errors: Each observation's residual, in the instrumental form of GMM.
    """

    gap: Array
    record: Array
    rows: Array = NOTHING
    errors: Array = NOTHING
    penalty: Array = NOTHING


class Overflow(str):
    """The reason for a failure that is a number out of range, as any model gives far enough from its data."""


class Request(NamedTuple):
    """`model(x)` gives `Values`, or the reason that there are none.

    The answer is that reason, or `reduce(x, values)`, so that a batch need not hold every observation's rows.
    """

    model: Callable[[Array], Values | str]
    x: Array
    reduce: Callable[[Array, Values], Any]


Steps: TypeAlias = Asking[Request, Any, T]
"""A program that needs evaluations of a model."""


def evaluate(program: Steps[T]) -> T:
    """Answer a program's requests in this process, or in the child that guards it against a crash or a hang."""
    guard = GUARD.get()

    def answer(requests: list[Request]) -> list[Any]:
        answers = []
        for model, x, reduce in requests:
            values = (guard(model) if guard else model)(x)
            answers.append(values if isinstance(values, str) else reduce(x, values))
        return answers

    # Whatever is not finite is reported as a failure.
    with np.errstate(all="ignore"):
        return drive(program, answer)


def reason_for(error: MindistError, quote: bool) -> str:
    """A failure as a run records it. An exception's text may hold data, so it is kept only with `quote`."""
    if not isinstance(error, ModelError):
        return (Overflow if isinstance(error, NotFinite) else str)(str(error)[:300])
    cause = error.__cause__ or error
    where = f"{type(cause).__name__} at {location(cause)}"
    return (Overflow if isinstance(cause, OverflowError) else str)(f"{where}: {cause}"[:300] if quote else where)
