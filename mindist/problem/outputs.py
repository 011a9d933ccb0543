"""What a model hands back to be shown: values, tables, and descriptions of figures."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, field
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from mindist.problem.errors import InputError
from mindist.problem.types import Record


def plain(value: Any) -> Any:
    """`value` as lists, dicts, text and numbers alone."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
        return value.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, pd.DataFrame):
        return {str(name): plain(column.to_numpy()) for name, column in value.items()}
    if isinstance(value, np.ndarray | pd.Index | Sequence):
        return [plain(each) for each in value]
    return None if value is pd.NA or value is pd.NaT else str(value)


def table_record(table: pd.DataFrame) -> Record:
    index = [plain(table.index.get_level_values(level)) for level in range(table.index.nlevels)]
    return {"index_names": plain(list(table.index.names)), "index": index, "columns": plain(table)}


def table_from(record: Record) -> pd.DataFrame:
    index = pd.MultiIndex.from_arrays(record["index"], names=record["index_names"])
    return pd.DataFrame(record["columns"], index=index if index.nlevels > 1 else index.get_level_values(0))


@dataclass(frozen=True, eq=False)
class Layer:
    """One set of marks. `x` holds numbers, dates or category names.

    Attributes:
        kind: A `histogram` needs only `x`. A `map` colours the grid of `x` by `y` with `z[row of y][x]`,
            numbers or category names. `vline` and `hline` draw a rule at each of `x` or `y`.
        lower: With `upper`, a band around a line, or error bars on points and bars.
    """

    x: Any = ()
    y: Any = ()
    label: str = ""
    kind: Literal["line", "points", "bars", "histogram", "map", "vline", "hline"] = "line"
    _: KW_ONLY
    lower: Any = None
    upper: Any = None
    z: Any = None

    def __post_init__(self) -> None:
        for name in ("x", "y", "lower", "upper", "z"):
            if isinstance(values := getattr(self, name), pd.Series | pd.DataFrame):
                object.__setattr__(self, name, values.to_numpy())


@dataclass(frozen=True, eq=False)
class Panel:
    """One pair of axes."""

    layers: Sequence[Layer]
    x_label: str = ""
    y_label: str = ""
    title: str = ""
    _: KW_ONLY
    log_x: bool = False
    log_y: bool = False
    dates: bool = False


@dataclass(frozen=True, eq=False)
class Figure:
    """Panels under one title. It is plain data, stored with the run and drawn by the report."""

    title: str
    panels: Sequence[Panel]

    @classmethod
    def from_record(cls, record: Record) -> "Figure":
        panels = [
            Panel(**{**panel, "layers": [Layer(**layer) for layer in panel["layers"]]}) for panel in record["panels"]
        ]
        return cls(record["title"], panels)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result of a stage, of an experiment, or of a model's statistics.

    It is stored with the run, so it should hold no micro data.
    """

    values: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    figures: Sequence[Figure] = ()
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, result: Any) -> "Outcome":
        """An outcome from what a model's function returned, which may be a dict of values and tables."""
        if isinstance(result, Outcome):
            return result
        if not isinstance(result, Mapping | pd.Series):
            raise InputError(f"Expected a dict or an md.Outcome from the model; got {type(result).__name__}.")
        tables = {name: each for name, each in result.items() if isinstance(each, pd.DataFrame)}
        return cls({name: each for name, each in result.items() if name not in tables}, tables)

    @classmethod
    def from_record(cls, record: Record) -> "Outcome":
        tables = {name: table_from(table) for name, table in record["tables"].items()}
        return cls(record["values"], tables, [Figure.from_record(f) for f in record["figures"]], record["notes"])

    def record(self) -> Record:
        return {
            "values": plain(self.values),
            "tables": {name: table_record(table) for name, table in self.tables.items()},
            "figures": [plain(asdict(figure)) for figure in self.figures],
            "notes": list(self.notes),
        }

    def scalars(self) -> dict[str, float]:
        """The values that are single numbers."""
        numbers = ((name, each) for name, each in self.values.items() if isinstance(each, Real))
        return {name: float(each) for name, each in numbers if not isinstance(each, bool)}
