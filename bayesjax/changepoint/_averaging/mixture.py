"""Draws, rankings and intervals of configurations, from the posteriors at a few modes."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesjax._math.shapes import Tree
from bayesjax.changepoint._partitions import PartitionPosterior, Ranked, SolvedPartitions


class Component(NamedTuple):
    weight: float
    count_probs: np.ndarray
    partitions: SolvedPartitions


class MixedPartitions(PartitionPosterior):
    def __init__(self, components: list[Component], settings: list[Tree]) -> None:
        self._components, self.settings = components, settings
        self.faintest_count = components[0].partitions.faintest_count

    @property
    def counts(self) -> list[int]:
        return sorted({count for own in self._components for count in own.partitions.counts})

    def log_joints(self, changes: Sequence[int]) -> np.ndarray:
        """The log probability of this configuration together with each component."""
        return np.array(
            [np.log(weight) + own.log_posterior(changes) for weight, _, own in self._components]
        )

    def _given(self, count: int) -> list[tuple[float, SolvedPartitions]]:
        """The components that matter given a count, with their shares."""
        shares = np.array(
            [weight * probs[count : count + 1].sum() for weight, probs, _ in self._components]
        )
        if not shares.any():
            shares += [count in own.partitions.counts for own in self._components]
        shares *= shares > 0.01 * shares.max()
        pairs = zip(shares / shares.sum(), self._components, strict=True)
        return [(share, own.partitions) for share, own in pairs if share]

    def draw(self, draws: int, generator: np.random.Generator) -> list[tuple[int, ...]]:
        return self.draw_with_shared(draws, generator)[0]

    def draw_with_shared(
        self, draws: int, generator: np.random.Generator
    ) -> tuple[list[tuple[int, ...]], np.ndarray]:
        """Also each draw's mode."""
        shares = generator.multinomial(draws, [own.weight for own in self._components])
        drawn = [
            places
            for share, own in zip(shares.tolist(), self._components, strict=True)
            for places in (own.partitions.draw(share, generator) if share else ())
        ]
        order = generator.permutation(draws)
        return [drawn[at] for at in order], np.repeat(np.arange(len(shares)), shares)[order]

    def last_start_probs(self) -> np.ndarray:
        return np.sum([weight * own.last_start_probs() for weight, _, own in self._components], 0)

    def place_probs(self, count: int) -> np.ndarray:
        return np.sum([share * own.place_probs(count) for share, own in self._given(count)], 0)

    def intervals(self, changes: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        if not self.faintest_count:
            return super().intervals(changes, level)
        best = self._components[self.log_joints(changes.tolist()).argmax()]
        return best.partitions.intervals(changes, level)

    def ranked(self, counts: Sequence[int]) -> Iterator[Ranked]:
        """Fagin's threshold algorithm: nothing unseen can beat the sum of the latest offers."""
        offers = [own.ranked(sorted(set(counts) & set(own.counts))) for *_, own in self._components]
        log_weights = np.log([own.weight for own in self._components])
        seen: set[tuple[int, ...]] = set()
        waiting: dict[tuple[int, ...], float] = {}
        nothing = Ranked((), -np.inf, -np.inf)
        for latest in itertools.chain(
            itertools.zip_longest(*offers, fillvalue=nothing), [[nothing]]
        ):
            for places in {best.changepoints for best in latest if best is not nothing} - seen:
                seen.add(places)
                waiting[places] = special.logsumexp(self.log_joints(places))
            unseen = special.logsumexp(log_weights + [best.log_posterior for best in latest])
            while (
                waiting and waiting[best := max(waiting, key=waiting.__getitem__)] >= unseen - 1e-9
            ):
                overall = waiting.pop(best)
                yield Ranked(best, overall, overall - self._log_count_prob(len(best)))

    def _log_count_prob(self, count: int) -> float:
        each = [np.log(weight) + own.log_count_prob(count) for weight, _, own in self._components]
        return np.nan if np.isnan(each).all() else special.logsumexp(np.fmax(each, -np.inf))
