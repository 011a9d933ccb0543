"""Nothing leaves the machine, and no micro data enters the store."""

import ipaddress
import json
import os
import signal
import socketserver
import struct
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest

import mindist as md
from tests import toys
from tests.processes import FIT, ended, started, write_project

MARKER, NAME = 1234.56789012, "Zebulon-Quartz"


def contents(path):
    if path.suffix != ".parquet":
        return path.read_bytes()
    return pd.read_parquet(path).to_csv().encode()


def test_a_marker_in_the_data_appears_nowhere_in_the_store():
    data = toys.normal_sample().assign(id=lambda d: d["group"].astype(str))
    data.loc[3, "y"], data.loc[:9, "id"] = MARKER, NAME

    def indiscreet(p, data):
        if p["mu"] < -4:
            raise ValueError(f"{data['id'].iloc[0]} has {data['y'].iloc[3]}")
        return toys.normal_conditions(p, data)

    own = md.MinimumDistance(
        {"t": md.Parameter(1)},
        lambda p, context: {"y": p["t"] + 0 * context.data["y"]},
        lambda d: {"y": d["y"]},
        per_unit=["y"],
    )
    wide = {"mu": md.Parameter(0.5, -5, 9), "sigma": md.Parameter(50, 0.1, 100)}
    for model in (md.GMM(wide, indiscreet), md.Likelihood(wide, toys.normal_loglikelihood), toys.mean_model(), own):
        md.write_report(md.fit(model, data, cluster_by="id", bootstrap=8, starts=2, workers=1))
    stored = b"".join(contents(path) for path in Path("mindist-runs").rglob("*") if path.is_file())
    assert b"ValueError at" in stored
    for trace in (
        NAME.encode(),
        b"1234.567",
        struct.pack("<d", MARKER),
        struct.pack(">d", MARKER),
        repr(1 / MARKER)[:14].encode(),
    ):
        assert trace not in stored


@contextmanager
def mocks(folder):
    """A proxy and a Docker socket of the test's own, and what reaches them."""
    heard = []

    class Note(socketserver.BaseRequestHandler):
        def handle(self):
            heard.append(self.request.recv(200))

    with ExitStack() as stack:
        proxy = stack.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Note))
        docker = stack.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Note))
        for server in (proxy, docker):
            threading.Thread(target=server.serve_forever, daemon=True).start()
            stack.callback(server.shutdown)
        (folder / "docker").write_text(
            f"#!{sys.executable}\nimport socket\nsocket.create_connection({docker.server_address}).send(b'docker')\n"
        )
        (folder / "docker").chmod(0o755)
        names = [spelling(f"{kind}_proxy") for kind in ("http", "https", "all") for spelling in (str.lower, str.upper)]
        variables = dict.fromkeys(names, "http://{}:{}".format(*proxy.server_address))
        yield heard, {**variables, "DOCKER_HOST": "tcp://{}:{}".format(*docker.server_address)}


@contextmanager
def sockets_of(process, seen):
    def watch():
        while not stop.wait(0.1):
            with suppress(psutil.Error):
                for each in [root := psutil.Process(process.pid), *root.children(recursive=True)]:
                    for link in each.net_connections():
                        seen.update(
                            end.ip
                            for end in (link.laddr, link.raddr)
                            if end and (link.raddr or link.status == "LISTEN")
                        )

    stop = threading.Event()
    (thread := threading.Thread(target=watch)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def test_the_product_keeps_itself_local(tmp_path):
    if [name for name, link in psutil.net_if_stats().items() if link.isup] != ["lo"]:
        pytest.skip("this runs only in a network namespace that has loopback alone")
    write_project(toys.normal_sample())
    (home := tmp_path / "home").mkdir()
    (tools := tmp_path / "tools").mkdir()
    with mocks(tools) as (heard, redirected):
        # No setting that the surroundings supply may help, nor one by which the libraries notice a test.
        helpful = ("RAY_", "MLFLOW_", "DO_NOT_TRACK", "PYTEST_", "CI", "no_proxy", "NO_PROXY")
        env = {name: None for name in os.environ if name.startswith(helpful)}
        env |= {**redirected, "HOME": str(home), "PATH": f"{tools}:{os.environ['PATH']}"}
        seen = set()
        for arguments in (FIT[:6], ["bootstrap", "last", "--replications", 20]):
            with started(*arguments, "--workers", 2, env=env) as driver, sockets_of(driver, seen):
                ended(driver)
        with started("ui", "--json", env=env) as ui, sockets_of(ui, seen):
            assert json.loads(ui.stdout.readline())["url"].startswith("http://127.0.0.1:")
            with suppress(subprocess.TimeoutExpired):
                ui.wait(3)
            ui.send_signal(signal.SIGINT)
            ended(ui)
        assert heard == []
        addresses = [ipaddress.ip_address(each) for each in seen]
        assert addresses
        assert [each for each in addresses if not (getattr(each, "ipv4_mapped", None) or each).is_loopback] == []
        assert not (home / ".ray").exists()

        request = f"urllib.request.urlopen('{redirected['http_proxy']}/planted')"
        planted = f"import urllib.request\ntry:\n    {request}\nexcept OSError:\n    pass\n"
        Path("shapes.py").write_text(planted + Path("shapes.py").read_text())
        with started("solve", "normal.py:model", env=env) as driver:
            ended(driver)
        assert b"planted" in heard[0]
