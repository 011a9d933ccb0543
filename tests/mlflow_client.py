"""Reading MLflow through its HTTP interface, as a browser does, so that no test imports it."""

import json
import urllib.request

_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def ask(server, path, body=None):
    data = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(f"{server}/api/2.0/mlflow/{path}", data, {"Content-Type": "application/json"})
    with _OPENER.open(request, timeout=60) as reply:
        return json.load(reply)


def mirrored(server):
    """Each run, with its tags, parameters and metrics as dicts."""
    experiment = ask(server, "experiments/get-by-name?experiment_name=mindist")["experiment"]["experiment_id"]
    return [
        {
            **run["info"],
            **{
                kind: {e["key"]: e.get("value") for e in run["data"].get(kind, [])}
                for kind in ("tags", "params", "metrics")
            },
        }
        for run in ask(server, "runs/search", {"experiment_ids": [experiment], "max_results": 5000}).get("runs", [])
    ]


def artifacts(server, run, path=""):
    return [each["path"] for each in ask(server, f"artifacts/list?run_id={run['run_id']}&path={path}").get("files", [])]
