"""Our value for each of the paper's figures and statements."""

import math
from pathlib import Path

from mindist import Context, Outcome
from mindist.data.trades.licensed import against_paper, stage_values
from mindist.models.dealer_relationships.equilibrium import efficient, equilibrium, highest_rate, statistics
from mindist.models.dealer_relationships.simulator import simulate
from mindist.tools import Params, read_published

PUBLISHED = read_published(Path(__file__).with_name("published.toml"))


def statements(p: Params) -> dict[str, bool]:
    """The paper's claims about its model, at these parameters."""
    gap, alpha, phi, found = p["delta_i"] - p["delta_d"], p["alpha"], p["phi"], statistics(p)
    loss = gap**2 / (2 * alpha) * ((1 - phi) / (2 - phi)) ** 2
    printed_bound = gap**2 * (3 - 2 * phi) / (2 * alpha * (2 - phi) ** 2)
    return {
        "lost_surplus_formula": math.isclose(found["lost_surplus"], loss),
        "relationships_raise_quantity": abs(efficient(p).quantity) > abs(equilibrium(p).quantity),
        "patient_dealers_cooperate": highest_rate(p) > 0,
        "efficient_quantity_is_smaller": abs(efficient(p).quantity) < abs(equilibrium(p).quantity),
        "printed_cost_bound_gives_trade": equilibrium({**p, "f": printed_bound * (1 - 1e-9)}).quantity != 0,
        "dealers_gain_theta_times_loss": math.isclose(found["dealers_gain"], p["theta"] * loss),
    }


def replicate(p: Params, context: Context) -> Outcome:
    if context.tables:
        ours, simulated = stage_values(context), context.simulated
    else:
        stages = context.fit(data=simulate(p, context)).stages
        ours, simulated = {name: value for stage in stages.values() for name, value in stage.values.items()}, True
    claims = statements(p)
    return against_paper(PUBLISHED, {**ours, **claims}, simulated, data_free=claims)
