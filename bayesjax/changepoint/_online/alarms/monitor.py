"""The alarms' state on the host. Nothing here changes in place.

After an alarm the test starts afresh, so a change raises no second one.
"""

import statistics
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bayesjax._runtime.nans import allowing_nans
from bayesjax.changepoint._online.alarms.run import RING, Run, no_run, packing
from bayesjax.changepoint._online.alarms.statistic import Rows, Settings, until_alarm
from bayesjax.changepoint._online.options import Options
from bayesjax.changepoint._online.runs import BLOCK
from bayesjax.changepoint._online.step import Points
from bayesjax.families._contract import ClosedFormFamily

_CHUNK, _MOST_WAITING = 512, 256
_MOST_DROPPED = 3
_WILD_RESIDUAL, _WILD_LEVERAGE = 5.0, 25.0
# A winsorised step also looks like more noise, or like a slope from a little earlier.
_SPREADS_HANDICAP, _TERMS_HANDICAP = 30, 0.95


class Alarm(NamedTuple):
    raised_at: int
    start: int
    probability: float


class Monitor(NamedTuple):
    run: Float[np.ndarray, " packed"]
    # Rows not yet tested: position, size, terms, values. A run begins once it has enough of them.
    waiting: Float[np.ndarray, "points entries"]
    scaling: Float[np.ndarray, "2 entries"]  # their origins and units; NaN until the run begins
    seen: int = 0  # positions
    raised: int = 0  # alarms


def _table(family: ClosedFormFamily, points: Points, size: int) -> np.ndarray:
    """A row for each of the last points of a stream of this size, with NaN if it is missing."""
    values, terms = family.as_regression(points.as_series())
    count, sizes = len(values), points.inputs.sizes
    ones = np.ones(count)
    sizes = ones if sizes is None else sizes
    return np.column_stack([np.arange(size - count, size), sizes, ones, *terms, values])


def no_watch(options: Options, like: Points) -> "Watch":
    table, columns = _table(options.family, like.part(0, 0), 0), int(np.prod(like.values.shape[1:]))
    entries = table.shape[1]
    shape = entries - 2 - columns, columns
    (run,) = packing(*shape).pack(no_run(*shape))
    return Watch(options, shape, Monitor(run, table, np.full((2, entries), np.nan)))


def _tame(terms: np.ndarray, values: np.ndarray) -> Bool[np.ndarray, " points"]:
    """Unmarks the few rows that a fit to the others would miss wildly, or could not reach."""
    kept = np.ones(len(terms), bool)
    for _ in range(_MOST_DROPPED):
        basis, strengths, _ = np.linalg.svd(terms[kept], full_matrices=False)
        basis = basis[:, strengths > 1e-12 * strengths[0]]
        left = values[kept] - basis @ (basis.T @ values[kept])
        free = np.maximum(1 - np.sum(basis**2, axis=1), 1e-12)
        own, freedom = left**2 / free[:, None], len(basis) - basis.shape[1] - 1
        others = np.maximum(np.sum(left**2, axis=0) - own, 1e-20) / freedom
        wildness = np.maximum(
            np.max(own / others, axis=1) / _WILD_RESIDUAL**2, 1 / free / _WILD_LEVERAGE
        )
        if wildness.max() <= 1:
            break
        kept[np.flatnonzero(kept)[np.argmax(wildness)]] = False
    return kept


