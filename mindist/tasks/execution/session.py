"""One command's pool of workers, its store, and the runs that it opens."""

import hashlib
import os
import platform
import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from mindist.cluster.pool import Compute, Pool, one_thread
from mindist.estimators.units import Log
from mindist.problem.errors import InputError, RunError
from mindist.problem.options import STORE
from mindist.problem.support.version import VERSION
from mindist.tasks.execution.progress import say
from mindist.tasks.execution.run import Run
from mindist.tasks.execution.signals import stoppable
from mindist.tasks.inputs.opened import Inputs
from mindist.tracking import mirror
from mindist.tracking.folder import Folder
from mindist.tracking.local import absolute, without_password
from mindist.tracking.manifest import REVISION, Manifest, RunStatus, Task
from mindist.tracking.writer import Writer

RUN_ID = "MINDIST_RUN_ID"
"""The id for the next run, by which the sender of a job knows it in advance."""


@dataclass(frozen=True)
class Environment:
    """Where work runs and is recorded. None of it changes a result."""

    store: Path | None = None
    tracking_uri: str | None = None
    compute: Compute = field(default_factory=lambda: Compute(workers=1))
    progress: bool = False

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Environment":
        """It takes its own among the options."""
        store, uri = options.get("store", STORE), options.get("tracking_uri")
        if uri is not None and store is None:
            raise InputError("tracking_uri mirrors a store, so it cannot go with store=None.")
        compute = Compute(*(options.get(name) for name in ("workers", "address", "shards")))
        path = None if store is None else Path(store).expanduser().resolve()
        return cls(path, uri and absolute(uri), compute, options.get("progress", True))

    @classmethod
    def beside(cls, folder: Folder | None, options: Mapping[str, Any]) -> "Environment":
        """For work that goes on from a result: by default it is recorded where that was, if at all."""
        options = {"store": folder.store if folder else None, **options}
        if folder and options["store"] is not None and options.get("tracking_uri") is None:
            options["tracking_uri"] = folder.manifest().tracking
        return cls.of(options)


def new_id() -> str:
    return secrets.token_hex(6)


def part_id(parent: Folder | None, label: str) -> str | None:
    """The id of a run that another run begins, which a resumed parent must find again."""
    return hashlib.sha256(f"{parent.id}/{label}".encode()).hexdigest()[:12] if parent else None


@dataclass(eq=False)
class Session:
    """`log` collects the evaluations of runs that have no store."""

    environment: Environment
    pool: Pool
    log: Log | None = None
    recorded: str | None = None

    def finished(self, identifier: str | None) -> Folder | None:
        """The run with this id, if the store has it whole."""
        store = self.environment.store
        return folder if store and identifier and (folder := Folder(store / "runs" / identifier)).finished else None

    @contextmanager
    def run(
        self,
        inputs: Inputs,
        task: Task,
        identifier: str | None = None,
        parent: Folder | None = None,
        part: str | None = None,
    ) -> Iterator[Run]:
        """Begin a run, or take up the one with this id. The body ends it with `Run.finish`."""
        environment = self.environment
        # A budget limits all evaluations, so none may be made in vain.
        self.pool.begin(replace(inputs.pace), inputs.spec.search.deadline, inputs.spec.search.budget is None)
        run = Run(
            self.pool,
            log=self.log,
            label=part if part and part != inputs.found.name else "",
            shown=environment.progress,
        )
        if (store := environment.store) is None:
            with closing(run.progress):
                yield run
            return
        name = identifier or os.environ.pop(RUN_ID, None) or new_id()
        manifest = Manifest(
            id=name,
            created=time.time(),
            kind=task.kind,
            parent=parent.id if parent else None,
            part=part,
            tracking=without_password(environment.tracking_uri),
            task=task,
            provenance=inputs.provenance,
            versions=_versions(),
            revision=REVISION,
        )
        writer = run.writer = Writer.open(store, manifest)
        run.numbered.update(writer.folder.manifest().superseded)
        self.recorded = name
        try:
            run.written = lambda: mirror.notify(store, environment.tracking_uri, name)
            run.written()
            with closing(run.progress):
                yield run
        except KeyboardInterrupt:
            writer.abandon(RunStatus.INTERRUPTED, "")
            say(f"Interrupted. Go on with `mindist resume {parent.id if parent and part else name}`.")
            raise
        except BaseException as error:
            # Other errors may quote the data.
            writer.abandon(RunStatus.FAILED, str(error) if isinstance(error, RunError) else type(error).__name__)
            raise


@contextmanager
def open_session(environment: Environment, log: Log | None = None) -> Iterator[Session]:
    session = Session(environment, Pool(environment.compute, say), log)
    with ExitStack() as stack:
        if environment.store is not None:
            stack.enter_context(stoppable())
        stack.enter_context(one_thread())
        stack.callback(session.pool.close)
        yield session
    if environment.store is not None and session.recorded is not None:
        reply = mirror.catch_up(environment.store, environment.tracking_uri, session.recorded)
        if "error" in reply:
            say(
                f"The run is safe in {environment.store}, but MLflow lacks it for now ({reply['error']}). "
                "The next run in this store, or `mindist ui`, brings it up to date."
            )


@cache
def _versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("numpy", "scipy", "pandas", "numba", "optuna")}
    return {"mindist": VERSION, "python": platform.python_version(), **packages}
