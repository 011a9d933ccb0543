"""A search as MLflow charts it, read part by part while the run goes on, so that little is left for its end."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow.parquet as pq

from mindist.problem.types import Array, Indices, Mask
from mindist.tracking import entries
from mindist.tracking.encoding import loads
from mindist.tracking.entries import Metric
from mindist.tracking.folder import Folder
from mindist.tracking.formats import searched_from

_PHASES = ("screen", "search", "polish")
_CHILDREN = 200


class Start(NamedTuple):
    number: int
    solved: bool
    metrics: list[Metric]


class Feed:
    """Steps count evaluations in the order in which they were written. Reading a run again gives the same."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.last: list[Metric] = []
        """The latest evaluation, which the thinning may have passed over."""
        self._parts, self._steps, self._best = 0, 0, np.nan

    def fresh(self) -> Iterator[tuple[list[Metric], list[Start]]]:
        """For each new part, its stretch of the search's path, and the local searches that ended in it."""
        for part in self.folder.parts("units")[self._parts :]:
            units = pq.ParquetFile(part).read().to_pydict()
            paired = self.folder.path / "evaluations" / part.name
            if paired.exists() and any(phase in _PHASES for phase in units["phase"]):
                yield self._read(pq.ParquetFile(paired), units)
            self._parts += 1

    def _read(self, file: pq.ParquetFile, units: dict[str, list[Any]]) -> tuple[list[Metric], list[Start]]:
        names = [name.partition(":")[2] for name in file.schema_arrow.names if name.startswith("parameter:")]
        table = file.read(["phase", "unit", "objective", *(f"parameter:{name}" for name in names[: entries.CHARTED])])
        phase, unit, objective, *parameters = (column.to_numpy() for column in table.columns)
        starts = []
        for kind, index, text in zip(*units.values(), strict=True):
            if kind == "search" and index < _CHILDREN:
                result, own = searched_from(loads(text)), objective[(phase == kind) & (unit == index)]
                metrics = entries.start_metrics(
                    result, dict(zip(names, result.end.x if result.end else (), strict=False)), own
                )
                starts.append(Start(index + 1, result.end is not None, list(metrics)))
        rows = np.isin(phase, _PHASES)
        charted = {name: values[rows] for name, values in zip(names, parameters, strict=False)}
        return self._path(objective[rows], charted) if rows.any() else [], starts

    def _path(self, objective: Array, parameters: dict[str, Array]) -> list[Metric]:
        best = np.fmin(np.fmin.accumulate(objective), self._best)
        steps = self._steps + np.arange(len(objective))
        self._steps, self._best = int(steps[-1]) + 1, best[-1]
        series = entries.path_series(objective, best, parameters)
        self.last = list(entries.at_rows(series, steps, [len(steps) - 1]))
        return list(entries.at_rows(series, steps, np.flatnonzero(_is_charted(steps)).tolist()))


def _is_charted(steps: Indices) -> Mask:
    """The first 64 steps, then 32 in each doubling of the count: the choice cannot wait for the total."""
    return np.asarray(steps % 2 ** np.maximum(np.frexp(steps)[1] - 6, 0) == 0)
