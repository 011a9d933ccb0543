"""A model on one sample, as a function from a parameter vector to what the objective needs."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mindist.estimators.moments import Moments, Names, Picker, as_array, as_moments, labels
from mindist.estimators.space import Space
from mindist.problem.calling import Bound, call
from mindist.problem.context import Context
from mindist.problem.errors import InputError, NotFinite, listing
from mindist.problem.objectives import GMM, Likelihood, MinimumDistance, Objective
from mindist.problem.types import Array, Params

_NOTHING = np.empty(0)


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
    rows: Array = _NOTHING
    errors: Array = _NOTHING
    penalty: Array = _NOTHING


@dataclass(frozen=True)
class Layout:
    """Which aggregate moments a fit uses (`names`), among all that the data gives (`everything`)."""

    everything: Names
    names: Names
    keep_units: bool = False

    def picker(self, role: str) -> Picker:
        return Picker(role, self.everything, self.names)


class Sample(ABC):
    """`offset` is taken from the aggregate moments' gap: it recentres a bootstrap draw."""

    sees_data = True

    def __init__(self, objective: Objective, space: Space, context: Context, layout: Layout) -> None:
        self.space, self.context, self.layout = space, context, layout
        self.offset = np.zeros(len(layout.names))
        self._penalty = objective.penalty and Bound("penalty", objective.penalty, context, 1)

    @property
    def recorded(self) -> Names:
        """The names of `Values.record`."""
        return self.layout.names

    @property
    def size(self) -> int:
        """The length of `Values.gap`."""
        return len(self.layout.names)

    def __call__(self, x: Array) -> Values:
        """The caller silences NumPy's warnings: whatever is not finite is reported here."""
        values = self._compute(self.space.params(x))
        if self._penalty:
            values = values._replace(penalty=as_moments("penalty", self._penalty(self.space.params(x))).values)
        # The first test is the quicker, and can fail by overflow alone.
        if not math.isfinite(values.gap.dot(values.gap)) and not np.isfinite(values.gap).all():
            bad = [name for name, gap in zip(self.layout.names, values.gap, strict=False) if not np.isfinite(gap)]
            raise NotFinite(f"not finite: {listing(bad or ['per-unit moments'], 4)}")
        return values

    @abstractmethod
    def _compute(self, params: Params) -> Values: ...


def data_moments(objective: MinimumDistance, context: Context) -> Moments:
    if objective.data_moments is None:
        raise InputError("This model has no data_moments function. Give it one, or pass moments= (--moments).")
    computed = call("data_moments", objective.data_moments, context, context.data)
    return as_moments("data_moments", computed, objective.per_unit)


class DistanceSample(Sample):
    def __init__(
        self, objective: MinimumDistance, space: Space, context: Context, layout: Layout, data: Moments
    ) -> None:
        super().__init__(objective, space, context, layout)
        self.per_unit = tuple(objective.per_unit)
        self.block_sizes = [len(block) for block in data.blocks]
        edges = np.cumsum([len(layout.names), *self.block_sizes]).tolist()
        self._blocks = {
            key: slice(*ends) for key, ends in zip(self.per_unit, pairwise(edges), strict=True) if ends[1] > ends[0]
        }
        aggregate = data.values[layout.picker("data_moments")(data.names, len(data.values))]
        self.target = np.concatenate([aggregate, *data.blocks])
        self._function = Bound("model_moments", objective.model_moments, context, 1)
        self._pick = layout.picker("model_moments")
        self.sees_data = self._function.takes_context

    @property
    def recorded(self) -> Names:
        blocks = zip(self.per_unit, self.block_sizes, strict=True)
        if self.layout.keep_units:
            return (*self.layout.names, *(f"{key}[{i}]" for key, size in blocks for i in range(size)))
        return (*self.layout.names, *(f"{key} (root mean square gap)" for key in self._blocks))

    @property
    def size(self) -> int:
        return len(self.target)

    @cached_property
    def aim(self) -> Array:
        """The model's moments at which the gap is zero. `offset` must be set before this is first used."""
        return np.asarray(self.target + np.concatenate([self.offset, np.zeros(len(self.target) - len(self.offset))]))

    def _compute(self, params: Params) -> Values:
        moments = as_moments("model_moments", self._function(params), self.per_unit)
        fitted = moments.values.take(self._pick(moments.names, len(moments.values)))
        if not self.per_unit:
            return Values(fitted - self.aim, fitted)
        if [len(block) for block in moments.blocks] != self.block_sizes:
            raise InputError(f"model_moments and data_moments differ in the length of {listing(self.per_unit)}.")
        whole = np.concatenate([fitted, *moments.blocks])
        gap = whole - self.aim
        if self.layout.keep_units:
            return Values(gap, whole)
        blocks = (gap[rows] for rows in self._blocks.values())
        return Values(gap, np.concatenate([fitted, [(block @ block / len(block)) ** 0.5 for block in blocks]]))


