"""Runs a sampler from the host: its starts, room for more changes, and NUTS count by count."""

from typing import Any, NamedTuple

import jax
import numpy as np

from bayesjax._math.shapes import RandomKey, Tree
from bayesjax._runtime.options import whole_number
from bayesjax.changepoint._exact.driver import Job
from bayesjax.changepoint._mcmc.chains import (
    JUMPS,
    Lengths,
    build_model,
    draws_in_user_units,
    sample_collapsed,
    sample_jointly,
    weigh_configurations,
)
from bayesjax.changepoint._mcmc.draws import Draws
from bayesjax.changepoint._mcmc.partitions import SampledPartitions
from bayesjax.families._contract import Description, Series
from bayesjax.samplers import Chains

MOST_SLOTS = 256
_FIRST_SLOTS = 16
_SCOUTING = Lengths(warmup=100, draws=100)
_SHARE_FOR_NUTS = 0.02
_MOST_POINTS_IN_A_NUTS_TABLE = 256


class Settings(NamedTuple):
    method: str
    chains: int
    lengths: Lengths


def sampler_settings(method: str, chains: Any, warmup: Any, draws: Any) -> Settings | None:
    if method in ("exact", "filter"):
        if (chains, warmup, draws) != (None, None, None):
            raise ValueError(
                "chains, warmup and draws are for samplers; leave them out, or choose a method "
                "such as 'metropolis'."
            )
        return None
    usual = 2500 if method == "nuts" else 5000
    lengths = Lengths(
        whole_number("warmup", 1000 if warmup is None else warmup, lowest=0),
        whole_number("draws", usual if draws is None else draws, lowest=20),
    )
    return Settings(
        method, whole_number("chains", 4 if chains is None else chains, lowest=1), lengths
    )


