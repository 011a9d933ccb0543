"""The `mindist trades` commands."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mindist.cli.arguments import as_arguments
from mindist.cli.parser import COMPUTE, SEED, Commands, Flags, flag, many, switch
from mindist.problem.errors import InputError

if TYPE_CHECKING:
    from mindist.cli.printing import Screen

_FILE: Flags = {"--out": flag("a .parquet, .csv or .csv.gz file", "FILE")}
_FOLDER: Flags = {"--out": flag("a folder", "DIR")}
_CLEANED: Flags = {
    "files": flag("cleaned trades", "FILE", nargs="+"),
    "--bonds": flag("the bonds' characteristics, named as in FISD", "FILE"),
}
_WHERE: Flags = {
    **{name: COMPUTE[name] for name in ("--workers", "--address")},
    "--quiet": switch("show no progress", "progress"),
}
COMMANDS: Commands = {
    "clean": (
        "apply cancellations, corrections and reversals, and keep one report of each trade",
        {
            "files": flag("raw TRACE files, archives or folders", "FILE", nargs="+"),
            **_FILE,
            "--keep": many("affiliates, delayed, orphan-corrections or surplus-buys", "A,B"),
            "--skip-bad-dates": switch("remove and count rows with an impossible date"),
            **_WHERE,
        },
    ),
    "select": (
        "apply a paper's sample filters, or single ones",
        {**_CLEANED, **_FILE, "--rules": many("immediacy, dealer-relationships, or filters by name", "A,B"), **_WHERE},
    ),
    "measure": (
        "write costs, daily series and relationships as tables that fit reads",
        {**_CLEANED, **_FOLDER, **_WHERE},
    ),
    "simulate": (
        "write raw messages with a known truth",
        {
            **_FOLDER,
            "--format": flag("enhanced, standard, finra or academic", "NAME"),
            "--set": many("a setting of the market", "NAME=VALUE"),
            **SEED,
        },
    ),
}


def run(command: str, given: dict[str, Any], screen: "Screen") -> int:
    # Late, so that --help need not wait for pandas.
    from mindist.report.document import Document, Grid

    if "out" not in given:
        raise InputError(f"trades {command} needs --out, which names {COMMANDS[command][1]['--out']['help']}.")
    arguments = {"rules": (), **given} if command == "select" else as_arguments(given)
    result = getattr(import_module("mindist.tasks.trades"), command)(**arguments)
    if command == "simulate":
        rows = [[name, value] for name, value in result.items() if name != "out"]
        screen.show(Document(f"Simulated {result['out']}", blocks=[Grid("", ["", "value"], rows)]), result)
        return 0
    account = [
        ["read", result.read],
        *([rule, -count] for rule, count in result.removed.items()),
        ["kept", result.kept],
    ]
    unknown = [[column, *entry] for column, codes in result.unknown_codes.items() for entry in codes.items()]
    grids = [
        Grid("", ["", "rows"], account),
        Grid("Unknown codes", ["column", "code", "rows"], unknown),
        Grid("", ["", "count"], list(result.counts.items())),
    ]
    notes = ["The data is simulated, not observed."] * result.simulated
    document = Document(f"Wrote {result.out}", list(result.warnings), notes, [grid for grid in grids if grid.rows])
    screen.show(document, result.to_dict())
    return 0
