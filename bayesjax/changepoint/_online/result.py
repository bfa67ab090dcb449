"""What a detector knows after an update."""

import contextlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.series import LabelledSeries, read_times
from bayesjax._data.times import label_text
from bayesjax._output.notebook import NotebookDisplay
from bayesjax._output.numbers import chance_text
from bayesjax._output.text import change_text, remarks
from bayesjax.changepoint._input import order_for
from bayesjax.changepoint._online.alarms.monitor import Alarm, Watch
from bayesjax.changepoint._online.input import like_earlier, read_arrivals
from bayesjax.changepoint._online.labels import Labels, continue_labels, next_gap
from bayesjax.changepoint._online.predictive import OnlinePredictive, predict
from bayesjax.changepoint._online.stream import Stream

_ALARMS_SHOWN = 3


@lru_cache(16)
def _no_alarms(label_type: Any) -> pd.DataFrame:
    """Copying a table is far quicker than making one."""
    types = zip(Alarm._fields, (label_type, label_type, float), strict=True)
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in types})


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OnlineUpdate(NotebookDisplay):
    """A stream's posterior after `OnlineDetector.update`. Later updates do not change it.

    Attributes:
        size: the points so far, missing ones included.
        change_prob: P(a run starts at position size - lag), given all the points so far.
        positions: the position that each entry of `change_probs` speaks of.
        log_evidence: log p(all the points so far), in the data's units.
        moved_mass: the share of the run-length posterior that was moved to a neighbouring length
            for want of slots.
        provisional: whether the warm-up is still fixing the prior.
        warnings: why the result may mislead.
    """

    size: int
    change_prob: float
    positions: np.ndarray
    log_evidence: float
    moved_mass: float
    provisional: bool
    warnings: tuple[str, ...]
    _changes: np.ndarray
    _watch: Watch | None
    _first: int  # the position of the update's first point
    _lag: int
    _stream: Stream | None
    _labels: Labels | None
    _columns: list[str] | None

    def _labelled(self, positions: np.ndarray) -> pd.Index:
        if self._labels is None:
            return pd.Index(positions, name="position")
        return self._labels.at(positions)

    @property
    def _runs(self) -> tuple[np.ndarray, np.ndarray]:
        if self._stream is None:
            return np.zeros(0, np.int64), np.zeros(0)
        starts, probs = self._stream.summary.starts, self._stream.summary.probs
        return starts[probs > 0], probs[probs > 0]

    @property
    def _alarms(self) -> list[Alarm]:
        return self._watch.alarms(self._first) if self._watch else []

    @cached_property
    def alarms(self) -> pd.DataFrame:
        """The alarms that this update's points raised. No change raises more than one.

        Columns: `raised_at`, the label of the point that raised it; `start`, that of the change's
        likeliest first point; and the `probability` that there has been a change.
        """
        if not self._alarms:
            return _no_alarms(self._labels.names.dtype if self._labels else np.int64).copy()
        raised_at, start, probability = np.transpose(self._alarms)
        labels = (self._labelled(at.astype(np.int64)) for at in (raised_at, start))
        return pd.DataFrame(dict(zip(Alarm._fields, (*labels, probability), strict=True)))

    @cached_property
    def change_probs(self) -> pd.Series:
        """`change_prob` as it was after each new point, by the label that it speaks of.

        A stream's first lag - 1 points speak of no position, and have no entry.
        """
        return pd.Series(self._changes, self._labelled(self.positions), name="probability")

    @cached_property
    def run_length_probs(self) -> pd.Series:
        """P(the current run has this many points), for the lengths that the detector holds."""
        starts, probs = self._runs
        lengths = pd.Index(self.size - starts[::-1], name="length")
        return pd.Series(probs[::-1], lengths, name="probability")

    @cached_property
    def start_probs(self) -> pd.Series:
        """The same probabilities, by the label of the run's first point."""
        starts, probs = self._runs
        return pd.Series(probs, self._labelled(starts), name="probability")

    @cached_property
    def predictive(self) -> OnlinePredictive:
        """The next point's distribution. Where inputs vary from point to point, use `predict`."""
        return self.predict()

    def _timed(self, stream: Stream, times: Any) -> tuple[Stream, float | None]:
        """The stream with its times as the next label would have them, and that label's time."""
        held, positions = stream.points.times, np.array([self.size])
        if times is None:
            if self._labels is None or not stream.family.periods:
                return stream, None
            return stream, held[-1] + next_gap(self._labels, stream.family)
        label = read_times(times, 1, order_for(stream.family)).index
        needed = np.union1d(0, np.arange(self.size - len(held), self.size))
        _, (time,), earlier, _ = continue_labels(
            self._labels, label, positions, held, stream.family, lambda: needed
        )
        return stream.with_times(earlier), time

    def predict(
        self, *, times: Any = None, covariates: Any = None, trials: Any = None, exposure: Any = None
    ) -> OnlinePredictive:
        """The distribution of a next point with this label and inputs, given as for `update`."""
        stream = self._stream
        if stream is None or (
            self.provisional and np.isnan(stream.points.missing_as_nan()).any(axis=1).all()
        ):
            raise ValueError("No point has been observed yet, so there is nothing to predict from.")
        stream, time = self._timed(stream, times)
        earlier, given = stream.points.inputs, {"trials": trials, "exposure": exposure}
        if covariates is None and trials is None and exposure is None:
            if earlier.covariates or (earlier.sizes is not None and np.ptp(earlier.sizes) != 0):
                name = earlier.given[0]
                raise ValueError(f"The next point depends on its {name}; call predict({name}=...).")
            return predict(stream, self._columns, stream.points.part(-1).inputs, time)
        inputs = read_arrivals(0.0, times, stream.family, 0, covariates=covariates, **given).inputs
        if not LabelledSeries(np.zeros(1), pd.RangeIndex(1), [], np.zeros(1), inputs).observed[0]:
            raise ValueError("The next point's inputs must be known, and its size above 0.")
        return predict(stream, self._columns, like_earlier(inputs, earlier), time)

    def __repr__(self) -> str:
        if self._stream is None:
            return "A stream of no points"
        stage = ", still warming up" if self.provisional else ""
        lines = [f"A stream of {self.size:,} point(s), {self._stream.family.name} family{stage}"]
        probs = self.start_probs
        best = int(np.argmax(probs))
        lines.append(
            f"Current run: most likely {self.size - self._runs[0][best]:,} point(s), from "
            f"{label_text(probs.index, best)} (probability {chance_text(probs.iloc[best])})"
        )
        if self.size > self._lag:
            sides = self._labelled(self.size - self._lag - np.array([1, 0]))
            lines.append(
                f"Change {change_text(sides, 1)}: probability {chance_text(self.change_prob)}"
            )
        for alarm in self._alarms[-_ALARMS_SHOWN:]:
            labels = self._labelled(np.array(alarm[:2]))
            lines.append(
                f"Alarm at {label_text(labels, 0)}: a change from {label_text(labels, 1)} "
                f"(probability {chance_text(alarm.probability)})"
            )
        if len(self._alarms) > _ALARMS_SHOWN:
            lines.append(f"These are the last of {len(self._alarms):,} alarms.")
        with contextlib.suppress(ValueError):  # it says itself why there is none
            lines.append(repr(self.predictive))
        return "\n".join([*lines, *remarks(self.warnings)])
