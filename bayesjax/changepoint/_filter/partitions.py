"""Draws, rankings and intervals of configurations, from the segments that the filter kept."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from bayesjax._runtime.devices import latency_bound
from bayesjax.changepoint._filter.blocks import (
    BLOCK,
    IMPOSSIBLE,
    Blocks,
    evidence_to_blocks,
    segment_evidence,
)
from bayesjax.changepoint._filter.drawing import draw_at_odds
from bayesjax.changepoint._filter.odds import CountPrior, Pass, Pooled, search_odds
from bayesjax.changepoint._filter.passes import best_starts
from bayesjax.changepoint._filter.ranking import Ranking
from bayesjax.changepoint._filter.tiles import Tiles
from bayesjax.changepoint._partitions import Ranked, SolvedPartitions

_REACH = 16  # counts to each side of the reference's, where the best configuration is sought
_MOST_REFERENCES = 20
_LARGEST_TABLE = 2**25
_UNDERDRAWN = 1e-3  # the probability of the counts that draws may give too seldom


def _best_at(blocks: Blocks, tiles: Tiles, odds: float) -> tuple[np.ndarray, float]:
    sources = tiles.sources(len(blocks.inner), backward=False)
    weights, starts = (
        np.asarray(part).ravel() for part in best_starts(blocks, sources, np.float64(odds))
    )
    places = [int(blocks.length)]
    while places[-1]:
        places.append(starts[places[-1]])
    return np.array(places[-2:0:-1], np.int64), float(weights[places[0]])


def _reference(blocks: Blocks, prior: CountPrior, done: Pass) -> np.ndarray:
    """The best configuration at the odds that match the prior at its own count, or nearly."""
    (tiles, masses, *_), (_, mean, variance) = done.selection, done.smoothed.moments
    # Where one tile holds most of the mass, far lighter ones cannot hold the best segment.
    heavy = tiles.only(masses > 1e-3 * tiles.across(masses**2)[tiles.firsts])
    # Uncertain changes add about as much to the variance as to the mean, and the best has none.
    assumed = max(mean - variance, mean / 2)
    for _ in range(_MOST_REFERENCES):
        odds = done.smoothed.odds + prior.odds_at(assumed) - prior.odds_at(mean)
        reference, weight = _best_at(blocks, heavy, odds)
        if weight < IMPOSSIBLE / 2:
            heavy, (reference, _) = tiles, _best_at(blocks, tiles, odds)
        if abs(assumed - len(reference)) <= _REACH or np.isinf(prior.log_weights[len(reference)]):
            break
        assumed = len(reference)
    wanted = min(prior.nearest(len(reference)), key=lambda count: abs(count - len(reference)))
    if abs(wanted - len(reference)) <= _REACH / 2:
        return reference

    def attempt(odds: float) -> tuple[np.ndarray, float, float, float]:
        found, weight = _best_at(blocks, tiles, odds)
        return found, weight, len(found), _REACH / 2

    return search_odds(attempt, odds, wanted)


class FilteredPartitions(SolvedPartitions):
    """Each change's interval is given the other changes of a best configuration."""

    faintest_count = 1e-3  # given a count, the filter's error grows as its probability falls

    def __init__(self, blocks: Blocks, prior: CountPrior, pooled: Pooled) -> None:
        self._blocks, self._prior, self._length = blocks, prior, int(blocks.length)
        self.location_probs, self._last_start_probs = np.zeros((2, self._length))
        for _, smoothed in pooled.passes:
            factors = np.append(pooled.factors, 0)[np.minimum(smoothed.counts, len(pooled.factors))]
            given_change, given_last_start = smoothed.conditional_means(factors)
            self.location_probs += smoothed.change_probs * given_change
            starts = smoothed.last_starts
            logs = smoothed.before[starts] + segment_evidence(blocks, starts, self._length)
            chances = np.exp(logs + smoothed.odds - smoothed.moments.log_total)
            self._last_start_probs[starts] += chances * given_last_start
        self.location_probs = np.clip(self.location_probs, 0, 1)
        self.location_probs[0] = 0
        passes = [Pass(kept, smoothed._replace(bands=[])) for kept, smoothed in pooled.passes]
        self._pooled = pooled._replace(passes=passes)

        found = [self._best_near(_reference(blocks, prior, done)) for done in passes]
        self.best = np.array(max(found, key=lambda ranked: ranked[1])[0], np.int64)

    def __getstate__(self) -> dict[str, Any]:
        """JAX would unpickle its own arrays in float32."""
        kept = {name: value for name, value in vars(self).items() if name != "_ranking"}
        return kept | {"_blocks": jax.device_get(self._blocks)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        with jax.enable_x64(True), latency_bound():
            arrays = jax.device_put(self._blocks._replace(family=None))  # type: ignore[arg-type]
        self._blocks = arrays._replace(family=self._blocks.family)

    def _best_near(self, reference: np.ndarray) -> tuple[tuple[int, ...], float]:
        changes = len(reference)
        reach = _REACH + min(abs(count - changes) for count in self._prior.nearest(changes))
        ranking = Ranking(self._blocks, reference, self.location_probs, reach)
        ranked = ranking.ranked(self._allowed(ranking.counts), self._prior.log_weights)
        return next(ranked, ((), -math.inf))

    def _allowed(self, counts: Sequence[int]) -> list[int]:
        weights = self._prior.log_weights
        return [count for count in counts if count < len(weights) and np.isfinite(weights[count])]

    @functools.cached_property
    def _ranking(self) -> Ranking:
        farthest = np.abs(np.flatnonzero(self._pooled.count_probs) - len(self.best)).max()
        affordable = _LARGEST_TABLE // (4 * len(self.best) + 8192)
        reach = int(np.clip(farthest, _REACH, max(affordable, _REACH)))
        return Ranking(self._blocks, self.best, self.location_probs, reach)

    def log_posterior(self, changes: Sequence[int]) -> float:
        evidence = segment_evidence(self._blocks, [0, *changes], [*changes, self._length]).sum()
        return evidence + self._prior.log_weights[len(changes)] - self._pooled.log_total

    def log_count_prob(self, count: int) -> float:
        probs = self._pooled.count_probs
        return math.log(probs[count]) if count < len(probs) and probs[count] else math.nan

    @property
    def counts(self) -> list[int]:
        return self._allowed(self._ranking.counts)

    def ranked(self, counts: Sequence[int]) -> Iterator[Ranked]:
        for places, score in self._ranking.ranked(counts, self._prior.log_weights):
            overall = score - self._pooled.log_total
            yield Ranked(places, overall, overall - self.log_count_prob(len(places)))

    def last_start_probs(self) -> np.ndarray:
        return np.clip(self._last_start_probs, 0, 1)

    def _between_neighbours(self, changes: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each change's distribution with the others held still: (change, place, probability)."""
        edges = np.array([0, *changes, self._length])
        spanned = edges[2:] // BLOCK - edges[:-2] // BLOCK + 1
        starts, ends = np.repeat(edges[:-2], spanned), np.repeat(edges[2:], spanned)
        crossed = np.arange(len(starts)) - np.repeat(np.cumsum(spanned) - spanned, spanned)
        crossed += starts // BLOCK
        logs = evidence_to_blocks(self._blocks, starts, crossed)
        logs += evidence_to_blocks(self._blocks, ends, crossed)
        places = BLOCK * crossed[:, None] + np.arange(BLOCK)
        inside = (places > starts[:, None]) & (places < ends[:, None])
        logs, places, sizes = logs[inside], places[inside], edges[2:] - edges[:-2] - 1
        firsts, owners = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(changes)), sizes)
        weights = np.exp(logs - np.maximum.reduceat(logs, firsts)[owners])
        return owners, places, weights / np.add.reduceat(weights, firsts)[owners]

    def intervals(self, changes: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        if not len(changes):
            return changes, changes
        _, places, probs = self._between_neighbours(changes)
        cumulative, whole = np.cumsum(probs), np.arange(len(changes))
        tail = max((1 - level) / 2, 1e-9)  # above the rounding of the running sum
        lower = np.searchsorted(cumulative, whole + tail, side="right")
        return places[lower], places[np.searchsorted(cumulative, whole + 1 - tail)]

    def place_probs(self, count: int) -> np.ndarray:
        if count * self._length > _LARGEST_TABLE:
            raise ValueError(
                f"{count:,} changes in {self._length:,} points are too many to show one by one; "
                "use plot(), location_probs or intervals."
            )
        table = np.zeros((count, self._length))
        if count:
            changes = np.array(next(self.ranked([count])).changepoints)
            owners, places, probs = self._between_neighbours(changes)
            table[owners, places] = probs
        return table

    def draw(self, draws: int, generator: np.random.Generator) -> list[tuple[int, ...]]:
        """Draws at each pass's odds, kept with a chance that follows their count's factor."""
        passes, _, probs, factors = self._pooled
        order = np.argsort(-factors)
        ceiling = factors[order[np.searchsorted(np.cumsum(probs[order]), _UNDERDRAWN)]]
        most = _LARGEST_TABLE // (len(probs) + BLOCK)
        kept: list[tuple[int, ...]] = []
        while len(kept) < draws:
            tries = min(math.ceil(1.1 * (draws - len(kept)) * ceiling * len(passes)) + 16, most)
            shares = generator.multinomial(tries, np.full(len(passes), 1 / len(passes)))
            drawn = [
                places
                for done, share in zip(passes, shares, strict=True)
                for places in draw_at_odds(self._blocks, done.smoothed, share, generator)
            ]
            counts = np.minimum([len(places) for places in drawn], len(factors))
            accepted = generator.random(tries) * ceiling < np.append(factors, 0)[counts]
            chosen = generator.permutation(np.flatnonzero(accepted))[: draws - len(kept)]
            kept += [tuple(drawn[at].tolist()) for at in chosen]
        return kept
