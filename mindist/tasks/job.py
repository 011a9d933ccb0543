"""A submitted job, as it runs on the cluster's head."""

import json
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from mindist.problem.errors import InputError, MindistError, RunError, complain
from mindist.problem.support.codec import decode
from mindist.tasks.bootstrap import bootstrap
from mindist.tasks.execution.progress import say
from mindist.tasks.fit import fit
from mindist.tasks.montecarlo import montecarlo
from mindist.tasks.remote.bundle import ORDER, TRACKING, Order, marker
from mindist.tasks.results.base import Result
from mindist.tasks.resume import resume
from mindist.tasks.sweep import sweep
from mindist.tracking import mirror

_COMMANDS: dict[str, Callable[..., Result]] = {
    "fit": fit,
    "bootstrap": bootstrap,
    "sweep": sweep,
    "montecarlo": montecarlo,
    "resume": resume,
}
_RETRY_SECONDS, _RETRIES = 10, 360


def _run() -> int:
    order, uri = decode(Order, json.loads(Path(ORDER).read_text())), os.environ.pop(TRACKING, "") or None
    store, arguments = Path(order.store), order.arguments
    shared = marker(store, order.job).exists()
    if shared:
        marker(store, order.job).unlink()
    elif uri is None or not uri.startswith("http"):
        raise InputError(
            f"The cluster does not see the store {store}, so this job's results would vanish with it. "
            "Use a folder on shared storage, or --tracking-uri."
        )
    else:
        # Outside the job's own folder, which Ray deletes.
        store = Path(tempfile.mkdtemp(prefix="mindist-runs-"))
        if error := mirror.catch_up(store, uri).get("error"):
            raise InputError(f"The cluster cannot reach the tracking server, so the results would vanish: {error}")
    first = [arguments.pop("run")] if "run" in arguments else []
    result = _COMMANDS[order.command](*first, **arguments, address="auto", store=store, tracking_uri=uri)
    if not shared:
        _deliver(store, uri, result.run_id)
    return int(not result._succeeded)


def _deliver(store: Path, uri: str | None, run: str | None) -> None:
    """The job must outlast an outage of the server, which is the run's only way home."""
    for attempt in range(_RETRIES):
        if "error" not in mirror.catch_up(store, uri, run) and not any(store.glob("pending/*")):
            return
        if not attempt:
            say("Waiting for the tracking server.")
        time.sleep(_RETRY_SECONDS)
    raise RunError(f"The tracking server stayed away. The run is on the head node, in {store}.")


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(_run())
    except MindistError as failure:
        sys.exit(complain(failure))
    except KeyboardInterrupt:
        sys.exit(130)
