"""The entry point for a stream."""

import functools
import os
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np

from bayesjax._runtime.devices import latency_bound
from bayesjax._runtime.nans import allowing_nans
from bayesjax._runtime.threads import at_once
from bayesjax._runtime.warnings import warn
from bayesjax.changepoint._online import storage
from bayesjax.changepoint._online.alarms.monitor import no_watch
from bayesjax.changepoint._online.input import (
    Arrivals,
    arrival_warnings,
    like_earlier,
    read_arrivals,
)
from bayesjax.changepoint._online.labels import Labels, continue_labels
from bayesjax.changepoint._online.options import Options, read_options
from bayesjax.changepoint._online.result import OnlineUpdate
from bayesjax.changepoint._online.runs import BLOCK
from bayesjax.changepoint._online.step import CONTEXT, Points
from bayesjax.changepoint._online.storage import State
from bayesjax.changepoint._online.stream import Overflow, Stream, begin, extended
from bayesjax.families import Family
from bayesjax.families._contract import resolve_family, with_engine

_LENGTH_TOLERANCE = 0.02
_MOST_BEYOND = 3 * CONTEXT // 4  # of the recent points, that may lie beyond the prior


class OnlineDetector:
    """Change points in a stream, one point or many at a time, in constant memory.

    After every point it holds the posterior that `detect` would give for the points so far, with
    `family` and `min_size` as here and the default prior on the number of changes. No result
    depends on how the stream is cut into calls.

    The warm-up goes on until every column has varied, for up to 10,000 positions or ten times
    `warmup`. A longer `lag`, up to 256, sees smaller changes, later; past about 30, time grows with
    its square.

    Args:
        family: one with a closed form: its name, or an object from `bayesjax.families`.
        min_size: the fewest positions in a run; each family has a default.
        lag: the points, from a position on, that its change probability waits for. By default 10,
            or `min_size` if that is more.
        warmup: the observed points from which default priors take their scale.
        slots: about how many starts of the current run are held, besides the last `lag`.
        period: for the regression family, as in `detect`.
        false_alarm_rate: the most false alarms for each point, on average.

    >>> import bayesjax as bj
    >>> detector = bj.OnlineDetector("normal")
    >>> update = detector.update(bj.datasets.load("nile"))
    >>> int(update.change_probs.idxmax()), update.alarms["start"].tolist()
    (1899, [1899])
    """

    def __init__(
        self,
        family: str | Family = "trend",
        *,
        min_size: int | None = None,
        lag: int | None = None,
        warmup: int = 100,
        slots: int = 256,
        period: Any = None,
        false_alarm_rate: float = 1e-4,
    ) -> None:
        family = resolve_family(with_engine(resolve_family(family), "stream"), period=period)
        self._state = State(read_options(family, min_size, lag, warmup, slots, false_alarm_rate))
        self._warned: set[str] = set()
        self._near_until = 0

    @property
    def family(self) -> Family:
        """The family with the prior in force, which `detect` takes to give the same numbers."""
        return (self._state.stream or self._state.options).family

    @allowing_nans
    @latency_bound()
    def update(
        self,
        values: Any,
        *,
        times: Any = None,
        covariates: Any = None,
        trials: Any = None,
        exposure: Any = None,
    ) -> OnlineUpdate:
        """Take the next points. With none, as in `update([])`, it only reports.

        Once a stream has labels, every point needs one, and dates must not fall. An index that
        counts from 0 is no label. For `trend`, the first points that share a date must come in one
        call.

        Args:
            values: a number, list, array, Series or DataFrame. NaN is a missing value. For the
                multivariate family, anything with one axis is one row.
            times: labels for the points, in place of the index of `values`.
            covariates, trials, exposure: as for `detect`, in every call or in none.

        Raises:
            ValueError, TypeError: naming what cannot be used. No point of the call is then taken.
        """
        state = self._state
        size = state.stream.size if state.stream else 0
        arrivals = read_arrivals(
            values,
            times,
            state.options.family,
            size,
            covariates=covariates,
            trials=trials,
            exposure=exposure,
        )
        if len(arrivals.values):
            state, changes, warnings = _advanced(state, arrivals, size)
        else:
            changes, warnings = np.zeros(0), []
        near_until = _near_prior_until(state, self._near_until)
        result = _report(state, changes, warnings, near_until)
        for message in result.warnings:
            if message not in self._warned:
                warn(message)
        # Only now, so that a warning that is an error refuses the same points every time.
        self._warned.update(result.warnings)
        if state.watch and (watch := state.watch.settled) is not state.watch:
            state = state._replace(watch=watch)
        if state.labels is not None and len(changes):
            kept = np.isin(state.labels.positions, _needed_positions(state))
            state = state._replace(labels=Labels(*(part[kept] for part in state.labels)))
        self._state, self._near_until = state, near_until
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to one file, for `load`. A crash leaves the old file or the new."""
        storage.write(Path(path), self._state)

    @classmethod
    @latency_bound()
    def load(cls, path: str | os.PathLike[str], *, family: Family | None = None) -> Self:
        """The detector that `save` wrote. It goes on as if it had never stopped.

        A file cannot hold a `Custom` family's functions, so give that `family` again.
        """
        detector = cls()
        detector._state = storage.read(Path(path), family)
        return detector

    def __repr__(self) -> str:
        (family, *numbers), stream = self._state.options, self._state.stream
        pairs = zip(Options._fields[1:], numbers, strict=True)
        options = ", ".join(f"{name}={number}" for name, number in pairs)
        size = stream.size if stream else 0
        return f"OnlineDetector({family.name!r}, {options}) after {size:,} point(s)"


def _needed_positions(state: State) -> np.ndarray:
    """The first, and those that a later result may speak of."""
    stream, watch = state.stream, state.watch
    if stream is None or watch is None or stream.warming_up:
        return np.arange(stream.size if stream else 0)
    starts = np.asarray(stream.runs.slots.starts)
    young = stream.size - np.arange(1, BLOCK + len(stream.runs.recent) + 2)
    return np.unique(np.concatenate([[0], starts, young, watch.positions]).clip(0, stream.size - 1))


def _require_same_columns(state: State, arrivals: Arrivals) -> None:
    earlier = state.stream.points.values if state.stream else arrivals.values
    if arrivals.values.shape[1:] != earlier.shape[1:]:
        raise ValueError(
            f"The stream has {earlier[0].size} column(s), but the new points have "
            f"{arrivals.values[0].size}; give a table of shape (points, columns)."
        )
    if state.columns and arrivals.columns and state.columns != arrivals.columns:
        raise ValueError(
            f"The stream's columns are {', '.join(state.columns)}, but the new points' are "
            f"{', '.join(arrivals.columns)}; give the same ones in the same order."
        )


def _advanced(state: State, arrivals: Arrivals, size: int) -> tuple[State, np.ndarray, list[str]]:
    options, values = state.options, arrivals.values
    _require_same_columns(state, arrivals)
    labels, times, earlier, warnings = continue_labels(
        state.labels,
        arrivals.labels,
        np.arange(size, size + len(values)),
        state.stream.points.times if state.stream else np.zeros(0),
        options.family,
        lambda: _needed_positions(state),
    )
    warnings += arrival_warnings(
        arrivals, state.stream.points.values if state.stream else values[:0]
    )
    inputs = arrivals.inputs
    new = Points(
        values, times, like_earlier(inputs, state.stream.points.inputs if state.stream else inputs)
    )
    try:
        with jax.enable_x64(True):
            stream = state.stream or begin(options, new)
            stream = stream.with_times(earlier)
            watch = state.watch or no_watch(options, new)
            watch = watch.then(stream.points.then(new), size + len(values))
            run = functools.partial(extended, options, stream, new)
            stream, changes = at_once(run, watch.alarms)[0] if watch.crowded else run()
    except Overflow as overflow:
        row = max(overflow.args[0] - size, 0)
        raise ValueError(
            f"The value at row {row}, {values[row]}, is too far from the prior's scale to compute "
            "with; replace it with NaN if it is a fault, or give the family a wider prior."
        ) from None
    columns = state.columns or arrivals.columns
    return State(options, stream, labels, columns, watch), changes, warnings


def _remedy(options: Options) -> str:
    settings = ", ".join(f"{name}=..." for name in options.family.scaled_settings if name[0] != "_")
    return f"start a detector with {type(options.family).__name__}({settings})"


def _near_prior_until(state: State, known: int) -> int:
    """The size up to which too few recent points can lie beyond the prior for a warning.

    Each new point adds at most one, so what is `known` holds, unless labels may revise the times.
    """
    stream = state.stream
    if stream is None or stream.warming_up:
        return stream.size if stream else 0
    if stream.size <= known and state.labels is None:
        return known
    if not state.options.learns_prior:
        return stream.size + _MOST_BEYOND
    recent = stream.family.without_inputs(stream.points.part(-CONTEXT).as_series())
    return stream.size + _MOST_BEYOND - int(np.count_nonzero(stream.family.beyond_prior(recent)))


def _problems(
    options: Options, stream: Stream, length_error: float, near_until: int
) -> tuple[str, ...]:
    found = []
    if length_error > _LENGTH_TOLERANCE:
        found.append(
            f"For want of slots, the run's length is off by more than {_LENGTH_TOLERANCE:.0%} on "
            f"average; start a detector with more than slots={options.slots}."
        )
    if stream.guessed:
        found.append(
            f"The first {options.patience:,} points varied too little to give the prior its "
            f"scale, so changes may be missed; {_remedy(options)}."
        )
    if stream.size > near_until:
        found.append(
            "The stream's level or spread is far from the prior that its first points gave, so "
            f"small changes may be missed and predictions are wide; {_remedy(options)}."
        )
    return tuple(found)


def _report(
    state: State, changes: np.ndarray, warnings: list[str], near_until: int
) -> OnlineUpdate:
    options, stream = state.options, state.stream
    size = stream.size if stream else 0
    log_evidence, moved_mass, length_error = stream.summary.figures if stream else (0.0, 0.0, 0.0)
    positions = np.arange(max(size - len(changes) + 1 - options.lag, 0), size + 1 - options.lag)
    return OnlineUpdate(
        size=size,
        change_prob=stream.change_prob if stream else 0.0,
        positions=positions,
        log_evidence=log_evidence,
        moved_mass=moved_mass,
        provisional=stream.warming_up if stream else options.learns_prior,
        warnings=(*warnings, *_problems(options, stream, length_error, near_until))
        if stream
        else (),
        _changes=changes[len(changes) - len(positions) :],
        _watch=state.watch if len(changes) else None,
        _first=size - len(changes),
        _lag=options.lag,
        _stream=stream and stream._replace(work=None),  # which is large, and results may be kept
        _labels=state.labels,
        _columns=state.columns,
    )
