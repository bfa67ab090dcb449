"""Dates packed into numbers, such as 200101 or 20010131."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesjax._data.patterns import all_like

YEAR = r"(?:1[789]|2[01])\d\d"
MONTH_NUMBER, DAY_NUMBER = "(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_DAY, _HOUR = rf"(?:1[6-9]|2[0-2])\d\d{MONTH_NUMBER}[0-3]\d", r"(?:[01]\d|2[0-3])"
_LAYOUTS = {
    YEAR + MONTH_NUMBER: "%Y%m",
    _DAY: "%Y%m%d",
    rf"{YEAR}{MONTH_NUMBER}[0-3]\d{_HOUR}": "%Y%m%d%H",
    rf"{YEAR}{MONTH_NUMBER}[0-3]\d{_HOUR}[0-5]\d": "%Y%m%d%H%M",
    rf"{YEAR}{MONTH_NUMBER}[0-3]\d{_HOUR}[0-5]\d[0-5]\d": "%Y%m%d%H%M%S",
}


def packed_layout(texts: Sequence[str] | pd.Series) -> str | None:
    """The layout that every entry fits. A counter soon reaches a 13th month, and so has none."""
    return next((layout for pattern, layout in _LAYOUTS.items() if all_like(texts, pattern)), None)


def unpack(numbers: pd.Index) -> pd.DatetimeIndex | None:
    """The dates, if every number is one."""
    first = numbers[0]
    if numbers.hasnans or not (1e5 < first < 1e14 and packed_layout([str(int(first))])):
        return None
    texts = [f"{number:.15g}" for number in numbers.tolist()]
    if (layout := packed_layout(texts)) is None:
        return None
    dates = pd.to_datetime(texts, format=layout, errors="coerce", cache=False)
    return None if dates.hasnans else dates.rename(numbers.name)


def is_packed(labels: pd.Index) -> bool:
    return labels.dtype.kind in "iuf" and len(labels) > 0 and unpack(labels) is not None


def packs_months(labels: pd.Index) -> bool:
    return is_packed(labels) and labels[0] < 1e6


def pack(dates: pd.DatetimeIndex, like: pd.Index) -> pd.Index:
    """The inverse of `unpack`, in the layout of `like`."""
    return dates.strftime(packed_layout([str(int(like[0]))])).astype(like.dtype)


def jumps_like_dates(numbers: pd.Index) -> bool:
    """Whether numbers that `unpack` left count within a year or a month, and then jump.

    Such are 2001.12, 20014 (a quarter), 200152 (a week), 2001365 and 011231.
    """
    if numbers.hasnans or not 1700 < numbers.min() < numbers.max() < 22_000_000:
        return False
    hundredths = 100 * np.unique(np.asarray(numbers, float))
    if not np.allclose(hundredths, hundredths.round(), 0, 1e-4):
        return False
    for size, most in ((0.01, 12), (10, 4), (100, 53), (1000, 366), (10_000, 1231)):
        scaled = hundredths.round() / (1 if size < 1 else 100)
        whole, part = np.divmod(scaled, 100 if size < 1 else size)
        years = (whole >= 1700) & (whole < 2200)
        months = (size == 100) & (whole < 10_000) & (whole % 100 >= 1) & (whole % 100 <= 12)
        counted = (part >= 1) & (part <= most) & (part % 1 == 0)
        if (counted & (years | months)).all() and 1 < len(np.unique(whole)) < len(whole) / 2:
            return True
    return False