def _scaling(table: np.ndarray, counts: bool) -> np.ndarray:
    """Positions, sizes, the intercept and counts stay as they are."""
    origin = np.sort(table, axis=0)[len(table) // 2]
    unit = np.abs(table - origin).max(axis=0)
    scaling = np.stack([origin, np.where(unit > 0, unit, 1)])
    scaling[:, : None if counts else 3] = [[0], [1]]
    return scaling


def _rows(table: np.ndarray, scaling: np.ndarray, terms: int) -> Rows:
    table = (table - scaling[0]) / scaling[1]
    return Rows._make((table[:, 0], table[:, 1], table[:, 2 : 2 + terms], table[:, 2 + terms :]))


def _start(run: Run, factors: list[np.ndarray]) -> int:
    """The start, of those held, that best fits the kind of change that has the most evidence."""
    by_series = [own.sum(axis=(1, 2)) for own in factors]
    which = int(by_series[1].max() > _SPREADS_HANDICAP * by_series[0].max())
    track, series = (run.means, run.spreads)[which], by_series[which].argmax()
    fits = (
        track.scores.score[series] ** 2
        / (track.scores.information + 0.25)
        * (factors[which][series] > 0)
    )
    fits[1:] *= _TERMS_HANDICAP
    direction, best = map(int, np.unravel_index(fits.argmax(), fits.shape))
    if best >= RING or direction:
        return best
    # Winsorising hides how sharp a large step is: leave out first points that are not part of it.
    positions, residuals = run.starts.positions[:RING], track.at_starts.residual[series]
    later = np.argsort(positions)[np.sort(positions) >= positions[best]]
    step = statistics.median(residuals[later[:5]].tolist())
    return int(later[np.argmax(residuals[later] * step >= step**2 / 2)])


@cache
def _memory_places(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Where a packed run has the noise's memory: as it is now, and as it was at each start."""
    (vector,) = packing(*shape).pack(no_run(*shape))
    tracks = packing(*shape).unpack(np.arange(len(vector), dtype=float))[:2]
    now = np.concatenate([part for track in tracks for part in track.memory])
    then = np.concatenate([part for track in tracks for part in track.at_starts.memory])
    return now.astype(int), then.astype(int)


def _afresh(state: np.ndarray, start: int, shape: tuple[int, int]) -> np.ndarray:
    """The noise's memory outlasts a change, and is kept as it was before it."""
    fresh, (now, then) = np.zeros(len(state)), _memory_places(shape)
    fresh[now] = state[then[:, start]]
    return fresh


def _first_rows(table: np.ndarray, terms: int, counts: bool) -> tuple[np.ndarray, np.ndarray]:
    """A run's first rows cannot be winsorised, so any wild ones go. Also gives their scaling."""
    scaling = _scaling(table, counts)
    rows = _rows(table, scaling, terms)
    weights = np.sqrt(rows.sizes)[:, None]
    kept = _tame(weights * rows.terms, weights * rows.values)
    return table[kept], scaling if kept.all() else _scaling(table[kept], counts)


@allowing_nans
def _caught_up(
    monitor: Monitor, options: Options, shape: tuple[int, int]
) -> tuple[Monitor, list[Alarm]]:
    state, table, scaling, seen, raised = monitor
    family, rate, terms = options.family, options.false_alarm_rate, shape[0]
    table, alarms, enough, quiet_until = table.copy(), [], 2 * terms + 8, BLOCK - 1
    kind = family.uses_times, family.lags, family.discrete, "trials" in family.inputs
    while len(table) >= (enough if (beginning := np.isnan(scaling[0, 0])) else 1):
        if beginning:
            quiet_until = max(quiet_until, table[enough - 1, 0])
            first, scaling = _first_rows(table[:enough], terms, family.discrete)
            table = table[enough - len(first) :]
            table[: len(first)] = first
        padded, length = np.zeros((_CHUNK, table.shape[1])), min(len(table), _CHUNK)
        padded[:length] = table[:length]
        settings = np.array(Settings._make((length, 1 / rate, quiet_until, *kind)), float)
        later, outcome, factors = until_alarm(state, _rows(padded, scaling, terms), settings)
        state, (taken, total) = np.asarray(later), np.asarray(outcome).tolist()
        table, last = table[int(taken) :], table[int(taken) - 1]
        if total:
            run, now = packing(*shape).unpack(state), int(last[0])
            start, raised = _start(run, [*map(np.asarray, factors)]), raised + 1
            odds = total * max(rate, raised / (now + 1))
            alarms.append(Alarm(now, int(run.starts.positions[start]), odds / (1 + odds)))
            state, scaling = _afresh(state, start, shape), np.full_like(scaling, np.nan)
    return Monitor(state, table.copy(), scaling, seen, raised), alarms


@dataclass(frozen=True)
class Watch:
    """A monitor whose test runs only when its alarms are asked for, or many rows wait."""

    options: Options
    shape: tuple[int, int]  # the counts of terms and of columns
    earlier: Monitor
    latest: tuple[Points, int] | None = None  # as given to `then`; their rows are made when needed

    @cached_property
    def monitor(self) -> Monitor:
        if self.latest is None:
            return self.earlier
        (points, size), monitor = self.latest, self.earlier
        table = _table(self.options.family, points, size)
        table = table[max(monitor.seen - size + len(table), 0) :]
        waiting = np.concatenate([monitor.waiting, table[~np.isnan(table).any(axis=1)]])
        return monitor._replace(waiting=waiting, seen=size)

    @cached_property
    def _outcome(self) -> tuple[Monitor, list[Alarm]]:
        with np.errstate(over="ignore", invalid="ignore"):  # the filter refuses such values
            return _caught_up(self.monitor, self.options, self.shape)

    @property
    def crowded(self) -> bool:
        return len(self.earlier.waiting) > _MOST_WAITING

    @property
    def settled(self) -> "Watch":
        """Past the waiting rows, if they have been tested or are many."""
        due = "_outcome" in vars(self) or self.crowded
        return Watch(self.options, self.shape, self._outcome[0]) if due else self

    @property
    def run(self) -> Run:
        return packing(*self.shape).unpack(self.monitor.run)

    @property
    def positions(self) -> np.ndarray:
        """Those that a later alarm may name as its start."""
        return np.append(self.run.starts.positions, self.monitor.waiting[:, 0]).astype(np.int64)

    def alarms(self, since: int = 0) -> list[Alarm]:
        """Those raised from this position on, which must be among the points last added."""
        return [alarm for alarm in self._outcome[1] if alarm.raised_at >= since]

    def then(self, points: Points, size: int) -> "Watch":
        """With those of `points`, the last of a stream of this size, that it has not seen.

        They must include those of its last unfinished block, as a stream's own points do.
        """
        if size < BLOCK:  # their times may yet be revised
            return self
        settled = self.settled
        monitor = vars(settled).get("monitor", settled.earlier)
        later = Watch(self.options, self.shape, monitor, (points, size))
        same_block = size // BLOCK == monitor.seen // BLOCK
        return later if same_block else Watch(self.options, self.shape, later.monitor)
