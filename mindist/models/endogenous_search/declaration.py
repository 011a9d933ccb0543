"""The model as mindist's commands see it."""

from pathlib import Path

from mindist.models.endogenous_search import moments
from mindist.models.endogenous_search.economy import Economy, check
from mindist.models.endogenous_search.equilibrium import Equilibrium, solve
from mindist.problem.context import Context
from mindist.problem.model import Model
from mindist.problem.objectives import MinimumDistance
from mindist.problem.outputs import Outcome
from mindist.problem.parameter import Option, Parameter
from mindist.problem.published import read_published
from mindist.problem.types import Params

PARAMETERS = {
    "k_z": Parameter(0.545, 0.2, 3, description="shape of search efficiency"),
    "theta_z": Parameter(0.374, 0.05, 2, description="scale of search efficiency"),
    "eta": Parameter(0.040, 0.005, 1, description="rate of liquidity shocks"),
    "mu_beta": Parameter(0.031, 0.005, 0.1, description="mean liquidity need"),
    "sigma_beta": Parameter(0.015, 0.002, 0.06, description="its standard deviation"),
    "kappa": Parameter(0.008, 0.001, 0.03, description="curvature of utility"),
    "r": Parameter(0.005, 0.0005, 0.05, fixed=True, description="discount rate"),
    "s": Parameter(3.27, 0, 20, fixed=True, description="supply for each trader"),
}
OPTIONS = {
    "nodes": Option(161, "nodes of the holdings grid", lower=11, upper=4001),
    "width": Option(4.0, "the grid spans s ± width × sigma_beta/kappa", lower=1, upper=50),
    "beta_types": Option(5, "equally likely values of the liquidity need", lower=2, upper=51),
    "z_types": Option(2, "search types; other than two are Gauss-Laguerre nodes", lower=1, upper=32),
    "z_rule": Option("two-point", "how two search types are placed", choices=("two-point", "gauss-laguerre")),
    "top_share": Option(0.15, "the share of the faster of two types", lower=0.001, upper=0.999),
}
DATA_MOMENTS = {
    "mean_price": 1.09,
    "sd_price": 0.04,
    "sd_holdings": 1.23,
    "mean_trade_size": 0.67,
    "mean_frequency": 0.44,
    "sd_frequency": 0.55,
    "corr_inventory_frequency": 0.08,
    "corr_holdings_sold": 0.33,
}
"""Table 5 of the paper."""


def equilibrium(p: Params, context: Context) -> Equilibrium:
    return solve(Economy.of(p, context.options))


def model_moments(p: Params, context: Context) -> dict[str, float]:
    return moments.model_moments(equilibrium(p, context))


def statistics(p: Params, context: Context) -> Outcome:
    found = equilibrium(p, context)
    economy, density = found.economy, found.density
    centred = moments.inventory_correlation(found, centred=True).ravel()
    return Outcome(
        {
            "corr_inventory_frequency_centred": float(economy.z_weights @ centred),
            "welfare": float((density * found.value).sum()),
            "frequency_z": moments.within(density, 2 * found.search).ravel(),
            "value_z": moments.within(density, found.value).ravel(),
            "sd_holdings_z": moments.within(density, (economy.holdings - economy.s) ** 2).ravel() ** 0.5,
        }
    )


model = Model(
    MinimumDistance(PARAMETERS, model_moments),
    name="endogenous-search",
    description="Coen and Coen (2021): an over-the-counter market whose traders choose how hard to search",
    options=OPTIONS,
    default_moments=DATA_MOMENTS,
    weighting="identity",
    check=check,
    statistics=statistics,
    published=read_published(Path(__file__).with_name("published.toml")),
    replicate=model_moments,
)
