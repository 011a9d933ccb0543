"""The model by value iteration on a grid of holdings, with none of its closed forms. σ is one."""

import numpy as np
from scipy import linalg, optimize

GRID = np.linspace(0.3, 2.2, 3801)
TASTES = np.array([[0.0], [2.0]])


def utility(holdings, gamma):
    return holdings ** (1 - gamma) / (1 - gamma)


def client(chi, p, price):
    """Her value on the grid, and the places of her two targets (eq. 3.9)."""
    meetings = chi[1] * (1 - p["eta1"]) + chi[2] * (1 - p["eta2"])
    flow, value = TASTES * utility(GRID, p["gamma"]), np.zeros((2, len(GRID)))
    while True:
        traded = (value - price * GRID).max(axis=1, keepdims=True) + price * GRID
        before, value = value, (flow + chi[0] * value.mean(axis=0) + meetings * traded) / (p["r"] + chi[0] + meetings)
        # A constant in the value moves no choice and no price.
        if np.ptp(value - before) < 1e-11:
            return value, (value - price * GRID).argmax(axis=1)


def masses(chi):
    """The stationary chances of (taste, target held)."""
    flows = np.zeros((2, 2, 2, 2))
    for taste in (0, 1):
        for held in (0, 1):
            flows[taste, held, 1 - taste, held] += chi[0] / 2
            flows[taste, held, taste, taste] += chi[1] + chi[2]
    flows = flows.reshape(4, 4)
    found = linalg.null_space((flows - np.diag(flows.sum(axis=1))).T).reshape(2, 2)
    return found / found.sum()


def market(chis, p):
    def excess(price):
        return np.mean([masses(chi).sum(axis=0) @ GRID[client(chi, p, price)[1]] for chi in chis]) - p["Abar"]

    price = optimize.brentq(excess, 0.3 / p["r"], 2 / p["r"], rtol=1e-5)
    rows, flow = [], 0
    for chi in chis:
        (value, (low, high)), mass = client(chi, p, price), masses(chi)
        size = GRID[high] - GRID[low]
        bid, ask = price + p["eta2"] * ((value[:, high] - value[:, low]) / size - price)
        rows.append([chi[1] * (mass[0, 1] + mass[1, 0]), size, np.log(ask / bid) / 2])
        flow += (mass * TASTES * utility(GRID[[low, high]], p["gamma"])).sum() / len(chis)
    autarky, first_best = utility(p["Abar"], p["gamma"]), utility(2 * p["Abar"], p["gamma"])
    lambda1, q1, cost2 = np.array(rows).T
    return {"lambda1": lambda1, "q1": q1, "cost2": cost2, "loss": (first_best - flow) / (first_best - autarky)}
