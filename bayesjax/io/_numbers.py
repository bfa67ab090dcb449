"""Cells as numbers, whichever way they mark decimals and thousands."""

import re

import pandas as pd

from bayesjax._data.containers import TIME_NAMES
from bayesjax._data.patterns import is_like, matches
from bayesjax._runtime.warnings import warn
from bayesjax.io._cells import (
    CURRENCY,
    MARKED,
    MEASURE,
    NEARLY_A_NUMBER,
    NUMBER,
    UNIT,
    Cells,
    as_text,
    is_missing,
    is_typed,
    line_of,
    name_key,
    point_at,
    refuse,
    without_marks,
)
from bayesjax.io._request import Request

_OTHER = {".": ",", ",": "."}
_SIMPLE = r"-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_AS_DECIMAL = "read as a decimal"
_MARKS_DROPPED = "Dropped the marks after values"
_CONTINENTAL_NAMES = {"datum", "jahr", "monat", "zeit", "fecha", "año"}


def _written_with(decimal: str) -> str:
    point, group = re.escape(decimal), re.escape(_OTHER[decimal])
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in (group, " ", "'"))
    return rf"[-+]?(?:(?:\d+|{grouped})(?:{point}\d*)?|{point}\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?"


def _bare(cells: pd.Series, table: Cells, request: Request) -> pd.Series:
    """The cells that are not missing, less marks, and a currency or unit that all of them carry."""
    cells = cells[~is_missing(cells, request.words)]
    if (marked := matches(cells, MARKED)).any():
        if not any(remark.startswith(_MARKS_DROPPED) for remark in table.remarks):
            table.remarks.append(f"{_MARKS_DROPPED}, as in {cells[marked].iloc[0]!r}.")
        cells = cells.mask(marked, without_marks(cells[marked]))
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
    first = line_of(cells, cells.index[0]).lower()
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
        name_key(name) in _CONTINENTAL_NAMES or is_like(str(first), r"\d\d?\.\d\d?\.\d{4}\b.*")
        for name, first in table.text.iloc[0].items()
    )


def _read_as_decimal(doubtful: pd.Series, request: Request) -> str:
    return (
        f"{point_at(doubtful, doubtful.index[0])}, {_AS_DECIMAL}; if points mark thousands, "
        f"give {request.spell('decimal', ',')}."
    )


def _as_written(column: pd.Series, table: Cells) -> pd.Series:
    return as_text(column[:1000]).str.replace(".", table.decimal) if is_typed(column) else column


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
    others = (column for name, column in table.text.items() if name != cells.name)
    others = (_as_written(column, table) for column in others)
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


def read_numbers(cells: pd.Series, table: Cells, request: Request) -> pd.Series:
    """Floats, with NaN for what is missing."""
    if cells.dtype.kind == "f":
        return cells
    bare = _bare(as_text(cells), table, request)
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
            if is_like(text, NEARLY_A_NUMBER):
                valued = request.spell("replace", {text: 0})
                problem = (
                    f"which is not a number; give it a value, as with {valued}, or give "
                    f"{request.spell('missing', text)} only if it was not measured"
                )
            if not request.column and table.text.shape[1] > 2:
                problem += f", or name the columns to read with {request.spell('column')}"
        refuse(cells, bad, problem)
    return _floats(bare, decimal).reindex(cells.index)
