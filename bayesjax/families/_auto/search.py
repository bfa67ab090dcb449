"""The heaviest modes of what the segments share, from starts that between them reach them all."""

import math
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool

from bayesjax._runtime.eager import branch, either, for_each, loop, row_of, stacked, take, xp
from bayesjax.families._auto.climb import Climber, Mode
from bayesjax.families._auto.decorrelation import decorrelation
from bayesjax.families._auto.innovations import HEAVY_TAILS, LOCAL_LEVEL, PLAIN
from bayesjax.families._auto.likelihoods import (
    HURDLE,
    NORMAL,
    Likelihood,
    candidates,
    plain_likelihood,
)
from bayesjax.families._auto.lines import MOST_MEMORY
from bayesjax.families._auto.refit import blank
from bayesjax.families._auto.shared import OWN_NOISE_SHAPE, WANDERS, Column, unmixed
from bayesjax.families._contract.series import Series

MODES = 4
# A wandering series is searched again, with this share of its variance about a line as least noise.
_WANDERING_FLOOR = 0.03
_LAW_ODDS = (1.0, 0.1, 0.25)  # of plain innovations, heavy tails and a local level


class Start(NamedTuple):
    likelihood: int  # among the candidates
    own_noise: bool
    memory: float  # 0 stays 0
    law: int  # of the innovations


STARTS = stacked(
    [
        Start(at, own, memory, PLAIN)
        for at in range(3)
        for own in (False, True)
        for memory in (0, 0.5, 0.97)
    ]
    + [Start(at, False, 0.7, HEAVY_TAILS) for at in range(3)]
    + [Start(at, False, MOST_MEMORY, LOCAL_LEVEL) for at in range(3)]
)


class _State(NamedTuple):
    at: Array
    modes: Mode
    floor: Array
    unchanging: Array  # whether the last start ended with no change


def read_likelihoods(series: Series) -> tuple[Likelihood, Array | None]:
    """The candidates, with axes (candidates, columns); and the columns' decorrelation."""
    values, observed = unmixed(series, None), series.observed
    given = for_each(lambda own: candidates(own, observed, len(values) == 1), values)
    given = jax.tree.map(lambda part: part.T, given)
    if len(values) == 1:
        return given, None
    mixing = decorrelation(values, observed, (given.kind == NORMAL).all(axis=0))
    linked = mixing != np.eye(len(values))
    related = linked.any(axis=0) | linked.any(axis=1)
    plain = for_each(lambda own: plain_likelihood(own, observed), unmixed(series, mixing))
    plain = plain._replace(resolution=given.resolution[0])
    return jax.tree.map(lambda a, b: xp.where(related, a, b), plain, given), mixing


def first_guesses(climber: Climber, tried: Likelihood) -> tuple[Column, Bool[Array, " 3"]]:
    """For each candidate likelihood; and which of them repeat no earlier one."""
    differs = xp.array([(part[:, None] != part).any(axis=2) for part in tried]).any(axis=0)
    new = (differs | ~np.tri(3, k=-1, dtype=bool)).all(axis=1)
    unused = for_each(lambda own: blank(own, climber.whole, climber.wanted), row_of(tried, 0))

    def guess(own: Likelihood, needed: Array) -> Column:
        return branch(needed, lambda: climber.guess(own), lambda: unused)

    return for_each(guess, tried, new), new


def _among(modes: Mode, found: Mode, length: Array) -> Mode:
    """In place of the lightest mode so far, or of itself if another start found it too."""
    angles = xp.arcsin(modes.columns.memory) - xp.arcsin(found.columns.memory)
    same = (abs(angles) < 2 / xp.sqrt(length)).all(axis=1) & xp.isfinite(modes.log_mass)
    for trait in STARTS._replace(memory=STARTS.memory > 0):
        same &= take(trait, modes.start) == take(trait, found.start)
    slot = xp.where(same.any(), same.argmax(), modes.log_mass.argmin())
    takes = (slot == np.arange(MODES)) & (found.log_mass > modes.log_mass)

    def replace(old: Array, new: Array) -> Array:
        return xp.where(takes.reshape(-1, *[1] * (old.ndim - 1)), new, old)

    return jax.tree.map(replace, modes, found)


