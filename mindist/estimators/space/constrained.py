"""The parameters' map where there are constraints beside the bounds."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from mindist.estimators.space.chart import TOUCHING, Chart
from mindist.estimators.space.parameter_map import ParameterMap
from mindist.estimators.space.region import Region
from mindist.problem.constraints import Constraint
from mindist.problem.errors import InputError
from mindist.problem.parameter import Parameter
from mindist.problem.types import Array, Mask, Params
from mindist.problem.vectors import Groups

_SHRINK, _SHRINKS = 0.7, 40
"""A point outside the region is pulled toward the start by this factor, at most so often."""


def map_of(parameters: Mapping[str, Parameter], groups: Groups, constraints: Sequence[Constraint]) -> ParameterMap:
    if constraints or any(group.kind for group in groups.values()):
        return ConstrainedMap(parameters, {}, groups, constraints)
    return ParameterMap(parameters)


class ConstrainedMap(ParameterMap):
    is_box = False

    def __init__(
        self, parameters: Mapping[str, Parameter], units: Params, groups: Groups, constraints: Sequence[Constraint]
    ) -> None:
        super().__init__(parameters, units)
        self.region = Region(ParameterMap(parameters, units), groups, constraints)
        self._tolerance = TOUCHING * self.region.scales(self.start, self.region.jacobian(self.start))

    def but(self, parameters: Mapping[str, Parameter], units: Params) -> "ConstrainedMap":
        return ConstrainedMap(parameters, units, self.region.groups, self.region.constraints)

    @cached_property
    def _home(self) -> Chart:
        return Chart(self.region, self, self.start, None)

    @property
    def freedom(self) -> int:
        return len(self._home)

    @property
    def constrained(self) -> Mask:
        return np.isin(np.arange(len(self)), self.region.involved)

    @property
    def tied(self) -> Mask:
        region = self.region
        return self.constrained & (
            region.jacobian(self.start)[region.equal].any(axis=0) | (region.equal & ~region.linear).any()
        )

    def chart_at(self, x: Array, urgent: int | None = None) -> tuple[Chart, Array]:
        """Where more constraints meet than are needed, one that the others imply is left out."""
        chart = Chart(self.region, self, x, urgent)
        others = (Chart(self.region, self, x, urgent, shunned) for shunned in chart.at_a_corner)
        chart = next((each for each in others if not each.at_a_corner), chart)
        return chart, chart.centre

    def broken(self, x: Array, leniency: float = 0.0) -> Mask:
        """The rows that `x` breaks. An equality may be missed by rounding, and any by so many times that."""
        region, values = self.region, self.region(x)
        slack = self._tolerance * np.maximum(region.equal, leniency)
        return np.asarray(~((values >= region.lower - slack) & (values <= region.upper + slack)))

    def place(self, x: Array) -> Array | None:
        return None if self.broken(x).any() else x

    def keeps_linear(self, x: Array) -> bool:
        return not (self.broken(x) & self.region.linear & ~self.region.equal).any()

    def binding(self, x: Array) -> list[str]:
        region, values = self.region, self.region(x)
        jacobian = region.jacobian(x)
        touching = np.minimum(values - region.lower, region.upper - values) <= TOUCHING * region.scales(x, jacobian)
        return [region.names[row] for row in np.flatnonzero(touching & ~region.equal & jacobian.any(axis=1))]

    def admitted(self, x: Array) -> Array:
        """Coordinates past a bound are reflected in it. If that is not enough, the point moves toward the start."""
        if self.place(x := self.clip(x)) is not None:
            return x
        home = self._home
        wanted = np.where(np.isfinite(wanted := home.coordinates(x)), wanted, home.centre)
        move = home.clip(2 * home.clip(wanted) - wanted) - home.centre
        untouched = np.isin(home.names, np.delete(self.names, self.region.involved))
        for shrinks in range(_SHRINKS):
            if (point := home.solved(home.centre + move * np.where(untouched, 1, _SHRINK**shrinks))) is not None:
                return point
        return self.start

    def from_unit(self, unit: Array) -> Array:
        points = self.in_box(unit)
        return (
            self.admitted(points)
            if points.ndim == 1
            else np.array(list(map(self.admitted, points))).reshape(points.shape)
        )

    def near(self, x: Array) -> Array:
        chart, centre = self.chart_at(x)
        return x if (point := chart.place(chart.near(centre))) is None else point

    def nearest(self, x: Array) -> Array | None:
        if self.place(x := self.clip(x)) is not None:
            return x
        close = self._projected(x) if len(x) and self.broken(x, 1).any() else x
        if not len(x) or self.broken(close, 1e4).any():
            return None
        chart, centre = self.chart_at(close)
        return chart.solved(centre)

    def _projected(self, x: Array) -> Array:
        from scipy.optimize import Bounds, NonlinearConstraint, minimize

        region, sizes = self.region, np.maximum(np.abs(x), self.typical)
        scales = np.where(self._tolerance > 0, self._tolerance / TOUCHING, 1)
        rows = NonlinearConstraint(
            lambda u: region(x + u * sizes) / scales, region.lower / scales, region.upper / scales
        )
        bounds = Bounds((self.lower - x) / sizes, (self.upper - x) / sizes)
        # SciPy advises against mixing equalities and inequalities, for speed.
        with warnings.catch_warnings(action="ignore"):
            found = minimize(
                lambda u: (u @ u, 2 * u), 0 * x, (), "SLSQP", True, bounds=bounds, constraints=rows, tol=1e-14
            )
        return self.clip(x + found.x * sizes)

    def refusal(self) -> InputError:
        """For a start that breaks a constraint."""
        region, row = self.region, int(self.broken(self.start).argmax())
        lower, upper = region.lower[row], region.upper[row]
        need = f"be {lower:g}" if lower == upper else f"lie in [{lower:g}, {upper:g}]"
        fault = f"{region.names[row]} is {region(self.start)[row]:.12g} at the start, but must {need}"
        if self.nearest(self.start) is None:
            return InputError(f"No values satisfy all the constraints, bounds and fixed values: {fault}.")
        return InputError(f"The start breaks a constraint: {fault}. Choose a start that satisfies it.")
