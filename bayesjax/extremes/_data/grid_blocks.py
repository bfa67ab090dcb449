"""Block maxima of xarray data, a few blocks at a time, or on Dask."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.batch import grids
from bayesjax._data.checks import code_warning, declared_codes, equal_to_any, marks_codes
from bayesjax._data.containers import is_dataset
from bayesjax._data.times import is_dated, read_labels
from bayesjax._runtime.options import one_of
from bayesjax._runtime.warnings import warn
from bayesjax.extremes._data.blocks import Blocks
from bayesjax.extremes._data.observations import read_codes, step_lengths

_CHUNK_BYTES = 2**27
_STALE = ("_FillValue", "missing_value", "minima")


class _Cuts(NamedTuple):
    """The times that enter complete blocks, in order."""

    rows: np.ndarray
    days: np.ndarray  # that each row stands for
    edges: np.ndarray  # of the blocks, among those rows
    least_days: pd.Series  # by block


def _cut(labels: pd.Index, rule: Blocks) -> _Cuts:
    stamps = read_labels(labels).stamps
    if not is_dated(stamps) or stamps.hasnans:
        raise TypeError(
            f"block_maxima needs a date at every step of {labels.name!r}; decode the file's times, "
            "or name another dimension with dim=. Maxima go straight to fit_extremes_many."
        )
    stamps = stamps.to_timestamp() if isinstance(stamps, pd.PeriodIndex) else stamps
    rows = stamps.argsort(kind="stable")
    times, days = stamps[rows], np.zeros(len(rows))
    first = ~times.duplicated()
    days[first] = step_lengths(labels[rows[first]], times[first])
    table = pd.DataFrame({"row": rows, "days": days}, rule.labels(times))[rule.chosen(times)]
    needed = rule.days(times[[0, -1]], labels)
    covered = table["days"].groupby(level=0).sum().reindex(needed.index, fill_value=0)
    least = rule.least_days(needed, times)
    if not (complete := covered >= least).any():
        raise rule.none_complete(covered / needed)
    if not complete.all():
        warn(rule.left_out((covered / needed)[~complete]))
    table = table[table.index.isin(least.index[complete])]
    edges = np.append(np.flatnonzero(~table.index.duplicated()), len(table))
    return _Cuts(table["row"].to_numpy(), table["days"].to_numpy(), edges, least[complete])


def _take(variable: Any, time: Hashable, rows: np.ndarray) -> Any:
    """Files and Dask read a slice far faster than a list of rows."""
    in_a_run = (np.diff(rows) == 1).all()
    return variable.isel({time: slice(rows[0], rows[-1] + 1) if in_a_run else rows})


class _Reducer(NamedTuple):
    cuts: _Cuts
    axis: int
    sign: int
    codes: list[float]
    blank_is_zero: bool

    def block(self, values: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's extreme; and marks on those that have values, but too few."""
        values = np.moveaxis(values, self.axis, 0)
        days = self.cuts.days[slice(*self.cuts.edges[number : number + 2])]
        coded = equal_to_any(values, self.codes) if self.codes else None
        values = np.where(np.isnan(values), 0, values) if self.blank_is_zero else values
        values = values if coded is None else np.where(coded, np.nan, values)
        # Most cells are full or empty, and only the others need their days counted.
        extreme = (np.fmax if self.sign > 0 else np.fmin).reduce(values, axis=0)
        gappy = np.isnan(values.max(axis=0)) & ~np.isnan(extreme)
        short = np.zeros(extreme.shape, bool)
        if gappy.any():
            starts = np.flatnonzero(days)  # of each instant's rows
            seen = np.logical_or.reduceat(~np.isnan(values[:, gappy]), starts, axis=0)
            short[gappy] = days[starts] @ seen < self.cuts.least_days.iloc[number]
        return np.where(short, np.nan, extreme.astype(float)), short

    def chunk(self, values: np.ndarray, block_info: Any) -> np.ndarray:
        start, stop = block_info[0]["array-location"][self.axis]
        first, last = np.searchsorted(self.cuts.edges, [start, stop])
        parts = np.split(values, self.cuts.edges[first + 1 : last] - start, self.axis)
        found = [self.block(part, first + at)[0] for at, part in enumerate(parts)]
        return np.stack(found, self.axis)


