"""A command's FILE or example: as one series, a panel, or the turns of many series."""

import argparse
import sys
from typing import Any

import pandas as pd

from bayesjax import datasets
from bayesjax.cli._flags import flag
from bayesjax.cli._turns import EACH, Diversion, Turn
from bayesjax.io._cells import name_key
from bayesjax.io._columns import find_column
from bayesjax.io._groups import series_name
from bayesjax.io._read import read_requested
from bayesjax.io._request import Request
from bayesjax.io._series import Reading

_OF_THE_LAYOUT = ("time", "missing", "date_format", "decimal", "separator", "header", "sheet")
_OF_A_FILE = (*_OF_THE_LAYOUT, "encoding", "repeats", "where", "by", "stack", "replace")


def _read_example(options: argparse.Namespace, panel: bool, others: list[str]) -> Reading:
    for name in _OF_A_FILE:
        if getattr(options, name) is not None:
            raise ValueError(f"{flag(name)} describes a FILE; leave it out with --example.")
    data: Any = datasets.load(options.example)
    table = data.to_frame() if data.ndim == 1 else data.select_dtypes("number")
    wider = table.assign(**{table.index.name: table.index}) if table.index.name else table
    chosen = [find_column(name, list(table), "--column") for name in options.column]
    if not chosen and table.shape[1] > 1 and not panel:
        raise ValueError(
            f"This example has the columns {', '.join(table)}; name one with --column."
        )
    inputs = [find_column(name, list(wider), "") for name in others]
    chosen = chosen or [name for name in table if name not in inputs]
    return Reading(wider[chosen + inputs], None, datasets.describe(options.example), {})


def _read(
    options: argparse.Namespace, others: list[str], panel: bool, repeats: str, **rules: Any
) -> Reading:
    """What was read is told on standard error."""
    if options.example is not None:
        reading = _read_example(options, panel, others)
    else:
        given = {name: getattr(options, name) for name in _OF_A_FILE}
        where: dict[str, list[str]] = {}
        for name, value in options.where or ():
            where.setdefault(name, []).append(value)
        given |= {"where": where, "replace": dict(options.replace or ())}
        given |= {"repeats": options.repeats or repeats, "repeats_given": bool(options.repeats)}
        rules["x_repeats"] = rules.get("x_repeats", False) and options.repeats is None
        request = Request(
            options.column, **given, **rules, inputs=tuple(others), single=not panel, as_flags=True
        )
        reading = read_requested(options.file, request)
    print(reading.description, file=sys.stderr)
    return reading


def _turns(
    reading: Reading, options: argparse.Namespace, others: int
) -> tuple[pd.Index, list[Turn]]:
    """The names of the series, and for each its values with the `others` of the columns."""
    tables = {(): reading.table} if reading.groups is None else reading.by_series()
    by = [] if reading.groups is None else list(reading.groups.names.names)
    columns = list(reading.table.columns)
    values, inputs = columns[: len(columns) - others], columns[len(columns) - others :]
    turns = {}
    for group, table in tables.items():
        key = group if isinstance(group, tuple) else (group,)
        where, problems = dict(zip(by, key, strict=True)), reading.problems.get(group, {})
        for name in values if options.each else [None]:
            is_panel = name is None or hasattr(options, "target")
            used = columns if is_panel else [name, *inputs]
            problem = next((problems[it] for it in used if it in problems), "")
            turns[*key, *[name] * options.each] = Turn(table[used], problem, where, name)
    names = pd.MultiIndex.from_tuples(list(turns), names=[*by, *["column"] * options.each])
    return names if names.nlevels > 1 else names.get_level_values(0), list(turns.values())


def _read_another(options: argparse.Namespace, *args: Any, **rules: Any) -> Reading:
    """A second file, as of future values, holds the rows of every series or serves them all."""
    own = [*(options.where or ()), *(options.turn.where.items() if options.turn else ())]
    try:
        return _read(
            argparse.Namespace(**vars(options) | {"by": None, "where": own}), *args, **rules
        )
    except ValueError as error:
        if "--where names no column" not in str(error):
            raise
    return _read(argparse.Namespace(**vars(options) | {"by": None, "where": None}), *args, **rules)


def _panel(reading: Reading) -> pd.DataFrame:
    for found in reading.problems.values():
        for problem in found.values():
            raise ValueError(problem)
    table = reading.wide()
    return table.set_axis(list(map(series_name, table.columns)), axis=1)


def read_table(
    options: argparse.Namespace, others: list[str], panel: bool, repeats: str, **rules: bool
) -> pd.DataFrame:
    """The chosen columns, and then the `others`."""
    turn = options.turn
    if options.file != getattr(options, "source", options.file):
        return _panel(_read_another(options, others, panel, repeats, **rules))
    if turn is None:
        return _panel(_read(options, others, panel, repeats, **rules))
    if turn.table is not None:
        return turn.table
    given = turn.command
    if options.column[:1] == [EACH]:
        others, options.column = [*options.column[1:], *others], given.column
    reading = _read(options, others, panel or given.each, repeats, lenient=True, **rules)
    target = getattr(given, "target", None)
    if target and name_key(target) not in map(name_key, reading.table):
        options.turn = None  # the target is one of the series, and they are its panel
        return _panel(reading)
    turn.turns = _turns(reading, given, len(others))
    raise Diversion
