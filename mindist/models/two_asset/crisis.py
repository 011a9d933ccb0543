"""The COVID-19 period of Appendix B. As in the paper, its data is the normal data times measured changes."""

from dataclasses import dataclass

import numpy as np

from mindist import Context
from mindist.models.two_asset import population
from mindist.models.two_asset.economy import PAPER, Rates
from mindist.models.two_asset.moments import Sample, sample_of
from mindist.models.two_asset.tables import invertible
from mindist.tools import Params

DISPERSION_CHANGE = 0.654, 1.161
_CHANGES = {"lambda1": 1.229, "lambda2": 0.884, "q1": 0.625, "cost1": 3.087, "cost2": 3.976}
"""Table 9."""
PAPER_COVID = {**PAPER, "gamma": 42.5759, "eta1": 0.1248, "eta2": 0.9296, "Abar": 2.4134e7, "rho": 11.5288}
"""Table 10."""


@dataclass(frozen=True, eq=False)
class Crisis:
    """`held` has γ, Ā and ρ moved in the proportions of Table 10, and the η of normal times."""

    sample: Sample
    held: Params

    @classmethod
    def of(cls, p: Params, context: Context) -> "Crisis":
        table = context.data
        size = population.COVID_SIZE * table.get("q2_uncapped", table["q2"])
        if "q2_covid" in table:
            size = table["q2_covid"].where(table["q2_covid"] > 0, size)
        if cap := context.options["cap"]:
            size = size.clip(upper=cap * population.COVID_CAP / population.CAP)
        changed = {name: table[name] * factor for name, factor in _CHANGES.items() if name in table}
        held = {**p, **{name: p[name] * PAPER_COVID[name] / PAPER[name] for name in ("gamma", "Abar", "rho")}}
        return cls(Sample(invertible(table.assign(**changed, q2=size)), context.shard), held)

    def estimate(self, penalty: float) -> Params:
        moments = self.sample.data_moments()
        return self.sample.matching(self.held, np.array([moments["phi1"], moments["phi2"]]), penalty)

    def resilient(self, estimates: Params, p: Params, context: Context) -> Rates:
        """The taste shocks of the crisis, with the meetings of normal times (Table 14)."""
        return Rates(self.sample.inversion.rates(estimates).shock, sample_of(context).inversion.rates(p).log_meeting)
