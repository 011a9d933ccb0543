"""The equilibrium of section 3.4, in closed form.

A client's state is her tilt t = ln((1+Σ)/(1−Σ)). Σ itself rounds to one for the fastest clients, and
levels such as Ā^(−γ) underflow, so everything is a ratio or a logarithm.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from mindist.models.two_asset.economy import Rates
from mindist.tools import Array, Params


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """Arrays have an entry for each client, and a row for each market where they differ by market.

    Attributes:
        log_high: ln (1+Σ)^(1/γ), and `log_low` is ln (1−Σ)^(1/γ). Targets are Ā/M times these (eq. 3.17).
        demand: M, the mean of both over clients.
        log_misaligned: The log of the chance of holding the other taste's target (eq. 3.13).
        intensity: λ (eq. 3.23).
        size: q (eq. 3.18).
        markup: ask/P − 1, and `markdown` is 1 − bid/P (Appendix D).
    """

    tilt: Array
    log_high: Array
    log_low: Array
    demand: float
    log_misaligned: Array
    intensity: Array
    size: Array
    markup: Array
    markdown: Array

    @property
    def cost(self) -> Array:
        """Half the log of ask over bid: the integrand of eq. 3.26."""
        return np.asarray((np.log1p(self.markup) - np.log1p(-self.markdown)) / 2)

    @property
    def volume(self) -> Array:
        """Eq. 4.3."""
        return np.asarray((self.intensity * self.size).mean(axis=1))

    @property
    def dispersion(self) -> Array:
        """Eq. 4.5. A market without trade has none."""
        with np.errstate(invalid="ignore"):
            spread = (self.intensity * self.size * (self.markup + self.markdown) / 2).mean(axis=1)
            return np.asarray(spread / self.volume)


def solve(rates: Rates, p: Params, curvature: Array | None = None) -> Equilibrium:
    """`curvature` gives each client a γ of her own, over holdings in units of Ā."""
    gamma = p["gamma"] if curvature is None else curvature
    eta, log_shock = np.array([[p["eta1"]], [p["eta2"]]]), np.log(rates.shock)
    log_effective = np.logaddexp(np.log(p["r"]), np.logaddexp(*(rates.log_meeting + np.log1p(-eta))))
    tilt = np.logaddexp(0, np.log(2) + log_effective - log_shock)
    log_high = np.log(2 * expit(tilt)) / gamma
    log_low = log_high - tilt / gamma
    demand = float(np.mean(np.exp(log_high) + np.exp(log_low)) / 2)
    sold = -np.expm1(-tilt / gamma)
    log_misaligned = log_shock - np.log(2) - np.logaddexp(log_shock, np.logaddexp(*rates.log_meeting))
    # Mean marginal utility between the two targets, as a share of that at the low one.
    secant = np.exp(-tilt / gamma) * -np.expm1(-tilt * (1 - 1 / gamma)) / ((gamma - 1) * sold)
    markdown = eta * p["r"] * (1 - secant) * np.exp(-log_effective)
    return Equilibrium(
        tilt,
        log_high,
        log_low,
        demand,
        log_misaligned,
        intensity=np.exp(log_misaligned + rates.log_meeting),
        size=p["Abar"] * np.exp(log_high) * sold / demand / np.array([[1], [p["rho"]]]),
        markup=2 * eta * p["r"] * secant / rates.shock - markdown,
        markdown=markdown,
    )
