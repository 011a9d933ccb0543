"""Whether every part of a model heeds the rows' weights, found by experiment.

mindist weighs the rows that GMM and likelihoods give. Data moments and stages must use the column themselves, and one
that does not stays the same when the weights change, though it moves when rows are repeated instead.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mindist.estimators.criteria.trials import DATA_MOMENTS, MODEL, Trials
from mindist.estimators.evaluator import evaluate
from mindist.estimators.inference.sampling import Sampling
from mindist.estimators.units import Log
from mindist.problem import limits
from mindist.problem.context import Context, main_table, redrawn, repeated, with_main
from mindist.problem.errors import InputError, listing
from mindist.problem.support.randomness import generator
from mindist.problem.types import Array, Mask

Groups = dict[str, Array]
_TRIES = 3
"""A weighted median may stay where it is under one change of the weights, but hardly under three."""
_FEW_ROWS, _PART = 100, 0.25
"""Degrees of freedom and interpolated quantiles differ by less than this share, in a table of so many rows."""
_ROUNDING = 1e-6


class Heeding(NamedTuple):
    """If rows must be `repeated` by their frequencies, that column."""

    repeated: str | None = None
    cautions: tuple[str, ...] = ()


def find_heeding(trials: Trials, sampling: Sampling, log: Log) -> Heeding:
    cautions: list[str] = []
    for column in filter(None, (sampling.frequency, sampling.weights)):
        experiment = _Experiment(trials, column, counts := column == sampling.frequency, log)
        if trials.criterion and not trials.criterion.has_data_moments and experiment.weighs_twice():
            cautions.append(
                f"The model multiplies its rows by {column!r}, and mindist does so again. Leave the weights to mindist."
            )
            continue
        some, wholly = experiment.ignoring(counts)
        if some and counts and experiment.can_repeat:
            return Heeding(column, tuple(cautions))
        if (refused := [name for name in some if name in (DATA_MOMENTS, MODEL)]) or (counts and DATA_MOMENTS in wholly):
            whose = "data" if DATA_MOMENTS in (refused or wholly) else "model"
            why = ", and mindist cannot repeat the rows that often in their place" * counts
            raise InputError(
                f"Some of the {whose}'s moments ignore the weights in {column!r}{why}. Use them there, as in "
                f"np.average(data['y'], weights=data[{column!r}])."
            )
        # Repeated rows are what frequencies mean, so any difference from them decides. A warning needs a large one.
        if counts and experiment.differs_when_repeated(_ROUNDING) and experiment.can_repeat:
            return Heeding(column, tuple(cautions))
        if experiment.differs_when_repeated(_PART):
            cautions.append(f"Some of the data's moments seem to use the weights in {column!r} only in part.")
        if stages := [name for name in wholly if name != DATA_MOMENTS]:
            cautions.append(f"The weights in {column!r} are ignored by the {listing(stages)}.")
    return Heeding(None, tuple(cautions))


class _Experiment:
    def __init__(self, trials: Trials, column: str, counts: bool, log: Log) -> None:
        self.trials, self.column, self.log, self.rng = trials, column, log, generator(0, "weights")
        self.table = trials.context.tables[main_table(trials.context)]
        self.given = self.table[column].to_numpy(float)
        # Sampling weights that are alike within a group stay so, since its mean may then ignore them.
        distinct, rank = np.unique(self.given, return_inverse=True)
        self.counts = self._random_counts() if counts else (1.0 + 4 * rank // len(distinct)) * (self.given > 0)
        self.compact = evaluate(trials.groups(self._counted(self.counts), log))

    @property
    def can_repeat(self) -> bool:
        if (self.given % 1).any() or self.given.sum() * self.table.shape[1] > limits.REPEATED_CELLS:
            return False
        return self.expanded is not None

    @cached_property
    def expanded(self) -> Groups | None:
        """With each row repeated, in place of its count."""
        context = self._counted(self.counts)
        return self._on(with_main(context, repeated(context.tables[main_table(context)], self.column)))

    def weighs_twice(self) -> bool:
        doubled = self._on(self._counted(2 * self.counts))
        if self.compact is None or doubled is None or MODEL not in doubled:
            return False
        once, twice = self.compact[MODEL], doubled[MODEL]
        return bool((_same(2 * once, twice) & ~_same(once, twice)).any())

    def ignoring(self, counts: bool) -> tuple[list[str], list[str]]:
        """The groups in which some number ignores the weights, and those in which none heeds them."""
        if (compact := self.compact) is None or (not counts and np.ptp(self.given) == 0):
            return [], []
        by_rows = self.trials.criterion is not None and not self.trials.criterion.has_data_moments
        deaf = {name: np.ones(len(each), dtype=bool) for name, each in compact.items() if name != MODEL or not by_rows}
        for _ in range(_TRIES):
            if any(each.any() for each in deaf.values()):
                if (other := self._on(self._counted(self._random_counts()))) is None:
                    return [], []
                deaf = {name: each & _same(compact[name], other[name]) for name, each in deaf.items()}
        wholly = [name for name, each in deaf.items() if each.size and each.all() and name != MODEL]
        if by_rows and counts and MODEL in compact:
            # Its rows are weighted for it, but a mean that it takes across them is not.
            deaf[MODEL] = np.ones(len(compact[MODEL]), dtype=bool)
        if not any(each.any() for each in deaf.values()):
            return [], []
        if (expanded := self.expanded) is None:
            return [], [name for name in wholly if name == DATA_MOMENTS]
        moved = {name: each & ~_same(compact[name], expanded[name]) for name, each in deaf.items()}
        if MODEL in moved and moved[MODEL].any():
            # Random numbers that are dealt to the rows differ with the rows in any case.
            reseeded = self._on(redrawn(self._counted(self.counts), seed=(0, "weights")))
            moved[MODEL] &= reseeded is not None and _same(compact[MODEL], reseeded[MODEL])
        some = [name for name, each in moved.items() if each.any()]
        return some, [name for name in wholly if name in some]

    def differs_when_repeated(self, share: float) -> bool:
        """Whether a data moment differs from that of repeated rows by this share of what the weights do to it.

        A small table may be one of cells, which the moments take by their position.
        """
        if self.compact is None or not len(self.compact.get(DATA_MOMENTS, ())) or len(self.given) < _FEW_ROWS:
            return False
        if self.expanded is None or not all(self.others):
            return False
        own = self.compact[DATA_MOMENTS]
        effect = np.max([np.abs(each[DATA_MOMENTS] - own) for each in self.others if each], axis=0)
        return bool(
            ((np.abs(self.expanded[DATA_MOMENTS] - own) > share * effect) & (effect > 1e-9 * np.abs(own))).any()
        )

    @cached_property
    def others(self) -> list[Groups | None]:
        return [self._on(self._counted(self._random_counts())) for _ in range(_TRIES)]

    def _random_counts(self) -> Array:
        return np.asarray(self.rng.choice([1.0, 1.0, 2.0, 5.0], len(self.given)) * (self.given > 0))

    def _counted(self, counts: Array) -> Context:
        whole = self.table[self.column].dtype.kind in "iub"
        return with_main(
            self.trials.context, self.table.assign(**{self.column: counts.astype(int if whole else float)})
        )

    def _on(self, context: Context) -> Groups | None:
        found, first = evaluate(self.trials.groups(context, self.log)), self.compact
        alike = found is None or first is None or all(len(found[name]) == len(first[name]) for name in first)
        return found if alike else None


def _same(first: Array, second: Array) -> Mask:
    return np.asarray(np.isclose(first, second, 1e-9, 0, True))
