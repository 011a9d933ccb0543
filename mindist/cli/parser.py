"""The commands and their flags. A flag has the name of its Python twin's argument."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

import mindist
from mindist.cli.config import configured
from mindist.problem.errors import InputError

Flags = dict[str, dict[str, Any]]


def _flag(help: str, metavar: str | None = None, **more: Any) -> dict[str, Any]:
    return {"help": help, **({"metavar": metavar} if metavar else {}), **more}


def _many(help: str, metavar: str) -> dict[str, Any]:
    return _flag(help, metavar, action="append")


def _switch(help: str, dest: str | None = None) -> dict[str, Any]:
    """With `dest`, a flag that turns that setting off."""
    return _flag(help, action="store_false", dest=dest) if dest else _flag(help, action="store_true")


MODEL: Flags = {"model": _flag("a built-in's name, or FILE.py:NAME", "MODEL")}
RUN: Flags = {"run": _flag("a run's id, a unique prefix of it, or 'last'", "RUN")}
DATA: Flags = {"--data": _many("a table, NAME=FILE for one of several, or their folder", "FILE")}
SEED: Flags = {"--seed": _flag("decides all that is random", "N", type=int)}
VALUES: Flags = {"--set": _many("a parameter or an option; a list is comma-separated", "NAME=VALUE"), **DATA, **SEED}
STORE: Flags = {"--store": _flag("the folder of runs (mindist-runs)", "DIR")}
MIRROR: Flags = {**STORE, "--tracking-uri": _flag("an MLflow server that mirrors the store", "URL")}
COMPUTE: Flags = {
    "--workers": _flag("1 stays in this process, more use Ray; by default Ray starts when it pays", "N", type=int),
    "--address": _flag("a running Ray cluster", "HOST:PORT"),
    "--shards": _flag("workers that share each inner loop", "N", type=int),
}
VENUE: Flags = {**COMPUTE, **MIRROR, "--quiet": _switch("show no progress", "progress")}
AGAIN: Flags = {"--model": _flag("the run's model, if it has moved", "MODEL"), **DATA}
FIT: Flags = {
    **VALUES,
    "--fix": _many("hold a parameter", "NAME[=VALUE]"),
    "--free": _many("estimate a parameter that the model holds", "NAME"),
    "--bounds": _many("other bounds for a parameter", "NAME=LOW,HIGH"),
    "--moments": _flag("data moments, in place of the data", "FILE"),
    "--moments-cov": _flag("their covariance", "FILE"),
    "--select": _many("the moments to use", "A,B,C"),
    "--where": _many("keep the rows with these values", "COLUMN=A,B"),
    "--stages": _many("run only these stages", "A,B"),
    "--weighting": _flag("identity, relative, diagonal, optimal, two-step, iterated, cue, or a matrix's file", "W"),
    "--initial-weighting": _flag("the first step of GMM: identity, or a matrix's file", "W"),
    "--cluster-by": _flag("the column whose groups are independent", "COLUMN"),
    "--frequency": _flag("the column of frequency weights", "COLUMN"),
    "--covariance": _flag("robust, hac, homoskedastic, hessian or outer-product", "KIND"),
    "--lags": _flag("autocovariances in HAC errors", "N", type=int),
    "--covariance-draws": _flag("resampled data sets behind the moments' covariance", "N", type=int),
    "--keep-units": _switch("store the moments of single units, which may be confidential"),
    "--starts": _flag("exactly this many local searches; by default, until the optimum is confirmed", "N", type=int),
    "--sampler": _flag("proposes starts: sobol, tpe or cmaes", "NAME"),
    "--method": _flag("the local search: least-squares, quasi-newton or nelder-mead", "NAME"),
    "--screen": _flag("points to evaluate before choosing starts", "N", type=int),
    "--budget": _flag("the most evaluations", "N", type=int),
    "--deadline": _flag("the time after which one evaluation counts as failed", "SECONDS", type=float),
    "--bootstrap": _flag("replications to run after the fit", "N", type=int),
    **VENUE,
}
BOOTSTRAP: Flags = {
    "--replications": _flag("how many in all (200)", "N", type=int),
    "--scheme": _flag("iid, cluster, stratified, moving-block, stationary, parametric or simulator", "NAME"),
    "--cluster-by": _flag("other clusters than the fit's", "COLUMN"),
    "--strata": _flag("draw within this column's groups", "COLUMN"),
    "--block": _flag("the (mean) length of a block", "N", type=int),
    "--no-recentre": _switch("leave the moments uncentred", "recentre"),
    "--studentise": _switch("give each draw its own standard errors"),
    "--full": _switch("give each draw a full local search", "fast"),
    "--interval": _flag("also print this kind: basic, normal, bca or studentised", "KIND"),
}
COMMANDS: dict[str, tuple[str, Flags]] = {
    "models": ("list the models, or describe one", {"model": {**MODEL["model"], "nargs": "?"}}),
    "solve": ("moments and statistics at given parameters", {**MODEL, **VALUES, **COMPUTE}),
    "simulate": (
        "write data in the form that fit reads",
        {**MODEL, "--out": _flag("a file, or a folder for several tables", "FILE"), **VALUES},
    ),
    "fit": ("estimate a model", {**MODEL, **FIT}),
    "bootstrap": ("re-estimate a fit on redrawn samples", {**RUN, **BOOTSTRAP, **SEED, **AGAIN, **VENUE}),
    "sweep": (
        "fit and bootstrap over a grid of specifications",
        {
            **MODEL,
            "--over": _many("values of a fixed parameter, an option, or a setting such as weighting", "NAME=A,B"),
            "--by": _flag("a subsample for each value of this column", "COLUMN"),
            "--subset": _many("one of the sets of moments to try", "A,B,C"),
            **FIT,
        },
    ),
    "montecarlo": (
        "bias and coverage of the estimator on simulated data",
        {**MODEL, "--samples": _flag("how many (200)", "N", type=int), **FIT},
    ),
    "counterfactual": (
        "run one of a model's experiments",
        {
            "source": _flag("a model, or a fit's or a bootstrap's run", "MODEL|RUN"),
            "name": _flag("the experiment", "NAME"),
            "--no-errors": _switch("skip a run's standard errors", "errors"),
            **AGAIN,
            **VALUES,
            **VENUE,
        },
    ),
    "sensitivity": ("how a fit depends on each moment and fixed parameter", {**RUN, **AGAIN, **VENUE}),
    "profile": (
        "the objective along a parameter, with the others re-estimated",
        {
            **RUN,
            "names": _flag("parameters; by default every free one", "NAME", nargs="*"),
            "--grid": _flag("the number of points (11), or their values", "N|A,B,C"),
            **AGAIN,
            **VENUE,
        },
    ),
    "replicate": ("the paper's figures beside ours", {**MODEL, **VALUES, **VENUE}),
    "runs": ("list the runs in a store", STORE),
    "report": (
        "write a run's page, tables or figures; several fits go side by side",
        {
            "runs": {**RUN["run"], "nargs": "+"},
            "--out": _flag("by its extension: .html, .tex, .md, .csv, .pdf or .png", "FILE"),
            **MIRROR,
        },
    ),
    "resume": ("finish an interrupted run", {**RUN, **AGAIN, **VENUE}),
    "ui": ("serve MLflow's interface on this machine", {"--port": _flag("by default 5000", "N", type=int), **MIRROR}),
}
SHARED: Flags = {
    "--config": _flag("a TOML file of flags; those given here win", "FILE"),
    "--json": _switch("print one JSON object"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[:1].upper()}{message[1:]}. See `{self.prog} --help`.")


def parse(arguments: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """The command, and the flags that were given, by their Python names."""
    parser = _Parser(
        prog="mindist", description="Structural estimation on a laptop or a Ray cluster.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=mindist.__version__)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (purpose, flags) in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        for flag, how in {**flags, **SHARED}.items():
            command.add_argument(flag, **how, default=None)
    given = {
        name: value
        for name, value in vars(parser.parse_args(arguments or ["--help"])).items()
        if value not in (None, [])
    }
    name = given.pop("command")
    if "config" in given:
        given = configured(given.pop("config"), {**COMMANDS[name][1], "--json": SHARED["--json"]}, given)
    return name, given
