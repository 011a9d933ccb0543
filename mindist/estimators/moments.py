"""Named vectors of moments, from whatever a model's function returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mindist.problem import limits
from mindist.problem.errors import InputError, listing
from mindist.problem.types import Array, Indices

Names = tuple[str, ...]
_FLOAT = np.dtype(float)


class Moments(NamedTuple):
    """Aggregate moments, and blocks with an entry for each unit. `names` is `None` for a bare array."""

    names: Names | None
    values: Array
    blocks: tuple[Array, ...] = ()


@lru_cache(maxsize=16)
def numbered(count: int) -> Names:
    return tuple(f"m{index + 1}" for index in range(count))


def as_array(role: str, value: Any) -> Array:
    try:
        if np.iscomplexobj(value):
            return np.where(np.imag(value) == 0, np.real(value), np.nan)
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{role} must give numbers; got a {type(value).__name__} of something else.") from None


def as_moments(role: str, value: Any, per_unit: Sequence[str] = ()) -> Moments:
    """Flatten a dict, a Series or an array. An array under the key `a` gives `a[0]`, `a[1]`, ..."""
    if value is None:
        raise InputError(f"{role} returned None. Return a dict, a Series or a 1-D array.")
    if type(value) is np.ndarray and value.ndim == 1 and value.dtype is _FLOAT:
        return Moments(None, value)
    if isinstance(value, pd.Series):
        names = None if isinstance(value.index, pd.RangeIndex) else labels(value.index.tolist())
        return Moments(names, as_array(role, value.to_numpy()))
    if not isinstance(value, Mapping):
        values = np.atleast_1d(as_array(role, value))
        if values.ndim > 1:
            raise InputError(f"{role} gave the shape {values.shape}. Return a dict, a Series or a 1-D array.")
        return Moments(None, values)
    if absent := [key for key in per_unit if key not in value]:
        raise InputError(f"{role} lacks the per-unit moments {listing(absent)}.")
    blocks = tuple(as_array(role, value[key]).ravel() for key in per_unit)
    entries = {key: each for key, each in value.items() if key not in per_unit} if per_unit else value
    if all(isinstance(each, float) for each in entries.values()):
        return Moments(labels(list(entries)), np.fromiter(entries.values(), float, len(entries)), blocks)
    flat: dict[str, float] = {}
    for key, each in zip(labels(list(entries)), entries.values(), strict=True):
        array = as_array(role, each)
        if array.ndim == 0:
            flat[key] = float(array)
        else:
            flat.update((f"{key}[{index}]", number) for index, number in enumerate(array.ravel()))
    return Moments(tuple(flat), np.fromiter(flat.values(), float, len(flat)), blocks)


def labels(keys: list[Any]) -> Names:
    if set(map(type, keys)) <= {str}:
        return tuple(keys)
    return tuple(",".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in keys)


def require_distinct(role: str, names: Names) -> None:
    limits.require_within("moments", len(names), limits.MOMENTS)
    if len(set(names)) < len(names):
        repeated = pd.Index(names)[pd.Index(names).duplicated()].unique()
        raise InputError(f"{role} names these moments twice: {listing(repeated)}. Give each its own name.")


class Picker:
    """Puts a function's moments in a fixed order: by name, or by position if either side has no names.

    `everything` names a bare array's entries; `wanted` is the part of it that the fit uses.
    """

    def __init__(self, role: str, everything: Names, wanted: Names) -> None:
        self.role, self.everything, self.wanted = role, everything, wanted
        self._last: tuple[Names, Indices] | None = None
        self._as_they_are = False

    def __call__(self, names: Names | None, count: int) -> Indices:
        if names is None:
            if count != len(self.everything):
                raise InputError(
                    f"{self.role} gave {count} moments where {len(self.everything)} were expected. "
                    "The model and the data need the same number, at every parameter vector."
                )
            names = self.everything
        if self._last is None or (names is not self._last[0] and names != self._last[0]):
            self._as_they_are = names == self.wanted
            self._last = names, np.arange(count) if self._as_they_are else self._positions(names)
        return self._last[1]

    def taken(self, names: Names | None, values: Array) -> Array:
        """A copy of the wanted values."""
        positions = self(names, len(values))
        return values.copy() if self._as_they_are else values.take(positions)

    def _positions(self, names: Names) -> Indices:
        position = {name: index for index, name in enumerate(names)}
        if absent := [name for name in self.wanted if name not in position]:
            raise InputError(f"{self.role} lacks the moments {listing(absent)}. It gave: {listing(names)}.")
        return np.array([position[name] for name in self.wanted], dtype=np.intp)


@dataclass(frozen=True)
class Layout:
    """Which aggregate moments a fit uses (`names`), among all that the data gives (`everything`)."""

    everything: Names
    names: Names
    keep_units: bool = False

    def picker(self, role: str) -> Picker:
        return Picker(role, self.everything, self.names)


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
