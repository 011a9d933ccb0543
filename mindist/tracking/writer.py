"""Writing a run, in parts that are whole or absent, so that it can go on after any interruption."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import Timeout

from mindist.estimators.units import Log
from mindist.problem.errors import InputError, RunError
from mindist.tracking.encoding import dumps, loads, write_whole
from mindist.tracking.folder import FETCHED, Folder
from mindist.tracking.formats import StoredUnit, stored_result
from mindist.tracking.manifest import REVISED, REVISION, Headline, Manifest, RunStatus
from mindist.tracking.records import FitRecord, Record

_SECONDS = 1.0
_NUMBERS = 2_000_000


class Writer:
    """Holds the run's lock."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._lock = folder.lock()
        self._units: list[tuple[str, int, str]] = []
        self._logs: list[tuple[str, int, Log]] = []
        self._numbers, self._due = 0, time.monotonic() + _SECONDS
        self._finished: dict[str, dict[int, str]] = defaultdict(dict)
        self._part = 0

    @classmethod
    def open(cls, store: Path, manifest: Manifest) -> "Writer":
        """Begin a run, or take up the one that has this id."""
        writer = cls(Folder(store / "runs" / manifest.id))
        folder = writer.folder
        try:
            for kind in ("units", "evaluations"):
                (folder.path / kind).mkdir(parents=True, exist_ok=True)
            writer._lock.acquire(timeout=2)
            folder.mark_pending()
            if (folder.path / "run.json").exists():
                writer._recover()
                (folder.path / FETCHED).unlink(missing_ok=True)
                manifest = replace(folder.manifest(), status=RunStatus.RUNNING, error=None, tracking=manifest.tracking)
                if manifest.revision != REVISION:
                    done = {phase: max(units) + 1 for phase, units in writer._finished.items() if phase in REVISED}
                    manifest = replace(manifest, revision=REVISION, superseded=done)
            folder.write_manifest(manifest)
        except Timeout:
            raise RunError(f"Another process is writing run {manifest.id}. Wait for it, or stop it first.") from None
        except OSError as error:
            writer._lock.release()
            raise InputError(f"Cannot write to the store {store}: {error.strerror}. Choose another store.") from None
        return writer

    def found(self, phase: str, index: int) -> StoredUnit | None:
        """A unit that an earlier driver finished."""
        text = self._finished[phase].pop(index, None)
        return None if text is None else StoredUnit(loads(text))

    def add(self, phase: str, index: int, unit: StoredUnit, log: Log) -> None:
        self._units.append((phase, index, dumps(unit.data)))
        if log.x:
            self._logs.append((phase, index, log))
            self._numbers += len(log.x) * (len(log.parameters) + len(log.moments) + 20)

    def flush_if_due(self) -> bool:
        if due := bool(self._units) and (self._numbers > _NUMBERS or time.monotonic() > self._due):
            self.flush()
        return due

    def flush(self) -> None:
        """Write the evaluations, then the units: a part of units vouches for the evaluations of its number."""
        if not self._units:
            return
        began, name = time.monotonic(), f"{self._part:06d}.parquet"
        with self._writing():
            if self._logs:
                write_whole(self.folder.path / "evaluations" / name, _parquet(_evaluation_table(self._logs)))
            units = pa.table(dict(zip(("phase", "index", "result"), zip(*self._units, strict=True), strict=True)))
            write_whole(self.folder.path / "units" / name, _parquet(units))
        self._units, self._logs, self._numbers, self._part = [], [], 0, self._part + 1
        # Parts grow with the run, so that a long one has thousands of files, not millions.
        self._due = time.monotonic() + max(min(_SECONDS * (1 + self._part / 10), 60), 50 * (time.monotonic() - began))

    def finish(self, result: Record, files: Mapping[str, str]) -> None:
        self.flush()
        with self._writing():
            for name, content in {**files, "result.json": dumps(stored_result(result))}.items():
                write_whole(self.folder.path / name, content)
            headline = Headline(result.objective if isinstance(result, FitRecord) else None, result.converged)
            ended = replace(self.folder.manifest(), status=RunStatus.FINISHED, ended=time.time(), headline=headline)
            self.folder.write_manifest(ended)
        self._lock.release()

    def abandon(self, status: RunStatus, error: str) -> None:
        """Keep what can be kept. The disk may be the very cause."""
        with suppress(RunError):
            self.flush()
        with suppress(OSError):
            self.folder.write_manifest(replace(self.folder.manifest(), status=status, error=error, ended=time.time()))
        self._lock.release()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"Cannot write run {self.folder.id}: {error.strerror}. Work up to the last write is kept. "
                f"Make room in {self.folder.store}, then use `mindist resume {self.folder.id}`."
            ) from None

    def _recover(self) -> None:
        """Drop parts that are torn or unpaired; their units are then simply done again."""
        path = self.folder.path
        for part in self.folder.parts("units"):
            paired = path / "evaluations" / part.name
            try:
                units = pq.ParquetFile(part).read().to_pydict()
                if paired.exists():
                    pq.read_metadata(paired)
            except (OSError, pa.ArrowException):
                part.unlink()
                continue
            for phase, index, result in zip(*units.values(), strict=True):
                self._finished[phase][index] = result
            self._part = int(part.stem) + 1
        unpaired = [part for part in self.folder.parts("evaluations") if not (path / "units" / part.name).exists()]
        for leftover in chain(unpaired, path.glob("*/.*"), path.glob(".*.json.*")):
            leftover.unlink(missing_ok=True)


def _evaluation_table(logs: list[tuple[str, int, Log]]) -> pa.Table:
    by_columns = defaultdict(list)
    for entry in logs:
        by_columns[entry[2].parameters, entry[2].moments].append(entry)
    tables = []
    for (parameters, moments), entries in by_columns.items():
        lengths = [len(log.x) for _, _, log in entries]
        blank = np.full(len(moments), np.nan)
        x = np.array([row for _, _, log in entries for row in log.x], order="F")
        rows = (blank if row is None or len(row) != len(blank) else row for _, _, log in entries for row in log.record)
        record = np.array(list(rows), order="F")
        columns = {
            "phase": np.repeat([phase for phase, _, _ in entries], lengths),
            "unit": np.repeat([index for _, index, _ in entries], lengths),
            "step": np.concatenate([np.arange(length) for length in lengths]),
            "objective": np.concatenate([log.objective for _, _, log in entries]),
            "failure": pa.array([reason for _, _, log in entries for reason in log.failure], pa.string()),
            **{f"parameter:{name}": x[:, j] for j, name in enumerate(parameters)},
            **{f"moment:{name}": record[:, j] for j, name in enumerate(moments)},
        }
        tables.append(pa.table(columns))
    return pa.concat_tables(tables, promote_options="default")


def _parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="zstd", use_dictionary=["phase", "failure"], write_statistics=False)
    return bytes(sink.getvalue())
