"""The store's own MLflow database, in SQLite."""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import mlflow
from mlflow import MlflowClient

from mindist.problem.support.code import cache_folder
from mindist.tracking import local
from mindist.tracking.encoding import write_whole


def prepare(store: Path) -> None:
    """Make the database ready. One that cannot be opened fails here at once, where MLflow would retry for minutes."""
    if not (store / "mlflow.db").exists():
        _create(store)
    with closing(sqlite3.connect(store / "mlflow.db", timeout=60)) as connection, connection:
        # MLflow keeps the artifacts' absolute address, which goes stale when a store is moved or copied.
        here, query = local.artifacts(store).as_uri(), "SELECT artifact_location FROM experiments WHERE name = ?"
        for (before,) in connection.execute(query, [local.EXPERIMENT]).fetchall():
            if before != here:
                connection.execute(
                    "UPDATE experiments SET artifact_location = ? WHERE name = ?", [here, local.EXPERIMENT]
                )
                connection.execute("UPDATE runs SET artifact_uri = replace(artifact_uri, ?, ?)", [before, here])


def _create(store: Path) -> None:
    """As a copy of an empty one, which is cached: MLflow's migrations take seconds, and a kill in the middle of
    them leaves a database that never opens."""
    with tempfile.TemporaryDirectory() as scratch:
        empty = (cache_folder(f"mlflow-{mlflow.__version__}") or Path(scratch)) / "empty.db"
        if not empty.exists():
            MlflowClient(local.database(Path(scratch))).search_experiments()
            write_whole(empty, Path(scratch, "mlflow.db").read_bytes())
        write_whole(store / "mlflow.db", empty.read_bytes())
