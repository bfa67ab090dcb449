"""A study as text for people, and as plain values for programs."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesjax._output.plain import finite_or_none
from bayesjax.studies._sweep.rows import failed_rows, output_names
from bayesjax.studies._sweep.summary import STATISTICS

if TYPE_CHECKING:
    from bayesjax.studies._sweep.result import Study

FORMAT_VERSION = 1


def failure_message(study: "Study") -> str:
    cell, chunk = next(
        (cell, chunk) for cell, chunks in study._cells.items() for chunk in chunks if chunk.failed
    )
    outputs = chunk.outputs()
    at = int(np.argmax(failed_rows(outputs)))
    name = next(name for name, part in outputs.items() if failed_rows({name: part})[at])
    return (
        f"{study.failed:,} of {study.finished:,} replicates failed. They are kept in .table and "
        f".failures, and counted but left out in .summary(). The first is replicate "
        f"{chunk.start + at} of the cell {cell}, where {name!r} is "
        f"{'false' if name == 'ok' else 'not finite'}."
    )


def _plain(value: Any) -> Any:
    return finite_or_none(value.item() if isinstance(value, np.generic) else value)


def _plain_setting(value: Any) -> Any:
    return str(value) if isinstance(value, float) and math.isinf(value) else _plain(value)


def as_dict(study: "Study") -> dict[str, Any]:
    summary = study.summary()
    labels = summary.index.to_frame().to_dict("records")
    rows = []
    for label, row in zip(labels, summary.to_dict("records"), strict=True):
        output = label.pop("output")
        cell = {name: _plain_setting(value) for name, value in label.items()}
        rows.append({"cell": cell, "output": output} | {key: _plain(row[key]) for key in row})
    return {
        "format_version": FORMAT_VERSION,
        "study": study._name,
        "seed": study.seed,
        "dtype": study.dtype,
        "folder": study.folder and str(study.folder),
        "finished": study.finished,
        "failed": study.failed,
        "summary": rows,
    }


def as_text(study: "Study") -> str:
    cells = list(study._cells)
    of_asked = f" of {study._asked:,}" if study.finished < study._asked else ""
    lines = [
        f"{f'The {study._name} study' if study._name else 'A study'}: {study.finished:,}{of_asked} "
        f"replicates in {len(cells):,} cell{'s' * (len(cells) > 1)}, {study.failed:,} failed; "
        f"seed {study.seed}, {study.dtype}"
    ]
    for name in cells[0].values:
        values = list(dict.fromkeys(repr(cell.values[name]) for cell in cells))
        more = f" and {len(values) - 8:,} more" * (len(values) > 8)
        lines.append(f"  {name}: {', '.join(values[:8])}{more}")
    lines.append(f"Outputs: {', '.join(output_names(study._schema))}")
    return "\n".join(lines + [f"Folder: {study.folder}"] * (study.folder is not None))


def _with_error(value: float, error: float) -> str:
    """The value to the second digit of its error."""
    if np.isnan(value):
        return ""
    if not 0 < error < math.inf:
        return f"{value:.6g}"
    decimals = 1 - math.floor(math.log10(error))
    if abs(decimals) <= 7:
        rounded = (f"{round(part, decimals):,.{max(decimals, 0)}f}" for part in (value, error))
        return "{} ({})".format(*rounded)
    digits = decimals + math.floor(math.log10(max(abs(value), error)))
    return f"{value:.{min(digits, 15)}e} ({error:.1e})"


def summary_text(summary: pd.DataFrame) -> str:
    """Without the settings that do not vary, or the columns that say nothing."""
    columns = {"truth": [_with_error(value, 0) for value in summary["truth"]]}
    for name in STATISTICS:
        columns[name] = list(map(_with_error, summary[name], summary[f"{name}_se"]))
    columns["failed"] = [f"{count:,}" if count else "" for count in summary["failed"]]
    labels = summary.index.to_frame()
    shown = [name for name in labels if name == "output" or labels[name].nunique(dropna=False) > 1]
    table = pd.DataFrame({name: cells for name, cells in columns.items() if any(cells)})
    text = table.set_index([pd.Index(labels[name]) for name in shown]).to_string()
    lines = [line.rstrip() for line in text.splitlines()]
    return "\n".join([*lines, "Monte Carlo errors are in brackets."])