class Sampler:
    """One series, one model and one seed. Use it under `jax.enable_x64`."""

    def __init__(self, job: Job, series: Series, names: list[str], settings: Settings) -> None:
        self._job, self._names, self._settings = job, names, settings
        self._length, self._prior = len(series.values), job.prior.as_numbers()
        self._fewest = 0 if job.prior.counts is None else job.prior.counts[0]
        self._most = job.prior.most_changes(self._length)
        self._require_feasible()
        self._generator = np.random.default_rng(job.seed)
        self._model = build_model(job.family, series.padded(), self._key())
        self.messages: list[str] = []

    def _key(self) -> RandomKey:
        return jax.random.key(self._generator.integers(2**32, dtype=np.uint32))

    def _require_feasible(self) -> None:
        counts, family = self._job.prior.counts, self._job.family
        if counts is not None and counts.step > 1 and self._most > self._fewest:
            raise ValueError(f"A sampler needs counts with no gaps, not changes={counts!r}.")
        if self._fewest >= MOST_SLOTS:
            raise ValueError(f"A sampler holds at most {MOST_SLOTS - 1} changes; ask for fewer.")
        needs_table = self._most > 1 and not (family.model and family.model.pointwise)
        is_long = self._length > _MOST_POINTS_IN_A_NUTS_TABLE
        if self._settings.method == "nuts" and needs_table and is_long:
            raise ValueError(
                f"With two or more changes allowed, NUTS takes at most "
                f"{_MOST_POINTS_IN_A_NUTS_TABLE} points of the {family.name} family, not "
                f"{self._length:,}; use method='metropolis' or 'exact'."
            )

    def _scattered_places(self, slots: int) -> np.ndarray:
        """Starts that differ in count and place, so that chains can disagree."""
        min_size, chains = self._job.prior.min_size, self._settings.chains
        highest = min(self._most, slots - 1, self._fewest + slots // 2)
        rows = np.full((chains, slots - 1), self._length)
        for row, count in zip(
            rows, np.linspace(self._fewest, highest, chains, dtype=int), strict=True
        ):
            slack = self._length - (count + 1) * min_size
            bars = np.sort(self._generator.choice(slack + count, count, replace=False))
            row[:count] = bars + 1 + (min_size - 1) * np.arange(1, count + 1)
        return rows

    def _jointly(self, places: np.ndarray, lengths: Lengths, jumps: int = JUMPS) -> Chains:
        gibbs = self._settings.method == "gibbs"
        return jax.device_get(
            sample_jointly(
                self._model, self._prior, self._key(), places, jumps, gibbs=gibbs, lengths=lengths
            )
        )

    def _with_enough_room(self, lengths: Lengths) -> Chains:
        # Spare slots cost Metropolis little, and let runs for 1, 2 and 3 changes compile once.
        enough = max(
            4 if self._settings.method == "metropolis" else 2, 1 << self._most.bit_length()
        )
        slots = min(enough, max(_FIRST_SLOTS, 2 << self._fewest.bit_length()), MOST_SLOTS)
        while True:
            chains = self._jointly(self._scattered_places(slots), lengths)
            if slots >= enough or np.mean(chains.draws["count"] == slots - 1) < 1e-3:
                return chains
            if slots == MOST_SLOTS:
                self.messages.append(
                    f"The chains reached {MOST_SLOTS - 1} changes, the most that a sampler holds, "
                    "so more may have been missed; use the exact method, or analyse parts."
                )
                return chains
            slots = min(4 * slots, enough, MOST_SLOTS)

    def _by_nuts(self) -> Chains:
        """NUTS cannot change its dimension, so jumps weigh the counts and find it starts.

        The draws of each count that is not rare are then replaced by those of a NUTS run.
        """
        lengths, varies = self._settings.lengths, self._most > self._fewest
        scout = self._with_enough_room(lengths if varies else _SCOUTING)
        counts = scout.draws["count"]
        shares = np.bincount(counts.ravel()) / counts.size
        common = np.flatnonzero(shares >= min(_SHARE_FOR_NUTS, shares.max()))
        slots, merged = max(common[-1] + 1, 2), scout
        for count in common.tolist():
            found = scout.draws["thetas"][counts == count][:, :slots]
            starts = found[self._generator.integers(len(found), size=len(counts))]
            starts[:, count + 1 :] = 0
            chains, error = jax.device_get(
                sample_collapsed(
                    self._model, self._prior, self._key(), count, starts, lengths=lengths
                )
            )
            self._check_nuts(chains, scout, count, error)
            merged = _splice(merged, chains, counts == count) if varies else chains
        return merged

    def _check_nuts(self, chains: Chains, scout: Chains, count: int, error: float) -> None:
        if error > 1e-2 and not any("series" in message for message in self.messages):
            self.messages.append(
                f"NUTS used a series for the log-likelihood that may be off by {error:.1g}; narrow "
                "the family's bounds, or use method='metropolis'."
            )
        seen = (chains.draws["places"], scout.draws["places"][scout.draws["count"] == count])
        ours, theirs = (
            np.cumsum(np.bincount(part[..., :count].ravel(), minlength=self._length))
            / max(part[..., :count].size, 1)
            for part in seen
        )
        if abs(ours - theirs).max() * count**0.5 > 0.2:
            self.messages.append(
                f"With {count} change(s), NUTS and a Metropolis run disagree about the places, so "
                "NUTS may have missed a mode; use method='metropolis' or 'exact'."
            )

    def _in_user_units(self, chains: Chains) -> Draws:
        states = jax.device_get(draws_in_user_units(self._model, self._prior, chains.draws))
        names = self._model.parameter_names(self._names)
        count = self._most if self._most == self._fewest else None
        return Draws(chains.draws["places"], self._length, count, chains.info, states, names)

    def run(self) -> Draws:
        if self._settings.method == "nuts":
            return self._in_user_units(self._by_nuts())
        return self._in_user_units(self._with_enough_room(self._settings.lengths))

    def visited(self, draws: Draws) -> SampledPartitions:
        def weigh(places: np.ndarray) -> np.ndarray:
            return np.asarray(weigh_configurations(self._model, self._prior, self._key(), places))

        return SampledPartitions(draws.places, self._length, weigh)

    def describe(self, changepoints: np.ndarray, draws: Draws) -> Description | None:
        """Sampled with the places held, if the family cannot describe its segments itself."""
        model: Any = self._model
        if not model.shares_parameters:
            return None
        places = np.full(draws.places[:, 0].shape, self._length)
        places[:, : len(changepoints)] = changepoints
        states = self._in_user_units(self._jointly(places, self._settings.lengths, jumps=0)).states
        assert states is not None
        assert states.shared is not None
        return model.describe(np.concatenate(states.values), np.concatenate(states.shared))


def _splice(chains: Chains, narrower: Chains, where: np.ndarray) -> Chains:
    def splice(old: Tree, new: Tree) -> Tree:
        spliced = old.copy()
        spliced[where, *map(slice, new.shape[2:])] = new[where]
        return spliced

    unused = np.full(where.shape, np.nan)
    rates = {"jumps": chains.info.acceptance["jumps"]}
    rates["nuts"] = splice(
        chains.info.acceptance.get("nuts", unused), narrower.info.acceptance["nuts"]
    )
    old, new = (part.info._replace(acceptance={}) for part in (chains, narrower))
    return chains._replace(
        draws=jax.tree.map(splice, chains.draws, narrower.draws),
        info=jax.tree.map(splice, old, new)._replace(acceptance=rates),
    )
