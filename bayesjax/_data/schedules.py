"""The patterns that dates follow: a day of each month, or the open hours of each week."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

_DAY = np.timedelta64(1, "D")
_MONDAY = np.datetime64("1970-01-05")
_MOST_DATES = 0.6  # holidays move some dates off a month's rule
_FILLED = 0.75  # and leave some of a week's times empty

MonthRule = Callable[[np.ndarray], np.ndarray]  # from months to days


def _in_zone(times: np.ndarray, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(times, name=like.name).as_unit(like.unit)
    return dates.tz_localize(like.tz, np.ones(len(dates), bool), "shift_forward")


def _month_rules(days: np.ndarray) -> Iterator[MonthRule]:
    """The plainest first. Those of a weekday have the last date's."""

    def ends(months: np.ndarray) -> np.ndarray:
        return (months + 1).astype(days.dtype) - 1

    def on_day(day: np.timedelta64) -> MonthRule:
        return lambda months: np.minimum(months.astype(days.dtype) + day, ends(months))

    def counted(count: int, weekdays: str) -> MonthRule:
        if count < 0:
            return lambda months: np.busday_offset(ends(months), count + 1, "backward", weekdays)
        return lambda months: np.busday_offset(months, count, "forward", weekdays)

    into, counts = np.unique(days - days.astype("datetime64[M]"), return_counts=True)
    yield from (ends, on_day(into[counts.argmax()]), on_day(into[-1]))
    yield from (counted(count, "1111100") for count in (0, -1, 1, 2, 3, 4))
    yield lambda months: np.busday_offset(on_day(into[0])(months), 0, "forward")
    yield lambda months: np.busday_offset(on_day(into[-1])(months), 0, "backward")
    weekday = pd.Timestamp(days[-1]).day_name()[:3]
    yield from (counted(count, weekday) for count in (0, 1, 2, -1, 3))


class Monthly(NamedTuple):
    """At most one date a month."""

    rule: MonthRule
    time_of_day: np.timedelta64

    def position(self, dates: pd.DatetimeIndex) -> np.ndarray:
        return dates.tz_localize(None).to_numpy().astype("datetime64[M]").astype(float)

    def dates(self, counts: np.ndarray, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return _in_zone(self.rule(counts.astype("datetime64[M]")) + self.time_of_day, like)


def monthly_schedule(dates: pd.DatetimeIndex) -> Monthly | None:
    times = dates.tz_localize(None).to_numpy()
    days, months = times.astype("datetime64[D]"), times.astype("datetime64[M]")
    if len(days) < 2 or np.diff(months).min().astype(int) < 1:
        return None
    rules = list(_month_rules(days))
    shares = [np.mean(rule(months) == days) for rule in rules]
    best, gaps = int(np.argmax(shares)), np.diff(days).astype(int)
    even = not (gaps % gaps.min()).any()
    # Every 13 weeks can pass for a weekday of every third month.
    if shares[best] < _MOST_DATES or (even and (best > 2 or shares[best] < 1)):
        return None
    return Monthly(rules[best], times[-1] - days[-1])


class Weekly(NamedTuple):
    """Some times of each week, or of each day, such as business days or opening hours."""

    slots: np.ndarray  # the time since Monday, or since midnight
    cycle: np.timedelta64

    def position(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """A time when it is closed lies between the slots on either side."""
        since = dates.tz_localize(None).to_numpy() - _MONDAY - self.slots[0]
        cycles, into = np.divmod(since, self.cycle)
        ends = np.append((self.slots - self.slots[0]) / self.cycle, 1)
        return cycles * len(self.slots) + np.interp(into / self.cycle, ends, np.arange(len(ends)))

    def dates(self, counts: np.ndarray, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
        cycles, slot = np.divmod(counts, len(self.slots))
        return _in_zone(_MONDAY + cycles * self.cycle + self.slots[slot], like)


def weekly_schedule(dates: pd.DatetimeIndex) -> Weekly | None:
    """None for dates that are evenly spaced, or have no pattern."""
    since = np.unique(dates.tz_localize(None).to_numpy()) - _MONDAY
    if len(since) < 6:
        return None
    daily = np.ptp(since % _DAY) == 0 * _DAY and np.diff(since).min() == _DAY
    weekdays = since // _DAY % 7
    for cycle in (7 * _DAY, _DAY):
        slots = np.unique(since % cycle)
        if since[-1] - since[0] < 2 * cycle - cycle / 7:
            if not (daily and cycle > _DAY and weekdays.max() < 6 and np.diff(weekdays).min() < 0):
                continue
            # Closed weekends are so usual that one of them will do.
            slots = since[0] % _DAY + np.arange(max(weekdays.max() + 1, 5)) * _DAY
        found = Weekly(slots, cycle)
        even = np.ptp(np.diff(slots, append=slots[0] + cycle)) == 0 * _DAY
        filled = len(since) / (np.ptp(found.position(dates[[0, -1]])) + 1)
        if filled >= _FILLED or (daily and weekdays.max() < 5):
            return None if even else found
    return None
