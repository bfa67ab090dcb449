"""Columns of values: numbers, with the words and codes that stand among them."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayesjax._data.checks import code_text, equal_to_any, holds_codes, marks_codes
from bayesjax._data.patterns import matches
from bayesjax._runtime.warnings import warn
from bayesjax.io._cells import (
    MARKED,
    MEASURE,
    NUMBER,
    Cells,
    as_text,
    is_missing,
    plain,
    point_at,
)
from bayesjax.io._groups import Groups
from bayesjax.io._numbers import read_numbers
from bayesjax.io._request import Request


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


def _code_values(words: tuple[str, ...]) -> np.ndarray:
    """NaN for a word that is no number."""
    codes = pd.Series([plain(word) for word in words], dtype=str)
    numeric = matches(codes, NUMBER) & ~matches(codes, r"[-+]?[1-9]\d{0,2},\d{3}")
    return pd.to_numeric(codes.where(numeric).str.replace(",", "."), errors="coerce").to_numpy(
        float
    )


def _read_words(cells: pd.Series, table: Cells, request: Request) -> np.ndarray:
    numbers = read_numbers(cells, table, request).to_numpy(float, copy=True)
    for word, value in request.replace.items():
        numbers[(as_text(cells).str.lower() == plain(word).lower()).to_numpy()] = value
    return numbers


def _read_leniently(
    cells: pd.Series, table: Cells, groups: Groups | None, request: Request
) -> tuple[np.ndarray, dict[Hashable, str]]:
    """NaN for each series that has a bad cell, and what is wrong with it."""
    try:
        return _read_words(cells, table, request), {}
    except ValueError as error:
        if not request.lenient:
            raise
        whole = error
    numbers, problems = np.full(len(cells), np.nan), {}
    if groups is None:
        return numbers, {(): str(whole)}
    odd = ~(matches(cells, f"{MEASURE}|{MARKED}") | is_missing(cells, request.words)).to_numpy()
    good = np.ones(len(cells), bool)
    for code in np.unique(groups.codes[odd]):
        good[own := groups.codes == code] = False
        try:
            numbers[own] = _read_words(cells[own], table, request)
        except ValueError as error:
            problems[groups.names[code]] = str(error)
    numbers[good] = _read_words(cells[good], table, request)
    return numbers, problems


def read_columns(
    table: Cells, names: list[str], groups: Groups | None, request: Request
) -> tuple[pd.DataFrame, dict[Hashable, dict[str, str]]]:
    """The values, in which a code such as -999 counts however it is written; and bad series."""
    text = table.text
    problems: dict[Hashable, dict[str, str]] = {}
    chosen = text[names]
    if all(kind.kind == "f" for kind in set(chosen.dtypes)):
        values = chosen.to_numpy(float, copy=bool(request.words)).T
    else:
        values = np.empty((len(names), len(text)))
        for row, name in zip(values, names, strict=True):
            row[:], found = _read_leniently(text[name], table, groups, request)
            for series, problem in found.items():
                problems.setdefault(series, {})[name] = problem
    codes = _code_values(request.words)
    meant = [np.nan] * len(request.missing) + list(request.replace.values())
    marks = [
        (equal_to_any(values, [it]), to) for it, to in zip(codes, meant, strict=True) if it == it
    ]
    for marked, value in marks:
        values[marked] = value
    if request.blank_is_zero:
        values = np.array(values)
        for row, name in zip(values, names[: len(names) - len(request.inputs)], strict=False):
            row[(as_text(text[name]) == "").to_numpy()] = 0.0
    for at in np.flatnonzero(holds_codes(values)):
        _warn_of_codes(text[names[at]], pd.Series(values[at], text.index), request)
    if not values.flags.writeable:  # a view of floats that needed no change
        return chosen.set_axis(names, axis=1), problems
    return pd.DataFrame(values.T, text.index, names, copy=False), problems
