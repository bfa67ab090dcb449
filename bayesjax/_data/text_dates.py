"""Dates written as text, in their usual spellings.

A stream reads its few hundred labels again with each point, so they are parsed one by one and
remembered. pandas' string methods would cost it tens of milliseconds. Of a long column, only the
distinct days and times of day are parsed.
"""

import contextlib
import datetime
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.patterns import CLOCK, MONTH_NAME, MONTHS, WEEKDAY, ZONE, all_like, is_like

_remembered = functools.lru_cache(maxsize=4096)
_PARTS = re.compile(rf"(?s)(?:{WEEKDAY})?(.*?)(?:(?:t|,? +)({CLOCK}) ?({ZONE})?)?")
_ISO = r"\d{4}-\d\d-\d\d(?:[t ](?:[01]\d|2[0-3]):\d\d(?::\d\d(?:\.\d+)?)?)?"
_YEAR_LAST = r"(?P<first>\d{1,2})([-/.] ?)(?P<second>\d{1,2})[-/.] ?(?P<y>\d{4})"
_SHORT_YEAR_LAST = r"(.*[-/. ])(\d\d)()"
_SHORT_YEAR_FIRST = r"()(\d\d)([-/.]\d\d[-/.]\d\d)"
_YEARS_AHEAD = 10  # that a two-digit year may lie
_LONG_COLUMN = 1000
TEXT_UNIT = pd.to_datetime(["2000-01-01"]).unit  # in which this version of pandas reads dates
_MONTH_NUMBERS = {name[:3]: str(number) for number, name in enumerate(MONTHS, 1)}
# Each spelling, in lower case. A month is a number or a name; q is a quarter, j a day of the year.
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        _YEAR_LAST,
        r"(?P<y>\d{4})[-/.년年] ?(?P<m>\d{1,2})[-/.월月] ?(?P<d>\d{1,2})[.일日]?",
        r"(?P<y>\d{4})(?:[-/]|-?m|[년年] ?)(?P<m>\d{1,2})[월月]?",
        r"(?P<y>\d{4})[년年]?",
        r"(?P<y>\d{4})-(?P<j>\d{3})",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
        r"(?P<m>\d{1,2})[-/](?P<y>\d{4})",
        r"(?P<y>\d{4})[- ]?q(?P<q>[1-4])",
        r"q(?P<q>[1-4])[- ]?(?P<y>\d{4})",
        rf"(?:(?P<d>\d{{1,2}})[-/ ]?)?(?P<m>{MONTH_NAME})[-/ ]?(?P<y>\d{{4}})",
        rf"(?P<m>{MONTH_NAME})[-/ ](?P<d>\d{{1,2}}),?[-/ ](?P<y>\d{{4}})",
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
    day = parts.get("d") or "1"
    if day == "00" and text.startswith(parts["y"]):  # not known, and perhaps nor is the month
        day, month = "1", "1" if month == "00" else month
    try:
        date = datetime.date(int(parts["y"]), int(month), int(day))
        later = date + datetime.timedelta(int(parts.get("j", 1)) - 1)
    except (ValueError, OverflowError):
        return np.nan
    return (later - datetime.date(1970, 1, 1)).days if later.year == date.year else np.nan


def month_number(text: str) -> int | None:
    return int(_MONTH_NUMBERS[text[:3].lower()]) if is_like(text, MONTH_NAME) else None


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


def full_years(short: np.ndarray) -> np.ndarray:
    """Two-digit years as one run, the latest that does not reach far into the future."""
    seen = np.unique(short)
    start = seen[np.argmax(np.diff(seen, prepend=seen[-1] - 100))]
    years = start + (short - start) % 100
    return years + (datetime.date.today().year + _YEARS_AHEAD - years.max()) // 100 * 100


def _with_centuries(days: Sequence[str]) -> list[Sequence[str]]:
    """Each way to read two digits as the year."""
    found: list[Sequence[str]] = []
    for pattern in (_SHORT_YEAR_LAST, _SHORT_YEAR_FIRST):
        if all_like(days, pattern):
            before, digits, after = zip(
                *re.findall(f"(?m)^{pattern}$", "\n".join(days)), strict=True
            )
            years = full_years(np.array(digits, int))
            found.append(list(map("{}{}{}".format, before, years.tolist(), after)))
    return found


