"""Draws, rankings and intervals of configurations, from those at several nodes."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from scipy import special

from bayesjax.changepoint._averaging.average import configuration_evidence, representatives
from bayesjax.changepoint._averaging.nodes import Nodes
from bayesjax.changepoint._partitions import PartitionPosterior, Ranked, Solution
from bayesjax.changepoint._prior import PartitionPrior
from bayesjax.families._contract import ClosedFormFamily, Series

_REPRESENTATIVES, _LONGEST_WITH_SEVERAL = 8, 1024
_ROWS = 8  # configurations that are weighed at once


class AveragedPartitions(PartitionPosterior):
    """It runs the engine again where it needs to, since every node's tables would fill the memory.

    Draws and the last segment's start use all the nodes. Intervals, and the candidates that are
    ranked, come from a few that represent them; in a long series, from their mean.
    """

    faintest_count = 1e-3  # the nodes follow the probable counts

    def __init__(
        self,
        family: ClosedFormFamily,
        series: Series,
        prior: PartitionPrior,
        nodes: Nodes,
        each: Solution,
        engine: Callable[[Float[np.ndarray, " shared"]], PartitionPosterior],
    ) -> None:
        self._family, self._series, self._prior, self._engine = family, series, prior, engine
        self._nodes, log_weights = nodes, np.asarray(each.log_evidence + nodes.log_weights)
        self._weights, self._log_evidence = (
            special.softmax(log_weights),
            special.logsumexp(log_weights),
        )
        self._count_probs = self._weights @ each.count_probs
        self._count_probs_by_node = np.asarray(each.count_probs)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kept"}

    @functools.cached_property
    def _kept(self) -> Callable[[int | None], PartitionPosterior]:
        """The posterior at a node, or with None at the mean."""

        def at(node: int | None) -> PartitionPosterior:
            shared = np.asarray(self._nodes.shared)
            return self._engine(self._weights @ shared if node is None else shared[node])

        return functools.lru_cache(_REPRESENTATIVES)(at)

    def _representatives(self, counts: Sequence[int]) -> list[PartitionPosterior]:
        """For the posterior given that the count is one of these."""
        if len(self._series.values) > _LONGEST_WITH_SEVERAL:
            return [self._kept(None)]
        held = [count for count in counts if count < len(self._count_probs)]
        weights = self._weights * (self._count_probs_by_node[:, held].sum(axis=1) + 1e-300)
        picked = representatives(weights / weights.sum(), _REPRESENTATIVES)
        return [self._kept(node) for node in picked.tolist()]

    @property
    def counts(self) -> list[int]:
        return np.flatnonzero(self._count_probs > 0).tolist()

    def draw(self, draws: int, generator: np.random.Generator) -> list[tuple[int, ...]]:
        return self.draw_with_shared(draws, generator)[0]

    def draw_with_shared(self, draws: int, generator: np.random.Generator) -> tuple[list, Any]:
        shares = generator.multinomial(draws, self._weights)
        drawn = [
            places
            for node in np.flatnonzero(shares).tolist()
            for places in self._engine(np.asarray(self._nodes.shared)[node]).draw(
                shares[node], generator
            )
        ]
        order = generator.permutation(draws)
        return [drawn[at] for at in order], np.repeat(np.asarray(self._nodes.shared), shares, 0)[
            order
        ]

    def last_start_probs(self) -> np.ndarray:
        weights = np.where(self._weights > 1e-8, self._weights, 0)
        heavy = zip(
            weights[weights > 0] / weights.sum(), self._nodes.shared[weights > 0], strict=True
        )
        return np.sum(
            [weight * self._engine(at).last_start_probs() for weight, at in heavy], axis=0
        )

    def place_probs(self, count: int) -> np.ndarray:
        return np.mean([each.place_probs(count) for each in self._representatives([count])], axis=0)

    def intervals(self, changes: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        first, *others = self._representatives([len(changes)])
        return super().intervals(changes, level) if others else first.intervals(changes, level)

    def _weigh(self, configurations: list[tuple[int, ...]]) -> Iterator[Ranked]:
        counts = [len(places) for places in configurations]
        rows = np.full(
            (len(counts) + -len(counts) % _ROWS, 4 << max(counts).bit_length() // 2 * 2), -1
        )
        for row, places in zip(rows, configurations, strict=False):
            row[: len(places)] = places
        log_priors = self._prior.log_weights(int(self._series.length))
        with jax.enable_x64(True):
            weigh = functools.partial(
                configuration_evidence, self._family, self._series, self._nodes
            )
            scores = np.ravel([weigh(part) for part in np.split(rows, len(rows) // _ROWS)])
        for places, count, score in zip(configurations, counts, scores, strict=False):
            overall = score + log_priors[count] - self._log_evidence
            yield Ranked(places, overall, overall - np.log(self._count_probs[count]))

    def ranked(self, counts: Sequence[int]) -> Iterator[Ranked]:
        """Each representative offers its best, always well ahead; all the nodes weigh them."""
        offers = [
            each.ranked(sorted(set(counts) & set(each.counts) & set(self.counts)))
            for each in dict.fromkeys(self._representatives(counts))
        ]
        seen: set[tuple[int, ...]] = set()
        waiting: list[Ranked] = []
        for ahead in itertools.chain([_ROWS], itertools.repeat(3)):
            offered = {
                best.changepoints for offer in offers for best in itertools.islice(offer, ahead)
            }
            if new := sorted(offered - seen):
                seen.update(new)
                waiting = sorted([*waiting, *self._weigh(new)], key=lambda best: best.log_posterior)
            if not waiting:
                return
            yield waiting.pop()
