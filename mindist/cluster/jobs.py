"""Ray's Jobs API: sending a folder and a module to run, and following what becomes of it."""

import logging
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from mindist.cluster import runtime
from mindist.problem.errors import InputError, RunError
from mindist.problem.support.loopback import unproxied

_NEEDS = "import importlib.util as u, sys; sys.exit(not all(map(u.find_spec, ['ray', 'optuna', 'mlflow', 'numba'])))"


class State(NamedTuple):
    """`status` is `pending`, `running`, `succeeded`, `failed` or `stopped`."""

    status: str
    exit_code: int | None
    message: str
    metadata: dict[str, str]

    @property
    def ended(self) -> bool:
        return self.status not in ("pending", "running")


class Jobs:
    """The job server at `address`, and no other, whatever Ray's variables say."""

    def __init__(self, address: str) -> None:
        if not address.startswith(("http://", "https://")):
            raise InputError(
                f"submit takes the address of Ray's dashboard, as in http://127.0.0.1:8265; got {address}."
            )
        self.address, self.ray = address, runtime.import_ray()
        from ray.job_submission import JobSubmissionClient

        logging.getLogger("ray.dashboard.modules.dashboard_sdk").setLevel(logging.ERROR)
        logging.getLogger("ray._private.runtime_env.packaging").setLevel(logging.ERROR)
        with self._talking():
            runtime.reread_token(self.ray)
            self._client: Any = JobSubmissionClient(address)

    def submit(self, name: str, folder: Path, module: str, variables: dict[str, str], metadata: dict[str, str]) -> None:
        # A node's `python` need not be the one that runs Ray, so the first that has the packages is taken.
        pythons = shlex.join(["python", sys.executable, "python3"])
        found = f'"$p" -c {shlex.quote(_NEEDS)} 2>/dev/null'
        command = (
            f'for p in {pythons}; do if {found}; then exec "$p" -m {shlex.quote(module)}; fi; done; '
            'echo "Error: no Python on the head node has mindist\'s dependencies."; exit 1'
        )
        settings = {**runtime.QUIET, **runtime.ONE_THREAD, runtime.IN_JOB: "1", **variables}
        with self._talking():
            environment = {"working_dir": str(folder), "env_vars": settings}
            self._client.submit_job(entrypoint=command, submission_id=name, runtime_env=environment, metadata=metadata)

    def state(self, name: str) -> State:
        with self._talking():
            job = self._client.get_job_info(name)
        return State(job.status.value.lower(), job.driver_exit_code, job.message or "", job.metadata or {})

    def log(self, name: str) -> str:
        with self._talking():
            return str(self._client.get_job_logs(name))

    def stop(self, name: str) -> None:
        with self._talking():
            self._client.stop_job(name)

    @contextmanager
    def _talking(self) -> Iterator[None]:
        overrides = {"RAY_ADDRESS": None, "RAY_API_SERVER_ADDRESS": None, "RAY_RUNTIME_ENV_IGNORE_GITIGNORE": "1"}
        try:
            with runtime.environment({**runtime.QUIET, **unproxied(), **overrides}):
                yield
        except self.ray.exceptions.AuthenticationError:
            raise InputError(
                f"The cluster at {self.address} refused the token, or none was sent. "
                "Put the cluster's token in RAY_AUTH_TOKEN, or its file's path in RAY_AUTH_TOKEN_PATH."
            ) from None
        except OSError:
            raise RunError(
                f"No Ray cluster answers at {self.address}. Check the address, and any SSH tunnel."
            ) from None
        except (RuntimeError, ValueError) as error:
            raise RunError(f"The cluster at {self.address} refused the request: {str(error).splitlines()[0]}") from None