def _on_dask(values: Any, reducer: _Reducer) -> Any:
    """Each boundary between chunks moves to the end of its block."""
    edges, axis = reducer.cuts.edges, reducer.axis
    lasts = np.unique(np.searchsorted(edges, np.cumsum([0, *values.chunks[axis]])))
    sizes = {axis: tuple(np.diff(edges[lasts]).tolist())}
    a_time = values.dtype.itemsize * np.prod(values.chunksize) / values.chunksize[axis]
    others = "auto" if a_time * max(sizes[axis]) > _CHUNK_BYTES else None
    values = values.rechunk({at: sizes.get(at, others) for at in range(values.ndim)})
    chunks = [*values.chunks[:axis], tuple(np.diff(lasts).tolist()), *values.chunks[axis + 1 :]]
    meta = np.zeros((0,) * values.ndim)
    return values.map_blocks(reducer.chunk, chunks=chunks, meta=meta, token="block-maxima")


def _in_memory(variable: Any, time: Hashable, reducer: _Reducer) -> np.ndarray:
    """A file that was opened lazily is read a block at a time."""
    blocks = np.split(reducer.cuts.rows, reducer.cuts.edges[1:-1])
    found = [reducer.block(_take(variable, time, rows).values, n) for n, rows in enumerate(blocks)]
    extremes, short = (np.stack(parts, reducer.axis) for parts in zip(*found, strict=True))
    if short.any():
        warn(
            f"{short.sum():,} block(s), in {short.any(axis=reducer.axis).sum():,} cell(s), have "
            "too few values and are NaN; lower coverage to keep them, or give blank='zero' if a "
            "blank means none."
        )
    series = np.moveaxis(extremes, reducer.axis, -1)
    warn(*(code_warning(x, takes_missing=True) for x in np.unique(series[marks_codes(series)])))
    return extremes


def grid_maxima(
    data: Any, dim: Hashable | None, rule: Blocks, sign: int, blank: Any, missing: Any
) -> Any:
    blank_is_zero = blank is not None and one_of("blank", blank, ["missing", "zero"]) == "zero"
    data, dim = grids.along_time(data, dim)
    time = grids.time_dimension(data, dim, None)[0]
    cuts = _cut(data.get_index(time), rule)
    labels = cuts.least_days.index
    labels = labels.start_time if isinstance(labels, pd.PeriodIndex) else labels

    def reduce(array: Any) -> Any:
        if array.dtype.kind not in "biuf":
            raise TypeError(
                f"The data must be real numbers, not {array.dtype}; convert them first."
            )
        codes = declared_codes(array) + read_codes(missing)
        reducer = _Reducer(cuts, array.get_axis_num(time), sign, codes, blank_is_zero)
        if array.chunks:
            values = _on_dask(_take(array.variable, time, cuts.rows).data, reducer)
        else:
            values = _in_memory(array.variable, time, reducer)
        attrs = {key: x for key, x in array.attrs.items() if key not in _STALE}
        # NetCDF has no booleans.
        attrs |= {"minima": 1} if sign < 0 else {}
        made = type(array)(values, dims=array.dims, name=array.name, attrs=attrs)
        kept = array.coords.to_dataset().drop_dims(time, errors="ignore").coords
        return made.assign_coords(kept).assign_coords({time: labels.to_numpy()})

    if not is_dataset(data):
        return reduce(data)
    reduced = {name: reduce(array) for name, array in grids.over_time(data, time).items()}
    return data.drop_dims(time).assign(reduced)
