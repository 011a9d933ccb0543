"""`submit`: run a command as a job on a Ray cluster, and bring its run back."""

import json
import os
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from mindist.cluster.jobs import Jobs
from mindist.problem.errors import InputError, RunError, require_choice
from mindist.problem.outputs import plain
from mindist.problem.types import Record
from mindist.tasks.inputs import ORIGINS, Inputs, open_inputs
from mindist.tasks.job import ORDER, TRACKING, marker
from mindist.tasks.parcel import Parcel
from mindist.tasks.progress import say
from mindist.tasks.session import RUN_ID, STORE, new_id
from mindist.tasks.specification import Specification
from mindist.tasks.stored import Store, as_fit, load, locate, reopen, result_of
from mindist.tracking import mirror
from mindist.tracking.local import without_password

_OWN_ARGUMENTS = {"fit": (), "sweep": ("over", "by"), "montecarlo": ("samples",)}
_FROM_A_RUN = ("bootstrap", "resume")
_PATIENCE = 60.0
"""Seconds for which a job's server may stay silent while its log is followed."""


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

    def result(self) -> Any:
        """The finished run, which is then in the store on this machine."""
        about = self._jobs.state(self.id).metadata
        return load(about["run"], about["store"], tracking_uri=self.tracking_uri or about["tracking"] or None)

    @cached_property
    def _jobs(self) -> Jobs:
        return Jobs(self.address)


def submit(
    command: str, *, address: str, store: Store | None = None, tracking_uri: str | None = None, **arguments: Any
) -> Job:
    """Send a `fit`, `bootstrap`, `sweep`, `montecarlo` or `resume` to a cluster, and return without waiting.

    Args:
        address: The cluster's dashboard. Its token comes from `RAY_AUTH_TOKEN`.
        store: A folder that the cluster sees under the same path.
        tracking_uri: Or an MLflow server, which then holds the whole run.
        arguments: The command's, by name: `model`, `data`, `run` and so on. The model and the data must be files.
    """
    require_choice("command to submit", command, [*_OWN_ARGUMENTS, *_FROM_A_RUN])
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
        parcel = Parcel(Path(folder))
        arguments |= parcel.add_inputs(inputs)
        parcel.add_mindist()
        order = {"command": command, "arguments": plain(arguments), "store": str(home), "job": job.id}
        (parcel.folder / ORDER).write_text(json.dumps(order))
        jobs = job._jobs
        say(parcel.listing())
        try:
            marker(home, job.id).parent.mkdir(parents=True, exist_ok=True)
            marker(home, job.id).touch()
        except OSError as error:
            raise InputError(f"Cannot write to the store {home}: {error.strerror}. Choose another store.") from None
        variables = {RUN_ID: run, ORIGINS: json.dumps(parcel.origins), TRACKING: tracking_uri or ""}
        about = {"run": run, "store": str(home), "tracking": without_password(tracking_uri) or ""}
        jobs.submit(job.id, parcel.folder, "mindist.tasks.job", variables, about)
    return job


def _of_model(command: str, arguments: Record) -> Inputs:
    """Check the job here, where mending it is quick. Files of moments travel as their numbers."""
    if "model" not in arguments:
        raise InputError(f"{command} needs model=.")
    own = ("model", "data", "bootstrap", "workers", "shards", "progress", *_OWN_ARGUMENTS[command])
    spec = Specification.of({name: value for name, value in arguments.items() if name not in own})
    for name in set(arguments) - set(own):
        if isinstance(given := arguments[name], str | os.PathLike) and name.startswith("moments"):
            say(f"Sending the numbers in {given}.")
        arguments[name] = spec.record()[name]
    return open_inputs(arguments["model"], arguments.get("data"), spec, default_data=False)


def _of_run(command: str, arguments: Record, store: Path, tracking_uri: str | None) -> Inputs:
    folder = locate(arguments.get("run", ""), store, tracking_uri)
    arguments["run"] = folder.id
    fit = as_fit(result_of(folder))._folder if command == "bootstrap" else folder.relative(folder.manifest()["parent"])
    for each in filter(None, (fit, folder)) if tracking_uri else ():
        if error := mirror.catch_up(store, tracking_uri, each.id).get("error"):
            raise RunError(f"Run {each.id} cannot be sent to the tracking server: {error}")
    return reopen(folder.manifest(), arguments.get("model"), arguments.get("data"), default_data=False)
