"""Draws, rankings and intervals of configurations, from those that a sampler visited."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from jaxtyping import Int
from scipy import special

from bayesjax.changepoint._partitions import PartitionPosterior, Ranked
from bayesjax.samplers import diagnose

_WEIGHED = 32


class SampledPartitions(PartitionPosterior):
    """It also estimates the evidence.

    The most visited configurations are also weighed directly. That orders them better than their
    visits do, and their weight over their share of the visits is the evidence (as in Chib, 1995).
    """

    def __init__(
        self,
        places: Int[np.ndarray, "chains draws changes"],
        length: int,
        weigh: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        """`places` is padded with `length`."""
        self._length = length
        self._rows, visits = _distinct_rows(places.reshape(-1, places.shape[-1]))
        self._counts = np.sum(self._rows < length, axis=1)
        self._shares = np.bincount(visits) / visits.size

        # Choosing them and measuring their share on the same draws would overstate the share.
        early, late = np.array_split(visits.reshape(places.shape[:2]), 2, axis=1)
        frequent = np.bincount(early.ravel())
        chosen = np.argsort(-frequent, kind="stable")[: min(_WEIGHED, np.count_nonzero(frequent))]
        estimates = weigh(self._rows[np.resize(chosen, _WEIGHED)])[: len(chosen)]
        weights = special.softmax(special.logsumexp(estimates, axis=1))
        self._probs = self._shares.copy()
        self.log_evidence = self.error = math.nan
        if not np.isfinite(weights).all():
            return
        self._probs[chosen] = weights * self._shares[chosen].sum()
        if (hits := np.isin(late, chosen)).any():
            totals, share = special.logsumexp(estimates, axis=0), hits.mean()
            self.log_evidence = float(special.logsumexp(totals) - np.log(len(totals) * share))
            size = diagnose({"hits": hits}).table["ess_bulk"].fillna(math.inf).item()
            variance = np.var(special.softmax(totals), ddof=1) * len(totals)
            self.error = math.sqrt(variance + (1 - share) / share / size)

    @property
    def counts(self) -> list[int]:
        return np.unique(self._counts).tolist()

    def _configuration(self, row: int) -> tuple[int, ...]:
        return tuple(self._rows[row, : self._counts[row]].tolist())

    def _histogram(self, places: np.ndarray, shares: np.ndarray) -> np.ndarray:
        weights = np.broadcast_to(shares[:, None], places.shape).ravel()
        return np.minimum(np.bincount(places.ravel(), weights, self._length + 1)[:-1], 1)

    def location_probs(self) -> np.ndarray:
        return self._histogram(self._rows, self._shares)

    def count_probs(self, most: int) -> np.ndarray:
        return np.minimum(np.bincount(self._counts, self._shares, most + 1), 1)

    def last_start_probs(self) -> np.ndarray:
        last = np.where(self._rows < self._length, self._rows, 0).max(axis=1, keepdims=True)
        return self._histogram(last, self._shares)

    def place_probs(self, count: int) -> np.ndarray:
        own = self._counts == count
        shares = self._shares[own] / self._shares[own].sum()
        rows = [self._histogram(self._rows[own, j : j + 1], shares) for j in range(count)]
        return np.reshape(rows, (count, self._length))

    def draw(self, draws: int, generator: np.random.Generator) -> list[tuple[int, ...]]:
        picked = generator.choice(len(self._rows), draws, p=self._shares)
        return [self._configuration(row) for row in picked]

    def ranked(self, counts: Sequence[int]) -> Iterator[Ranked]:
        by_count = np.bincount(self._counts, self._probs)
        for row in np.argsort(-self._probs, kind="stable"):
            if self._counts[row] in counts and (chance := self._probs[row]) > 0:
                given_count = chance / by_count[self._counts[row]]
                yield Ranked(self._configuration(row), math.log(chance), math.log(given_count))


def _distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Like np.unique over rows with the inverse, which is ten times slower."""
    order = np.lexsort(table.T)
    is_new = np.append(True, np.diff(table[order], axis=0).any(axis=1))
    inverse = np.empty(len(table), int)
    inverse[order] = np.cumsum(is_new) - 1
    return table[order[is_new]], inverse
