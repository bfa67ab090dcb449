"""The performance page, from the parts' docstrings and their latest records."""

import numbers
import re
import textwrap
from collections import Counter
from typing import Any, NamedTuple

PLOTTED = "scaling"
# The order of the sections. Parts that are not named here follow.
_ORDER = [
    "automatic",
    "automatic_speed",
    "annotated",
    "long_series",
    "scaling",
    "online",
    "start_up",
    "reading",
    "gev_and_t",
    "other_families",
    "weibull_batch",
    "batch_memory",
    "unknown_count",
    "one_series",
    "noncentral_t",
    "samplers",
    "sampler_judge",
    "other_samplers",
    "nuts_adapter",
    "extremes",
    "extremes_calibration",
    "extremes_grid",
    "extremes_pooling",
    "extremes_records",
    "trend_batch",
    "trend_many",
    "trend_competitions",
    "trend_turn",
    "direction_solves",
    "direction_backtest",
    "direction_intervals",
    "direction_claims",
    "sweep_speed",
    "sweep_host",
    "sweep_memory",
]
_INTRODUCTION = """\
<!-- Written by `python -m benchmarks`. To change the text, edit the docstrings in benchmarks/. -->

# Performance

`make benchmark` reruns the comparisons and writes this page. `python -m benchmarks NAME` reruns one
section, and `--print` shows the result without changing the page.

Each section runs in a fresh process, with no compilation cache. Unless it says otherwise, each side
has every core, and the sides take turns. *Cold* is the first call, compilation included. *Warm* is
the median of the later calls, and rates come from it. A virtual machine's speed drifts, so trust
the ratios over the rates. A figure is from a GPU only where the hardware names one."""
_OTHER_WINS = "In warm speed or in accuracy. The factor is the larger figure over the smaller."
_COLD_WINS = "In the first call, without the [cache](command-line.md#compiled-programs)."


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


def _heading(name: str, part: Part) -> str:
    return f"{part.title} (`{name}`)"


def _win_row(name: str, part: Part, win: dict[str, Any]) -> list[Any]:
    anchor = re.sub(r"[-\s]+", "-", re.sub(r"[^\w\s-]", "", _heading(name, part).lower()))
    measure = win["measure"] + (f" ({win['case']})" if win["case"] else "")
    low, high = sorted([win["theirs"], win["ours"]])
    factor = float(f"{high / low:.3g}") if low > 0 else None
    return [f"[{part.title}](#{anchor})", measure, win["peer"], win["theirs"], win["ours"], factor]


def _wins(parts: dict[str, Part], measured: dict[str, Any]) -> list[str]:
    """First calls stand apart, since they have one cause and would crowd out the rest."""
    rows: dict[str, list[list[Any]]] = {_OTHER_WINS: [], _COLD_WINS: []}
    for name, record in measured.items():
        for win in record["peer_wins"]:
            kind = _COLD_WINS if win["measure"] == "cold s" else _OTHER_WINS
            rows[kind].append(_win_row(name, parts[name], win))
    columns = ["section", "measure", "best peer", "peer", "bayesjax", "factor"]
    blocks = [f"{caption}\n\n{_table(columns, own)}" for caption, own in rows.items() if own]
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


def _remarks(part: Part, record: dict[str, Any], machine: str, versions: dict[str, str]) -> str:
    remarks = ["This section is rerun only when it is named."] if part.on_request else []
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


def render_page(parts: dict[str, Part], records: dict[str, Any], stem: str) -> str:
    names = [name for name in dict.fromkeys([*_ORDER, *parts]) if name in parts]
    measured = {name: records[name] for name in names if "tables" in records.get(name, {})}
    machine, versions = _usual_setting(list(measured.values()))
    blocks = [_INTRODUCTION]
    if measured:
        blocks.append(_wrapped(f"The figures are from {machine}, with {_listed(versions)}."))
        blocks += _wins(parts, measured)
    unrun = [name for name in names if parts[name].on_request and name not in records]
    for name in [name for name in names if name not in unrun]:
        part, record = parts[name], records.get(name, {})
        blocks += [f"## {_heading(name, part)}", part.method]
        if name == PLOTTED and name in measured:
            blocks.append(f"![Warm time against the number of points]({stem}.png)")
        blocks += [render_tables(record), _remarks(part, record, machine, versions)]
    if unrun:
        blocks += ["## Longer studies", "These run only when they are named."]
        blocks.append("\n".join(f"- `{name}`: {parts[name].title}." for name in unrun))
    return "\n\n".join(filter(None, blocks)) + "\n"
