"""The performance page, from the parts' docstrings and their latest records."""

import numbers
import re
import textwrap
from collections import Counter
from itertools import compress
from typing import Any, NamedTuple

from benchmarks._excerpts import Excerpt

PLOTTED = "scaling"
_INTRODUCTION = """\
<!-- Written by `python -m benchmarks`, from the docstrings in benchmarks/. -->

# Performance

Each section is an excerpt of a benchmark. `python -m benchmarks --recorded NAME` prints its whole
method and all its recorded tables, and `python -m benchmarks NAME` runs it again. `make benchmark`
reruns all but the longest.

Unless a section says otherwise, each side has every core. *Cold* is the first call in a fresh
process, compilation included. *Warm* is the median of the later calls, and rates come from it. A
virtual machine's speed drifts, so trust the ratios over the rates."""


class Part(NamedTuple):
    title: str
    method: str
    on_request: bool


def show(value: Any) -> str:
    """Whole numbers in full, others to three digits."""
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value).replace("|", r"\|")
    if abs(value) < 1e15 and value == int(value):
        return f"{int(value):,}"
    if 100 <= abs(value) < 1e15:
        return f"{float(f'{value:.3g}'):,.0f}"
    return f"{value:.3g}" if abs(value) >= 1e-3 else f"{value:.1e}".replace("e-0", "e-")


def _table(columns: list[str], rows: list[list[Any]]) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join(f"| {' | '.join(map(show, line))} |" for line in lines)


def render_tables(record: dict[str, Any]) -> str:
    blocks = []
    for table in record.get("tables", []):
        blocks += [table["caption"]] if table["caption"] else []
        blocks.append(_table(table["columns"], table["rows"]))
    return "\n\n".join(blocks)


def _excerpt(tables: list[dict[str, Any]], excerpt: Excerpt) -> dict[str, Any]:
    table = tables[excerpt.table]
    kept = [not (name and re.fullmatch(excerpt.without, name)) for name in table["columns"]]
    rows = [row for row in table["rows"] if re.search(excerpt.rows, " | ".join(map(show, row)))]
    columns, *rows = (list(compress(line, kept)) for line in [table["columns"], *rows])
    return table | {"columns": columns, "rows": rows}


def _win_row(name: str, win: dict[str, Any]) -> list[Any]:
    measure = win["measure"] + (f" ({win['case']})" if win["case"] else "")
    return [f"`{name}`", measure, win["peer"], win["theirs"], win["ours"]]


def _wins(measured: dict[str, Any]) -> list[str]:
    """First calls get one sentence, since they have one cause and would crowd out the rest."""
    wins = [(name, win) for name, record in measured.items() for win in record["peer_wins"]]
    rows = [_win_row(name, win) for name, win in wins if win["measure"] != "cold s"]
    blocks = [_table(["benchmark", "measure", "best peer", "peer", "bayesjax"], rows)] * bool(rows)
    if cold := [(name, win) for name, win in wins if win["measure"] == "cold s"]:
        factors = [win["ours"] / win["theirs"] for _, win in cold]
        names = ", ".join(dict.fromkeys(f"`{name}`" for name, _ in cold))
        span = " to ".join(show(float(f"{pick(factors):.2g}")) for pick in (min, max))
        blocks.append(_wrapped(f"A peer's first call is also {span} times quicker in {names}."))
    return ["## Where a peer wins", *(blocks or ["No peer wins in the tables below."])]


def _listed(versions: dict[str, str]) -> str:
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, break_on_hyphens=False)


def _usual_setting(records: list[dict[str, Any]]) -> tuple[str, dict[str, str]]:
    """The commonest machine, and the commonest version of each package."""
    machines = Counter(record["machine"] for record in records)
    pairs = Counter(pair for record in records for pair in record["versions"].items())
    versions: dict[str, str] = {}
    for (name, version), _ in pairs.most_common():
        versions.setdefault(name, version)
    return max(machines, key=machines.__getitem__, default=""), versions


def _remarks(record: dict[str, Any], machine: str, versions: dict[str, str]) -> str:
    remarks = []
    if "tables" in record:
        if record["machine"] != machine:
            remarks.append(f"Measured on {record['machine']}.")
        if other := {k: v for k, v in record["versions"].items() if versions[k] != v}:
            remarks.append(f"Measured with {_listed(other)}.")
    if "problem" in record:
        remarks.append(f"The latest run {record['problem'].rstrip('.')}.")
        remarks += ["The figures are from an earlier one."] if "tables" in record else []
    elif "tables" not in record:
        remarks.append("It has not been run.")
    return _wrapped(" ".join(remarks))


def render_record(part: Part, record: dict[str, Any]) -> str:
    """The whole of one part."""
    blocks = [f"# {part.title}", part.method, render_tables(record)]
    if "tables" in record:
        blocks.append(_wrapped(f"From {record['machine']}, with {_listed(record['versions'])}."))
    return "\n\n".join(filter(None, blocks)) + "\n"


def render_page(
    parts: dict[str, Part], records: dict[str, Any], excerpts: dict[str, list[Excerpt]], stem: str
) -> str:
    names = [name for name in dict.fromkeys([*excerpts, *parts]) if name in parts]
    measured = {name: records[name] for name in names if "tables" in records.get(name, {})}
    machine, versions = _usual_setting(list(measured.values()))
    blocks = [_INTRODUCTION]
    if measured:
        blocks.append(_wrapped(f"The figures are from {machine}, with {_listed(versions)}."))
        blocks += _wins(measured)
    for name in [name for name in names if name in excerpts]:
        part, record = parts[name], records.get(name, {})
        blocks += [f"## {part.title} (`{name}`)", part.method.partition("\n\n")[0]]
        if name in measured:
            blocks += [f"![Warm time against the number of points]({stem}.png)"] * (name == PLOTTED)
            tables = [_excerpt(record["tables"], excerpt) for excerpt in excerpts[name]]
            blocks.append(render_tables({"tables": tables}))
        blocks.append(_remarks(record, machine, versions))
    if others := [f"- `{name}`: {parts[name].title}." for name in names if name not in excerpts]:
        blocks += ["## Other benchmarks", "\n".join(others)]
    return "\n\n".join(filter(None, blocks)) + "\n"
