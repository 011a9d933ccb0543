"""Customers' trades, event by event, under the equilibrium's policies."""

import numpy as np
import pandas as pd

from mindist import Context, InputError
from mindist.models.mechanism_choice.choices import AGENCY, NO_TRADE
from mindist.models.mechanism_choice.economy import Economy, economy_of
from mindist.models.mechanism_choice.equilibrium import solve
from mindist.tools import Array, Indices, Params, kernel, require_within

_MOST_EVENTS = 200_000_000


def simulate(p: Params, context: Context) -> pd.DataFrame:
    options, rng = context.options, context.random()
    found = solve(economy_of(p, options))
    customers, days = options["bonds"] * options["customers"], options["days"]
    # Those who begin by waiting for execution have agreed no fee, so the record starts when they have gone.
    warm_up = 20 / p["beta"]
    expected = customers * (days + warm_up) * (p["delta"] + p["alpha"] + p["beta"])
    require_within("simulated events", round(expected), _MOST_EVENTS)
    masses = np.stack([found.searching, found.waiting])
    states = np.column_stack(np.unravel_index(rng.choice(masses.size, customers, p=masses.ravel()), masses.shape))
    policy = found.holdings, found.contracts.choice, found.contracts.fee
    if not (events := _trade(found.economy, *policy, states, -warm_up, days, rng)):
        raise InputError("No simulated customer traded. Raise bonds, customers or days.")
    customer, time, choice, size, fee = np.array(events).T
    trades = {
        "bond": customer.astype(int) // options["customers"] + 1,
        "date": pd.bdate_range("2016-01-04", periods=days)[time.astype(int)],
        "mechanism": np.where(choice == AGENCY, "agency", "principal"),
        "size": size,
        "outstanding": p["A"] * options["customers"],
        "price": found.price,
        "fee": fee * found.price,
    }
    return pd.DataFrame(trades).sort_values(["bond", "date"], kind="stable", ignore_index=True)


@kernel
def _trade(
    economy: Economy,
    holdings: Array,
    choices: Indices,
    fees: Array,
    states: Indices,
    start: float,
    days: int,
    rng: np.random.Generator,
) -> list[tuple[float, float, float, float, float]]:
    """Each customer's path (Figure 1), from her row of `states`: whether she waits, her holding and her type."""
    events, count, cumulative = [], len(economy.pi), np.cumsum(economy.pi)[:-1]
    for customer in range(len(states)):
        waits, held, kind = states[customer]
        time, fee = start, 0.0
        while True:
            rate = economy.delta + (economy.beta if waits else economy.alpha)
            time += rng.exponential(1 / rate)
            if time >= days:
                break
            if rng.random() * rate < economy.delta:
                kind = np.searchsorted(cumulative, rng.random())
                continue
            choice = AGENCY if waits else choices[held, kind]
            if not waits:
                fee = fees[held, kind]
            waits = int(choice == AGENCY and not waits)
            if choice != NO_TRADE and not waits:
                before, held = held, choice * count + kind
                if time >= 0:
                    events.append((float(customer), time, float(choice), abs(holdings[held] - holdings[before]), fee))
    return events
