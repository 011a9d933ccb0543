"""Starting Ray on this machine, or attaching to a cluster, without any contact with the outside."""

import atexit
import logging
import os
import secrets
import shutil
import signal
import socket
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mindist.problem.errors import InputError, RunError
from mindist.problem.support.loopback import unproxied

PACKAGE = Path(__file__).parents[1]
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # A head reports even that statistics are off, unless this is no URL.
    "RAY_USAGE_STATS_REPORT_URL": "off",
    # Under `uv run`, Ray would copy the working directory, data included, to a folder that outlives it.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
EMBEDDED = "local"
IN_JOB = "MINDIST_IN_JOB"
"""Set for a submitted job, whose environment already holds mindist."""

_connection = ExitStack()
_addresses: dict[str | None, str] = {}
"""The address of the session that mindist opened. Any other session is the user's."""


@contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """Set, or with `None` remove, variables for a while."""

    def assign(pairs: Mapping[str, str | None]) -> None:
        for name, value in pairs.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in values}
    assign(values)
    try:
        yield
    finally:
        assign(before)


def import_ray() -> Any:
    with environment(QUIET):
        import ray
    # Ray reads this once, at an import that may have been the user's.
    ray._private.ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = False
    return ray


def session() -> str | None:
    """A name for the present connection to Ray, if there is one."""
    if "ray" not in sys.modules or not sys.modules["ray"].is_initialized():
        return None
    # Job and driver ids start again with each new Ray. A node's id is random.
    context = sys.modules["ray"].get_runtime_context()
    return f"{context.get_node_id()}/{context.get_job_id()}"


def is_embedded() -> bool:
    return _addresses.get(session()) == EMBEDDED


def connect(address: str | None, cores: int) -> None:
    """Make Ray ready. It stays up until Python exits, so that later calls find it warm."""
    ray, address = import_ray(), address or EMBEDDED
    if ray.is_initialized() and _addresses.get(session(), address) == address:
        # If the user has started Ray, that cluster is the one meant.
        return
    disconnect()
    handler = signal.getsignal(signal.SIGTERM)
    try:
        with warnings.catch_warnings(action="ignore"):
            _start(ray, cores) if address == EMBEDDED else _attach(ray, address)
    except BaseException:
        disconnect()
        raise
    finally:
        if handler not in (None, signal.SIG_DFL) and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)
    _addresses[session()] = address


@atexit.register
def disconnect() -> None:
    _addresses.clear()
    _connection.close()


def _start(ray: Any, cores: int) -> None:
    # Ray's socket paths may have about a hundred characters, so the folder's must be short.
    short = len(tempfile.gettempdir()) < 30 or os.name != "posix"
    home = Path(tempfile.mkdtemp(prefix="md", dir=None if short else "/tmp"))
    _connection.callback(shutil.rmtree, home, ignore_errors=True)
    # Without this file in HOME, the head asks cloud metadata addresses which provider it runs on.
    (home / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32)}
    _connection.enter_context(environment({**QUIET, **token, **unproxied()}))
    # Otherwise Ray looks up a route to a public address, and listens on every interface.
    constants = ray._private.ray_constants
    _connection.callback(setattr, constants, "ENABLE_RAY_CLUSTER", constants.ENABLE_RAY_CLUSTER)
    constants.ENABLE_RAY_CLUSTER = False
    inherited = {
        **ONE_THREAD,
        "HOME": str(home),
        "USERPROFILE": str(home),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
    }
    reread_token(ray)
    _connection.callback(ray.shutdown)
    for attempts_left in (1, 0):
        try:
            with environment(inherited):
                ray.init(
                    address="local",
                    num_cpus=cores,
                    num_gpus=0,
                    resources={"TPU": 0},
                    include_dashboard=False,
                    logging_level=logging.ERROR,
                    log_to_driver=False,
                    _temp_dir=str(home),
                )
            return
        except Exception as error:
            # A start can time out on a busy machine.
            ray.shutdown()
            if not attempts_left:
                raise RunError(f"Ray did not start: {error}. With workers=1, mindist does without it.") from error


def _attach(ray: Any, address: str) -> None:
    if address.startswith(("http://", "https://", "ray://")):
        raise InputError(
            f"address takes the head's HOST:PORT, or 'auto' on one of its nodes; got {address}. "
            "To send a job from outside the cluster, use `mindist submit`."
        )
    _connection.enter_context(environment(QUIET))
    reread_token(ray)
    shipped = {} if os.environ.get(IN_JOB) else {"py_modules": [str(PACKAGE)], "env_vars": ONE_THREAD}
    _connection.callback(ray.shutdown)
    try:
        _require_listener(address)
        ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False, runtime_env=shipped)
    except Exception as error:
        raise RunError(
            f"Cannot attach to Ray at {address}: {str(error).splitlines()[0]} "
            "Check that the cluster is up, and that RAY_AUTH_TOKEN holds its token."
        ) from error


def _require_listener(address: str) -> None:
    """Fail at once where Ray would try for minutes."""
    if address != "auto":
        host, _, port = address.rpartition(":")
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()


def reread_token(ray: Any) -> None:
    ray._raylet.Config.initialize("")
    ray._raylet.AuthenticationTokenLoader.instance().reset_cache()
