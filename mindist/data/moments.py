"""Moments, and matrices over them, from files."""

import json
import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from mindist.data.checks import as_numbers, refuse_rows
from mindist.data.files import kind_of, read_table, require_file
from mindist.data.text import decode
from mindist.problem.errors import InputError, listing
from mindist.problem.support.names import fold


def read_moments(path: Path) -> Any:
    """Names and values, as JSON, TOML, a table of two columns, or a table of one row."""
    if kind_of(path) in (".json", ".toml"):
        content = _structured(path)
        return content["moments"] if isinstance(content, dict) and isinstance(content.get("moments"), dict) else content
    table = read_table(path, footer=True)
    if len(table) == 1 and all(map(pd.api.types.is_numeric_dtype, table.dtypes)):
        return table.iloc[0].to_dict()
    if table.shape[1] > 2:
        numeric = list(table.select_dtypes("number"))
        values = [name for name in table if fold(name) in ("value", "data")] or numeric
        names = [name for name in table if fold(name) in ("moment", "name")] or list(table.columns.drop(numeric))
        table = table[[names[0], *values]] if names and len(values) == 1 else table
    if table.shape[1] != 2:
        raise InputError(
            f"{path} must have two columns, a name and a value, or one row of values under their names. "
            f"It has: {listing(table.columns)}."
        )
    if pd.api.types.is_numeric_dtype(table.iloc[:, 0]) and not pd.api.types.is_numeric_dtype(table.iloc[:, 1]):
        table = table.iloc[:, ::-1]
    labels = table.iloc[:, 0].astype(str)
    refuse_rows(labels.isna(), f"{path} has a moment without a name", "Name it.")
    refuse_rows(labels.duplicated(keep=False), f"{path} repeats a moment", "Keep one of each.")
    moments = dict(zip(labels, as_numbers(table.iloc[:, 1], f"The column of values in {path}"), strict=True))
    try:
        # With no header, the first moment was taken for one.
        return {table.columns[0]: float(table.columns[1].replace(",", ".")), **moments}
    except ValueError:
        return moments


def read_matrix(path: Path) -> Any:
    """A square table under the moments' names, with or without a first column of names; or a diagonal, as moments."""
    if kind_of(path) in (".json", ".toml"):
        return _structured(path)
    table = read_table(path, footer=True)
    if not pd.api.types.is_numeric_dtype(table.iloc[:, 0]):
        table = table.set_index(table.columns[0])
    return table if table.shape[0] == table.shape[1] > 1 else read_moments(path)


def _structured(path: Path) -> Any:
    require_file(path)

    def distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(dict(pairs)) < len(pairs):
            raise ValueError("it repeats a name")
        return dict(pairs)

    try:
        text = decode(path)
        return json.loads(text, object_pairs_hook=distinct) if kind_of(path) == ".json" else tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path} cannot be read: {error}.") from None
