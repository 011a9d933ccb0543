"""What a model does with ids, found by experiment, and so how a draw must treat a unit that it takes twice.

An id that only labels groups is renamed, so that a group-by sees two copies as two groups. One whose value is read, as
a year's is in a trend, must stay. If a model needs both, no draw with copies is right, and half-samples serve instead.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mindist.estimators.inference.population import Population, on
from mindist.estimators.inference.resampling import Copies, half
from mindist.estimators.inference.schemes import SCHEMES
from mindist.estimators.requests import Steps
from mindist.problem.context import Context, model_of, redrawn
from mindist.problem.support.randomness import generator
from mindist.problem.types import Array, Indices, Mask

Statistic = Callable[[Context], Steps[Array | None]]
"""All the numbers that a model computes from a sample, or `None` if it fails there."""
_EXACT = 1e-4
"""The share of the variation between draws below which two results are the same."""
_SEAM = 0.5
"""The same for a series that is cut in two and joined the other way round, which its lags notice."""
_FIRST_DRAWS, _MORE_DRAWS = 2, 6


def find_copies(population: Population, context: Context, statistic: Statistic) -> Steps[Copies]:
    resampler = population.units_of(context)[0]
    if resampler.counted or not resampler.ids:
        return population.copies
    return (yield from _Experiment(population, context, statistic).outcome())


class _Experiment:
    def __init__(self, population: Population, context: Context, statistic: Statistic) -> None:
        self.population, self.context, self.statistic = population, context, statistic
        self.resampler, self.units = population.units_of(context)
        self.rng, self.index = generator(0, "ids"), self.resampler.tables[self.resampler.main].index
        self.drawn: list[Array] = []

    def outcome(self) -> Steps[Copies]:
        ids, same = self.resampler.ids, True
        for _ in range(_FIRST_DRAWS):
            picks = self._picks()
            kept, renamed = (yield from self._of(picks, [])), (yield from self._of(picks, ids))
            self.drawn += [each for each in (renamed if kept is None else kept,) if each is not None]
            same &= kept is not None and renamed is not None and bool(np.allclose(kept, renamed, 1e-10, 0, True))
        if same:
            named = (*self.population.cluster, model_of(self.context).unit)
            renaming = self._renaming([key for key in ids if key in named or isinstance(key, int)])
            return replace(renaming, keeps_index=False)
        labels = yield from self._labels(ids)
        if not self.population.cluster or not any(self.resampler.has_groups(key) for key in ids if key not in labels):
            return self._renaming(labels)
        merges, halves = yield from self._merges(labels)
        if merges and halves is None:
            # A model that holds something for each group, in their order, needs all of them and reads no id.
            every, wanted = np.arange(self.units.size), [*labels, *self.population.cluster]
            kept, renamed = (yield from self._of(every, labels)), (yield from self._of(every, wanted))
            if kept is not None and renamed is not None and np.allclose(kept, renamed, 1e-10, 0, True):
                return self._renaming(list(dict.fromkeys(wanted)))
        halved = merges and bool(halves) and not self.population.block
        return replace(self._renaming(labels), halved=halved, merged=merges and not halved)

    def _picks(self) -> Indices:
        return SCHEMES[self.population.scheme].pick(self.units, self.rng)

    def _renaming(self, keys: Sequence[str | int]) -> Copies:
        columns, levels = [key for key in keys if isinstance(key, str)], [key for key in keys if isinstance(key, int)]
        has_ids = any(isinstance(key, int) for key in self.resampler.ids)
        # An index of plain row numbers is counted afresh, unless it turns out to be read.
        plain = self.index.is_unique and self.index.dtype.kind == "i" and bool(levels)
        return replace(self.population.copies, columns=columns, levels=levels, keeps_index=has_ids and not plain)

    def _of(self, picks: Indices, renamed: Sequence[str | int], seed: int | None = None) -> Steps[Array | None]:
        sample = on(self.context, self.resampler.take(picks, self._renaming(renamed)))
        found = yield from self.statistic(sample if seed is None else redrawn(sample, seed=(seed, "ids")))
        return found if found is None or not self.drawn or len(found) == len(self.drawn[0]) else None

    def _labels(self, ids: list[str | int]) -> Steps[list[str | int]]:
        """The ids whose renaming changes nothing in draws that take no unit twice.

        Taking all of them shows a slope in an id. Taking only some shows its level, which a shuffle leaves alone.
        """
        count, serial = self.units.size, bool(self.population.block)
        # A turn by about half, and by no round number, moves the seasons too.
        every = np.roll(np.arange(count), -(turn := count // 24 * 12 + 1)) if serial else self.rng.permutation(count)
        some = np.arange(turn, count) if serial else every[every >= count // 4]
        if (control := (yield from self._of(every, []))) is None:
            return [key for key in ids if key in self.population.cluster]
        for _ in range(_MORE_DRAWS if serial or len(self.drawn) < _FIRST_DRAWS else 0):
            self.drawn += [each for each in [(yield from self._of(self._picks(), []))] if each is not None]
        spread = np.sqrt(np.mean([(each - control) ** 2 for each in self.drawn or [control]], axis=0))
        unit = np.nan_to_num(spread) + 1e-6 * np.abs(control)

        def change(before: Array, after: Array | None) -> float:
            if after is None or (np.isnan(after) != np.isnan(before)).any():
                return np.inf
            return float(np.max(np.abs(after - before) / unit, initial=0.0, where=np.abs(after - before) > 0))

        # Renaming may hand a simulation's random numbers to other groups, which is no more than reseeding.
        reseeded = change(control, (yield from self._of(every, [], 1)))
        noise, fewer = 4 * reseeded if reseeded < np.inf else 0, (yield from self._of(some, []))
        # Every other period shows a slope too, and has no seam. But it misleads a model that finds its lags by date.
        thinned = (yield from self._of(alternate := np.arange(0, count, 2), [])) if serial else None

        def keeps(picks: Indices, before: Array | None, keys: list[str | int], most: float = _EXACT) -> Steps[bool]:
            return before is not None and change(before, (yield from self._of(picks, keys))) <= max(most, noise)

        def harmless(keys: list[str | int], known: list[str | int]) -> Steps[list[str | int]]:
            both = [*known, *keys]
            no_slope = (yield from keeps(alternate, thinned, both)) if serial else False
            no_slope = no_slope or (yield from keeps(every, control, both, _SEAM if serial else _EXACT))
            if no_slope and (fewer is None or (yield from keeps(some, fewer, both))):
                return keys
            if len(keys) == 1:
                return []
            first = yield from harmless(keys[: len(keys) // 2], known)
            return first + (yield from harmless(keys[len(keys) // 2 :], known + first))

        return (yield from harmless(ids, []))

    def _merges(self, renamed: list[str | int]) -> Steps[tuple[bool, bool | None]]:
        """Whether the model takes two copies for one group, and whether half-samples can serve.

        They cannot if a result depends on the sample's size; `None` says that the model fails on them. Any other result
        should be the same for the sample taken twice, and lean towards a half that is repeated.
        """
        every = np.arange(self.units.size)
        first = half(self.units, self.rng)
        second = np.setdiff1d(every, first)
        results = []
        for picks in (
            every,
            first,
            second,
            np.r_[every, every],
            *(np.r_[every, *[each] * 3] for each in (first, second)),
        ):
            results.append((yield from self._of(np.sort(picks) if self.population.block else picks, renamed)))
        whole, one, other, twice, more_one, more_other = results
        if whole is None or one is None or other is None:
            return twice is None or whole is None or not np.allclose(twice, whole, 1 / self.units.size, 0, True), None
        apart = np.abs(one - other)
        sized: Mask = np.abs((one + other) / 2 - whole) > np.maximum(apart, np.abs(whole) / 5)
        if twice is None or more_one is None or more_other is None:
            return True, not sized.any()
        grows = np.abs(twice - whole) > np.maximum(apart, np.abs(whole) / self.units.size)
        unseen = np.abs(more_one - more_other) < _EXACT * apart
        return bool(((grows | unseen) & ~sized).any()), not sized.any()
