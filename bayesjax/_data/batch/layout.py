"""Where each series of a batch came from, so that results and messages can say."""

import math
import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.times import label_value
from bayesjax._runtime.extras import import_extra
from bayesjax._runtime.warnings import warn

_LISTED = 5  # series that a warning names without their messages


class Layout(NamedTuple):
    """The series are numbered along the axes, with the last changing fastest."""

    axes: tuple[pd.Index, ...]
    dims: tuple[Hashable, ...]
    coords: Any = None  # of xarray data: a Dataset with no variables
    time: Hashable = None  # the dimension of the points, in `coords`
    units: str | None = None

    @classmethod
    def of(cls, names: pd.Index) -> "Layout":
        return cls((names,), ("series" if names.name is None else names.name,))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def name(self, row: int) -> str:
        places = zip(self.axes, map(int, np.unravel_index(row, self.shape)), strict=True)
        labels = [
            str(axis[at : at + 1].tolist()[0]) if axis.nlevels > 1 else _label(axis, at)
            for axis, at in places
        ]
        named = (f"{dim}={label}" for dim, label in zip(self.dims, labels, strict=True))
        return labels[0] if len(labels) == 1 else f"({', '.join(named)})"

    def report(self, rows: Sequence[int], verdict: str, found: Iterable[tuple[int, str]]) -> None:
        """One warning about these series, with the first of each kind of (row, message) found."""
        cases: dict[tuple[str, ...], tuple[int, str]] = {}
        for row, text in found:
            # Messages of one kind start with the same two words.
            words = re.findall(r"\b[A-Za-z]{2,}\b", text[:40])
            cases.setdefault(tuple(words[:2]), (row, text))
        if not cases:
            return
        shown = dict.fromkeys(row for row, _ in cases.values())
        parts = [f"Series {self.name(row)}: {text}" for row, text in cases.values()]
        if others := [self.name(row) for row in rows[: len(shown) + _LISTED] if row not in shown]:
            more = len(rows) - len(shown) - len(others)
            parts.append(f"See also {', '.join(others)}{f' and {more:,} more' * (more > 0)}.")
        warn(f"{len(rows):,} of {self.size:,} series {verdict}. {' '.join(parts)}")

    def to_frame(self, columns: dict[str, Any]) -> pd.DataFrame:
        """A row a series. Coordinates that are not the index, such as a latitude, come last."""
        index = self.axes[0] if len(self.axes) == 1 else pd.MultiIndex.from_product(self.axes)
        if len(self.axes) > 1 or index.nlevels == 1:
            index = index.set_names(list(self.dims))
        frame = pd.DataFrame(columns, index)
        sizes = dict(zip(self.dims, self.shape, strict=True))
        for name, coord in () if self.coords is None else self.coords.variables.items():
            if coord.dims and set(coord.dims) <= set(sizes) and name not in self.coords.indexes:
                frame[_unused(name, frame.columns)] = coord.set_dims(sizes).values.ravel()
        return frame

    def to_xarray(self, variables: dict[str, tuple[Any, ...]], coords: dict[str, Any]) -> Any:
        """A Dataset on the series' dimensions.

        Args:
            variables: each is (further dimensions, an array with a row a series, attributes).
            coords: the labels of further dimensions, or a tuple like those of `variables`.
        """
        xarray = import_extra("xarray", extra="xarray", purpose="to_xarray")
        further = {dim for dims, *_ in variables.values() for dim in dims}
        if self.coords is None and self.axes[0].nlevels > 1:
            given = xarray.Coordinates.from_pandas_multiindex(self.axes[0], self.dims[0])
            base = xarray.Dataset(coords=given)
        elif self.coords is None:
            base = xarray.Dataset(coords={self.dims[0]: self.axes[0]})
        else:
            keeps_time = self.time in further and self.time not in coords
            base = self.coords if keeps_time else self.coords.drop_dims(self.time, errors="ignore")
            further -= {self.time} if keeps_time else set()
        taken = {*self.dims, *base.variables}
        free = {name: _unused(name, taken) for name in (*further, *variables, *coords)}

        def shaped(dims: tuple[str, ...], array: np.ndarray, *attrs: Any) -> tuple[Any, ...]:
            every = (*self.dims, *(free.get(dim, dim) for dim in dims))
            return every, array.reshape(*self.shape, *array.shape[1:]).copy(), *attrs

        labels = {
            free[name]: shaped(*given) if isinstance(given, tuple) else (free[name], given)
            for name, given in coords.items()
        }
        results = {free[name]: shaped(*variable) for name, variable in variables.items()}
        return base.assign(results).assign_coords(labels)


def _label(axis: pd.Index, at: int) -> str:
    label = label_value(axis, at)
    return f"{label:.7g}" if isinstance(label, float) else repr(label)


def _unused(name: Hashable, taken: Any) -> Hashable:
    return _unused(f"{name}_", taken) if name in taken else name


def verdicts(ok: np.ndarray, problems: dict[int, str]) -> dict[str, np.ndarray]:
    """The columns `ok` and `problem`, which is empty for a good series."""
    texts = np.full(len(ok), "", object)
    texts[list(problems)] = list(problems.values())
    return {"ok": ok, "problem": texts}
