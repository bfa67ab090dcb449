"""Dates written as text, in their usual spellings.

A stream reads its few hundred labels again with each point, so they are parsed one by one and
remembered. pandas' string methods would cost it tens of milliseconds.
"""

import datetime
import functools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesjax._data.patterns import CLOCK, MONTH_NAME, MONTHS, WEEKDAY, ZONE, all_like

_remembered = functools.lru_cache(maxsize=4096)
_PARTS = re.compile(rf"(?s)(?:{WEEKDAY})?(.*?)(?:(?:t|,? +)({CLOCK}) ?({ZONE})?)?")
_ISO = r"\d{4}-\d\d-\d\d(?:[t ](?:[01]\d|2[0-3]):\d\d(?::\d\d(?:\.\d+)?)?)?"
YEAR_LAST = r"(?P<first>\d{1,2})([-/.] ?)(?P<second>\d{1,2})[-/.] ?(?P<y>\d{4})"
_SHORT_YEAR_LAST = r"(.*[-/. ])(\d\d)()"
_SHORT_YEAR_FIRST = r"()(\d\d)([-/.]\d\d[-/.]\d\d)"
_FIRST_SHORT_YEAR = 69  # as in strptime: 1969, but 2068
_MONTH_NUMBERS = {name[:3]: str(number) for number, name in enumerate(MONTHS, 1)}
# Each spelling, in lower case. A month is a number or a name; q is a quarter.
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        YEAR_LAST,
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


@_remembered
def _day_number(text: str, day_first: bool) -> float:
    """Since 1970, or NaN if there is no such day."""
    match = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
    if match is None:
        return np.nan
    parts = match.groupdict()
    if "first" in parts:
        parts |= zip("dm" if day_first else "md", match.group("first", "second"), strict=True)
    month = parts.get("m") or str(3 * int(parts.get("q", 1)) - 2)
    month = _MONTH_NUMBERS.get(month[:3], month)
    try:
        date = datetime.date(int(parts["y"]), int(month), int(parts.get("d") or 1))
    except ValueError:
        return np.nan
    return (date - datetime.date(1970, 1, 1)).days


@_remembered
def _seconds(clock: str) -> float:
    """Since midnight, or NaN if there is no such time of day. 24:00 ends the day."""
    if not clock:
        return 0
    hour, minute, second, *_ = *map(float, re.findall(r"[\d.]+", clock.replace(",", "."))), 0
    if clock.endswith("m"):
        hour = hour % 12 + 12 * clock.endswith("pm") if hour <= 12 else 99
    total = 3600 * hour + 60 * minute + second
    return total if minute < 60 and second < 60 and total <= 86_400 else float("nan")


@_remembered
def zone_offset(zone: str) -> float:
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    seconds = _seconds(f"{digits[:2]}:{digits[2:]}") if digits < "2400" else float("nan")
    return -seconds if zone.startswith("-") else seconds


@_remembered
def split_date(text: str) -> tuple[str, ...]:
    """The day, the time of day and the zone, in lower case; "" for a part that is absent."""
    match = _PARTS.fullmatch(text.lower())
    assert match is not None  # the day may be anything
    return match.groups("")


def _day_numbers(days: Sequence[str]) -> list[np.ndarray]:
    """Dates like 01/02/1998 are read both ways, unless the rows show which is meant."""
    both = [np.array([_day_number(day, first) for day in days], float) for first in (True, False)]
    if np.isnan(both).any() or (both[0] == both[1]).all():
        return [min(both, key=lambda numbers: np.isnan(numbers).sum())]
    return both


def _with_centuries(days: Sequence[str]) -> list[Sequence[str]]:
    """Each way to read two digits as the year. The years are taken to be one run."""
    found: list[Sequence[str]] = []
    for pattern in (_SHORT_YEAR_LAST, _SHORT_YEAR_FIRST):
        if all_like(days, pattern):
            before, digits, after = zip(
                *re.findall(f"(?m)^{pattern}$", "\n".join(days)), strict=True
            )
            short = np.array(digits, int)
            seen = np.unique(short)
            start = seen[np.argmax(np.diff(seen, prepend=seen[-1] - 100))]
            years = start + (short - start) % 100
            years += 2000 if years.max() < _FIRST_SHORT_YEAR else 1900
            found.append(list(map("{}{}{}".format, before, years.tolist(), after)))
    return found


def _stamps(days: np.ndarray, clocks: Sequence[str], zones: Sequence[str]) -> pd.DatetimeIndex:
    offsets, zoned = np.array([*map(zone_offset, zones)]), np.array([*map(bool, zones)])
    seconds = np.where(zoned == zoned[0], np.array([*map(_seconds, clocks)]) - offsets, np.nan)
    stamps = pd.DatetimeIndex(days.astype("M8[D]") + (1e6 * seconds).round().astype("m8[us]"))
    if not zoned[0] or stamps.isna().all():
        return stamps
    # One offset is kept, so that days and years stay local: midnights must not fall a day back.
    shared = np.nanmax(offsets) if len(set(clocks)) == 1 else np.nanmin(offsets)
    zone = datetime.timezone(datetime.timedelta(seconds=float(shared)))
    return stamps.tz_localize("UTC").tz_convert(zone)


def date_readings(texts: Sequence[str], *, short_years: bool = False) -> list[pd.DatetimeIndex]:
    """Each way to read the texts, with NaT for what is no date. Day first comes first."""
    if all_like(texts, _ISO):
        upper = np.array([*map(str.upper, texts)], object)
        return [pd.to_datetime(upper, format="ISO8601", errors="coerce", cache=False)]
    days, clocks, zones = zip(*map(split_date, texts), strict=True)
    spelled = _with_centuries(days) if short_years else [days]
    return [_stamps(each, clocks, zones) for full in spelled for each in _day_numbers(full)]
