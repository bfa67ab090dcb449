"""Rows as Arrow tables: their columns and types, and which of them failed."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import pyarrow as pa

from bayesjax.studies._sweep.grid import Cell, value_text

Outputs = Mapping[str, np.ndarray]


def _setting_type(values: Sequence[Any]) -> pa.DataType:
    kinds = {type(value) for value in values if value is not None}
    if kinds == {bool}:
        return pa.bool_()
    if kinds == {int}:
        return pa.int64()
    return pa.float64() if kinds and kinds <= {int, float} else pa.string()


def _output_type(name: str, forms: Sequence[Any], dtype: str) -> pa.DataType:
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


def make_schema(cells: Sequence[Cell], forms: Sequence[Mapping[str, Any]], dtype: str) -> pa.Schema:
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


def output_names(schema: pa.Schema) -> list[str]:
    return schema.names[schema.names.index("replicate") + 1 :]


def stored_setting(value: Any, kind: pa.DataType) -> Any:
    if value is None or kind not in (pa.string(), pa.float64()):
        return value
    return value_text(value) if kind == pa.string() else float(value)


def _column(values: np.ndarray, kind: pa.DataType) -> pa.Array:
    if values.ndim == 1:
        return pa.array(values.astype(kind.to_pandas_dtype(), copy=False))
    rows, length, *rest = values.shape
    inner = _column(values.reshape(rows * length, *rest), kind.value_type)
    return pa.ListArray.from_arrays(pa.array(np.arange(rows + 1) * length, pa.int32()), inner, kind)


def to_table(schema: pa.Schema, cell: Cell, start: int, outputs: Outputs) -> pa.Table:
    rows = len(next(iter(outputs.values())))
    arrays = {"replicate": np.arange(start, start + rows), **outputs}
    columns = [
        _column(arrays[field.name], field.type)
        if field.name in arrays
        else pa.repeat(
            pa.scalar(stored_setting(cell.values[field.name], field.type), field.type), rows
        )
        for field in schema
    ]
    return pa.table(columns, schema=schema)


def to_outputs(table: pa.Table) -> dict[str, np.ndarray]:
    """The outputs of one cell's rows, as arrays whose first axis is the replicate."""
    outputs = {}
    for name in output_names(table.schema):
        column, shape = table[name].combine_chunks(), [len(table)]
        while pa.types.is_list(column.type):
            column = column.flatten()
            shape.append(len(column) // max(math.prod(shape), 1))
        outputs[name] = column.to_numpy(zero_copy_only=False).reshape(shape)
    return outputs


def failed_rows(outputs: Outputs) -> np.ndarray:
    """A replicate has failed if any output is NaN or infinite, or if its `ok` is false."""
    sound = [values if name == "ok" else np.isfinite(values) for name, values in outputs.items()]
    return ~np.all([part.all(axis=tuple(range(1, part.ndim))) for part in sound], axis=0)


def first_difference(old: Outputs, new: Outputs, dtype: str) -> str | None:
    """The first value that differs by more than rounding could explain, in words."""
    tolerance = 1e-9 if dtype == "float64" else 1e-4
    for name, before in old.items():
        after = new[name]
        if before.shape != after.shape:
            return f"{name!r} has shape {after.shape[1:]}, not {before.shape[1:]}"
        same = before == after
        if before.dtype.kind == "f":
            finite = np.abs(before[np.isfinite(before)])
            floor = tolerance * np.median(finite) if finite.size else 0
            same = np.isclose(after, before, rtol=tolerance, atol=floor, equal_nan=True)
        if not same.all():
            at = tuple(np.argwhere(~same)[0])
            return f"{name!r} is {after[at]}, not {before[at]}"
    return None
