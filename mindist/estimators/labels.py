"""Matching the entries of two labelled arrays, such as a model's Series of moments with the data's."""

from collections import Counter
from collections.abc import Mapping
from itertools import product
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mindist.problem.support.names import respellings
from mindist.problem.types import Indices

Axes: TypeAlias = tuple[pd.Index, ...]
"""A Series has one, and a DataFrame two. Entries are counted row by row."""


def axes_of(value: Any) -> Axes:
    if isinstance(value, pd.Series | pd.DataFrame):
        return tuple(value.axes)
    return (pd.Index(list(value)),) if isinstance(value, Mapping) else ()


def spelled(label: Any) -> str:
    """One text for 1, 1.0, True and "1", and for numbers that differ by rounding."""
    if isinstance(label, tuple):
        return ",".join(map(spelled, label))
    if isinstance(label, Integral | np.bool_):
        return str(int(label))
    if isinstance(label, Real):
        return str(int(float(label))) if float(label).is_integer() else f"{float(label):.12g}"
    return str(label)


def entries(axes: Axes) -> list[str]:
    """Each entry's label. One that repeats is numbered from its second time on."""
    seen, found = Counter[str](), []
    for text in map(",".join, product(*(map(spelled, axis) for axis in axes))):
        seen[text] += 1
        found.append(text if seen[text] == 1 else f"{text}#{seen[text]}")
    return found


def is_default(axis: pd.Index) -> bool:
    """Whether it may be no more than what pandas gives to values that have no labels."""
    return isinstance(axis, pd.RangeIndex) and axis.start == 0 and axis.step == 1


def is_labelled(axes: Axes) -> bool:
    return not all(map(is_default, axes))


def counts_from_zero(axes: Axes) -> bool:
    """Whether its labels are 0, 1, 2 and so on, in any order."""
    return len(axes) == 1 and set(entries(axes)) == set(map(str, range(len(axes[0]))))


def positions(own: Axes, wanted: Axes) -> Indices | None:
    """Where each `wanted` entry lies among its `own`, or −1. It is `None` if only their order can match them."""
    if not own or not wanted:
        return None
    if len(own) == len(wanted) == 2:
        return _in_table(own, wanted)
    if len(own) != len(wanted):
        own, wanted = (tuple(axis for axis in each if len(axis) > 1) or each[:1] for each in (own, wanted))
    if len(own) == len(wanted) == 1:
        return _along(own[0], wanted[0])
    return None if any(map(is_default, (*own, *wanted))) else _along(_stacked(own), _stacked(wanted))


def _in_table(own: Axes, wanted: Axes) -> Indices | None:
    names = [list(axis.names) for axis in own]
    turned = names[0] != names[1] and names[::-1] == [list(axis.names) for axis in wanted]
    found = []
    for ours, theirs in zip(own[::-1] if turned else own, wanted, strict=True):
        if (places := _along(ours, theirs)) is None and len(ours) != len(theirs):
            return None
        found.append(np.arange(len(ours)) if places is None else places)
    rows, columns = np.meshgrid(*found, indexing="ij")[:: -1 if turned else 1]
    return np.where((rows < 0) | (columns < 0), -1, rows * len(own[1]) + columns).ravel()


def _stacked(axes: Axes) -> pd.Index:
    if len(axes) == 1:
        return axes[0]
    rows, columns = (axis.to_frame(index=False).set_axis(range(axis.nlevels), axis=1) for axis in axes)
    return pd.MultiIndex.from_frame(rows.merge(columns, how="cross"), names=[*axes[0].names, *axes[1].names])


def in_levels_of(own: pd.Index, wanted: pd.Index) -> pd.Index:
    """With its levels in the other's order, if both name them."""
    named = None not in own.names and len(set(own.names)) == own.nlevels == wanted.nlevels > 1
    return own.reorder_levels(wanted.names) if named and set(own.names) == set(wanted.names) else own


def _along(own: pd.Index, wanted: pd.Index) -> Indices | None:
    if (own := in_levels_of(own, wanted)).equals(wanted):
        return np.arange(len(own))
    ours, theirs = entries((own,)), entries((wanted,))
    if _are_bins(own) and _are_bins(wanted) and len(ours) == len(theirs) and not set(ours) <= set(theirs):
        return None
    if (is_default(own) and not set(theirs) <= set(ours)) or (is_default(wanted) and not set(ours) <= set(theirs)):
        return None
    others = {} if set(ours) == set(theirs) else _respelled(ours, theirs)
    place = {others.get(text, text): index for index, text in enumerate(ours)}
    return np.array([place.get(text, -1) for text in theirs], dtype=np.intp)


def _are_bins(axis: pd.Index) -> bool:
    """Those of quantiles have edges that differ from sample to sample, and so are matched by their order."""
    return isinstance(getattr(axis, "categories", axis), pd.IntervalIndex) and bool(axis.is_monotonic_increasing)


def _respelled(ours: list[str], theirs: list[str]) -> dict[str, str]:
    """Words may differ in case or punctuation. Numbers may not: 1.5 is not 15."""
    return respellings([text for text in ours if not any(map(str.isdigit, text))], theirs)
