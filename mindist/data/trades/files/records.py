"""Rows as fixed-width records, which kernels read, kept on disk in partitions by bond."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute as pc

from mindist.data.trades.files.fields import each_distinct, positions
from mindist.problem.support.kernels import kernel

Records = NDArray[Any]

SECOND = 10**6
DAY = 86_400 * SECOND
NONE = -1
"""An absent id, number or date."""
UNKNOWN, BUY, SELL = 0, 1, -1
"""Sides, as the change in the reporting dealer's inventory."""
CUSTOMER, DEALER, AFFILIATE = 1, 2, 3
SIDES = {"B": BUY, "S": SELL}
CONTRAS = {"C": CUSTOMER, "D": DEALER, "T": DEALER, "A": AFFILIATE}
PARTITION_ROWS = 1_000_000

TRADE = [
    ("row", "i8"),
    ("executed", "i8"),
    ("quantity", "f8"),
    ("price", "f8"),
    ("bond", "i4"),
    ("dealer", "i4"),
    ("contra_dealer", "i4"),
    ("side", "i1"),
    ("contra", "i1"),
]
"""`row` counts from zero across files, and `executed` is in microseconds since 1970."""

_BUCKETS = 1024


class Spread(Protocol):
    """Runs `function(job, task)` for every task, anywhere, and hands each index and result to `take`."""

    def __call__(
        self, phase: str, function: Callable[[Any, Any], Any], job: Any, tasks: Sequence[Any], take: Any
    ) -> None: ...


def in_turn(phase: str, function: Callable[[Any, Any], Any], job: Any, tasks: Sequence[Any], take: Any) -> None:
    for index, task in enumerate(tasks):
        take(index, function(job, task))


class Codebook:
    """Numbers for names, in the order in which they appear."""

    def __init__(self) -> None:
        self.names = pa.array([], pa.string())

    def encode(self, table: pa.Table, column: str) -> Any:
        if column not in table.column_names:
            return NONE
        cells = table[column].chunk(0)
        codes = pc.index_in(cells.dictionary, self.names)
        if codes.null_count:
            self.names = pa.concat_arrays([self.names, cells.dictionary.filter(codes.is_null())])
            codes = pc.index_in(cells.dictionary, self.names)
        return np.append(codes.to_numpy(), np.int32(NONE))[positions(cells)]

    def alphabetical(self) -> tuple[pa.Array, Any]:
        """The sorted names, and each code's place among them. These do not depend on the order of the rows."""
        order = pc.sort_indices(self.names)
        return self.names.take(order), np.append(np.argsort(order.to_numpy()), NONE).astype(np.int32)


def coded(table: pa.Table, column: str, meaning: Callable[[str | None], Any], dtype: Any = np.int8) -> Any:
    """`meaning` of each row's code. A column that is absent counts as empty."""
    if column not in table.column_names:
        return np.full(len(table), meaning(None), dtype)
    return each_distinct(table[column].chunk(0), meaning, dtype)


def whole_numbers(table: pa.Table, column: str, empty: int = NONE) -> Any:
    """Dates as days since 1970, times as microseconds, and digits as their number."""
    if column not in table.column_names:
        return np.full(len(table), empty)
    cells = table[column].chunk(0)
    cells = cells.view(pa.int32()) if cells.type == pa.date32() else cells
    return cells.cast(pa.int64()).fill_null(empty).to_numpy()


@dataclass(frozen=True, eq=False)
class Partition:
    """Every record of some bonds: stretches of one file."""

    index: int
    path: Path
    dtype: Any
    starts: Any
    ends: Any

    def read(self) -> Records:
        records = np.empty(int((self.ends - self.starts).sum()), self.dtype)
        space, size = records.view(np.uint8).data, records.itemsize
        with self.path.open("rb", buffering=0) as file:
            for start, end in zip(self.starts.tolist(), self.ends.tolist(), strict=True):
                file.seek(start * size)
                file.readinto(space[: (end - start) * size])
                space = space[(end - start) * size :]
        return records


@dataclass(eq=False)
class Partitioner:
    """Takes blocks of rows in any order. Each is stored sorted into buckets of bonds, and a partition is a range
    of buckets, so that its size can be chosen once the rows have been counted."""

    path: Path
    dtype: Any
    rows: int = 0
    bonds: Codebook = field(default_factory=Codebook)
    dealers: Codebook = field(default_factory=Codebook)
    _bucket: Any = field(default_factory=lambda: np.zeros(0, np.int16))
    _edges: list[Any] = field(default_factory=lambda: [np.zeros(_BUCKETS + 1, np.int64)])

    def columns(self, table: pa.Table) -> dict[str, Any]:
        """The fields of `TRADE` for the next block. A trade with no time is taken to be at midnight."""
        first, self.rows = self.rows, self.rows + len(table)
        return {
            "row": np.arange(first, self.rows),
            "executed": whole_numbers(table, "trd_exctn_dt") * DAY + whole_numbers(table, "trd_exctn_tm", 0),
            "quantity": table["entrd_vol_qt"].to_numpy(),
            "price": table["rptd_pr"].to_numpy(),
            "bond": self.bonds.encode(table, "cusip_id"),
            "dealer": self.dealers.encode(table, "dealer"),
            "contra_dealer": self.dealers.encode(table, "contra_dealer"),
            "side": coded(table, "rpt_side_cd", lambda code: SIDES.get(code or "", UNKNOWN)),
            "contra": coded(table, "cntra_mp_id", lambda code: CONTRAS.get(code or "", UNKNOWN)),
        }

    def add(self, columns: dict[str, Any], keep: Any) -> None:
        fresh = [zlib.crc32(name.encode()) % _BUCKETS for name in self.bonds.names[len(self._bucket) :].to_pylist()]
        self._bucket = np.append(self._bucket, np.array(fresh, np.int16))
        records = np.empty(len(keep), self.dtype)
        # In pieces that stay in the processor's cache while each field is filled.
        for start in range(0, len(keep), 8192):
            piece = slice(start, start + 8192)
            for name, values in columns.items():
                records[name][piece] = values[piece] if isinstance(values, np.ndarray) else values
        buckets = np.where(keep, np.append(self._bucket, NONE)[columns["bond"]], NONE)
        ordered, edges = grouped(records, buckets, _BUCKETS)
        self._edges.append(self._edges[-1][-1] + edges)
        with self.path.open("ab") as file:
            file.write(ordered.view(np.uint8).data)

    def partitions(self, rows: int = PARTITION_ROWS) -> list[Partition]:
        """Partitions of about this many rows. They depend on the bonds alone, not on the order of the rows."""
        edges = np.array(self._edges)
        before = (edges - edges[:, :1]).sum(axis=0)
        cuts = [*np.unique(before[:-1] // rows, return_index=True)[1], _BUCKETS]
        spans = [(low, high) for low, high in pairwise(cuts) if before[high] > before[low]]
        return [
            Partition(index, self.path, self.dtype, edges[:, low], edges[:, high])
            for index, (low, high) in enumerate(spans)
        ]


@kernel
def grouped(records: Records, groups: Any, count: int) -> tuple[Records, Any]:
    """The records in order of their group, less those of group -1, and where each group begins."""
    edges = np.zeros(count + 1, np.int64)
    for group in groups:
        if group >= 0:
            edges[group + 1] += 1
    edges = np.cumsum(edges)
    ordered, free = np.empty(edges[-1], records.dtype), edges.copy()
    for row, group in enumerate(groups):
        if group >= 0:
            ordered[free[group]] = records[row]
            free[group] += 1
    return ordered, edges
