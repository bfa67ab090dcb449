"""The best configurations, count by count, among those made of the most probable places."""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayesjax.changepoint._filter.blocks import IMPOSSIBLE, Blocks, segment_evidence

_FEWEST_PLACES = 400
_MOST_SKIPPED = 3  # of the reference's changes, by one segment, where there are many


class Ranking:
    """Maxima for each place and each count within `reach` of a guiding configuration's own."""

    def __init__(
        self, blocks: Blocks, reference: np.ndarray, location_probs: np.ndarray, reach: int
    ) -> None:
        length, others = len(location_probs), location_probs.copy()
        others[reference] = 0
        spare = min(_FEWEST_PLACES + len(reference) // 4 + reach, length)
        likeliest = np.argpartition(-others, spare - 1)[:spare]
        self._places = np.unique([0, *reference, *likeliest[others[likeliest] > 0], length])
        self._reach, self._base_count = reach, len(reference)

        anchors = np.searchsorted(self._places, [0, *reference, length])
        nodes = np.arange(len(self._places))
        self._passed = np.searchsorted(anchors, nodes)  # the reference's segments up to each place
        skipped = _MOST_SKIPPED if len(reference) > 100 else reach
        self._earliest = anchors[np.maximum(self._passed - 1 - skipped, 0)]
        self._bounds = np.append(0, np.cumsum(nodes - self._earliest))
        ends = np.repeat(nodes, nodes - self._earliest)
        starts = np.arange(len(ends)) - self._bounds[ends] + self._earliest[ends]
        self._evidence = segment_evidence(blocks, self._places[starts], self._places[ends])

        # Column c of a row is for `passed + c - centre` segments. The margins are never filled,
        # so that a row can be read at any shift.
        self._centre, width = reach + skipped + 2, 2 * reach + 1
        self._maxima = np.full((len(nodes), 2 * self._centre + 1), IMPOSSIBLE)
        self._maxima[0, self._centre] = 0
        windows = np.lib.stride_tricks.sliding_window_view(self._maxima, width, axis=1)
        first = self._centre - reach
        shifts = first + self._passed[ends] - self._passed[starts] - 1
        for node, (low, high) in enumerate(itertools.pairwise(self._bounds[1:].tolist()), 1):
            ways = windows[starts[low:high], shifts[low:high]]
            ways += self._evidence[low:high, None]
            self._maxima[node, first : first + width] = ways.max(axis=0)

    @property
    def counts(self) -> list[int]:
        near = range(max(self._base_count - self._reach, 0), self._base_count + self._reach + 1)
        return [count for count in near if self._best(count) > IMPOSSIBLE / 2]

    def _best(self, count: int) -> float:
        return self._maxima[-1, self._centre + count - self._base_count]

    def _choices(self, node: int, segments: int) -> np.ndarray:
        """Each start's best total, for that many segments up to the node."""
        starts = np.arange(self._earliest[node], node)
        evidence = self._evidence[self._bounds[node] : self._bounds[node + 1]]
        columns = self._centre + segments - 1 - self._passed[starts]
        return self._maxima[starts, columns] + evidence

    def ranked(
        self, counts: Sequence[int], log_weights: np.ndarray
    ) -> Iterator[tuple[tuple[int, ...], float]]:
        """Configurations with the log of prior × evidence, highest first."""
        order = itertools.count()
        queue: list[tuple[float, int, int, int, int, Any]] = []
        for count in sorted(set(counts) & set(self.counts)):
            score = self._best(count) + log_weights[count]
            heapq.heappush(queue, (-score, next(order), len(self._places) - 1, count + 1, 0, None))
        while queue:
            negated, _, node, segments, rank, later = heapq.heappop(queue)
            while node:
                totals = self._choices(node, segments)
                choices = np.argsort(-totals, kind="stable")
                if rank + 1 < len(choices) and totals[choices[rank + 1]] > IMPOSSIBLE / 2:
                    key = negated + totals[choices[rank]] - totals[choices[rank + 1]]
                    heapq.heappush(queue, (key, next(order), node, segments, rank + 1, later))
                node, segments, rank = self._earliest[node] + choices[rank], segments - 1, 0
                later = node, later  # a linked list, which the queue's entries share
            nodes = []
            while later := later[1]:
                nodes.append(later[0])
            yield tuple(self._places[nodes].tolist()), -negated
