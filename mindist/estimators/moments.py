"""Named vectors of moments, from whatever a model's function returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mindist.estimators.labels import Axes, axes_of, entries, in_levels_of, is_default, is_labelled, positions
from mindist.problem import limits
from mindist.problem.errors import InputError, listing
from mindist.problem.types import Array, Indices

Names = tuple[str, ...]
Labelling = Mapping[str | None, Axes]
"""The labels of each array in a dict of moments, under its key; those of the whole are under `None`."""
_FLOAT = np.dtype(float)
_UNLABELLED: Labelling = {}


class Moments(NamedTuple):
    """Aggregate moments, and blocks with an entry for each unit. `names` is `None` for a bare array."""

    names: Names | None
    values: Array
    blocks: tuple[Array, ...] = ()
    axes: Labelling = _UNLABELLED


@lru_cache(maxsize=16)
def numbered(count: int) -> Names:
    return tuple(f"m{index + 1}" for index in range(count))


def as_array(role: str, value: Any) -> Array:
    """What is masked is missing."""
    try:
        if isinstance(value, list | tuple) and any(hasattr(each, "mask") or hasattr(each, "cpu") for each in value):
            return np.array([as_array(role, each) for each in value])
        if hasattr(type(value), "detach"):
            value = value.detach().cpu().numpy()
        if isinstance(value, np.ma.MaskedArray):
            return np.where(np.ma.getmaskarray(value), np.nan, as_array(role, value.data))
        if isinstance(value, pd.DataFrame) and value.dtypes.ne(_FLOAT).any():
            return np.column_stack([as_array(role, column) for _, column in value.items()])
        if np.iscomplexobj(value):
            return np.where(np.imag(value) == 0, np.real(value), np.nan)
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{role} must give numbers; got a {type(value).__name__} of something else.") from None


def as_moments(role: str, value: Any, per_unit: Sequence[str] = (), like: Labelling = _UNLABELLED) -> Moments:
    """Flatten a dict, a Series or an array. An array under the key `a` gives `a[0]`, `a[1]`, ...

    Where it has labels, its entries are first put in the order of those in `like`.
    """
    if value is None:
        raise InputError(f"{role} returned None. Return a dict, a Series or a 1-D array.")
    if type(value) is np.ndarray and value.ndim == 1 and value.dtype is _FLOAT:
        return Moments(None, value)
    if isinstance(value, pd.DataFrame):
        value = value.stack(list(range(value.columns.nlevels)))
    if isinstance(value, pd.Series):
        return _of_series(role, value, like.get(None, ()))
    if not isinstance(value, Mapping):
        values = np.atleast_1d(as_array(role, value))
        if values.ndim > 1:
            raise InputError(f"{role} gave the shape {values.shape}. Return a dict, a Series or a 1-D array.")
        return Moments(None, values)
    if absent := [key for key in per_unit if key not in value]:
        raise InputError(f"{role} lacks the per-unit moments {listing(absent)}.")
    blocks = tuple(_block(role, key, value[key], like.get(key, ())) for key in per_unit)
    axes: dict[str | None, Axes] = {key: own for key in per_unit if (own := axes_of(value[key]))}
    given = {key: each for key, each in value.items() if key not in per_unit} if per_unit else value
    if all(isinstance(each, float) for each in given.values()):
        if given and not per_unit and str(next(iter(given))).isdigit() and all(str(key).isdigit() for key in given):
            return _of_series(role, pd.Series(list(given.values()), pd.Index(list(given))), like.get(None, ()))
        return Moments(labels(list(given)), np.fromiter(given.values(), float, len(given)), blocks, axes)
    flat: dict[str, float] = {}
    for key, each in zip(labels(list(given)), given.values(), strict=True):
        if own := axes_of(each):
            axes[key] = own
        if (array := _numbers(role, each)).ndim == 0:
            flat[key] = float(array)
        elif (places := _places(role, key, own, like.get(key, ()))) is None:
            flat.update((f"{key}[{index}]", number) for index, number in enumerate(array.ravel()))
        else:
            numbers = array.ravel()
            flat.update((f"{key}[{index}]", numbers[place]) for index, place in enumerate(places) if place >= 0)
            if (places >= 0).sum() < len(numbers):
                extra = enumerate(entries(own))
                flat.update((f"{key}[{text!r}]", numbers[place]) for place, text in extra if place not in places)
    return Moments(tuple(flat), np.fromiter(flat.values(), float, len(flat)), blocks, axes)


def _numbers(role: str, value: Any) -> Array:
    return as_array(role, list(value.values()) if isinstance(value, Mapping) else value)


def _places(role: str, key: str, own: Axes, wanted: Axes) -> Indices | None:
    if (places := positions(own, wanted)) is not None and len(places) and (places < 0).all():
        raise InputError(
            f"{role} labels {key} with {listing(entries(own), 4)}, and not with {listing(entries(wanted), 4)}. Give "
            "both sides the same labels; or, to match them by position, take one side's off with .to_numpy()."
        )
    return places


def _block(role: str, key: str, value: Any, wanted: Axes) -> Array:
    """Every entry, in the wanted order."""
    numbers, own = _numbers(role, value).ravel(), axes_of(value)
    if (places := _places(role, key, own, wanted)) is None:
        return numbers
    if len(places) != len(numbers) or (places < 0).any():
        raise InputError(f"{role} labels {key} otherwise than the data does. Give both sides the same entries.")
    return numbers[places]


def _of_series(role: str, series: pd.Series, wanted: Axes) -> Moments:
    """Its labels are its names, unless they are pandas's default. Those still bind against whole numbers."""
    index, values = series.index, as_array(role, series)
    if wanted and is_default(wanted[0]) and positions((index,), wanted) is not None:
        return Moments(None, _block(role, "its moments", series, wanted), axes={None: (index,)})
    if not is_default(index):
        names = labels((in_levels_of(index, wanted[0]) if wanted else index).tolist())
    elif (places := positions((index,), wanted)) is not None and (places >= 0).any():
        theirs = dict(zip(places.tolist(), labels(wanted[0].tolist()), strict=True))
        names = tuple(theirs.get(place, str(label)) for place, label in enumerate(index))
    else:
        names = None
    return Moments(names, values, axes={None: (index,)})


