"""`mindist submit`: send a command to a cluster, or look after one that was sent."""

import shlex
from typing import Any

import mindist
from mindist.cli.parser import COMMANDS, parse
from mindist.cli.printing import Screen
from mindist.problem.errors import InputError, RunError
from mindist.tasks.execution.progress import say


def submit(arguments: dict[str, Any], screen: Screen) -> int:
    asked = [name for name in ("job", "status", "follow", "stop") if name in arguments]
    if "address" not in arguments or len(asked) != 1:
        raise InputError("submit takes --address URL, and either `-- fit ...` or one of --status, --follow and --stop.")
    if asked == ["job"]:
        command, given = parse(arguments["job"], COMMANDS, "mindist submit --", "")
        screen = Screen(screen.stream, given.pop("json", screen.as_json))
        for name in ("address", "interval"):
            if name in given:
                raise InputError(f"--{name} cannot be part of a submitted job.")
        places = {name: arguments[name] for name in ("address", "store", "tracking_uri") if name in arguments}
        job = mindist.submit(command, **(given | places))
    else:
        job = mindist.Job(arguments["address"], arguments[asked[0]], arguments.get("tracking_uri"))
    if "stop" in arguments:
        job.stop()
    follow = shlex.join(["mindist", "submit", "--address", job.address, "--follow", job.id])
    if arguments.get("detach") or asked[0] in ("status", "stop"):
        status = job.status()
        screen.show(f"Job {job.id}: {status}. `{follow}` shows its log and result.", {"job": job.id, "status": status})
        return 0
    try:
        code = job.wait()
    except KeyboardInterrupt:
        say(f"The job goes on. `{follow}` follows it again; --stop in place of --follow ends it.")
        raise
    try:
        result = job.result()
    except (InputError, RunError):
        # A job that failed has already said why.
        if code == 0:
            raise
    else:
        screen.show(result._document(), result.to_dict())
    return code
