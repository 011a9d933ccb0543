"""The paper's problem as printed: bonds as the state, every origin and destination, every saving tried."""

import numpy as np
from scipy.special import logsumexp

NODES = 700


def life(economy, prices, incomes, start=None):
    """One group through its last ages, with a row of `incomes` for each and one more row of `prices`.

    `start` is the bonds and the mass by (city, node).
    Returns each age's start, flows by (origin, destination) and consumption, and the first age's value.
    """
    p, count, cities = economy.p, len(incomes), len(prices[0])
    first = len(economy.ages) - count
    bonds, mass = start or (np.zeros((1, 1)), np.ones((1, 1)))
    grids, value, policies = [bonds], np.zeros((cities, 1)), []
    for t in range(count - 1):
        least = -p["psi"] * prices[t] * economy.owns[first + t]
        grids.append(least[:, None] + 7 * np.linspace(0, 1, NODES) ** 1.5)
    grids.append(np.zeros((cities, 1)))
    for t in reversed(range(count)):
        age, rent = first + t, prices[t] - (1 - p["delta"]) * prices[t + 1] / p["R"]
        pay = prices[t] if (economy.full_price if t == count - 1 else economy.owns[age]) else rent
        worth, choice, spent = np.zeros((3, *grids[t].shape, cities))
        for j, k in np.ndindex(len(grids[t]), cities):
            sale = (1 - p["delta"]) * prices[t][j] if age and economy.owns[age - 1] else 0
            c = grids[t][j][:, None] + sale + incomes[t][k] - pay[k] - grids[t + 1][k] / p["R"]
            total = np.where(c > 0, np.log(np.maximum(c, 1e-300)), -1e3) + p["beta"] * value[k]
            choice[j, :, k] = best = total.argmax(axis=1)
            spent[j, :, k] = c[np.arange(len(c)), best]
            worth[j, :, k] = total.max(axis=1) + p["omega"] * economy.amenity[k] - p["tau"] * (age > 0 and j != k)
        value = p["theta"] * logsumexp(worth / p["theta"], axis=2)
        policies.insert(0, (np.exp((worth - value[..., None]) / p["theta"]), choice.astype(int), spent))
    starts, flows, consumption = [], [], []
    for t, (chance, choice, spent) in enumerate(policies):
        starts.append((grids[t], mass))
        moved = mass[..., None] * chance
        flows.append(np.broadcast_to(moved.sum(axis=1), (cities, cities)) / (cities if len(moved) == 1 else 1))
        consumption.append((moved * spent).sum())
        size = grids[t + 1].shape[1]
        mass = np.array([np.bincount(choice[..., k].ravel(), moved[..., k].ravel(), size) for k in range(cities)])
    return starts, np.array(flows), np.array(consumption), value


def steady_life(economy, price):
    return life(economy, [price] * (len(economy.ages) + 1), economy.income[:, 0])
