"""One command's pool of workers, its store, and the runs that it opens."""

import hashlib
import os
import platform
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import mindist
from mindist.cluster.pool import Compute, Pool, one_thread
from mindist.estimators.evaluator import Log
from mindist.problem.errors import InputError, RunError
from mindist.problem.types import Record
from mindist.report.export import readable_files
from mindist.tasks.inputs import Inputs
from mindist.tasks.progress import say
from mindist.tasks.run import Run
from mindist.tracking import mirror
from mindist.tracking.folder import Folder
from mindist.tracking.local import absolute, without_password
from mindist.tracking.writer import Writer

STORE = "mindist-runs"
RUN_ID = "MINDIST_RUN_ID"
"""The id for the next run, by which the sender of a job knows it in advance."""


@dataclass(frozen=True)
class Venue:
    """Where work runs and is recorded. None of it changes a result."""

    store: Path | None = None
    tracking_uri: str | None = None
    compute: Compute = field(default_factory=lambda: Compute(workers=1))
    progress: bool = False

    @classmethod
    def take(cls, settings: dict[str, Any]) -> "Venue":
        """Remove this class's entries from `settings`."""
        store, uri = settings.pop("store", STORE), settings.pop("tracking_uri", None)
        if uri is not None and store is None:
            raise InputError("tracking_uri mirrors a store, so it cannot go with store=None.")
        compute = Compute(*(settings.pop(name, None) for name in ("workers", "address", "shards")))
        path = None if store is None else Path(store).expanduser().resolve()
        return cls(path, uri and absolute(uri), compute, settings.pop("progress", True))

    @classmethod
    def beside(cls, folder: Folder | None, settings: dict[str, Any]) -> "Venue":
        """For work that goes on from a result: by default it is recorded where that was, if at all."""
        store = settings.setdefault("store", folder.store if folder else None)
        if folder and store is not None and settings.get("tracking_uri") is None:
            settings["tracking_uri"] = folder.manifest()["tracking"]
        return cls.take(settings)


def refuse_rest(settings: dict[str, Any], task: str) -> None:
    if settings:
        raise InputError(f"{task} has no setting {next(iter(settings))!r}. See help(mindist.{task}).")


def new_id() -> str:
    return secrets.token_hex(6)


def part_id(parent: Folder | None, label: str) -> str | None:
    """The id of a run that another run begins, which a resumed parent must find again."""
    return hashlib.sha256(f"{parent.id}/{label}".encode()).hexdigest()[:12] if parent else None


@dataclass(eq=False)
class Session:
    """`log` collects the evaluations of runs that have no store."""

    venue: Venue
    pool: Pool
    log: Log | None = None
    recorded: str | None = None

    @contextmanager
    def run(
        self,
        kind: str,
        inputs: Inputs,
        task: Record,
        identifier: str | None = None,
        parent: Folder | None = None,
        part: str | None = None,
    ) -> Iterator[Run]:
        """Begin a run, or take up the one with this id. The body ends it with `finish`."""
        venue = self.venue
        self.pool.deadline = inputs.spec.search.deadline
        run = Run(
            self.pool, log=self.log, label=part if part and part != inputs.found.name else "", shown=venue.progress
        )
        if (store := venue.store) is None:
            yield run
            return
        name = identifier or os.environ.pop(RUN_ID, None) or new_id()
        manifest = {
            "kind": kind,
            "parent": parent and parent.id,
            "part": part,
            "tracking": without_password(venue.tracking_uri),
            "task": task,
            **inputs.provenance,
            "versions": _versions(),
        }
        writer = run.writer = Writer.open(store, name, manifest)
        self.recorded = name
        try:
            run.written = lambda: mirror.notify(store, venue.tracking_uri, name)
            run.written()
            yield run
        except KeyboardInterrupt:
            writer.abandon("interrupted", "")
            say(f"Interrupted. Go on with `mindist resume {parent.id if parent and part else name}`.")
            raise
        except BaseException as error:
            # Other errors may quote the data.
            writer.abandon("failed", str(error) if isinstance(error, RunError) else type(error).__name__)
            raise


def finish(run: Run, result: Record) -> Record:
    result = {"run": run.folder and run.folder.id, **result}
    if run.writer:
        run.writer.finish(result, readable_files(result))
    return result


@contextmanager
def open_session(venue: Venue, log: Log | None = None) -> Iterator[Session]:
    session = Session(venue, Pool(venue.compute, say), log)
    with ExitStack() as stack:
        stack.enter_context(one_thread())
        stack.callback(session.pool.close)
        yield session
    if venue.store is not None and session.recorded is not None:
        reply = mirror.catch_up(venue.store, venue.tracking_uri, session.recorded)
        if "error" in reply:
            say(
                f"The run is safe in {venue.store}, but MLflow lacks it for now ({reply['error']}). "
                "The next run in this store, or `mindist ui`, brings it up to date."
            )


@cache
def _versions() -> Record:
    packages = {name: metadata.version(name) for name in ("numpy", "scipy", "pandas", "numba", "optuna")}
    return {"mindist": mindist.__version__, "python": platform.python_version(), **packages}
