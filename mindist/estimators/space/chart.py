"""Coordinates in which the constraints near a point are mere bounds, as in the reduced gradient method.

The quantities that have bounds are the parameters and the constraints' rows. As many of them as there are parameters
determine the rest. A chart takes the equalities, and then those that are nearest their bounds (Abadie and Carpentier
1969). So a solver for a box serves, until a quantity that was left out reaches a bound and a new chart takes it in.
"""

import numpy as np

from mindist.estimators.space.parameter_map import ParameterMap
from mindist.estimators.space.region import Region
from mindist.problem.parameter import Parameter
from mindist.problem.types import Array, Indices

MARGIN = 1e-13
"""The share of a row's size by which an inequality is kept from its bound, so that rounding never breaks it."""
TOUCHING = 1e-10
"""The share within which it counts as on its bound."""
_INDEPENDENT = 1e-7
_NEWTON_STEPS = 30


class Chart(ParameterMap):
    """Around the point `origin`, whose coordinates are `centre`. Quantities are numbered: parameters, then rows.

    It takes the `urgent` one if it can, and the `shunned` one only if it must.
    """

    is_box = False

    def __init__(
        self, region: Region, outer: ParameterMap, origin: Array, urgent: int | None, shunned: int | None = None
    ) -> None:
        self.region, self.outer, self.origin = region, outer, origin
        self._jacobian = np.nan_to_num(region.jacobian(origin))
        self._scales, count = region.scales(origin, self._jacobian), len(outer)
        self._ends = np.r_[outer.lower, region.lower], np.r_[outer.upper, region.upper]
        here, start = np.r_[origin, region(origin)], np.r_[outer.start, region(outer.start)]
        chosen = self._chosen(here, urgent, shunned)
        self._rows, self._solved = chosen[chosen >= count] - count, np.setdiff1d(np.arange(count), chosen)
        names = [*outer.names, *(f"{name} ({row})" for row, name in enumerate(region.names))]
        free = {names[each]: each for each in chosen if each < count or not region.equal[each - count]}
        units = dict(zip(names[count:], (np.abs(self._jacobian) @ outer.typical).tolist(), strict=True))
        start = self._snapped(np.asarray(np.where(np.isfinite(start), start, here)))
        parameters = {name: Parameter(start[q], self._ends[0][q], self._ends[1][q]) for name, q in free.items()}
        super().__init__(parameters, {**units, **outer.units})
        self._quantities = np.array([free[name] for name in self.names], dtype=np.intp)
        self._wanted = self._snapped(here)
        self.centre = self._wanted[self._quantities]
        self.is_straight = bool(region.linear[self._rows].all())
        self.barred_by: int | None = None

    def _snapped(self, values: Array) -> Array:
        near = np.r_[np.zeros(len(self.outer)), TOUCHING * self._scales]
        lower, upper = self._ends
        return np.where(values <= lower + near, lower, np.where(values >= upper - near, upper, values))

    def _chosen(self, here: Array, urgent: int | None, shunned: int | None) -> Indices:
        """Greedily, by nearness to a bound and by what each adds to those before it."""
        region, count, sizes = self.region, len(self.outer), self.region.sizes(self.origin)
        involved, here = region.involved, self._snapped(here)
        candidates = np.r_[involved, count + np.arange(len(region.names))]
        gradients = (np.vstack([np.eye(count)[involved], self._jacobian]) * sizes)[:, involved]
        lengths = np.maximum(np.linalg.norm(gradients, axis=1), 1e-300)
        gradients = gradients / lengths[:, None]
        room = np.minimum(here - self._ends[0], self._ends[1] - here)[candidates] / lengths
        room = np.where(candidates < count, np.minimum(room, 1), np.fmin(room, 10)) + 1e-30
        room = np.where(candidates == urgent, np.minimum(room / 1e10, 1e-20), room)
        room = np.where(candidates == shunned, 1e3, room)
        room[len(involved) :][region.equal] = 1e-100
        chosen = list(np.setdiff1d(np.arange(count), involved))
        for _ in involved:
            new = np.linalg.norm(gradients, axis=1)
            best = int(np.argmax(np.where(new > _INDEPENDENT, new / room, 0)))
            chosen.append(candidates[best])
            gradients = gradients - np.outer(gradients @ gradients[best], gradients[best]) / new[best] ** 2
        return np.array(chosen, dtype=np.intp)

    def place(self, x: Array) -> Array | None:
        """If there is none, `barred_by` is the quantity that is furthest past its bound."""
        return self.origin if x.tobytes() == self.centre.tobytes() else self.solved(x)

    def solved(self, x: Array) -> Array | None:
        region, count, rows, solved = self.region, len(self.outer), self._rows, self._solved
        wanted, margin = self._wanted.copy(), MARGIN * self._scales * ~region.equal
        wanted[self._quantities], self.barred_by = x, None
        point, aim = wanted[:count].copy(), np.clip(wanted[count:], region.lower + margin, region.upper - margin)[rows]
        jacobian, before = self._jacobian, np.inf
        for _ in range(_NEWTON_STEPS):
            miss = (values := region(point))[rows] - aim
            size = float(np.max(np.abs(miss) / self._scales[rows], initial=0))
            if not size > 0 or (size < MARGIN / 2 and size > before / 4):
                break
            if size > before / 10 and size > MARGIN:
                jacobian = region.jacobian(point)
            try:
                point[solved] -= np.linalg.solve(jacobian[np.ix_(rows, solved)], miss)
            except np.linalg.LinAlgError:
                return None
            before = size
        if not size < TOUCHING:
            return None
        # A share that is one less the others may miss zero by rounding.
        inside = self.outer.clip(point)
        allowed = np.r_[MARGIN * region.sizes(self.origin), TOUCHING * self._scales * region.equal]
        quantities = np.r_[point, values if np.array_equal(inside, point) else region(inside)]
        past = np.nan_to_num(np.maximum(self._ends[0] - quantities, quantities - self._ends[1]) - allowed, nan=np.inf)
        if (past > 0).any():
            self.barred_by = int(
                np.argmax(
                    np.clip(past, 0, 1e100)
                    / np.r_[region.sizes(self.origin), np.where(self._scales > 0, self._scales, 1)]
                )
            )
            return None
        return inside

    @property
    def at_a_corner(self) -> list[int]:
        """If a bound that it leaves out bars the way off one that it takes in, the coordinates that are on theirs."""
        (lower, upper), here = self._ends, self._wanted
        near = np.r_[TOUCHING * self.region.sizes(self.origin), np.zeros(len(self._scales))]
        inward = (here <= lower + near) * 1.0 - (here >= upper - near)
        if not np.delete(inward, self._quantities).any():
            return []
        tangent, sizes = self.tangent(self.centre) * inward[self._quantities], self.region.sizes(self.origin)
        moves = (
            np.vstack([tangent, self._jacobian @ tangent])
            * inward[:, None]
            / np.r_[sizes, self._scales + 1e-100][:, None]
        )
        barred = (moves < -_INDEPENDENT * np.abs(moves).max(axis=0, initial=0)).any()
        return [int(each) for each in self._quantities if inward[each] and barred]

    def coordinates(self, point: Array) -> Array:
        """Those of any point, though they may be past their bounds."""
        return np.asarray(np.r_[point, self.region(point)][self._quantities])

    def tangent(self, x: Array) -> Array:
        count, rows, solved, point = len(self.outer), self._rows, self._solved, self.place(x)
        jacobian = self._jacobian if point is None or point is self.origin else self.region.jacobian(point)
        moves = np.zeros((count + len(self.region.names), len(self)))
        moves[self._quantities, np.arange(len(self))] = 1
        left = moves[count:][rows] - jacobian[rows] @ moves[:count]
        moves[solved] = np.linalg.solve(jacobian[np.ix_(rows, solved)], left)
        return moves[:count]

    def chart_at(self, x: Array, urgent: int | None = None) -> tuple[ParameterMap, Array]:
        """`x` has the parameters, and not this chart's coordinates."""
        return self.outer.chart_at(x, urgent)