class RowSample(Sample):
    """A sample whose function gives a row for each observation; `counts` are frequency weights."""

    def __init__(
        self, objective: Objective, space: Space, context: Context, layout: Layout, counts: Array | None
    ) -> None:
        super().__init__(objective, space, context, layout)
        self.counts = counts

    def observations(self, rows: Array) -> float:
        return float(len(rows) if self.counts is None else self.counts.sum())

    def total(self, rows: Array) -> Array:
        if self.counts is None:
            return np.asarray(rows.sum(axis=0))
        if len(rows) != len(self.counts):
            raise InputError(
                f"The model gave {len(rows)} rows for data with {len(self.counts)}. "
                "Frequency weights need one row for each row of the data."
            )
        return np.asarray(self.counts @ rows)


def as_columns(role: str, value: Any) -> tuple[Names | None, Array]:
    """A DataFrame, a dict of columns or an array, as names and a matrix."""
    names = None
    if isinstance(value, dict):
        names = labels(list(value))
        columns = [as_array(role, column) for column in value.values()]
        if len({column.shape for column in columns}) != 1:
            raise InputError(f"{role} gave columns of different lengths.")
        value = np.column_stack(columns)
    elif isinstance(value, pd.DataFrame) and not isinstance(value.columns, pd.RangeIndex):
        names = labels(value.columns.tolist())
    rows = as_array(role, value)
    if rows.ndim not in (1, 2) or len(rows) < 2:
        raise InputError(f"{role} gave the shape {rows.shape}. Return a row for each observation, not a total.")
    return names, rows.reshape(len(rows), -1)


class ConditionSample(RowSample):
    def __init__(self, objective: GMM, space: Space, context: Context, layout: Layout, counts: Array | None) -> None:
        super().__init__(objective, space, context, layout, counts)
        self._pick = layout.picker("conditions")
        self.instruments: Array | None = None
        if objective.instruments is not None:
            given = call("instruments", objective.instruments, context, context.data)
            self.instruments = self._columns("instruments", given)
        self._role = "conditions" if objective.conditions else "residuals"
        function = objective.conditions or objective.residuals
        assert function is not None
        self._function = Bound(self._role, function, context, 2)

    def _columns(self, role: str, value: Any) -> Array:
        names, rows = as_columns(role, value)
        return np.asfortranarray(rows[:, self._pick(names, rows.shape[1])])

    def _compute(self, params: Params) -> Values:
        result, errors = self._function(params, self.context.data), _NOTHING
        if self.instruments is None:
            rows = self._columns("conditions", result)
        else:
            errors = as_array("residuals", result).ravel()
            if len(errors) != len(self.instruments):
                raise InputError(f"residuals gave {len(errors)} rows, and instruments {len(self.instruments)}.")
            rows = self.instruments * errors[:, None]
        means = self.total(rows) / self.observations(rows)
        return Values(means - self.offset, means, rows - self.offset if self.offset.any() else rows, errors)


class LikelihoodSample(RowSample):
    def __init__(
        self, objective: Likelihood, space: Space, context: Context, layout: Layout, counts: Array | None
    ) -> None:
        super().__init__(objective, space, context, layout, counts)
        self._function = Bound("loglikelihood", objective.loglikelihood, context, 2)

    def _compute(self, params: Params) -> Values:
        _, rows = as_columns("loglikelihood", self._function(params, self.context.data))
        if rows.shape[1] != 1:
            raise InputError(f"loglikelihood gave the shape {rows.shape}. Return one value for each observation.")
        if self.counts is not None and len(rows) == len(self.counts):
            # A cell that nobody chose may have no chance at all.
            rows = np.where(self.counts[:, None] > 0, rows, 0.0)
        total = self.total(rows)
        return Values(total, total, rows)