def entry_labels(labelling: Labelling) -> dict[str, str]:
    """The label of each moment that is named by its position, as `wage[0]` is."""
    labelled = {key: entries(axes) for key, axes in labelling.items() if key is not None and is_labelled(axes)}
    return {f"{key}[{index}]": text for key, texts in labelled.items() for index, text in enumerate(texts)}


def by_position(names: Sequence[str], labelled: Mapping[str, str]) -> Names:
    """With `wage[0]` for `wage[men]`. A number in brackets is always a position."""
    known = {f"{name.rpartition('[')[0]}[{text}]": name for name, text in labelled.items() if not text.isdigit()}
    return tuple(known.get(name, name) for name in names)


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

    def __init__(self, role: str, everything: Names, wanted: Names, labelling: Labelling = _UNLABELLED) -> None:
        self.role, self.everything, self.wanted, self.labelling = role, everything, wanted, labelling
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
            known = entry_labels(self.labelling)
            absent = [f"{name} ({known[name]})" if name in known else name for name in absent]
            raise InputError(f"{self.role} lacks the moments {listing(absent)}. It gave: {listing(names)}.")
        return np.array([position[name] for name in self.wanted], dtype=np.intp)


@dataclass(frozen=True)
class Layout:
    """Which aggregate moments a fit uses (`names`), among all that the data gives (`everything`).

    Labelled entries are in the order of `labelling`, in every evaluation and every draw.
    """

    everything: Names
    names: Names
    keep_units: bool = False
    labelling: Labelling = field(default_factory=dict)

    def picker(self, role: str) -> Picker:
        return Picker(role, self.everything, self.names, self.labelling)
