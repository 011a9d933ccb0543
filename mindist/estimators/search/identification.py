"""Which combinations of parameters the data determines."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mindist.estimators.search.noise_level import ROUNDING
from mindist.problem.types import Array, Mask

_MARGIN = 3
"""How many times its error a response must be. The error is itself only an estimate."""
_LOADING = 1e-3


@dataclass(frozen=True, eq=False)
class Identification:
    """A `Decomposition` as a run stores it."""

    singular_values: list[float]
    rank: int
    undetermined: list[str]
    open_directions: list[dict[str, float]]


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The singular values of a Jacobian whose columns were divided by `norms`, to length one.

    A direction is determined if the Jacobian's response to it stands out from the `errors` of the differences.
    """

    norms: Array
    left: Array
    values: Array
    right: Array
    errors: Array

    @classmethod
    def of(cls, jacobian: Array, error: Array) -> "Decomposition":
        norms = np.linalg.norm(jacobian, axis=0)
        norms[norms == 0] = 1
        # Otherwise a column that is all error would cast doubt on every direction that it has a small part in.
        scaled = jacobian / norms * (norms > _MARGIN * np.linalg.norm(error, axis=0))
        padding = np.zeros((max(jacobian.shape[1] - len(jacobian), 0), jacobian.shape[1]))
        left, values, right = np.linalg.svd(np.vstack([scaled, padding]), full_matrices=False)
        errors = np.maximum(np.linalg.norm((error / norms) @ right.T, axis=0), ROUNDING)
        return cls(norms, left[: len(jacobian)], values, right.T, errors)

    @property
    def determined(self) -> Mask:
        return self.values > _MARGIN * self.errors

    def cleaned(self, jacobian: Array) -> Array:
        """With no response along the directions that are not determined."""
        unknown = self.right[:, ~self.determined]
        return (
            np.asarray(jacobian - jacobian / self.norms @ unknown @ unknown.T * self.norms)
            if unknown.size
            else jacobian
        )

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

    def record(self, names: Sequence[str]) -> Identification:
        undetermined = [name for name, unknown in zip(names, self.undetermined, strict=True) if unknown]
        return Identification(self.values.tolist(), self.rank, undetermined, self.open_directions(names))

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
