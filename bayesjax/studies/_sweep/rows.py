"""Rows as Arrow tables: their columns and types, and which of them failed."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import pyarrow as pa

from bayesjax.studies._sweep.grid import Cell, value_text
from bayesjax.studies._sweep.tasks import EXCEPTION, Outputs


def _setting_type(values: Sequence[Any]) -> pa.DataType:
    kinds = {type(value) for value in values if value is not None}
    if kinds == {bool}:
        return pa.bool_()
    if kinds == {int}:
        return pa.int64()
    return pa.float64() if kinds and kinds <= {int, float} else pa.string()


def _output_type(name: str, forms: Sequence[Any], dtype: str) -> pa.DataType:
    if forms[0].dtype == object:
        return pa.string()
    if len({form.ndim for form in forms}) > 1:
        raise ValueError(
            f"analyse's output {name!r} has a different number of axes in different cells; "
            "its lengths may differ, but not that."
        )
    if any(jnp.issubdtype(form.dtype, jnp.floating) for form in forms):
        kind = pa.from_numpy_dtype(np.dtype(dtype))
    elif all(form.dtype == bool for form in forms):
        kind = pa.bool_()
    else:
        kind = pa.uint64() if all(form.dtype == np.uint64 for form in forms) else pa.int64()
    if name == "ok" and kind != pa.bool_():
        raise TypeError("analyse's output 'ok' marks failed replicates, so it must be boolean.")
    for _ in range(forms[0].ndim):
        kind = pa.list_(pa.field("element", kind))
    return kind


def _make_schema(
    cells: Sequence[Cell], forms: Sequence[Mapping[str, Any]], dtype: str
) -> pa.Schema:
    """One set of columns for all cells. Each of `forms` gives outputs' shapes and types."""
    for form in forms:
        if set(form) != set(forms[0]):
            raise ValueError(
                f"analyse returns {list(forms[0])} in one cell, but {list(form)} in another; "
                "return the same names in every cell."
            )
    columns = {
        name: _setting_type([cell.values[name] for cell in cells]) for name in cells[0].values
    } | {"replicate": pa.int64()}
    for name in forms[0]:
        if name in columns:
            raise ValueError(
                f"analyse's output {name!r} has the name of another column of the table; rename "
                f"it, say to '{name}_estimate'."
            )
        columns[name] = _output_type(name, [form[name] for form in forms], dtype)
    return pa.schema(columns)


class Columns:
    """A schema that widens as outputs of other types come up."""

    def __init__(self, cells: Sequence[Cell], dtype: str, order: list[str] | None = None) -> None:
        self._cells, self._dtype, self._order = cells, dtype, order
        self._forms: dict[Any, Mapping[str, Any]] = {}

    @property
    def forms(self) -> list[Mapping[str, Any]]:
        return list(self._forms.values())

    def admit(self, *forms: Mapping[str, Any]) -> bool:
        """Each gives one replicate's shapes and types. True if any of them is new."""
        known = len(self._forms)
        for form in forms:
            kinds = frozenset((name, part.ndim, part.dtype) for name, part in form.items())
            self._forms.setdefault(kinds, form)
        if widened := len(self._forms) > known:
            found = _make_schema(self._cells, self.forms, self._dtype)
            self.schema = pa.schema([found.field(name) for name in self._order or found.names])
        return widened


def blank_row(outputs: Outputs) -> Outputs:
    """Zeros in the shapes and types of one replicate's outputs."""
    return {name: np.zeros(part.shape[1:], part.dtype) for name, part in outputs.items()}


def value_names(schema: pa.Schema) -> list[str]:
    """The outputs that are numbers."""
    return [name for name in output_names(schema) if schema.field(name).type != pa.string()]


def output_names(schema: pa.Schema) -> list[str]:
    return schema.names[schema.names.index("replicate") + 1 :]


