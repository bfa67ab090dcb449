"""Cells as numbers, whichever way they mark decimals and thousands."""

import re

import pandas as pd

from bayesjax._data.checks import code_text, equal_to_any, marks_codes
from bayesjax._data.containers import TIME_NAMES
from bayesjax._data.patterns import is_like, matches
from bayesjax._runtime.warnings import warn
from bayesjax.io._cells import (
    CURRENCY,
    MEASURE,
    NUMBER,
    UNIT,
    Cells,
    is_missing,
    name_key,
    plain,
    point_at,
    refuse,
)
from bayesjax.io._request import Request

_OTHER = {".": ",", ",": "."}
_SIMPLE = r"-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_AS_DECIMAL = "read as a decimal"
_CONTINENTAL_NAMES = {"datum", "jahr", "monat", "zeit", "fecha", "año"}


def _written_with(decimal: str) -> str:
    point, group = re.escape(decimal), re.escape(_OTHER[decimal])
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in (group, " ", "'"))
    return rf"[-+]?(?:(?:\d+|{grouped})(?:{point}\d*)?|{point}\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?"


def _bare(cells: pd.Series, request: Request) -> pd.Series:
    """The cells that are not missing, less a currency or unit that all of them carry."""
    cells = cells[~is_missing(cells, request.missing)]
    if cells.empty or matches(cells[:1], NUMBER).all():
        return cells
    if not (measures := matches(cells, MEASURE)).iloc[0]:
        return cells
    pattern = rf"(?i)^(-?)({CURRENCY})?({NUMBER})({UNIT})?$"
    sign, currency, number, unit = (
        part for _, part in cells.str.extract(pattern).fillna("").items()
    )
    marks = (currency + unit).str.strip()
    odd = ~measures | (marks != marks.iloc[0])
    if odd.mean() >= 0.5:
        return cells
    first = f"{cells.index.name} {cells.index[0]}".lower()
    like = f"but {first} has {cells.iloc[0]!r}; write all numbers one way"
    refuse(cells, odd, f"{like}, or give {request.spell('missing')} if it means no value")
    return (sign + number).rename(cells.name)


def _floats(cells: pd.Series, decimal: str) -> pd.Series:
    if decimal == "," or not matches(cells, _SIMPLE).all():
        cells = cells.str.replace(f"[ '{_OTHER[decimal]}]|^[+]", "", regex=True)
        cells = cells.str.replace(",", ".", regex=False)
    # Unlike to_numeric, this rounds every decimal to the nearest float.
    return cells.astype("float64[pyarrow]").astype(float)


def _proven_mark(cells: pd.Series) -> str | None:
    """The decimal mark, if some cells can be read with only one. The commoner one wins."""
    point, comma = (int(matches(cells, _written_with(mark)).sum()) for mark in ".,")
    if point == comma:
        return "." if point < matches(cells, NUMBER).sum() else None
    return "." if point > comma else ","


def _runs_past_999(cells: pd.Series, doubtful: pd.Series) -> bool:
    """Whether the column is like 963, 1,120, 874: as decimals the marked ones would be far off."""
    unmarked = cells[matches(cells, r"[-+]?\d+")].str.lstrip("+-").astype(float)
    heads = doubtful.str.lstrip("+-").str[:-4].astype(float)
    return bool(
        len(unmarked) and 10 * (heads.median() + 1) < unmarked.median() and unmarked.max() < 1000
    )


def _is_continental(table: Cells) -> bool:
    """Whether the dates or their name come from a country where points mark thousands."""
    return any(
        name_key(name) in _CONTINENTAL_NAMES or is_like(first, r"\d\d?\.\d\d?\.\d{4}\b.*")
        for name, first in table.text.iloc[0].items()
    )


def _read_as_decimal(doubtful: pd.Series, request: Request) -> str:
    return (
        f"{point_at(doubtful, doubtful.index[0])}, {_AS_DECIMAL}; if points mark thousands, "
        f"give {request.spell('decimal', ',')}."
    )


