"""A weighting matrix W, carried as a root R with W = R′R so that a search sees residuals."""

from dataclasses import dataclass

from mindist.problem.types import Array


@dataclass(frozen=True, eq=False)
class Weights:
    """The root of W: a vector if W is diagonal, otherwise a matrix."""

    root: Array

    def apply(self, gap: Array) -> Array:
        """R times a vector, or times each column of a matrix."""
        if self.root.ndim == 2:
            return self.root @ gap
        return self.root * gap if gap.ndim == 1 else self.root[:, None] * gap

    def after(self, matrix: Array) -> Array:
        """A matrix times R."""
        return matrix * self.root if self.root.ndim == 1 else matrix @ self.root