def _is_needed(climber: Climber, start: Start, has_noise: Array, state: _State) -> Array:
    best = row_of(state.modes, state.modes.log_mass.argmax())
    # After no change, a start with more memory would only lead back to the same mode.
    with_memory = climber.wanted.memory & (
        (start.memory < WANDERS) | (has_noise & ~state.unchanging)
    )
    # Heavy tails show as outliers, or as changes beside memory or in the noise.
    columns, changes = best.columns, best.owners[-1] > 0
    suspect = (columns.outliers.sum(axis=1) > 2) | (
        changes & ((columns.memory > 0.3) | (columns.shape == OWN_NOISE_SHAPE))
    )
    with_tails = climber.wanted.outliers & has_noise & suspect.any()
    # A drifting level shows as a string of changes.
    with_level = climber.wanted.memory & has_noise & (best.owners[-1] > 2)
    usual = (has_noise | ~start.own_noise) & ((start.memory == 0) | with_memory)
    # What is plain to see in a wandering series is judged on its own scale.
    return take(xp.array([usual, with_tails, with_level]), start.law) & (
        (state.floor == 0) | (start.likelihood == 0)
    )


def _starting_point(guess: Column, start: Start, floor: Array, remembers: bool) -> Column:
    memory = start.memory * remembers
    return guess._replace(
        outliers=guess.outliers & (start.law != HEAVY_TAILS),
        innovations=guess.innovations._replace(law=guess.innovations.law + start.law),
        memory=guess.memory + memory,
        noise=guess.noise * (1 + memory),
        floor=guess.floor + floor,
        shape=xp.where(start.own_noise, OWN_NOISE_SHAPE, guess.shape),
        persistence=guess.persistence * (memory > 0),
    )


def find_modes(climber: Climber, guesses: Column, new: Bool[Array, " 3"]) -> Mode:
    """The heaviest, stacked."""
    first, wanted, last = row_of(guesses, 0), climber.wanted, len(STARTS.memory) - 1
    unfitted = Mode(
        first, climber.whole.owners, first.noise[0] - np.inf, first.floor[0], np.int64(0)
    )
    none = stacked([unfitted] * MODES)

    def try_start(state: _State) -> _State:
        start = row_of(STARTS, state.at)
        guess = row_of(guesses, start.likelihood)
        has_noise = (guess.likelihood.kind <= HURDLE).any()

        def climbed() -> _State:
            share = -math.log(2) * (has_noise + 1.0 * wanted.memory) - xp.log(new.sum())
            share += take(np.log(_LAW_ODDS), start.law)
            columns = _starting_point(guess, start, state.floor, wanted.memory)
            found = climber.climb(
                unfitted._replace(columns=columns, start=state.at),
                state.modes.log_mass.max() - share,
            )
            log_weights = found.columns.log_weight + share / len(climber.values)
            found = found._replace(
                columns=found.columns._replace(log_weight=log_weights),
                log_mass=found.log_mass + share,
            )
            modes = _among(state.modes, found, climber.series.length)
            return state._replace(modes=modes, unchanging=found.owners[-1] == 0)

        needed = take(new, start.likelihood) & _is_needed(climber, start, has_noise, state)
        tried = branch(needed, climbed, lambda: state)
        modes, best = tried.modes, tried.modes.log_mass.argmax()
        wanders = (modes.columns.memory[best].max() >= WANDERS) & (modes.no_change[best] < 0.5)
        wanders &= take(STARTS.law, modes.start[best]) == PLAIN
        return either(
            (state.at == last) & (state.floor == 0) & wanders,
            tried._replace(at=0 * state.at, modes=none, floor=state.floor + _WANDERING_FLOOR),
            tried._replace(at=state.at + 1),
        )

    begun = _State._make((np.int64(0), none, 0 * first.noise[0], np.False_))
    return loop(lambda state: state.at <= last, try_start, begun).modes