def _decimal_mark(cells: pd.Series, table: Cells, request: Request) -> str:
    if mark := request.decimal or _proven_mark(cells):
        return mark
    doubtful = cells[matches(cells, _EITHER)]
    if doubtful.empty:
        return "."
    mark = doubtful.iloc[0][-4]
    if mark == "." and table.separator is None:
        return mark
    thousands = _runs_past_999(cells, doubtful)
    if mark == "." and table.separator == ",":
        if thousands:
            warn(_read_as_decimal(doubtful, request))
        return mark
    others = (table.text[name] for name in table.text if name != cells.name)
    proven = {_proven_mark(other) for other in others if matches(other, NUMBER).mean() > 0.5}
    proven.discard(None)
    if thousands:
        if mark not in proven and (mark == "," or table.separator == ";" or proven):
            return _OTHER[mark]
    elif len(proven) == 1:
        return str(proven.pop())
    elif mark == "." and table.separator != ";":
        # Three decimals are far commoner than thousands, so only a further sign earns a warning.
        if _is_continental(table):
            warn(_read_as_decimal(doubtful, request))
        elif not any(_AS_DECIMAL in remark for remark in table.remarks):
            table.remarks.append(_read_as_decimal(doubtful, request))
        return mark

    place, text = point_at(cells, doubtful.index[0]), doubtful.iloc[0]
    readings = {mark: text.replace(mark, "."), _OTHER[mark]: text.replace(mark, "")}
    choices = {key: f"{request.spell('decimal', key)} for {it}" for key, it in readings.items()}
    if mark == "," and table.separator in (",", ";") and not thousands:
        usual = "." if table.separator == "," else ","
        warn(
            f"{place}, read as {readings[usual]} because the file is separated by "
            f"{table.separator!r}; give {' or '.join(choices.values())}."
        )
        return usual
    raise ValueError(
        f"{place}, where {mark!r} could mark decimals or thousands; "
        f"give {' or '.join(choices.values())}."
    )


def _warn_of_codes(cells: pd.Series, numbers: pd.Series, request: Request) -> None:
    # In data of any kind, the smaller positive codes are too often real values.
    suspect = marks_codes(numbers.to_numpy()) & ~numbers.between(0, 9998)
    if suspect.any():
        line = suspect.idxmax()
        code = code_text(numbers[line])
        option = (
            request.name("missing") + f"={code}"
            if "e" in code
            else request.spell("missing", float(code) if "." in code else int(code))
        )
        warn(
            f"{point_at(cells, line)}, far from the other values; if it means a missing value, "
            f"give {option}."
        )


def read_numbers(cells: pd.Series, table: Cells, request: Request) -> pd.Series:
    """Floats, with NaN for what is missing."""
    bare = _bare(cells, request)
    decimal = _decimal_mark(bare, table, request)
    bad = ~matches(bare, _written_with(decimal))
    if bad.any():
        text = bare[bad].iloc[0]
        if matches(bare[bad][:1], _written_with(_OTHER[decimal])).all():
            problem = (
                f"but the decimal mark is {decimal!r}; write all numbers one way, "
                f"or name the mark with {request.spell('decimal')}"
            )
        elif name_key(text) in TIME_NAMES:
            problem = f"like a header; remove it, or give its line as {request.spell('header')}"
        else:
            code = request.spell("missing", None if re.search(r"\d|.{20}", text) else text)
            problem = f"which is not a number; correct it, or give {code} if it means no value"
        refuse(cells, bad, problem)
    return _floats(bare, decimal).reindex(cells.index)


def read_values(cells: pd.Series, table: Cells, request: Request) -> pd.Series:
    """As `read_numbers`, and a code such as -999 is missing however it is written."""
    numbers = read_numbers(cells, table, request)
    codes = pd.Series([plain(code) for code in request.missing], dtype=str)
    codes = codes[matches(codes, NUMBER) & ~matches(codes, r"[-+]?[1-9]\d{0,2},\d{3}")]
    values = pd.to_numeric(codes.str.replace(",", "."), errors="coerce").to_numpy(dtype=float)
    numbers = numbers.mask(equal_to_any(numbers.to_numpy(), values))
    _warn_of_codes(cells, numbers, request)
    return numbers