def stored_setting(value: Any, kind: pa.DataType) -> Any:
    if value is None or kind not in (pa.string(), pa.float64()):
        return value
    return value_text(value) if kind == pa.string() else float(value)


def _column(values: np.ndarray, kind: pa.DataType, absent: np.ndarray | None) -> pa.Array:
    """The numbers of the `absent` rows are null."""
    if kind == pa.string():
        return pa.array(values, kind, mask=values == "")
    if values.ndim == 1:
        return pa.array(values.astype(kind.to_pandas_dtype(), copy=False), mask=absent)
    rows, length, *rest = values.shape
    absent = None if absent is None else absent.repeat(length)
    inner = _column(values.reshape(rows * length, *rest), kind.value_type, absent)
    return pa.ListArray.from_arrays(pa.array(np.arange(rows + 1) * length, pa.int32()), inner, kind)


def to_table(schema: pa.Schema, cell: Cell, start: int, outputs: Outputs) -> pa.Table:
    absent = raised(outputs)

    def column(name: str, kind: pa.DataType) -> pa.Array:
        if name == "replicate":
            return pa.array(np.arange(start, start + len(absent)), kind)
        if name in outputs:
            return _column(outputs[name], kind, absent if absent.any() else None)
        return pa.repeat(pa.scalar(stored_setting(cell.values[name], kind), kind), len(absent))

    return pa.table([column(field.name, field.type) for field in schema], schema=schema)


def to_outputs(table: pa.Table) -> dict[str, np.ndarray]:
    """The outputs of one cell's rows, as arrays whose first axis is the replicate."""
    outputs = {}
    for name in output_names(table.schema):
        column, shape = table[name].combine_chunks(), [len(table)]
        while pa.types.is_list(column.type):
            column = column.flatten()
            shape.append(len(column) // max(math.prod(shape), 1))
        if column.null_count:
            blank = {pa.string(): "", pa.bool_(): False}.get(column.type, 0)
            column = column.fill_null(blank)
        outputs[name] = column.to_numpy(zero_copy_only=False).reshape(shape)
    return outputs


def raised(outputs: Outputs) -> np.ndarray:
    messages = outputs.get(EXCEPTION)
    if messages is not None and messages.dtype == object:
        return messages != ""
    return np.zeros(len(next(iter(outputs.values()))), bool)


def _throughout(marks: np.ndarray) -> np.ndarray:
    return np.asarray(marks.all(axis=tuple(range(1, marks.ndim))))


def void_rows(outputs: Outputs) -> np.ndarray:
    """Those of which no output counts: they raised, or their `ok` is false."""
    return raised(outputs) | (~_throughout(outputs["ok"]) if "ok" in outputs else False)


def failed_rows(outputs: Outputs) -> np.ndarray:
    """Those that are void, or that have an output that is NaN or infinite."""
    finite = [_throughout(np.isfinite(part)) for part in outputs.values() if part.dtype != object]
    return void_rows(outputs) | ~np.all(finite, axis=0)


def first_difference(old: Outputs, new: Outputs, dtype: str) -> str | None:
    """The first value that differs by more than rounding could explain, in words."""
    tolerance = 1e-9 if dtype == "float64" else 1e-4
    for name, before in sorted(old.items(), key=lambda entry: entry[0] != EXCEPTION):
        after = new.get(name, before)  # rows that all raised have only their messages
        if before.shape != after.shape:
            return f"{name!r} has shape {after.shape[1:]}, not {before.shape[1:]}"
        same = before == after
        if before.dtype == object:
            same = (before == "") == (after == "")  # a message has line numbers in it
        elif before.dtype.kind == "f":
            finite = np.abs(before[np.isfinite(before)])
            floor = tolerance * np.median(finite) if finite.size else 0
            same = np.isclose(after, before, rtol=tolerance, atol=floor, equal_nan=True)
        if not same.all():
            at = tuple(np.argwhere(~same)[0])
            return f"{name!r} is {str(after[at]) or None}, not {str(before[at]) or None}"
    return None
