"""One mode of what the segments share, found by fitting it and a partition in turn."""

import math
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayesjax._math.shapes import Count
from bayesjax._runtime.eager import branch, for_each, gammaln, loop, xp
from bayesjax.families._auto.beam import LONGEST_MIN_SIZE, beam_search
from bayesjax.families._auto.clock import read_clock
from bayesjax.families._auto.fits import Partition
from bayesjax.families._auto.innovations import PLAIN
from bayesjax.families._auto.likelihoods import Likelihood
from bayesjax.families._auto.refit import Wanted, first_guess, refit
from bayesjax.families._auto.shared import Column, Shared, prepare, unmixed
from bayesjax.families._contract.series import Series

_ROUNDS = 5
_HOPELESS = 25.0  # behind the best mode, in log probability
_FIRST_SPACING = 60  # points to a change, before any partition is known


class Mode(NamedTuple):
    columns: Column
    owners: Int[Array, " points"]  # each point's segment in the best partition
    log_mass: Float[Array, ""]  # by the beam search
    no_change: Float[Array, ""]  # its probability
    start: Int[Array, ""]  # from which it was reached


def _log_prior(count: Array, length: Array, min_size: Count) -> Array:
    """Of one partition with this many changes, by default."""
    slack = xp.maximum(length - (count + 1) * min_size, 0)
    terms = gammaln(xp.array([count + 1.0, slack + 1.0, slack + count + 1.0]))
    return terms[0] + terms[1] - terms[2] - (count + 1) * math.log(2)


def _barely_moved(old: Column, new: Column) -> Array:
    moves = (
        (new.memory - old.memory) / 0.5,
        xp.log(new.noise / old.noise) / 0.7,
        (new.persistence - old.persistence) / 0.3,
        abs(new.innovations.weights - old.innovations.weights).max(axis=1) / 0.1,
    )
    return (new.outliers == old.outliers).all() & (abs(xp.array(moves)) < 1).all()


class Climber:
    def __init__(
        self, series: Series, mixing: Array | None, wanted: Wanted, min_size: Count
    ) -> None:
        self.series, self.mixing, self.wanted = series, mixing, wanted
        self.values, self.min_size = unmixed(series, mixing), xp.minimum(min_size, LONGEST_MIN_SIZE)
        self.whole = Partition(series.observed, read_clock(series.times), 0 * series.observed)

    def guess(self, likelihoods: Likelihood) -> Column:
        return for_each(
            lambda own, values: first_guess(own, self.whole, values, self.wanted),
            likelihoods,
            self.values,
        )

    def refit(self, columns: Column, owners: Array) -> Column:
        partition = self.whole._replace(owners=owners)
        return for_each(
            lambda own, values: refit(own, partition, values, self.wanted), columns, self.values
        )

    def _segment(self, columns: Column, count: Array, start: Array) -> Mode:
        """With the prior's odds at about this count."""
        length, min_size = self.series.length, self.min_size
        odds = xp.log((count + 1) / (2 * xp.maximum(length - count * min_size, 2)))
        data = prepare(self.series, Shared(self.whole.clock, self.mixing, columns))
        total, no_change, owners = beam_search(data, odds, min_size)
        total += _log_prior(owners[-1], length, min_size) - owners[-1] * odds
        log_mass = xp.fmax(total + columns.log_weight.sum(), -np.inf)
        return Mode(columns, owners, log_mass, no_change, start)

    def climb(self, start: Mode, to_beat: Array, most: int = _ROUNDS) -> Mode:
        """Unusual innovations are first fitted to no change, which would take their place."""
        fits_first = (start.columns.innovations.law != PLAIN).any()

        def improve(state: tuple[Array, Mode, Array]) -> tuple[Array, Mode, Array]:
            rounds, old, _ = state
            columns = branch(
                (rounds > 0) | fits_first,
                lambda: self.refit(old.columns, old.owners),
                lambda: old.columns,
            )
            least = columns.floor * columns.detrended
            columns = columns._replace(noise=xp.maximum(columns.noise, least))
            count = xp.where(rounds > 0, old.owners[-1], 1 + self.series.length // _FIRST_SPACING)
            _, owners, log_mass, *_ = found = self._segment(columns, count, old.start)
            same, gain = (owners == old.owners).all(), abs(log_mass - old.log_mass)
            behind = to_beat - log_mass > _HOPELESS + xp.where(rounds > 1, 3 * gain, 0)
            done = (same & _barely_moved(old.columns, columns)) | (gain < 0.5)
            done |= behind & ((rounds > 1) | same)
            return rounds + 1, found, done & (rounds > 0)

        first = (np.int64(0), start, np.False_)
        return loop(lambda state: (state[0] < most) & ~state[2], improve, first)[1]
