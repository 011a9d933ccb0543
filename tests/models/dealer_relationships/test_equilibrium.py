import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from mindist.models.dealer_relationships import experiments, model
from mindist.models.dealer_relationships.equilibrium import check, efficient, equilibrium, highest_rate, statistics
from mindist.problem.errors import InputError

DEFAULT = {name: each.start for name, each in model.parameters.items()}


def drawn(seed):
    rng = np.random.default_rng(seed)
    gap, alpha, (phi, theta) = (-1) ** seed * rng.uniform(0.1, 0.5), rng.uniform(0.6, 2), rng.uniform(0.1, 0.9, 2)
    f = rng.uniform(0, phi * gap**2 / (2 * alpha))
    return {"delta_i": 1 + gap, "delta_d": 1, "alpha": alpha, "phi": phi, "theta": theta, "f": f, "r": 0.05}


def best(function, low, high):
    return minimize_scalar(lambda x: -function(x), bounds=(low, high), method="bounded", options={"xatol": 1e-12}).x


def nash(gains, weight, quantity=None):
    """The quantity and payment that maximise the Nash product. `gains(quantity)` are the payee's and the payer's."""

    def settle(amount):
        payee, payer = gains(amount)
        if payee + payer <= 0:
            return payee + payer, None
        payment = best(lambda t: weight * np.log(payee + t) + (1 - weight) * np.log(payer - t), -payee, payer)
        return (payee + payment) ** weight * (payer - payment) ** (1 - weight), payment

    amount = best(lambda each: settle(each)[0], -1, 1) if quantity is None else quantity
    return amount, settle(amount)[1]


def bargained(p, quantity=None):
    """Both bargains by search, from the payoffs (3.6.1), (3.6.4) and (3.6.5) alone."""

    def holding(amount):
        return p["delta_d"] * amount + p["alpha"] * amount**2

    def between_dealers(c):
        return nash(lambda x: (-holding(x), holding(c) - holding(c - x)), 1 - p["phi"])

    def with_customer(c):
        x, payment = between_dealers(c)
        return -payment - holding(c - x) - p["f"], p["delta_i"] * c

    c, paid = nash(with_customer, p["theta"], quantity)
    x, passed = between_dealers(c)
    dealer, customer = with_customer(c)
    payoffs = {
        "customer_payoff": customer - paid,
        "dealer_payoff": dealer + paid,
        "other_dealer_payoff": passed - holding(x),
    }
    return {"quantity": c, "customer_price": paid / c, "dealer_price": passed / x, **payoffs}


@pytest.mark.parametrize("seed", range(4))
def test_the_closed_form_agrees_with_numerical_bargaining(seed):
    p = drawn(seed)
    gap = p["delta_i"] - p["delta_d"]
    planned = best(lambda c: gap * c - 2 * p["alpha"] * (c / 2) ** 2, -1, 1)
    alone, together = bargained(p), bargained(p, planned)
    assert vars(equilibrium(p)) == pytest.approx(alone, rel=2e-3)
    assert vars(efficient(p)) == pytest.approx(together, rel=2e-3)
    lost = sum(together[name] - alone[name] for name in alone if name.endswith("payoff"))
    assert statistics(p)["lost_surplus"] == pytest.approx(lost, rel=1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_a_lapse_pays_exactly_above_the_highest_rate(seed):
    p = drawn(seed)
    alone, together = equilibrium(p), efficient(p)

    def worth(today, future, r):
        each_period = (future.dealer_payoff + future.other_dealer_payoff) / 2
        return today.dealer_payoff + sum(each_period * (1 + r) ** -t for t in range(1, 2000))

    for factor in (0.99, 1.01):
        r = factor * highest_rate(p)
        assert (
            (worth(together, together, r) > worth(alone, alone, r))
            == (factor < 1)
            == statistics({**p, "r": r})["cooperation"]
        )
    assert highest_rate(p) == pytest.approx((3 - p["phi"]) / (2 * p["theta"] * (2 - p["phi"])) - 0.5)


def test_a_fixed_cost_can_stop_trade_that_would_be_efficient():
    bound = 0.1**2 / (2 * 0.2 * 1.5)
    assert equilibrium({**DEFAULT, "f": 0.999 * bound}).quantity == pytest.approx(1 / 3)
    found = statistics({**DEFAULT, "f": 1.001 * bound})
    assert (found["quantity"], found["cooperation"]) == (0, False)
    assert found["lost_surplus"] == pytest.approx(0.1**2 / 0.4 - 1.001 * bound)


def test_full_bargaining_power_loses_nothing():
    table = experiments.relationships(DEFAULT).tables["with and without relationships"]
    assert table.loc["surplus", "φ = 1"] == pytest.approx(table.loc["surplus", "efficient quantity"])
    assert experiments.market_power(DEFAULT).tables["by bargaining weight"]["lost_surplus"].is_monotonic_decreasing


@pytest.mark.parametrize("change", [{"phi": 1.1}, {"alpha": 0.05}, {"delta_i": 1.0}, {"r": 0}])
def test_senseless_parameters_are_refused(change):
    with pytest.raises(InputError, match=next(iter(change))):
        check({**DEFAULT, **change})
