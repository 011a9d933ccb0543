"""The tables and figures of a fit and of its bootstrap."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mindist.estimators import intervals
from mindist.problem.outputs import Figure, Layer, Panel
from mindist.problem.types import Record
from mindist.report.document import Grid, Number, shown

Blocks = Iterator[str | Grid | Figure]
_KINDS = {"MinimumDistance": "Minimum distance", "GMM": "GMM", "Likelihood": "Maximum likelihood"}
_WEIGHTS = {"model": "the model's weights", "matrix": "given weights", "cue": "continuously updated weights"}
_PANELS = 12
SENSITIVITY = "Sensitivity"


def of_fit(fit: Record, bootstrap: Record | None, full: bool, evaluations: Any) -> Blocks:
    if "estimator" in fit:
        yield _estimates(fit, bootstrap)
        yield Grid("", ["", ""], [*_facts(fit), *(_bootstrap_facts(bootstrap) if bootstrap else ())])
    if bootstrap:
        yield _draws_table(bootstrap, [name for name in bootstrap["estimates"] if name not in fit["params"]], "Derived")
    elif derived := fit.get("derived"):
        rows = [[name, value, derived["std_errors"][name]] for name, value in derived["values"].items()]
        note = "Those without an error depend on the data itself: use the bootstrap." * bool(derived["from_data"])
        yield Grid("Derived", ["", "estimate", "std. error"], rows, note)
    if fit.get("moments"):
        yield from _moments(fit)
    if fit["free"] and (full or len(fit["search"]["optima"]) > 1):
        yield from _search(fit, full, evaluations)
    if full and bootstrap:
        yield _distributions(bootstrap)
    if full and fit.get("identification"):
        values = [[str(index + 1), value] for index, value in enumerate(fit["identification"]["singular_values"])]
        note = "Of the weighted Jacobian, with columns of length one. A value near zero is a weak combination."
        yield Grid("Identification", ["", "singular value"], values, note, diagnostic=True)
        if "sensitivity" in fit:
            rows = [
                [name, *row]
                for name, row in zip(fit["moments"]["names"], np.array(fit["sensitivity"]).T.tolist(), strict=False)
            ]
            note = "The change in each estimate for a unit change in a moment (Andrews, Gentzkow and Shapiro 2017)."
            yield Grid(SENSITIVITY, ["", *fit["free"]], rows, note, diagnostic=True)


def of_bootstrap(bootstrap: Record, full: bool) -> Blocks:
    yield _draws_table(bootstrap, list(bootstrap["estimates"]), "Estimates")
    yield Grid("", ["", ""], list(_bootstrap_facts(bootstrap)))
    if full:
        yield _distributions(bootstrap)


def side_by_side(fits: Mapping[str, Record]) -> Grid:
    columns, rows = list(fits.values()), list[list[Any]]()
    for name in dict.fromkeys(name for fit in columns for name in fit["params"]):
        rows.append([name, *(fit["params"].get(name) for fit in columns)])
        errors = [(fit["bootstrap"] or fit)["std_errors"].get(name) for fit in columns]
        below = [
            (fit["status"].get(name) if e is None else Number(e, bracketed=True))
            for e, fit in zip(errors, columns, strict=True)
        ]
        rows += [["", *below]] * any(each is not None and each != "" for each in below)
    facts = {
        "Objective": [fit["objective"] for fit in columns],
        "J": [(fit["j_stat"] or {}).get("stat") for fit in columns],
        "p-value of J": [(fit["j_stat"] or {}).get("pval") for fit in columns],
        "Observations": [round((fit["estimator"] or {}).get("observations", 0)) or None for fit in columns],
        "Replications": [(fit["bootstrap"] or {}).get("replications") for fit in columns],
        "Converged": [fit["converged"] for fit in columns],
    }
    rows += [[name, *cells] for name, cells in facts.items() if any(cell is not None for cell in cells)]
    note = "Standard errors in parentheses" + (
        ", from the bootstrap where there are replications." if any(facts["Replications"]) else "."
    )
    return Grid("Estimates", ["", *fits], rows, note)


def _estimates(fit: Record, bootstrap: Record | None) -> Grid:
    names = list(fit["params"])
    columns: dict[str, list[Any]] = {
        "estimate": list(fit["params"].values()),
        "std. error": list(fit["std_errors"].values()),
    }
    if bootstrap:
        columns["bootstrap s.e."] = [bootstrap["std_errors"].get(name) for name in names]
        ends = [bootstrap["conf_int"].get(name, [None, None]) for name in names]
    else:
        ends = [intervals.normal(fit["params"][name], fit["std_errors"][name], 0.95).tolist() for name in names]
    columns |= {"2.5%": [pair[0] for pair in ends], "97.5%": [pair[1] for pair in ends]}
    columns[""] = ["; ".join(filter(None, [fit["status"][name], fit["descriptions"][name]])) for name in names]
    columns = {title: cells for title, cells in columns.items() if any(map(shown, cells))}
    note = "The interval is the bootstrap's percentile one." if bootstrap else ""
    if "std_errors" in fit["reasons"]:
        note = f"No standard errors: {fit['reasons']['std_errors']}. {note}"
    return Grid("Estimates", ["", *columns], list(zip(names, *columns.values(), strict=True)), note.strip())


def _facts(fit: Record) -> Iterator[list[str]]:
    method, search = fit["estimator"], fit["search"]
    weights = (
        ""
        if method["weighting"] == "none"
        else ", " + _WEIGHTS.get(method["weighting"], f"{method['weighting']} weights")
    )
    yield ["Method", _KINDS.get(method["kind"], method["kind"]) + weights]
    if "observations" in method:
        clusters = f" in {method['clusters']:,} clusters by {method['cluster_by']}" if "clusters" in method else ""
        lags = (
            f", {method['lags']} lags"
            if method["lags"] is not None
            else f", blocks of {method['block']}"
            if method["block"]
            else ""
        )
        yield ["Data", f"{method['observations']:,.0f} observations{clusters}; {method['covariance']} errors{lags}"]
    likelihood = method["kind"] == "Likelihood"
    yield ["Objective", f"{fit['objective']:.7g}" + " (minus the log likelihood)" * likelihood]
    if fit.get("j_stat"):
        yield ["J test", "{stat:.4g} on {df} degrees of freedom, p = {pval:.3g}".format(**fit["j_stat"])]
    elif not likelihood and fit["reasons"].get("j_stat") != fit["reasons"].get("std_errors"):
        yield ["J test", f"none: {fit['reasons']['j_stat']}"]
    verdict = "converged" if fit["converged"] else "not converged"
    starts = f"{search['confirmed']} of {len(search['starts'])} starts reached the best optimum"
    yield ["Search", f"{verdict}; {starts}; {fit['evaluations']:,} evaluations"]


def _bootstrap_facts(bootstrap: Record) -> Iterator[list[str]]:
    plan, total = bootstrap["plan"], bootstrap["replications"]
    parts = [
        f"{total:,} replications",
        plan["scheme"] + (f" by {bootstrap['cluster_by']}" if bootstrap["cluster_by"] else ""),
    ]
    parts += [f"blocks of {plan['block']}"] * bool(plan["block"]) + ["not recentred"] * (not plan["recentre"])
    parts += [f"{bootstrap['evaluations'] / total:.1f} evaluations each"] * bool(bootstrap["evaluations"])
    yield ["Bootstrap", "; ".join(parts)]
    if bootstrap["j_stat"]:
        yield ["Bootstrap J", f"p = {bootstrap['j_stat']['pval']:.3g}"]


def _draws_table(bootstrap: Record, names: list[str], title: str) -> Grid:
    rows = [
        [name, bootstrap["estimates"][name], bootstrap["std_errors"][name], *bootstrap["conf_int"][name]]
        for name in names
    ]
    return Grid(title, ["", "estimate", "bootstrap s.e.", "2.5%", "97.5%"], rows)


def moment_grid(fit: Record) -> Grid:
    moments = fit["moments"]
    columns = {"data": moments["data"], "model": moments["model"]}
    gaps = np.subtract(moments["model"], moments["data"]).tolist()
    columns = {"mean condition": gaps} if fit["estimator"]["kind"] == "GMM" else {**columns, "model − data": gaps}
    if "std_errors" in moments:
        columns["std. error"] = moments["std_errors"] + [math.nan] * (len(gaps) - len(moments["std_errors"]))
    return Grid("Moments", ["", *columns], list(zip(moments["names"], *columns.values(), strict=True)))


def _moments(fit: Record) -> Blocks:
    yield moment_grid(fit)
    moments, panels = fit["moments"], []
    names, data, model = moments["names"], np.array(moments["data"]), np.array(moments["model"])
    if fit["estimator"]["kind"] != "GMM":
        span = [min(data.min(), model.min()), max(data.max(), model.max())]
        panels.append(Panel([Layer(span, span, "equal"), Layer(data, model, "moments", "points")], "data", "model"))
    with np.errstate(all="ignore"):
        errors = np.array(moments.get("std_errors", np.abs(data[: moments["aggregate"]]) / 100))
        gaps = (model - data)[: len(errors)] / errors
    if np.isfinite(gaps).any():
        unit = "standard errors" if "std_errors" in moments else "% of the data"
        panels.append(Panel([Layer(names[: len(gaps)], gaps, kind="bars")], "", f"gap, in {unit}"))
    if panels:
        yield Figure("Data against fitted moments", panels)


def _search(fit: Record, full: bool, evaluations: Any) -> Blocks:
    search = fit["search"]
    names = [name for name in fit["params"] if name in fit["free"]][: None if full else 6]
    optima = search["optima"][: None if full else 5]
    rows = [
        [str(rank + 1), each["objective"], each["found"], *map(each["params"].get, names)]
        for rank, each in enumerate(optima)
    ]
    note = f"The best {len(optima)} of {len(search['optima'])}." if len(optima) < len(search["optima"]) else ""
    yield Grid("Distinct optima", ["", "objective", "found", *names], rows, note, diagnostic=True)
    ends = sorted(float(f"{each['objective']:.4g}") for each in search["starts"] if each["objective"] is not None)
    if not ends:
        return
    logged = ends[0] > 0 and fit["estimator"]["kind"] != "Likelihood"
    ranks = Layer(np.arange(1, len(ends) + 1), ends, kind="points")
    panels = [Panel([ranks], "local search, by rank", "objective", log_y=logged and ends[-1] > 10 * ends[0])]
    if evaluations is not None:
        path = evaluations.loc[evaluations["phase"].isin(["screen", "search", "polish"]), "objective"].to_numpy(float)
        steps = np.unique(np.linspace(0, len(path) - 1, 1500).astype(int))
        layers = [
            Layer(steps, path[steps], "tried", "points"),
            Layer(steps, np.fmin.accumulate(path)[steps], "best so far"),
        ]
        panels.insert(0, Panel(layers, "evaluation", "objective", log_y=logged))
    yield Figure("The search", panels)


def _distributions(bootstrap: Record) -> Figure:
    panels = [
        Panel([Layer(column, kind="histogram"), Layer([estimate], label="estimate", kind="vline")], name)
        for (name, estimate), column in zip(bootstrap["estimates"].items(), np.array(bootstrap["draws"]).T, strict=True)
    ]
    return Figure("Bootstrap distributions", panels[:_PANELS])
