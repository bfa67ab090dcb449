"""The table of bias, MSE, coverage and hit rate, read one chunk at a time."""

import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesjax._runtime.options import one_of
from bayesjax.studies._sweep.chunks import Chunk, rows_within
from bayesjax.studies._sweep.grid import Cell, as_cell
from bayesjax.studies._sweep.moments import DIFFERENCES, Scores, Tally, score
from bayesjax.studies._sweep.rows import failed_rows, stored_setting, value_names, void_rows
from bayesjax.studies._sweep.tasks import Outputs

Truth = Mapping[str, Any] | Callable[..., Mapping[str, Any]] | None
Within = float | Mapping[str, float] | None

STATISTICS = ["mean", "variance", "bias", "mse", "coverage", "hit_rate"]
PAIRED_STATISTICS = list(DIFFERENCES.values())


def _with_errors(names: Sequence[str]) -> list[str]:
    return [column for name in names for column in (name, f"{name}_se")]


_COLUMNS = ["replicates", "failed", "truth", *_with_errors(STATISTICS), "min", "max"]
_COLUMNS += ["mean_of_finite"]


class _Request(NamedTuple):
    names: list[str]
    truth: Truth
    margins: dict[str, float]
    drop: str


def _true_values(truth: Truth, cell: Cell, shapes: Mapping[str, Any]) -> dict[str, Any]:
    """An array, or the name of the output that holds it."""
    given = truth(**cell.values) if callable(truth) else {} if truth is None else truth
    if not isinstance(given, Mapping):
        raise TypeError(
            f"truth must be a dict such as {{{next(iter(shapes), 'x')!r}: 0.0}}, or a function of "
            f"the cell that gives one, not {given!r}."
        )
    values: dict[str, Any] = {}
    for name, value in given.items():
        shape = shapes[one_of("output", name, shapes)]
        if callable(value):
            value = value(**cell.values)
        elif isinstance(value, str):
            one_of("setting or output", value, [*cell.values, *shapes])
            if shapes.get(value) in (shape, ()):
                values[name] = value
                continue
            value = cell.values.get(value, value)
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
    names = value_names(schema)
    margins = {name: 0.0 for name in names if "int" in str(schema.field(name).type)}
    given = within if isinstance(within, Mapping) else dict.fromkeys(names, within)
    for name, margin in ({} if within is None else given).items():
        if not (isinstance(margin, numbers.Real) and float(margin) >= 0):
            raise ValueError(f"within must be a distance of 0 or more, not {margin!r}.")
        margins[one_of("output", name, names)] = float(margin)
    return margins


def _interval_names(shapes: Mapping[str, Any], known: Sequence[str]) -> dict[str, tuple[str, str]]:
    pairs = {name: (f"{name}_lower", f"{name}_upper") for name in shapes}
    if len(known) == 1 and pairs[known[0]][0] not in shapes:
        pairs[known[0]] = ("lower", "upper")
    pairs = {name: pair for name, pair in pairs.items() if set(pair) <= set(shapes)}
    for name, pair in pairs.items():
        if any(shapes[end] != shapes[name] for end in pair):
            raise ValueError(
                f"The outputs {pair} must have the shape of {name!r}, which they bound."
            )
    return pairs


def _by_row(rows: np.ndarray, like: np.ndarray) -> np.ndarray:
    return rows.reshape(rows.shape + (1,) * (like.ndim - rows.ndim))


def _finite(values: np.ndarray, dropped: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values) & ~_by_row(dropped, values), values.astype(float), np.nan)


