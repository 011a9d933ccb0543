"""`submit`: run a command as a job on a Ray cluster, and bring its run back."""

import inspect
import json
import os
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Unpack

from mindist.cluster.jobs import Jobs
from mindist.problem.errors import InputError, RunError, require_choice
from mindist.problem.model import ModelLike
from mindist.problem.options import (
    STORE,
    CommandOptions,
    Dashboard,
    Setting,
    SharedStore,
    TrackingUri,
    declared,
    require_known,
)
from mindist.problem.schema import Data
from mindist.problem.support.codec import encode
from mindist.problem.types import Function
from mindist.tasks.bootstrap import bootstrap
from mindist.tasks.execution.progress import say
from mindist.tasks.execution.session import RUN_ID, new_id
from mindist.tasks.fit import fit
from mindist.tasks.inputs.opened import ORIGINS, Inputs
from mindist.tasks.inputs.specification import read_specification
from mindist.tasks.montecarlo import montecarlo
from mindist.tasks.phases.fitting import open_inputs
from mindist.tasks.phases.reopening import reopen
from mindist.tasks.remote.bundle import ORDER, TRACKING, Bundle, Order, marker
from mindist.tasks.results.base import Analysis
from mindist.tasks.results.estimates import Bootstrap, Fit, as_fit
from mindist.tasks.results.stored import locate, result_of
from mindist.tasks.resume import resume
from mindist.tasks.runs import load
from mindist.tasks.sweep import sweep
from mindist.tracking import mirror
from mindist.tracking.local import without_password

_COMMANDS: dict[str, Function] = {
    "fit": fit,
    "sweep": sweep,
    "montecarlo": montecarlo,
    "bootstrap": bootstrap,
    "resume": resume,
}
_FROM_A_RUN = ("bootstrap", "resume")
_PATIENCE = 60.0
"""Seconds for which a job's server may stay silent while its log is followed."""


class JobOptions(CommandOptions, total=False):
    model: Annotated[ModelLike, Setting("a built-in's name, 'file.py:name' or 'file.toml'")]
    data: Annotated[Data | None, Setting("files")]


@dataclass(frozen=True)
class Job:
    """A submitted job. `Job(address, id)` finds it again from any process."""

    address: str
    id: str
    tracking_uri: str | None = None

    def status(self) -> str:
        """`pending`, `running`, `succeeded`, `failed` or `stopped`."""
        return self._jobs.state(self.id).status

    def stop(self) -> None:
        """Interrupt the job. Its run can be resumed."""
        self._jobs.stop(self.id)

    def wait(self) -> int:
        """Copy the job's log to standard error until it ends, and return its exit status."""
        shown, heard = 0, time.monotonic()
        while True:
            try:
                state, log = self._jobs.state(self.id), self._jobs.log(self.id)
            except RunError:
                if not shown or time.monotonic() - heard > _PATIENCE:
                    raise
            else:
                print(log[shown:], end="", file=sys.stderr, flush=True)
                shown, heard = max(shown, len(log)), time.monotonic()
                if state.ended:
                    break
            time.sleep(0.5)
        if state.exit_code in (0, 1, 2) and state.status != "stopped":
            return state.exit_code
        say(f"The job has {state.status}. {state.message.splitlines()[0] if state.message else ''}")
        return 1

    def result(self) -> Fit | Bootstrap | Analysis:
        """The finished run, which is then in the store on this machine."""
        about = self._jobs.state(self.id).metadata
        return load(about["run"], about["store"], tracking_uri=self.tracking_uri or about["tracking"] or None)

    @cached_property
    def _jobs(self) -> Jobs:
        return Jobs(self.address)


@declared
def submit(
    command: str,
    *,
    address: Dashboard,
    store: SharedStore = None,
    tracking_uri: TrackingUri = None,
    **options: Unpack[JobOptions],
) -> Job:
    """Send a `fit`, `bootstrap`, `sweep`, `montecarlo` or `resume` to a cluster, and return without waiting.

    Give the command's own arguments by name. The model and the data must be files. The run is kept in `store`, or
    else whole in the MLflow server at `tracking_uri`.
    """
    require_choice("command to submit", command, _COMMANDS)
    arguments: dict[str, Any] = dict(options)
    require_known(arguments, [*inspect.signature(_COMMANDS[command]).parameters, *["run"] * (command in _FROM_A_RUN)])
    served = tracking_uri is not None and tracking_uri.startswith(("http://", "https://"))
    if store is None and not served:
        raise InputError(
            "This job's results would vanish with it. Give --tracking-uri with an MLflow server's http address, "
            "or --store with a folder that both this machine and the cluster see."
        )
    home, run = Path(store or STORE).expanduser().resolve(), new_id()
    if command in _FROM_A_RUN:
        inputs = _of_run(command, arguments, home, tracking_uri)
        run = arguments["run"] if command == "resume" else run
    else:
        inputs = _of_model(command, arguments)
    job = Job(address, f"mindist-{new_id() if command == 'resume' else run}", tracking_uri)
    with tempfile.TemporaryDirectory() as folder:
        bundle = Bundle(Path(folder))
        arguments |= bundle.add_inputs(inputs)
        bundle.add_mindist()
        (bundle.folder / ORDER).write_text(json.dumps(encode(Order(command, arguments, str(home), job.id))))
        jobs = job._jobs
        say(bundle.listing())
        try:
            marker(home, job.id).parent.mkdir(parents=True, exist_ok=True)
            marker(home, job.id).touch()
        except OSError as error:
            raise InputError(f"Cannot write to the store {home}: {error.strerror}. Choose another store.") from None
        variables = {RUN_ID: run, ORIGINS: json.dumps(bundle.origins), TRACKING: tracking_uri or ""}
        about = {"run": run, "store": str(home), "tracking": without_password(tracking_uri) or ""}
        jobs.submit(job.id, bundle.folder, "mindist.tasks.job", variables | bundle.variables, about)
    return job


def _of_model(command: str, arguments: dict[str, Any]) -> Inputs:
    """Check the job here, where mending it is quick. Files of moments travel as their numbers."""
    if "model" not in arguments:
        raise InputError(f"{command} needs model=.")
    spec = read_specification(arguments)
    for name in set(arguments) & set(vars(spec)):
        if isinstance(given := arguments[name], str | os.PathLike) and name.startswith("moments"):
            say(f"Sending the numbers in {given}.")
        arguments[name] = getattr(spec, name)
    inputs = open_inputs(arguments["model"], arguments.get("data"), spec, default_data=False)
    for name, given in inputs.found.moments.items():
        if getattr(spec, name) is None and (numbers := getattr(inputs.spec, name)) is not None:
            if isinstance(given, Path):
                say(f"Sending the numbers in {given}.")
            arguments[name] = numbers
    return inputs


def _of_run(command: str, arguments: dict[str, Any], store: Path, tracking_uri: str | None) -> Inputs:
    folder = locate(arguments.get("run", ""), store, tracking_uri)
    arguments["run"] = folder.id
    above = as_fit(result_of(folder))._folder if command == "bootstrap" else folder.relative(folder.manifest().parent)
    for each in filter(None, (above, folder)) if tracking_uri else ():
        if error := mirror.catch_up(store, tracking_uri, each.id).get("error"):
            raise RunError(f"Run {each.id} cannot be sent to the tracking server: {error}")
    return reopen(folder, arguments.get("model"), arguments.get("data"), default_data=False)
