"""The exercises of section 5, and the same decomposition for any change of parameters."""

import numpy as np
import pandas as pd

from mindist import Context, InputError, Outcome
from mindist.models.mechanism_choice import figures
from mindist.models.mechanism_choice.economy import check, economy_of
from mindist.models.mechanism_choice.equilibrium import Equilibrium, solve
from mindist.models.mechanism_choice.moments import MECHANISMS, decomposition, flows, measures, ratio, subsamples, using
from mindist.tools import Params, as_number, require_choice

_STEPS = 13


def inventory_costs(p: Params, context: Context) -> Outcome:
    """Raise theta to `theta_after`, and split each cost's change into composition and the rest (section 5.1)."""
    return compare(p, {"theta": context.options["theta_after"]}, context)


def faster_execution(p: Params, context: Context) -> Outcome:
    """Raise beta to `beta_after`, with the same decomposition (section 5.2)."""
    return compare(p, {"beta": context.options["beta_after"]}, context)


def composition(p: Params, context: Context) -> Outcome:
    """The same decomposition for any change, given as in --set after=theta=7e-5,beta=1."""
    changes = {}
    for each in context.options["after"]:
        name, _, value = (part.strip() for part in each.partition("="))
        require_choice("parameter in after", name, p)
        changes[name] = as_number(f"{name} in after", value)
    if not changes:
        raise InputError("Name the parameters that change, as in --set after=theta=7e-5,beta=1.")
    return compare(p, changes, context)


def compare(p: Params, changes: Params, context: Context) -> Outcome:
    check({**p, **changes})

    def partly(share: float) -> Equilibrium:
        moved = {name: (1 - share) * p[name] + share * value for name, value in changes.items()}
        return solve(economy_of({**p, **moved}, context.options))

    shares = np.linspace(0, 1, _STEPS)
    before, *_, after = economies = [partly(share) for share in shares]
    path = pd.DataFrame([{**measures(each), **_nonmigrants(each, before, after)} for each in economies], shares)
    path = path.rename_axis("share of the change")
    if len(changes) == 1:
        ((name, value),) = changes.items()
        unit, label = (1e4, "theta, basis points") if name == "theta" else (1, name)
        path.index = pd.Index(unit * np.linspace(p[name], value, _STEPS), name=label)
    tables = {
        "Liquidity": pd.DataFrame({"before": measures(before), "after": measures(after)}),
        "Subsamples, by the choice in the other economy": _subsample_table(before, after),
    }
    drawn = [figures.regions({"before": before, "after": after}), figures.path(path)]
    moves = ", ".join(f"{name} from {p[name]:g} to {value:g}" for name, value in changes.items())
    return Outcome(decomposition(before, after), tables, drawn, [f"This moves {moves}. Costs are in basis points."])


def _nonmigrants(found: Equilibrium, *ends: Equilibrium) -> dict[str, float]:
    """The costs of those who choose here as they would at both ends."""
    cells = [using(each.contracts_at(found.holdings).choice) for each in (found, *ends)]
    stayers = {name: np.logical_and.reduce([each[name] for each in cells]) for name in MECHANISMS}
    return {f"nonmigrant_{name}_bp": flows(found, each)[1] for name, each in stayers.items()}


def _subsample_table(before: Equilibrium, after: Equilibrium) -> pd.DataFrame:
    """The weights w and costs S of eqs. 21 and 22."""
    columns = {}
    for label, found, other in (("before", before, after), ("after", after, before)):
        samples, totals = subsamples(found, other), measures(found)
        columns[f"weight {label}"] = {
            key: ratio(each[0], totals[f"turnover_{key[0]}"]) for key, each in samples.items()
        }
        columns[f"cost {label}"] = {key: each[1] for key, each in samples.items()}
    return pd.DataFrame(columns).rename_axis(["mechanism", "other choice"])
