"""The journals of a run's unfinished units, in files that are deleted once those units have finished."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mindist.estimators.journal import Answered, Note, Summary
from mindist.estimators.requests import NOTHING, Overflow, Values
from mindist.problem.support.codec import Sparse, decode, encode
from mindist.problem.types import Array
from mindist.tracking.encoding import dumps, loads, parquet_bytes, write_whole

UnitKey = tuple[str, int]
"""A unit's phase and index."""


@dataclass(frozen=True)
class _Head:
    """A note without its arrays, of which it has the `shapes`. Their numbers are stored as they are in memory."""

    shapes: list[list[int]]
    model: int = 0
    whole: int = 0
    size: int = 0
    observations: float = 0.0
    warnings: Sparse[list[str]] = None
    failure: Sparse[str] = None
    overflow: Sparse[bool] = None
    key: Sparse[str] = None
    result: Sparse[dict[str, Any]] = None


class Journals:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._units: dict[Path, set[UnitKey]] = {}
        self._part = 0

    def read(self) -> dict[UnitKey, list[Note]]:
        """A torn file is dropped, and its evaluations are then made again."""
        notes = defaultdict(list)
        for part in sorted(self.path.glob("[0-9]*.parquet")):
            self._part, self._units[part] = int(part.stem) + 1, set()
            try:
                rows = pq.ParquetFile(part).read().to_pydict()
            except (OSError, pa.ArrowException):
                continue
            for phase, index, head, numbers in zip(*rows.values(), strict=True):
                notes[phase, index].append(_note(decode(_Head, loads(head)), numbers))
                self._units[part].add((phase, index))
        return notes

    def write(self, notes: Mapping[UnitKey, Sequence[Note]]) -> None:
        if rows := [(*unit, *_row(note)) for unit, each in notes.items() for note in each]:
            self.path.mkdir(exist_ok=True)
            table = pa.table(dict(zip(("phase", "index", "note", "numbers"), zip(*rows, strict=True), strict=True)))
            write_whole(part := self.path / f"{self._part:06d}.parquet", parquet_bytes(table))
            self._part, self._units[part] = self._part + 1, {unit for unit, each in notes.items() if each}

    def keep_only(self, unfinished: Collection[UnitKey]) -> None:
        for part in [part for part, units in self._units.items() if units.isdisjoint(unfinished)]:
            part.unlink(missing_ok=True)
            del self._units[part]


def _row(note: Note) -> tuple[str, bytes]:
    arrays: list[Array]
    fields: dict[str, Any]
    if isinstance(note, Summary):
        arrays, fields = note.points, {"key": note.key, "result": note.result}
    else:
        arrays, fields, told = [note.x], {"model": note.model, "whole": note.whole}, note.answer
        if isinstance(told, str):
            fields |= {"failure": told, "overflow": isinstance(told, Overflow)}
        else:
            arrays += [told.gap, told.record, told.penalty, told.spread, told.jacobian]
            fields |= {"size": told.size, "observations": told.observations, "warnings": list(told.warnings) or None}
    head = _Head([list(each.shape) for each in arrays], **fields)
    return dumps(encode(head)), b"".join(each.astype("<f8", copy=False).tobytes() for each in arrays)


def _note(head: _Head, numbers: bytes) -> Note:
    parts = np.split(np.frombuffer(numbers, "<f8"), np.cumsum([np.prod(each) for each in head.shapes], dtype=int))
    arrays = [part.astype(float).reshape(shape) for part, shape in zip(parts, head.shapes, strict=False)]
    if head.key is not None:
        return Summary(head.key, arrays, head.result or {})
    if head.failure is not None:
        return Answered(head.model, arrays[0], head.whole, (Overflow if head.overflow else str)(head.failure))
    x, gap, record, penalty, spread, jacobian = arrays
    values = Values(
        gap,
        record,
        penalty,
        head.size,
        spread,
        NOTHING,
        tuple(head.warnings or ()),
        observations=head.observations,
        jacobian=jacobian,
    )
    return Answered(head.model, x, head.whole, values)
