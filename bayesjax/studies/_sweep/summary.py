"""The table of bias, MSE, coverage and hit rate, read one chunk at a time."""

import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesjax._runtime.options import one_of
from bayesjax.studies._sweep.chunks import Chunk
from bayesjax.studies._sweep.grid import Cell
from bayesjax.studies._sweep.moments import Moments
from bayesjax.studies._sweep.rows import Outputs, failed_rows, output_names, stored_setting

Truth = Mapping[str, Any] | Callable[..., Mapping[str, Any]] | None
Within = float | Mapping[str, float] | None

STATISTICS = ["mean", "variance", "bias", "mse", "coverage", "hit_rate"]
_COLUMNS = ["replicates", "failed", "truth"]
_COLUMNS += [column for name in STATISTICS for column in (name, f"{name}_se")] + ["min", "max"]


def _true_values(truth: Truth, cell: Cell, outputs: Outputs) -> dict[str, np.ndarray]:
    given = truth(**cell.values) if callable(truth) else {} if truth is None else truth
    if not isinstance(given, Mapping):
        raise TypeError(
            f"truth must be a dict such as {{{next(iter(outputs))!r}: 0.0}}, or a function of the "
            f"cell that gives one, not {given!r}."
        )
    values = {}
    for name, value in given.items():
        shape = outputs[one_of("output", name, outputs)].shape[1:]
        if isinstance(value, str):
            value = cell.values[one_of("setting", value, cell.values)]
        elif callable(value):
            value = value(**cell.values)
        try:
            values[name] = np.broadcast_to(np.asarray(value, float), shape)
        except (TypeError, ValueError):
            wanted = f"an array of shape {shape}" if shape else "a number"
            raise ValueError(
                f"The truth of {name!r} in the cell {cell} must be {wanted}, not {value!r}."
            ) from None
    return values


def _margins(within: Within, schema: pa.Schema) -> dict[str, float]:
    """An output of whole numbers hits only when it is exact, unless told otherwise."""
    names = output_names(schema)
    margins = {name: 0.0 for name in names if "int" in str(schema.field(name).type)}
    given = within if isinstance(within, Mapping) else dict.fromkeys(names, within)
    for name, margin in ({} if within is None else given).items():
        if not (isinstance(margin, numbers.Real) and float(margin) >= 0):
            raise ValueError(f"within must be a distance of 0 or more, not {margin!r}.")
        margins[one_of("output", name, names)] = float(margin)
    return margins


def _interval_names(outputs: Outputs, known: Sequence[str]) -> dict[str, tuple[str, str]]:
    pairs = {name: (f"{name}_lower", f"{name}_upper") for name in outputs}
    if len(known) == 1 and pairs[known[0]][0] not in outputs:
        pairs[known[0]] = ("lower", "upper")
    pairs = {name: pair for name, pair in pairs.items() if set(pair) <= set(outputs)}
    for name, pair in pairs.items():
        if any(outputs[end].shape != outputs[name].shape for end in pair):
            raise ValueError(
                f"The outputs {pair} must have the shape of {name!r}, which they bound."
            )
    return pairs


def _cell_rows(
    cell: Cell, chunks: Sequence[Chunk], names: list[str], truth: Truth, margins: dict[str, float]
) -> Iterator[tuple[str, dict[str, Any]]]:
    first = chunks[0].outputs()
    truths = _true_values(truth, cell, first)
    intervals = _interval_names(first, list(truths))
    ends = {end for pair in intervals.values() for end in pair}
    gathered = {
        name: Moments(truths.get(name, np.full(first[name].shape[1:], np.nan)), margins.get(name))
        for name in names
        if name in truths or name not in {"ok", *ends}
    }
    for chunk in chunks:
        outputs = first if chunk is chunks[0] else chunk.outputs()
        if chunk.failed:
            sound = ~failed_rows(outputs)
            outputs = {name: values[sound] for name, values in outputs.items()}
        for name, moments in gathered.items():
            pair = intervals.get(name)
            moments.add(outputs[name], (outputs[pair[0]], outputs[pair[1]]) if pair else None)
    failed = sum(chunk.failed for chunk in chunks)
    for name, moments in gathered.items():
        statistics = moments.statistics()
        for at in np.ndindex(moments.truth.shape):
            row = {"replicates": moments.count, "failed": failed}
            yield (
                f"{name}{list(at) or ''}",
                row | {key: part[at] for key, part in statistics.items()},
            )


def summarise(
    cells: Mapping[Cell, Sequence[Chunk]], schema: pa.Schema, truth: Truth, within: Within
) -> pd.DataFrame:
    names, margins = output_names(schema), _margins(within, schema)
    settings = list(schema)[: schema.names.index("replicate")]
    labels, rows = [], []
    for cell, chunks in cells.items():
        place = [stored_setting(cell.values[field.name], field.type) for field in settings]
        for output, row in _cell_rows(cell, chunks, names, truth, margins) if chunks else []:
            labels.append((*place, output))
            rows.append(row)
    index = pd.DataFrame(labels, columns=[*(field.name for field in settings), "output"])
    return pd.DataFrame(rows, columns=_COLUMNS).set_index([index[name] for name in index])