class _Scorer:
    """Turns one cell's rows into scores."""

    def __init__(self, cell: Cell, chunks: Sequence[Chunk], request: _Request) -> None:
        self.chunks, self._request = chunks, request
        first = next((c for c in chunks if c.failed < c.stop - c.start), chunks[0]).outputs()
        shapes = {name: first[name].shape[1:] for name in request.names}
        self.truths = _true_values(request.truth, cell, shapes)
        self._intervals = _interval_names(shapes, list(self.truths))
        hidden = {"ok", *(end for pair in self._intervals.values() for end in pair)}
        self.shapes = {n: shapes[n] for n in shapes if n in self.truths or n not in hidden}

    def scores(self, outputs: Outputs) -> dict[str, Scores]:
        void = void_rows(outputs)
        dropped = void if self._request.drop == "output" else failed_rows(outputs)
        found: dict[str, Scores] = {}
        for name, shape in self.shapes.items():
            if outputs[name].shape[1:] != shape:  # in a chunk where every replicate raised
                continue
            values, truth = _finite(outputs[name], dropped), self.truths.get(name)
            if isinstance(truth, str):
                truth = _by_row(_finite(outputs[truth], dropped), values)
            pair = self._intervals.get(name)
            interval = (outputs[pair[0]], outputs[pair[1]]) if pair else None
            scores = score(values, truth, interval, self._request.margins.get(name))
            found[name] = {**scores, "mean_of_finite": _finite(outputs[name], void)}
        return found


def _cell_rows(own: _Scorer, baseline: _Scorer | None) -> Iterator[tuple[str, dict[str, Any]]]:
    tallies = {name: Tally() for name in own.shapes}
    for chunk in own.chunks:
        scores = own.scores(chunk.outputs())
        for name in scores:
            tallies[name].add(scores[name])
        for other in rows_within(baseline.chunks, chunk.start, chunk.stop) if baseline else ():
            assert baseline is not None
            rows = slice(other.start - chunk.start, other.stop - chunk.start)
            for name, theirs in baseline.scores(other.outputs()).items():
                if name in scores and own.shapes[name] == baseline.shapes[name]:
                    mine = {key: part[rows] for key, part in scores[name].items()}
                    tallies[name].add_differences(mine, theirs)
    total = sum(chunk.stop - chunk.start for chunk in own.chunks)
    for name, tally in tallies.items():
        found = tally.statistics()
        if isinstance(truth := own.truths.get(name), np.ndarray):
            found["truth"] = truth
        for at in np.ndindex(own.shapes[name]):
            row = {key: np.broadcast_to(part, own.shapes[name])[at] for key, part in found.items()}
            counts = {key: int(row.get(key, 0)) for key in ("replicates", "pairs")}
            yield f"{name}{list(at) or ''}", row | counts | {"failed": total - counts["replicates"]}


def _baselines(cells: Sequence[Cell], paired: Sequence[str], against: Any) -> dict[Cell, Cell]:
    """For each cell, the one with the same data that it is compared with."""
    if against is not None and not (paired and isinstance(against, Mapping)):
        raise ValueError(
            'against takes a dict such as {"method": "pelt"}, in a sweep with paired=.'
        )
    given = as_cell(against or {}).values
    for name in given:
        one_of("paired setting", name, paired)
    matching = [cell for cell in cells if Cell(cell.values | given).id == cell.id]
    if not matching:
        raise ValueError(f"No cell matches against={against}; name one such as {cells[0]}.")
    firsts = {cell.without(paired).id: cell for cell in reversed(matching)}
    pairs = ((cell, firsts.get(cell.without(paired).id, cell)) for cell in cells)
    return {cell: first for cell, first in pairs if first is not cell}


def summarise(
    cells: Mapping[Cell, Sequence[Chunk]],
    schema: pa.Schema,
    paired: Sequence[str],
    *,
    truth: Truth,
    within: Within,
    drop: str,
    against: Mapping[str, Any] | None,
) -> pd.DataFrame:
    drop = one_of("drop", drop, ["replicate", "output"])
    request = _Request(value_names(schema), truth, _margins(within, schema), drop)
    baselines = _baselines(list(cells), paired, against)
    scorers = {cell: _Scorer(cell, chunks, request) for cell, chunks in cells.items() if chunks}
    settings = list(schema)[: schema.names.index("replicate")]
    labels, rows = [], []
    for cell, scorer in scorers.items():
        place = [stored_setting(cell.values[field.name], field.type) for field in settings]
        baseline = scorers.get(baselines[cell]) if cell in baselines else None
        for output, row in _cell_rows(scorer, baseline):
            labels.append((*place, output))
            rows.append(row)
    index = pd.DataFrame(labels, columns=[*(field.name for field in settings), "output"])
    columns = _COLUMNS + (["pairs", *_with_errors(PAIRED_STATISTICS)] if paired else [])
    return pd.DataFrame(rows, columns=columns).set_index([index[name] for name in index])
