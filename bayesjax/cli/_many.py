"""`--by` and `--each`: one command on many series, and one table of them all.

The command runs once for each series, so that every flag means what it does for one. Where its call
of an analysis is one that a batch function takes too, the call is put off and joins the others.
"""

import argparse
import contextlib
import io
import json
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

import bayesjax
from bayesjax._data.batch.layout import Layout
from bayesjax._output.plain import versioned
from bayesjax._runtime.progress import progress
from bayesjax.cli import _shared
from bayesjax.cli._flags import flag, with_flags
from bayesjax.cli._tables import rows_among_others
from bayesjax.cli._turns import Call, Diversion, Turn
from bayesjax.io._write import flat_table, records

_FOR_ONE_SERIES = ("plot", "save", "add", "mle", "learning_curve")
_OWN_INPUTS = ("covariates", "trials", "exposure")
_UNPRINTED = ("changepoints", "integration_error", "ess", "pareto_k", "ok", "problem", "warnings")
_MOST_PRINTED = 60


class _Results:
    """Series are known by their positions."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.batched = False
        self.rows: list[pd.DataFrame] = []
        self.problems: dict[int, str] = {}
        self.warnings: dict[int, list[str]] = {}

    def run(self, at: int, turn: Turn) -> Call | None:
        """Keeps the series' rows or its problem, unless it is to join a batch."""
        caught: list[Any] = []
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", bayesjax.BayesjaxWarning)
                with contextlib.redirect_stderr(io.StringIO()):
                    self.options.run(turn.options(self.options))
        except Diversion as diversion:
            return diversion.call
        except (TypeError, ValueError) as error:
            self.problems[at] = str(error)
        else:
            rows = rows_among_others(self.options.command, *turn.result)
            self.rows.append(rows.set_axis([at] * len(rows)))
        finally:
            ours = [it for it in caught if issubclass(it.category, bayesjax.BayesjaxWarning)]
            self.warnings[at] = list(dict.fromkeys(str(it.message) for it in ours))
        return None

    def run_together(self, calls: dict[int, Call], names: pd.Index) -> None:
        """The calls differ only in their data and in their own inputs."""
        keys, first = names[list(calls)], next(iter(calls.values()))
        shared = dict(first.arguments)
        for name in filter(shared.__contains__, _OWN_INPUTS):
            own = [call.arguments[name] for call in calls.values()]
            if isinstance(own[0], pd.Series | pd.DataFrame):
                shared[name] = dict(zip(keys, own, strict=True))
        data = dict(zip(keys, (call.data for call in calls.values()), strict=True))
        with warnings.catch_warnings():
            # These are told below, with the others.
            warnings.filterwarnings("ignore", r"[\d,]+ of [\d,]+ series (could not|have ok=False)")
            result = first.batch(data, **shared)
            rows = first.rows(result) if first.rows else result.to_frame()
        places = np.array(list(calls))
        if first.rows:
            rows = rows.set_axis(np.repeat(places[result.ok], len(rows) // result.ok.sum()))
        else:
            rows = rows.drop(columns=["ok", "problem"]).set_axis(places)
        self.rows.append(rows)
        self.problems |= {int(places[row]): text for row, text in result.problems.items()}
        self.batched = True

    def table(self, names: pd.Index) -> pd.DataFrame:
        """Each series' rows under its name; a series that failed has one, which says why."""
        table = pd.concat(self.rows)
        table = table.astype({name: "Int64" for name in table if table[name].dtype.kind in "iu"})
        table = table.join(pd.DataFrame(index=range(len(names))), how="outer")
        flags = self.options.flags
        problems = {at: with_flags(text, flags) for at, text in self.problems.items()}
        doubts = {at: with_flags(" ".join(texts), flags) for at, texts in self.warnings.items()}
        table["ok"] = [at not in problems for at in table.index]
        table["problem"] = [problems.get(at, "") for at in table.index]
        if not self.batched:  # a batch only sums up its warnings
            table["warnings"] = [doubts.get(at, "") for at in table.index]
        return table.set_axis(names[table.index])


def _alike(calls: dict[int, Call]) -> list[dict[int, Call]]:
    batches: dict[Hashable, dict[int, Call]] = {}
    for at, call in calls.items():
        shared = {name: it for name, it in call.arguments.items() if name not in _OWN_INPUTS}
        batches.setdefault(repr(shared), {})[at] = call
    return list(batches.values())


def _report(results: _Results, names: pd.Index) -> None:
    layout, problems = Layout.of(names), sorted(results.problems.items())
    if len(problems) == len(names):
        raise ValueError(f"No series could be analysed. Series {layout.name(0)}: {problems[0][1]}")
    doubts = [(at, text) for at, texts in sorted(results.warnings.items()) for text in texts]
    layout.report(list(dict(doubts)), "have warnings", doubts)
    layout.report(list(dict(problems)), "could not be analysed", problems)


def _printed(table: pd.DataFrame, whole: bool) -> str:
    spare = [name for name in table if name in _UNPRINTED or name.endswith("_sd")]
    shown = flat_table(table[table["ok"]].drop(columns=spare))
    most = None if whole else _MOST_PRINTED
    return shown.to_string(index=False, max_rows=most, float_format="{:.5g}".format)


def run_many(options: argparse.Namespace) -> None:
    # The command says which columns it needs by asking for them, and is stopped there.
    probe = Turn()
    with contextlib.suppress(Diversion):
        options.run(probe.options(options))
    if probe.turns is None:
        return
    names, turns = probe.turns
    beside = ("compare",) * (options.command == "extremes")
    for name in filter(vars(options).get, _FOR_ONE_SERIES + beside):
        choice = "--column" if options.each else "--where"
        raise ValueError(
            f"{flag(name)} is for one series; leave it out, or choose one by {choice}."
        )
    results, calls = _Results(options), {}
    with progress("Analysing", len(turns)) as advance:
        for at, turn in enumerate(turns):
            if turn.problem:
                results.problems[at] = turn.problem
            elif call := results.run(at, turn):
                calls[at] = call
            advance(1)
    for batch in _alike(calls):
        try:
            results.run_together(batch, names)
        except (TypeError, ValueError):  # one by one, each says what is wrong with it
            for at in batch:
                turns[at].may_wait = False
                results.run(at, turns[at])
    _report(results, names)
    table = results.table(names)
    if options.json:
        print(json.dumps(versioned({"series": records(table)}), allow_nan=False))
    else:
        print(_printed(table, whole=options.out is None))
    _shared.save_table(options, table)
