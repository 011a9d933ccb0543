"""A finished fit as an estimator again, from which later work starts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mindist.estimators.estimator import Estimator
from mindist.estimators.weighting import Weights
from mindist.problem.errors import InputError
from mindist.problem.types import Array, Record
from mindist.tasks.inputs import Inputs
from mindist.tasks.preflight import build_estimator
from mindist.tasks.weights import with_covariance


@dataclass(eq=False)
class Restored:
    """`record` is the fit's, and `x` its estimate."""

    estimator: Estimator
    record: Record
    x: Array

    @classmethod
    def of(cls, inputs: Inputs, record: Record) -> "Restored":
        if "estimator" not in record:
            raise InputError("This run has stages alone, and no objective to go on with.")
        x = np.array([record["params"][name] for name in record["free"]])
        estimator, _ = build_estimator(inputs, x)
        if record["state"]["moments_cov"] is not None:
            estimator = with_covariance(estimator, np.array(record["state"]["moments_cov"]))
        return cls(estimator, record, x)

    def _array(self, name: str) -> Array | None:
        stored = self.record["state"].get(name)
        return None if stored is None else np.array(stored)

    @property
    def rough(self) -> bool:
        return bool(self.record["state"]["rough"])

    @cached_property
    def weights(self) -> Weights | None:
        """Those of the last step."""
        root = self._array("weights")
        return self.estimator.first_weights if root is None else Weights(root)

    @cached_property
    def slopes(self) -> Array | None:
        return self._array("slopes")

    @cached_property
    def gap_cov(self) -> Array | None:
        own = self._array("gap_cov")
        return self.estimator.moments_cov if own is None else own

    @cached_property
    def fitted(self) -> Array:
        """The aggregate moments at the estimate."""
        moments = self.record["moments"]
        return np.array(moments["model"][: moments["aggregate"]])

    @cached_property
    def centre(self) -> Array:
        """The gap that a draw has on average at the estimate."""
        measured = self._array("centre")
        return self.fitted - self.record["moments"]["data"][: len(self.fitted)] if measured is None else measured
