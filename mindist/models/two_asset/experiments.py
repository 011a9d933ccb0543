"""The counterfactuals of Appendices B and G, Figures 5 to 8, and the Monte Carlo study of Table 8.

Their numbers are nested, so they get no intervals: varying η over a fit's draws would leave out the
clients that each draw resampled.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from mindist import Context, InputError, Outcome, SolveError
from mindist.models.two_asset import figures, simulator
from mindist.models.two_asset.crisis import DISPERSION_CHANGE, Crisis
from mindist.models.two_asset.economy import ETA_LIMIT, MARKETS, Rates
from mindist.models.two_asset.equilibrium import solve
from mindist.models.two_asset.moments import Sample, sample_of
from mindist.models.two_asset.results import delays, dispersion_ratios, quartiles, shares
from mindist.models.two_asset.tables import invertible
from mindist.models.two_asset.welfare import loss_table, welfare
from mindist.tools import Array, Params

_LOSSES = "Welfare losses, per cent"
_PENALTIES = 0.0, 1e-6, 1e-4, 1e-2
_SHARE = 0, ETA_LIMIT
_STUDY_DAYS, _STUDY_SPREAD = 20, 2.0


def covid(p: Params, context: Context) -> Outcome:
    """Re-estimate both η on the crisis's moments, with the penalty on η₂ (Tables 10 to 13, and 17 to 20)."""
    crisis, chosen = Crisis.of(p, context), context.options["covid_penalty"]
    fits = {weight: crisis.estimate(weight) for weight in sorted({*_PENALTIES, chosen})}
    rates = {weight: crisis.sample.inversion.rates(each) for weight, each in fits.items()}
    lost = {weight: welfare(rates[weight], each) for weight, each in fits.items()}
    by_penalty = {
        f"{weight:g}": {
            **{f"eta{k}": each[f"eta{k}"] for k in MARKETS},
            "phi2 over the data's": crisis.sample.inversion.mean_costs(each)[1] / crisis.sample.mean_cost[1],
            **{f"{name} loss, %": 100 * lost[weight][f"market{k}_alone"]["total"] for k, name in MARKETS.items()},
        }
        for weight, each in fits.items()
    }
    normal, ratios = sample_of(context).inversion.rates(p), np.array(dispersion_ratios(context))
    frictions = {
        **_frictions("normal", p, delays(normal, context), ratios),
        **_frictions("COVID", fits[chosen], delays(rates[chosen], context), np.minimum(ratios * DISPERSION_CHANGE, 1)),
    }
    tables = {
        "Delays in days, and shares of the surplus": pd.DataFrame(frictions),
        _LOSSES: loss_table({"normal": welfare(normal, p), "COVID": lost[chosen]}),
        "Estimates by penalty": pd.DataFrame(by_penalty).T.rename_axis("penalty"),
    }
    note = f"The penalty is {chosen:g}/(1−eta2)². gamma, Abar and rho move in the paper's proportions, unestimated."
    return Outcome({"estimates": dict(fits[chosen]), "welfare": lost[chosen]}, tables, notes=[note])


def resilient(p: Params, context: Context) -> Outcome:
    """Losses with the crisis's tastes, but the meeting rates and bargaining shares of normal times (Table 14)."""
    crisis = Crisis.of(p, context)
    lost = welfare(crisis.resilient(crisis.estimate(context.options["covid_penalty"]), p, context), crisis.held)
    normal = welfare(sample_of(context).inversion.rates(p), p)
    return Outcome({"welfare": lost}, {_LOSSES: loss_table({"normal": normal, "resilient": lost})})


def curvature(p: Params, context: Context) -> Outcome:
    """Losses at other values of γ, with each client's rates held (Tables 15 and 16)."""
    rates = sample_of(context).inversion.rates(p)
    lost = {f"gamma={gamma:g}": welfare(rates, {**p, "gamma": gamma}) for gamma in context.options["curvatures"]}
    return Outcome({"welfare": lost}, {_LOSSES: loss_table(lost)})


def sensitivity(p: Params, context: Context) -> Outcome:
    """The moments along each parameter, with clients' rates held (Figures 5 to 8) and recovered anew."""
    sample = sample_of(context)
    held = sample.inversion.rates(p)
    ways: dict[str, Callable[[Params], Rates]] = {"rates held": lambda _: held, "as estimated": sample.inversion.rates}

    def moments(rates_at: Callable[[Params], Rates], there: Params) -> list[float]:
        try:
            found = solve(rates_at(there), there)
        except SolveError:
            return [np.nan] * 4
        costs = 1e4 * (found.cost * sample.weight).sum(axis=1)
        return [float(np.median(found.size[0])) / 1e6, found.volume[0] / 1e3, *costs]

    columns, drawn = ["median q1, millions", "volume1, thousands", "phi1, basis points", "phi2, basis points"], []
    for name, (lower, upper) in {"eta1": _SHARE, "eta2": _SHARE, "gamma": (1.01, None), "Abar": (0, None)}.items():
        grid = np.unique(np.clip(p[name] * np.linspace(0.5, 1.5, 11), lower, upper))
        curves = {
            label: pd.DataFrame([moments(rates_at, {**p, name: value}) for value in grid], grid, columns).round(9)
            for label, rates_at in ways.items()
        }
        drawn.append(figures.sensitivity(name, curves))
    note = (
        "Sizes and volume respond to gamma and Abar only while clients' rates are held. Estimation recovers them anew."
    )
    return Outcome(figures=drawn, notes=[note])


def short_samples(p: Params, context: Context) -> Outcome:
    """Table 8: estimates of η from 20 days of trades by these clients, whose γ differ by up to 2."""
    rates, rng, options = sample_of(context).inversion.rates(p), context.random(), context.options
    rows = []
    for _ in range(options["samples"]):
        found = simulator.equilibrium(rates, p, _STUDY_SPREAD, rng)
        events = simulator.trade(rates, found, _STUDY_DAYS, options["bonds"], rng)
        try:
            sample = Sample(invertible(simulator.tallied(events, found, _STUDY_DAYS * options["bonds"])))
            estimates = sample.matching(p, sample.mean_cost)
        except (InputError, SolveError):
            continue
        rows.append([estimates["eta1"], estimates["eta2"], 1 - sample.inversion.count / len(rates.shock)])
    if failed := options["samples"] - len(rows):
        context.warn(f"{failed} of {options['samples']} simulated samples gave no estimate, and are left out.")
    draws = pd.DataFrame(rows, columns=["eta1", "eta2", "share of clients left out"], dtype=float)
    table = draws.agg(["median", "mean", "std"]).T
    table.insert(0, "truth", [p["eta1"], p["eta2"], np.nan])
    note = "gamma and Abar are held at their true values, since these moments do not determine them."
    return Outcome(tables={"Estimates over samples": table}, notes=[note])


def _frictions(period: str, p: Params, days: Array, ratios: Array) -> dict[str, dict[str, float]]:
    return {
        f"{name}, {period}": {
            **{f"{which} delay": value for which, value in quartiles(days[k - 1]).items()},
            "eta": p[f"eta{k}"],
            **shares(p[f"eta{k}"], ratios[k - 1]),
        }
        for k, name in MARKETS.items()
    }
