"""Making MLflow agree with a run's folder. Any step can be repeated, so a broken mirror is simply run again."""

import shutil
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag

from mindist.problem.errors import InputError
from mindist.problem.types import Record
from mindist.tracking import database, entries, local
from mindist.tracking.folder import FETCHED, Folder

_STATUS = {"finished": "FINISHED", "failed": "FAILED", "interrupted": "KILLED", "killed": "KILLED"}
_CHILDREN = 200


class Tracker:
    """One store's mirror in one MLflow. `alive` is called after each step."""

    def __init__(self, store: Path, uri: str | None, alive: Callable[[], None]) -> None:
        self.store, self.alive = store, alive
        store.mkdir(parents=True, exist_ok=True)
        self.lock = FileLock(store / ".mlflow.lock")
        with self.lock:
            if uri is None:
                database.prepare(store)
            self.client = MlflowClient(uri or local.database(store))
            if known := self.client.get_experiment_by_name(local.EXPERIMENT):
                self.experiment = str(known.experiment_id)
                if known.lifecycle_stage == "deleted":
                    self.client.restore_experiment(self.experiment)
            else:
                served = uri is not None and uri.startswith("http")
                artifacts = None if served else local.artifacts(store).as_uri()
                kind = {"mlflow.experimentKind": "custom_model_development", **entries.view([])}
                self.experiment = str(self.client.create_experiment(local.EXPERIMENT, artifacts, kind))

    def sync(self, folder: Folder) -> None:
        with self.lock:
            status = folder.status()
            manifest = folder.manifest()
            run = self._run_for(folder)
            if status == "running":
                self.client.update_run(run.info.run_id, status="RUNNING")
                self._log(run.info.run_id, manifest, [])
                self._upload(run.info.run_id, folder)
                return
            identifier = run.info.run_id
            if status == "finished" and "mindist.mirrored" not in run.data.tags:
                self._results(identifier, folder, manifest)
            self._upload(identifier, folder)
            self.client.set_tag(identifier, "mindist.status", status)
            self.client.set_terminated(identifier, _STATUS[status], _milliseconds(manifest.get("ended")))
            if folder.status() == status:
                folder.pending.unlink(missing_ok=True)

    def fetch(self, name: str) -> str:
        if name == "last":
            runs = self._search("tags.mindist.part = 'False'")[:1]
        else:
            runs = self._search(f"tags.mindist.run LIKE '{name}%'") if name.isalnum() else []
        if len(runs) != 1:
            raise InputError(f"{len(runs)} runs there match it.")
        family = runs[0].data.tags["mindist.family"]
        for run in self._search(f"tags.mindist.family = '{_checked(family)}'"):
            target = self.store / "runs" / _checked(run.data.tags["mindist.run"])
            if "mindist.status" not in run.data.tags or (target.exists() and not _is_stale(Folder(target))):
                continue
            target.parent.mkdir(exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".", dir=target.parent) as scratch:
                fetched = self.client.download_artifacts(run.info.run_id, "run", scratch)
                shutil.rmtree(target, ignore_errors=True)
                Path(fetched, FETCHED).touch()
                Path(fetched).rename(target)
            self.alive()
        if not (self.store / "runs" / runs[0].data.tags["mindist.run"]).exists():
            raise InputError("it has not ended yet.")
        return str(runs[0].data.tags["mindist.run"])

    def _search(self, condition: str) -> list[Any]:
        return list(self.client.search_runs([self.experiment], condition, max_results=10_000))

    def _run_for(self, folder: Folder) -> Any:
        if found := self._search(f"tags.mindist.run = '{_checked(folder.id)}'"):
            return found[0]
        manifest = folder.manifest()
        tags = {"mindist.run": folder.id, "mindist.family": folder.id, "mindist.kind": manifest["kind"]}
        tags["mindist.part"] = str(bool(manifest["part"]))
        if parent := folder.relative(manifest["parent"]):
            above = self._run_for(parent)
            tags |= {"mlflow.parentRunId": above.info.run_id, "mindist.family": above.data.tags["mindist.family"]}
        name = f"{manifest['kind']} {manifest['part'] or manifest['model']['name']} {folder.id[:6]}"
        return self.client.create_run(self.experiment, _milliseconds(manifest["created"]), tags, name[:250])

    def _log(self, run: str, manifest: Record, metrics: Iterable[tuple[str, float, int]], own: bool = True) -> None:
        # A fixed time makes a repeated value the same row, which MLflow then keeps once.
        stamp = _milliseconds(manifest["created"])
        shown = [Param(name, value) for name, value in entries.parameters(manifest).items()] if own else []
        self.client.log_batch(run, [Metric(name, value, stamp, step) for name, value, step in metrics], shown)
        self.alive()

    def _results(self, run: str, folder: Folder, manifest: Record) -> None:
        result = folder.result()
        self._log(run, manifest, entries.final_metrics(result))
        if starts := (result.get("search") or {}).get("starts"):
            for name, value in entries.view(result["free"]).items():
                self.client.set_experiment_tag(self.experiment, name, value)
            evaluations = folder.evaluations(moments=False)
            searching = evaluations[evaluations["phase"].isin(["screen", "search", "polish"])]
            self._log(run, manifest, entries.path_metrics(searching), own=False)
            known = self._search(f"tags.mlflow.parentRunId = '{run}' AND tags.mindist.kind = 'start'")
            children = {child.info.run_name: child for child in known}
            tags = {"mlflow.parentRunId": run, "mindist.kind": "start"}
            for index, start in enumerate(starts[:_CHILDREN]):
                name, began = f"start {index + 1}", _milliseconds(manifest["created"])
                child = (children.get(name) or self.client.create_run(self.experiment, began, tags, name)).info.run_id
                path = searching[searching["phase"].eq("search") & searching["unit"].eq(index)]
                metrics = [*entries.start_metrics(start), *entries.path_metrics(path[["objective"]], 40)]
                self._log(child, manifest, metrics, own=False)
                self.client.set_terminated(child, "FINISHED" if start["params"] else "FAILED", began)
        notes = "\n".join(f"    {line}" for text in result["warnings"] + result["notes"] for line in text.splitlines())
        done = [RunTag("mindist.mirrored", "true"), RunTag("mlflow.note.content", notes[:4000])]
        self.client.log_batch(run, tags=done)

    def _upload(self, run: str, folder: Folder) -> None:
        """The folder under `run/`, and the files that are meant for reading beside it."""
        for kind in ("units", "evaluations"):
            held = {Path(each.path).name: each.file_size for each in self.client.list_artifacts(run, f"run/{kind}")}
            for part in folder.parts(kind):
                if held.get(part.name) != part.stat().st_size:
                    self.client.log_artifact(run, str(part), f"run/{kind}")
                    self.alive()
        for path in sorted(folder.path.glob("[!.]*.*")):
            self.client.log_artifact(run, str(path), "run" if path.suffix == ".json" else None)
            self.alive()


def _is_stale(folder: Folder) -> bool:
    return (folder.path / FETCHED).exists() and folder.status() != "finished"


def _checked(identifier: str) -> str:
    """An id that is safe in a query and as a folder's name, wherever it came from."""
    if not identifier.isalnum():
        raise InputError(f"{identifier!r} is no run id.")
    return identifier


def _milliseconds(seconds: float | None) -> int | None:
    return None if seconds is None else int(seconds * 1000)
