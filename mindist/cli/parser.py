"""The commands and their flags. A flag has the name of its Python twin's argument."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

import mindist
from mindist.cli.config import configured
from mindist.problem.errors import InputError

Flags = dict[str, dict[str, Any]]
Commands = dict[str, tuple[str, Flags]]


def flag(help: str, metavar: str | None = None, **more: Any) -> dict[str, Any]:
    return {"help": help, **({"metavar": metavar} if metavar else {}), **more}


def many(help: str, metavar: str) -> dict[str, Any]:
    return flag(help, metavar, action="append")


def switch(help: str, dest: str | None = None) -> dict[str, Any]:
    """With `dest`, a flag that turns that setting off."""
    return flag(help, action="store_false", dest=dest) if dest else flag(help, action="store_true")


MODEL: Flags = {"model": flag("a built-in's name, or FILE.py:NAME", "MODEL")}
RUN: Flags = {"run": flag("a run's id, a unique prefix of it, or 'last'", "RUN")}
DATA: Flags = {"--data": many("a table, NAME=FILE for one of several, or their folder", "FILE")}
SEED: Flags = {"--seed": flag("decides all that is random", "N", type=int)}
VALUES: Flags = {"--set": many("a parameter or an option; a list is comma-separated", "NAME=VALUE"), **DATA, **SEED}
STORE: Flags = {"--store": flag("the folder of runs (mindist-runs)", "DIR")}
MIRROR: Flags = {**STORE, "--tracking-uri": flag("an MLflow server that mirrors the store", "URL")}
COMPUTE: Flags = {
    "--workers": flag("1 stays in this process, more use Ray; by default Ray starts when it pays", "N", type=int),
    "--address": flag("a running Ray cluster", "HOST:PORT"),
    "--shards": flag("workers that share each inner loop", "N", type=int),
}
VENUE: Flags = {**COMPUTE, **MIRROR, "--quiet": switch("show no progress", "progress")}
AGAIN: Flags = {"--model": flag("the run's model, if it has moved", "MODEL"), **DATA}
FIT: Flags = {
    **VALUES,
    "--fix": many("hold a parameter", "NAME[=VALUE]"),
    "--free": many("estimate a parameter that the model holds", "NAME"),
    "--bounds": many("other bounds for a parameter", "NAME=LOW,HIGH"),
    "--moments": flag("data moments, in place of the data", "FILE"),
    "--moments-cov": flag("their covariance", "FILE"),
    "--select": many("the moments to use", "A,B,C"),
    "--where": many("keep the rows with these values", "COLUMN=A,B"),
    "--stages": many("run only these stages", "A,B"),
    "--weighting": flag("identity, relative, diagonal, optimal, two-step, iterated, cue, or a matrix's file", "W"),
    "--initial-weighting": flag("the first step of GMM: identity, or a matrix's file", "W"),
    "--cluster-by": flag("the column whose groups are independent", "COLUMN"),
    "--frequency": flag("the column of frequency weights", "COLUMN"),
    "--covariance": flag("robust, hac, homoskedastic, hessian or outer-product", "KIND"),
    "--lags": flag("autocovariances in HAC errors", "N", type=int),
    "--covariance-draws": flag("resampled data sets behind the moments' covariance", "N", type=int),
    "--keep-units": switch("store the moments of single units, which may be confidential"),
    "--starts": flag("exactly this many local searches; by default, until the optimum is confirmed", "N", type=int),
    "--sampler": flag("proposes starts: sobol, tpe or cmaes", "NAME"),
    "--method": flag("the local search: least-squares, quasi-newton or nelder-mead", "NAME"),
    "--screen": flag("points to evaluate before choosing starts", "N", type=int),
    "--budget": flag("the most evaluations", "N", type=int),
    "--deadline": flag("the time after which one evaluation counts as failed", "SECONDS", type=float),
    "--bootstrap": flag("replications to run after the fit", "N", type=int),
    **VENUE,
}
BOOTSTRAP: Flags = {
    "--replications": flag("how many in all (200)", "N", type=int),
    "--scheme": flag("iid, cluster, stratified, moving-block, stationary, parametric or simulator", "NAME"),
    "--cluster-by": flag("other clusters than the fit's", "COLUMN"),
    "--strata": flag("draw within this column's groups", "COLUMN"),
    "--block": flag("the (mean) length of a block", "N", type=int),
    "--no-recentre": switch("leave the moments uncentred", "recentre"),
    "--studentise": switch("give each draw its own standard errors"),
    "--full": switch("give each draw a full local search", "fast"),
    "--interval": flag("also print this kind: basic, normal, bca or studentised", "KIND"),
}
COMMANDS: Commands = {
    "models": ("list the models, or describe one", {"model": {**MODEL["model"], "nargs": "?"}}),
    "solve": ("moments and statistics at given parameters", {**MODEL, **VALUES, **COMPUTE}),
    "simulate": (
        "write data in the form that fit reads",
        {**MODEL, "--out": flag("a file, or a folder for several tables", "FILE"), **VALUES},
    ),
    "fit": ("estimate a model", {**MODEL, **FIT}),
    "bootstrap": ("re-estimate a fit on redrawn samples", {**RUN, **BOOTSTRAP, **SEED, **AGAIN, **VENUE}),
    "sweep": (
        "fit and bootstrap over a grid of specifications",
        {
            **MODEL,
            "--over": many("values of a fixed parameter, an option, or a setting such as weighting", "NAME=A,B"),
            "--by": flag("a subsample for each value of this column", "COLUMN"),
            "--subset": many("one of the sets of moments to try", "A,B,C"),
            **FIT,
        },
    ),
    "montecarlo": (
        "bias and coverage of the estimator on simulated data",
        {**MODEL, "--samples": flag("how many (200)", "N", type=int), **FIT},
    ),
    "counterfactual": (
        "run one of a model's experiments",
        {
            "source": flag("a model, or a fit's or a bootstrap's run", "MODEL|RUN"),
            "name": flag("the experiment", "NAME"),
            "--no-errors": switch("skip a run's standard errors", "errors"),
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
            "names": flag("parameters; by default every free one", "NAME", nargs="*"),
            "--grid": flag("the number of points (11), or their values", "N|A,B,C"),
            **AGAIN,
            **VENUE,
        },
    ),
    "replicate": ("the paper's figures beside ours", {**MODEL, **VALUES, **VENUE}),
    "trades": ("clean and measure TRACE files", {}),
    "runs": ("list the runs in a store", STORE),
    "report": (
        "write a run's page, tables or figures; several fits go side by side",
        {
            "runs": {**RUN["run"], "nargs": "+"},
            "--out": flag("by its extension: .html, .tex, .md, .csv, .pdf or .png", "FILE"),
            "--decimals": flag("places after the point; by default numbers have five digits", "N", type=int),
            **MIRROR,
        },
    ),
    "resume": ("finish an interrupted run", {**RUN, **AGAIN, **VENUE}),
    "ui": ("serve MLflow's interface on this machine", {"--port": flag("by default 5000", "N", type=int), **MIRROR}),
    "submit": (
        "run a fit, bootstrap, sweep, montecarlo or resume as a job on a Ray cluster",
        {
            "job": flag("the command, after --", "COMMAND", nargs="*"),
            "--address": flag("the cluster's dashboard; its token comes from RAY_AUTH_TOKEN", "URL"),
            "--store": flag("a folder that the cluster sees under the same path", "DIR"),
            "--tracking-uri": flag("or an MLflow server, which then holds the whole run", "URL"),
            "--detach": switch("return at once"),
            "--status": flag("say how a job stands", "JOB"),
            "--follow": flag("show a job's log, then its result", "JOB"),
            "--stop": flag("interrupt a job", "JOB"),
        },
    ),
}
SHARED: Flags = {
    "--config": flag("a TOML file of flags; those given here win", "FILE"),
    "--json": switch("print one JSON object"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[:1].upper()}{message[1:]}. See `{self.prog} --help`.")


def parse(arguments: Sequence[str], commands: Commands, program: str, purpose: str) -> tuple[str, dict[str, Any]]:
    """The command, and the flags that were given, by their Python names."""
    parser = _Parser(prog=program, description=purpose, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=mindist.__version__)
    choices = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (summary, flags) in commands.items():
        command = choices.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        for spelling, how in {**flags, **SHARED}.items():
            command.add_argument(spelling, **how, default=None)
    parsed = vars(parser.parse_args(arguments or ["--help"]))
    given = {name: value for name, value in parsed.items() if value not in (None, [])}
    name = given.pop("command")
    if "config" in given:
        given = configured(given.pop("config"), {**commands[name][1], "--json": SHARED["--json"]}, given)
    return name, given
