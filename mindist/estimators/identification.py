"""Which combinations of parameters the data determines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mindist.estimators.differences import jacobian
from mindist.estimators.evaluator import Evaluator, Point
from mindist.estimators.least_squares import wide_steps
from mindist.problem.types import Array, Mask

_STEP = 1e-4
_FLOOR = 1e-8
_LOADING = 1e-3


def measured_slopes(
    evaluate: Evaluator, point: Point, of: Callable[[Point], Array], rough: bool, step: float | None
) -> tuple[Array, Array]:
    """The derivative of `of` from central differences at two steps, and a bound on its error."""
    space = evaluate.space
    wide = rough or step is not None
    steps = wide_steps(evaluate, point.x, step) if wide else _STEP * space.size(point.x)

    def function(x: Array) -> Array | None:
        there = evaluate(x)
        return None if there is None else of(there)

    near, far = (jacobian(function, point.x, of(point), n * steps, (space.lower, space.upper)) for n in (1, 2))
    if wide:
        return (near + far) / 2, (near - far) / 2
    # Richardson's extrapolation. Rounding errors are erratic, hence the wide margin on their size.
    return (4 * near - far) / 3, 10 * (near - far)


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The singular values of a Jacobian whose columns were divided by `norms`, to length one.

    A direction is determined if the Jacobian's response to it exceeds the error of the differences.
    """

    norms: Array
    left: Array
    values: Array
    right: Array
    determined: Mask

    @classmethod
    def of(cls, slopes: Array, error: Array) -> "Decomposition":
        norms = np.linalg.norm(slopes, axis=0)
        norms[norms == 0] = 1
        padding = np.zeros((max(slopes.shape[1] - len(slopes), 0), slopes.shape[1]))
        left, values, right = np.linalg.svd(np.vstack([slopes / norms, padding]), full_matrices=False)
        noise = np.linalg.norm((error / norms) @ right.T, axis=0)
        return cls(norms, left[: len(slopes)], values, right.T, values > np.maximum(noise, _FLOOR))

    @property
    def rank(self) -> int:
        return int(self.determined.sum())

    @property
    def undetermined(self) -> Mask:
        """The parameters that take part in a combination which the data leaves open."""
        return np.asarray(np.linalg.norm(self.right[:, ~self.determined], axis=1) > _LOADING)

    @property
    def basis(self) -> Array:
        """Determined directions in the parameters' units, scaled so that the Jacobian maps them to unit vectors."""
        return self.right[:, self.determined] / self.values[self.determined] / self.norms[:, None]

    @property
    def inverse(self) -> Array:
        return self.basis @ self.left[:, self.determined].T

    def open_directions(self, names: Sequence[str]) -> list[dict[str, float]]:
        """Moves that leave the fit unchanged, each with as few parameters as row reduction finds."""
        rows = self.right[:, ~self.determined].T.copy()
        pivots = []
        for index, row in enumerate(rows):
            pivots.append(int(np.abs(row).argmax()))
            row /= row[pivots[-1]]
            others = np.arange(len(rows)) != index
            rows[others] -= np.outer(rows[others, pivots[-1]], row)
        return [
            {
                names[int(j)]: float(row[j] * self.norms[pivot] / self.norms[j])
                for j in np.flatnonzero(abs(row) > _LOADING)
            }
            for row, pivot in zip(rows, pivots, strict=True)
        ]