class _Pieces(NamedTuple):
    """Days and times of day, and for each text the position of its own among them."""

    days: Sequence[str]
    clocks: Sequence[str]
    zones: Sequence[str]
    day_at: np.ndarray | slice = slice(None)
    clock_at: np.ndarray | slice = slice(None)


def _distinct_pieces(texts: pd.Series) -> _Pieces | None:
    """If every text has its time of day where the first has."""
    import pyarrow as pa
    from pyarrow import compute

    heads, tails = pa.array(texts, pa.large_string()), None
    if clock := re.search(rf"[t ]{CLOCK}", first := texts.iloc[0], re.IGNORECASE):
        mark = clock[0][0]
        words = first[clock.start() :].count(mark)
        halves = compute.split_pattern(heads, mark, max_splits=words, reverse=True)
        if compute.min(compute.list_value_length(halves)).as_py() <= words:
            return None
        heads = compute.list_element(halves, 0)
        tails = compute.binary_join(compute.list_slice(halves, 1), pa.scalar(mark, heads.type))
    day_at, days = pd.factorize(heads.to_pandas())
    clock_at, ends = pd.factorize(tails.to_pandas()) if tails else (np.zeros_like(day_at), [""])
    by_day = [split_date(day.removesuffix(",")) for day in days.tolist()]
    by_clock = [split_date(f"x {end}".strip()) for end in list(ends)]
    if any(clock for _, clock, _ in by_day) or any(day != "x" for day, _, _ in by_clock):
        return None
    _, clocks, zones = zip(*by_clock, strict=True)
    return _Pieces([day for day, _, _ in by_day], clocks, zones, day_at, clock_at)


def _stamps(days: np.ndarray, pieces: _Pieces) -> pd.DatetimeIndex:
    clocks, zones = pieces.clocks, pieces.zones
    offsets, zoned = np.array([*map(zone_offset, zones)]), np.array([*map(bool, zones)])
    seconds = np.where(zoned == zoned[0], np.array([*map(_seconds, clocks)]) - offsets, np.nan)
    since_midnight = (1e6 * seconds).round().astype("m8[us]")
    stamps = pd.DatetimeIndex(days.astype("M8[D]")[pieces.day_at] + since_midnight[pieces.clock_at])
    if not zoned[0] or stamps.isna().all():
        return stamps
    # One offset is kept, so that days and years stay local: midnights must not fall a day back.
    shared = np.nanmax(offsets) if len(set(clocks)) == 1 else np.nanmin(offsets)
    zone = datetime.timezone(datetime.timedelta(seconds=float(shared)))
    return stamps.tz_localize("UTC").tz_convert(zone)


def _iso_dates(texts: Sequence[str] | pd.Series) -> pd.DatetimeIndex | None:
    if len(texts) >= _LONG_COLUMN and is_like(first := next(iter(texts[:1])), f"{_ISO}z?"):
        import pyarrow as pa

        kind = pa.timestamp(TEXT_UNIT, "UTC" if first.endswith("Z") else None)
        with contextlib.suppress(pa.ArrowInvalid):
            return pd.DatetimeIndex(pa.array(texts, pa.large_string()).cast(kind).to_pandas())
    if not all_like(texts, _ISO):
        return None
    upper = np.array([*map(str.upper, texts)], object)
    dates = pd.to_datetime(upper, format="ISO8601", errors="coerce", cache=False)
    return None if dates.hasnans else dates


def date_readings(
    texts: Sequence[str] | pd.Series, *, short_years: bool = False
) -> list[pd.DatetimeIndex]:
    """Each way to read the texts, with NaT for what is no date. Day first comes first."""
    if (dates := _iso_dates(texts)) is not None:
        return [dates]
    pieces = _distinct_pieces(pd.Series(texts)) if len(texts) >= _LONG_COLUMN else None
    if pieces is None:
        days, clocks, zones = zip(*map(split_date, texts), strict=True)
        pieces = _Pieces(days, clocks, zones)
    spelled = _with_centuries(pieces.days) if short_years else [pieces.days]
    return [_stamps(each, pieces) for full in spelled for each in _day_numbers(full)]
