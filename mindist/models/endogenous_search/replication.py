"""Our values for the figures in published.toml."""

from mindist import Context, Outcome
from mindist.models.endogenous_search import experiments, figures
from mindist.models.endogenous_search.economy import Economy
from mindist.models.endogenous_search.equilibrium import solve
from mindist.models.endogenous_search.liquidity import Market
from mindist.models.endogenous_search.moments import model_moments
from mindist.tools import Params

_NOTES = (
    "The estimates are a fit to the data moments of Table 5. Every other row is at the given parameters, by default "
    "those printed in Table 4.",
    "The paper states neither its types nor its grid. A coarse grid moves trade size and corr_holdings_sold towards "
    "its figures: try --set nodes=21.",
)


def replicate(p: Params, context: Context) -> Outcome:
    market = Market.of(solve(Economy.of(p, context.options)), context)
    values = {f"{row}_{group}": value for (row, group), value in market.table().stack().items()}
    values |= model_moments(market.found) | dict(context.fit(starts=1).params)
    drawn = [figures.policies(market), figures.by_type(market)]
    for name, experiment in experiments.EXPERIMENTS.items():
        outcome = experiment(p, context)
        values |= {f"{name}_{key}": value for key, value in outcome.scalars().items()}
        drawn += outcome.figures[-1:] if name != "selloff" else []
    values["homogeneous_sd_price_bp"] = 1e4 * values["homogeneous_sd_price"]
    values["sd_price_bp"] = 1e4 * values["sd_price"]
    values["dealers_lose_on_platforms"] = bool(
        max(values["homogeneous_welfare"], values["walrasian_welfare"]) < values["welfare_dealers"]
    )
    return Outcome(values, figures=drawn, notes=_NOTES)
