"""A study as text for people, and as plain values for programs."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesjax._output.numbers import (
    error_text,
)
from bayesjax._output.plain import attributes, versioned
from bayesjax._output.text import (
    counted,
    listed,
)
from bayesjax.studies._sweep.rows import failed_rows, raised, value_names
from bayesjax.studies._sweep.summary import PAIRED_STATISTICS, STATISTICS
from bayesjax.studies._sweep.tasks import EXCEPTION

if TYPE_CHECKING:
    from bayesjax.studies._sweep.result import Study


def failure_message(study: "Study") -> str:
    cell, chunk = next(
        (cell, chunk) for cell, chunks in study._cells.items() for chunk in chunks if chunk.failed
    )
    outputs = chunk.outputs()
    at = int(np.argmax(failed_rows(outputs)))
    if raised(outputs)[at]:
        cause = f"which raised {outputs[EXCEPTION][at]}."
    else:
        name = next(name for name, part in outputs.items() if failed_rows({name: part})[at])
        cause = f"where {name!r} is " + (
            "false."
            if name == "ok"
            else 'not finite. To keep such a row\'s other outputs, use .summary(drop="output").'
        )
    unstored = study.folder is not None and not value_names(study._schema)
    return (
        f"{study.failed:,} of {study.finished:,} replicates failed. They are kept in .table and "
        f".failures, and counted but left out in .summary(). The first is replicate "
        f"{chunk.start + at} of the cell {cell}, {cause}{' Nothing was stored.' * unstored}"
    )


def _setting(value: Any) -> Any:
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def as_dict(study: "Study") -> dict[str, Any]:
    summary = study.summary()
    labels = summary.index.to_frame().to_dict("records")
    rows = []
    for label, row in zip(labels, summary.to_dict("records"), strict=True):
        output = label.pop("output")
        cell = {name: _setting(value) for name, value in label.items()}
        rows.append({"cell": cell, "output": output} | row)
    fields = attributes(study, "seed", "dtype", "finished", "failed")
    folder = study.folder and str(study.folder)
    return versioned({"study": study._name, **fields, "folder": folder, "summary": rows})


def as_text(study: "Study") -> str:
    cells = list(study._cells)
    of_asked = f" of {study._asked:,}" if study.finished < study._asked else ""
    lines = [
        f"{f'The {study._name} study' if study._name else 'A study'}: {study.finished:,}{of_asked} "
        f"replicates in {counted(len(cells), 'cell')}, {study.failed:,} failed; "
        f"seed {study.seed}, {study.dtype}"
    ]
    for name in cells[0].values:
        values = list(dict.fromkeys(repr(cell.values[name]) for cell in cells))
        lines.append(f"  {name}: {listed(values, 8)}")
    lines.append(f"Outputs: {', '.join(value_names(study._schema))}")
    return "\n".join(lines + [f"Folder: {study.folder}"] * (study.folder is not None))


def summary_text(summary: pd.DataFrame) -> str:
    """Without the settings that do not vary, or the columns that say nothing."""
    columns = {"truth": [error_text(value, 0) for value in summary["truth"]]}
    for name in STATISTICS + PAIRED_STATISTICS * ("pairs" in summary):
        columns[name] = list(map(error_text, summary[name], summary[f"{name}_se"]))
    columns["failed"] = [f"{count:,}" if count else "" for count in summary["failed"]]
    gaps = summary["mean_of_finite"].mask(summary["mean_of_finite"] == summary["mean"])
    columns["mean_of_finite"] = [error_text(value, 0) for value in gaps]
    labels = summary.index.to_frame()
    shown = [name for name in labels if name == "output" or labels[name].nunique(dropna=False) > 1]
    table = pd.DataFrame({name: cells for name, cells in columns.items() if any(cells)})
    text = table.set_index([pd.Index(labels[name]) for name in shown]).to_string()
    lines = [line.rstrip() for line in text.splitlines()]
    return "\n".join([*lines, "Monte Carlo errors are in brackets."])
