"""Opening stored runs, and finding their model and data again."""

import os
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from mindist.problem.errors import InputError, listing
from mindist.problem.types import Record
from mindist.tasks.digests import changes
from mindist.tasks.inputs import Inputs, open_inputs
from mindist.tasks.results import Analysis, Bootstrap, Fit, Result
from mindist.tasks.session import STORE
from mindist.tasks.specification import Specification
from mindist.tracking import mirror
from mindist.tracking.folder import FETCHED, Folder, all_runs, find_run

Store = str | os.PathLike[str]


def load(run: str, store: Store = STORE, *, tracking_uri: str | None = None) -> Any:
    """A finished run: a `Fit`, a `Bootstrap` or an `Analysis`.

    Args:
        run: Its id, a unique prefix of that, or `last`.
        tracking_uri: An MLflow server from which to fetch a run that the store lacks.
    """
    return result_of(locate(run, store, tracking_uri))


def runs(store: Store = STORE) -> pd.DataFrame:
    """The runs in a store, oldest first."""
    rows = []
    for folder in all_runs(Path(store).expanduser()):
        manifest = folder.manifest()
        rows.append(
            {
                "run": folder.id,
                "began": datetime.fromtimestamp(manifest["created"]).isoformat(" ", "seconds"),
                "kind": manifest["kind"],
                "model": manifest["model"]["name"],
                "status": folder.status(),
                "parent": manifest["parent"],
                **manifest.get("headline", {}),
            }
        )
    return pd.DataFrame(rows, columns=["run", "began", "kind", "model", "status", "parent", "objective", "converged"])


def locate(run: str, store: Store | None, tracking_uri: str | None, kinds: tuple[str, ...] = ()) -> Folder:
    if not isinstance(run, str):
        raise InputError(f"Expected a run's id, or a result; got {type(run).__name__}.")
    path = Path(STORE if store is None else store).expanduser().resolve()
    try:
        folder = find_run(path, run, kinds)
    except InputError:
        if tracking_uri is None:
            raise
    else:
        # A copy of a run that was interrupted elsewhere may since have been finished there.
        if tracking_uri is None or not (folder.path / FETCHED).exists() or folder.status() == "finished":
            return folder
    return find_run(path, mirror.fetch(path, tracking_uri, run))


def result_of(folder: Folder) -> Result:
    record = folder.result()
    if record["kind"] == "bootstrap":
        parent = folder.relative(record["fit"])
        return Bootstrap(record, folder, None, Fit(parent.result(), parent) if parent else None)
    if record["kind"] != "fit":
        return Analysis(record, folder)
    fit = Fit(record, folder)
    draws = [child for child in children(folder) if child.manifest()["kind"] == "bootstrap"]
    return replace(fit, bootstrap=Bootstrap(draws[-1].result(), draws[-1], None, fit)) if draws else fit


def children(folder: Folder) -> list[Folder]:
    """The finished runs that went on from this one, oldest first."""
    found = ((each, each.manifest()) for each in all_runs(folder.store))
    return [each for each, manifest in found if manifest["parent"] == folder.id and manifest["status"] == "finished"]


def finished(store: Path | None, identifier: str | None) -> Folder | None:
    if store is None or identifier is None or not (store / "runs" / identifier / "run.json").exists():
        return None
    folder = Folder(store / "runs" / identifier)
    return folder if folder.status() == "finished" else None


def opened_fit(run: Result | str, settings: dict[str, Any]) -> Result:
    """A result as it is, or the run of this name in the store of `settings`. `last` passes over other studies."""
    if isinstance(run, Result):
        return run
    return result_of(locate(run, settings.get("store"), settings.get("tracking_uri"), ("fit", "bootstrap")))


def as_fit(result: Result) -> Fit:
    fit = result.fit if isinstance(result, Bootstrap) else result
    if fit is None:
        raise InputError(f"The fit of the bootstrap {result.run_id} is not in its store.")
    if not isinstance(fit, Fit):
        raise InputError(f"This needs a fit or its bootstrap; run {fit.run_id} is a {fit._record['kind']}.")
    return fit


def inputs_of(fit: Fit, model: Any, data: Any) -> Inputs:
    if fit._inputs is not None and model is None and data is None:
        return fit._inputs
    if fit._inputs is not None:
        return reopen(fit._inputs.provenance, model or fit._inputs.found, fit._inputs.sources if data is None else data)
    assert fit._folder is not None
    return reopen(fit._folder.manifest(), model, data)


def reopen(manifest: Record, model: Any, data: Any, **how: bool) -> Inputs:
    """A run's inputs, from its references or from those given. They must not have changed."""
    if (model := model or manifest["model"]["reference"]) is None:
        raise InputError(
            "This run's model was made in a script or a notebook, so it cannot be found again. "
            "Pass it as model= in Python, or with --model FILE.py:NAME."
        )
    if data is None and manifest["data"]:
        if lost := [name for name, table in manifest["data"].items() if table["path"] is None]:
            raise InputError(f"This run's table {lost[0]!r} came from memory. Pass it again, as data= or with --data.")
        data = {name: table["path"] for name, table in manifest["data"].items()}
    inputs = open_inputs(model, data, Specification.of(manifest["settings"]), **how)
    now = inputs.provenance
    remedy = "Restore it, or begin a new run."
    if changed := changes(manifest["model"]["digests"], now["model"]["digests"]):
        raise InputError(f"The model's code has changed since this run, in: {listing(changed)}. {remedy}")
    for name in {*manifest["data"], *now["data"]}:
        before, after = (each["data"].get(name, {"rows": 0, "digest": None}) for each in (manifest, now))
        if before["digest"] != after["digest"]:
            raise InputError(
                f"The data has changed since this run: the table {name!r} ({after.get('path') or 'from memory'}) "
                f"had {before['rows']:,} rows and has {after['rows']:,}, with another digest. {remedy}"
            )
    return inputs
