"""Dates written as text, in their usual spellings."""

import datetime
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.patterns import CLOCK, MONTH_NAME, MONTHS, WEEKDAY, ZONE, matches

_ISO = r"\d{4}-\d\d-\d\d(?:[t ](?:[01]\d|2[0-3]):\d\d(?::\d\d(?:\.\d+)?)?)?"
YEAR_LAST = r"(\d{1,2})([-/.] ?)(\d{1,2})[-/.] ?(\d{4})"
_SHORT_YEAR_LAST = r"(.*[-/. ])(\d\d)()"
_SHORT_YEAR_FIRST = r"()(\d\d)([-/.]\d\d[-/.]\d\d)"
_FIRST_SHORT_YEAR = 69  # as in strptime: 1969, but 2068
_MONTH_NUMBERS = {name[:3]: str(number) for number, name in enumerate(MONTHS, 1)}
# Each spelling, in lower case. A month is a number or a name; q is a quarter.
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<y>\d{4})[-/.년年] ?(?P<m>\d{1,2})[-/.월月] ?(?P<d>\d{1,2})[.일日]?",
        r"(?P<y>\d{4})(?:[-/]|-?m|[년年] ?)(?P<m>\d{1,2})[월月]?",
        r"(?P<y>\d{4})[년年]",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
        r"(?P<m>\d{1,2})[-/](?P<y>\d{4})",
        r"(?P<y>\d{4})[- ]?q(?P<q>[1-4])",
        r"q(?P<q>[1-4])[- ]?(?P<y>\d{4})",
        rf"(?:(?P<d>\d{{1,2}})[-/ ]?)?(?P<m>{MONTH_NAME})[-/ ]?(?P<y>\d{{4}})",
        rf"(?P<m>{MONTH_NAME}) (?P<d>\d{{1,2}}),? (?P<y>\d{{4}})",
        rf"(?P<y>\d{{4}})[-/ ]?(?P<m>{MONTH_NAME})(?:[-/ ](?P<d>\d{{1,2}}))?",
    )
]


def _iso_day(text: str) -> str:
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            parts = match.groupdict()
            month = parts.get("m") or str(3 * int(parts.get("q", 1)) - 2)
            return f"{parts['y']}-{_MONTH_NUMBERS.get(month[:3], month)}-{parts.get('d') or 1}"
    return ""


def _seconds(clock: str) -> float:
    """Since midnight, or NaN if there is no such time of day. 24:00 ends the day."""
    if not clock:
        return 0
    hour, minute, second, *_ = *map(float, re.findall(r"[\d.]+", clock.replace(",", "."))), 0
    if clock.endswith("m"):
        hour = hour % 12 + 12 * clock.endswith("pm") if hour <= 12 else 99
    total = 3600 * hour + 60 * minute + second
    return total if minute < 60 and second < 60 and total <= 86_400 else float("nan")


def zone_offset(zone: str) -> float:
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    seconds = _seconds(f"{digits[:2]}:{digits[2:]}") if digits < "2400" else float("nan")
    return -seconds if zone.startswith("-") else seconds


def _each_distinct(texts: pd.Series, read: Callable[[str], Any]) -> pd.Series:
    distinct = texts.drop_duplicates()
    return texts.map(dict(zip(distinct, distinct.map(read), strict=True)))


def split_dates(text: pd.Series) -> tuple[pd.Series, pd.Series, pd.Series]:
    """The day, the time of day and the zone, in lower case; "" for a part that is absent."""
    pattern = rf"(?s)^(?:{WEEKDAY})?(.*?)(?:(?:t|,? +)({CLOCK}) ?({ZONE})?)?$"
    parts = text.str.lower().str.extract(pattern)
    days, clocks, zones = (parts[position].fillna("").astype(str) for position in parts)
    return days, clocks, zones


def _year_first(days: pd.Series) -> list[pd.Series]:
    """Dates like 01/02/1998 rewritten: both ways, unless the rows show which is meant."""
    parts = days[matches(days, YEAR_LAST)].str.extract(YEAR_LAST)
    if parts.empty:
        return [days]
    first, second = parts[0].astype(int), parts[2].astype(int)
    day_first, month_first = (first > 12).sum(), (second > 12).sum()
    orders = [(2, 0) if day_first >= month_first else (0, 2)]
    if not day_first and not month_first and (first != second).any():
        orders.append((0, 2))
    written = (parts[3] + "-" + parts[month] + "-" + parts[day] for month, day in orders)
    return [part.reindex(days.index).fillna(days) for part in written]


def _with_centuries(days: pd.Series) -> list[pd.Series]:
    """Each way to read two digits as the year. The years are taken to be one run."""
    found = []
    for pattern in (_SHORT_YEAR_LAST, _SHORT_YEAR_FIRST):
        if matches(days, pattern).all():
            before, short, after = (part for _, part in days.str.extract(f"^{pattern}$").items())
            seen = np.unique(short.astype(int))
            start = seen[np.argmax(np.diff(seen, prepend=seen[-1] - 100))]
            years = start + (short.astype(int) - start) % 100
            years += 2000 if years.max() < _FIRST_SHORT_YEAR else 1900
            found.append(before.fillna("") + years.astype(str) + after.fillna(""))
    return found


def _stamps(days: pd.Series, clocks: pd.Series, zones: pd.Series) -> pd.Series:
    stamps = pd.to_datetime(_each_distinct(days, _iso_day), format="%Y-%m-%d", errors="coerce")
    microseconds = (1e6 * _each_distinct(clocks, _seconds).astype(float)).round()
    offsets, zoned = _each_distinct(zones, zone_offset).astype(float), zones != ""
    stamps += pd.to_timedelta(microseconds - 1e6 * offsets, unit="us").dt.as_unit("us")
    stamps = stamps.where(zoned == zoned.iloc[0])
    if not zoned.iloc[0] or stamps.isna().all():
        return stamps
    # One offset is kept, so that days and years stay local: midnights must not fall a day back.
    shared = offsets.max() if clocks.nunique() == 1 else offsets.min()
    zone = datetime.timezone(datetime.timedelta(seconds=shared))
    return stamps.dt.tz_localize("UTC").dt.tz_convert(zone)


def date_readings(text: pd.Series, *, short_years: bool = False) -> list[pd.Series]:
    """Each way to read the text, with NaT for what is no date. Day first comes first."""
    if matches(text, _ISO).all():
        return [pd.to_datetime(text.str.upper(), format="ISO8601", errors="coerce")]
    days, clocks, zones = split_dates(text)
    spelled = _with_centuries(days) if short_years else [days]
    return [_stamps(each, clocks, zones) for full in spelled for each in _year_first(full)]
