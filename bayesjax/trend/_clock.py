"""Labels as the times of a model: in the user's unit, in the series' steps, and in its seasons."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.calendars import calendar_of
from bayesjax._data.packed_dates import unpack
from bayesjax._data.schedules import Weekly, weekly_schedule
from bayesjax._data.steps import GREGORIAN_YEAR, elapsed, finer_than_months, spoken_span
from bayesjax._data.times import are_years, is_numeric

CYCLES = {"an hour": 1 / 24, "a day": 1, "a week": 7, "a year": GREGORIAN_YEAR}  # in days
_OFF_A_MONTH = 0.3


def cycle_of(days: float) -> str | None:
    return next((name for name, length in CYCLES.items() if abs(days / length - 1) < 0.02), None)


def typical_gap(times: np.ndarray) -> float:
    """The mean of the gaps near their median, or 1 if there are none."""
    gaps = np.sort(np.diff(np.unique(times)))
    if not len(gaps):
        return 1.0
    median = gaps[(len(gaps) - 1) // 2]
    return float(gaps[np.abs(gaps - median) <= median / 1000].mean())


class Season(NamedTuple):
    period: float  # as the user gave it
    steps: float  # in one cycle
    counted: bool  # whether its phase follows the steps, and not the time
    unit: str | None


@dataclass(frozen=True, eq=False)
class Clock:
    span: pd.Index  # the labels of the regime, missing values' included
    packed: bool  # whether they are dates like 200101, which a few of a counter's could pass for
    unit: str | None
    local: bool  # whether seasons follow the wall clock, and steps skip the times when it is closed

    def _stamps(self, labels: pd.Index, *, wall: bool = False) -> pd.Index:
        stamps: Any = unpack(labels) if self.packed else labels
        stamps = stamps.to_timestamp() if isinstance(stamps, pd.PeriodIndex) else stamps
        zoned = isinstance(stamps, pd.DatetimeIndex) and stamps.tz is not None
        return stamps.tz_localize(None) if zoned and wall and self.local else stamps

    def _elapsed(self, labels: pd.Index, unit: str | None, *, wall: bool = False) -> np.ndarray:
        return elapsed(self._stamps(labels, wall=wall), self._stamps(self.span, wall=wall), unit)

    def times(self, labels: pd.Index) -> np.ndarray:
        """Since the first label, in the user's unit."""
        return self._elapsed(labels, self.unit)

    @functools.cached_property
    def is_timed(self) -> bool:
        """Whether the labels are dates or durations."""
        return not is_numeric(self._stamps(self.span))

    @property
    def pace(self) -> tuple[str, float]:
        """The span that a slope is spoken of in, and its length in the user's unit."""
        if self.is_timed and self.unit is not None:
            return "an hour" if self.unit == "hour" else f"a {self.unit}", 1
        words, length = spoken_span(self._stamps(self.span))
        return words or "per unit of time", length

    @functools.cached_property
    def schedule(self) -> Weekly | None:
        stamps = self._stamps(self.span)
        dated = isinstance(stamps, pd.DatetimeIndex)
        return weekly_schedule(stamps) if dated and self.local else None

    @functools.cached_property
    def in_months(self) -> bool:
        stamps = self._stamps(self.span)
        dated = isinstance(stamps, pd.DatetimeIndex) or calendar_of(stamps[:1]) is not None
        return dated and not finer_than_months(stamps)

    @functools.cached_property
    def step_days(self) -> float:
        """A typical step; for numbers, in their own unit."""
        if self.in_months:
            return self._step * GREGORIAN_YEAR / 12
        return typical_gap(self._elapsed(self.span, None, wall=True))

    @functools.cached_property
    def is_yearly(self) -> bool:
        """Whether a step is a year or more."""
        if self.is_timed:
            return self.step_days > 0.98 * GREGORIAN_YEAR
        return are_years(self.span) and self.step_days >= 1

    @functools.cached_property
    def _step(self) -> float:
        if not self.in_months:
            return self.step_days
        months = typical_gap(self._elapsed(self.span, "month"))
        return round(months) if self._keeps_to_months and months > 0.5 else months

    @functools.cached_property
    def _keeps_to_months(self) -> bool:
        """As the first business day does, and every sixth week does not."""
        months = self._elapsed(self.span, "month")
        return bool(np.all(abs(months - months.round()) < _OFF_A_MONTH))

    def steps(self, labels: pd.Index, *, wall: bool = False) -> np.ndarray:
        """Since the first label. A month is a step whatever its length, and so is a weekend."""
        if self.schedule is not None:
            counts = self.schedule.position(self._stamps(self.span[:1].append(labels)))
            return counts[1:] - counts[0]
        if self.in_months:
            months = self._elapsed(labels, "month")
            snapped = (abs(months - months.round()) < _OFF_A_MONTH) & self._keeps_to_months
            return np.where(snapped, months.round(), months) / self._step
        steps = self._elapsed(labels, None, wall=wall or self._step >= 1) / self._step
        return np.where(abs(steps - steps.round()) < 1e-6, steps.round(), steps)

    def _counts_steps(self, period: float, eagerly: bool) -> bool:
        """Whether a period with no unit makes sense in steps, and none in days."""
        if self.unit is not None or not self.is_timed:
            return False
        slots = 0 if self.schedule is None else len(self.schedule.slots)
        if not eagerly:
            return period == slots and not cycle_of(period)
        if period < 2 * self.step_days * (1 - 1e-9):
            return period >= 2
        fits_week = slots > 0 and 0 in (period % slots, slots % period)
        return not cycle_of(period) and (fits_week or bool(cycle_of(period * self.step_days)))

    def season(self, period: float, *, eagerly: bool) -> Season:
        """`eagerly` is for start="auto"; other fits read periods as they always have."""
        if self._counts_steps(period, eagerly):
            return Season(period, period, True, None)
        return self._timed_season(period, self.unit, counts_months=eagerly)

    def _timed_season(self, period: float, unit: str | None, *, counts_months: bool) -> Season:
        if self.in_months and counts_months:
            in_unit = np.ptp(self._elapsed(self.span, unit)) / np.ptp(self.steps(self.span))
            steps = period / in_unit
            whole = abs(steps - round(steps)) < 0.01 * steps
            return Season(period, round(steps) if whole else steps, True, unit)
        steps = period / typical_gap(self._elapsed(self.span, unit, wall=True))
        return Season(period, round(steps, 6), False, unit)

    def calendar_seasons(self, seen: pd.Index) -> tuple[Season, ...]:
        """The day, the week and the year, where the dates are fine and long enough to show them."""
        if not self.is_timed:
            return ()
        units = ["day", "week"] + ["year"] * (self.span.dtype.kind != "m")
        seasons = []
        for unit in units:
            season = self._timed_season(1.0, unit, counts_months=True)
            cycles = np.ptp(self._elapsed(seen, unit)) + 1 / max(season.steps, 1)
            if season.steps >= 2 and cycles >= (1.5 if season.steps <= 24 else 1.99):
                seasons.append(season)
        return tuple(seasons)

    def season_times(self, labels: pd.Index, season: Season) -> np.ndarray:
        """In the unit of the season's period."""
        if season.counted:
            return self.steps(labels, wall=True) * (season.period / season.steps)
        return self._elapsed(labels, season.unit, wall=True)
