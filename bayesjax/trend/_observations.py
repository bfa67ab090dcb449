"""The observations behind a fit, checked, with errors that name the row."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.containers import as_pandas
from bayesjax._data.times import label_text
from bayesjax._data.values import as_numbers
from bayesjax.trend._times import conform, following, read_labels


class Observations(NamedTuple):
    values: pd.Series  # NaN where missing, by rising time
    regressors: pd.DataFrame  # on the same index; it may have no columns

    @property
    def labels(self) -> pd.Index:
        return self.values.index

    def take(self, rows: Any) -> "Observations":
        return Observations(self.values.iloc[rows], self.regressors.iloc[rows])

    def seen(self) -> "Observations":
        return self.take(self.values.notna().to_numpy())


def _values_and_labels(y: Any, times: Any) -> tuple[np.ndarray, Any, Any]:
    y = as_pandas(y)
    if isinstance(y, Mapping):
        y = pd.Series(list(y.values()), list(y))
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    values = as_numbers(y)
    if values.ndim == 0 or values.shape[1:] not in ((), (1,)):
        raise ValueError(
            f"A trend is fitted to one column of values, not shape {values.shape}; pick one and "
            "pass others as regressors, or map bayesjax.trend.Regression over a batch."
        )
    if not len(values):
        raise ValueError("There are no values; give at least one.")
    if times is None and isinstance(y, pd.Series):
        times = y.index
    return values.flatten(), times, getattr(y, "name", None)


def _as_table(regressors: Any, names: list[str] | None) -> pd.DataFrame:
    """Columns with no names take `names`, if there are as many."""
    regressors = as_pandas(regressors)
    if isinstance(regressors, pd.Series) and regressors.name is not None:
        regressors = regressors.to_frame()
    if isinstance(regressors, Mapping):
        scalars = all(np.ndim(column) == 0 for column in regressors.values())
        try:
            regressors = pd.DataFrame([regressors] if scalars else regressors)
        except ValueError:
            raise ValueError("The regressors differ in length; give one value a time.") from None
    if isinstance(regressors, pd.DataFrame):
        table = regressors.rename(columns=str)
        if table.columns.has_duplicates:
            raise ValueError(f"Regressors' names must differ, but they are {list(table)}.")
        return table
    array = as_numbers(regressors)
    if array.ndim not in (1, 2):
        raise ValueError(f"regressors must have shape (times, columns), not {array.shape}.")
    table = pd.DataFrame(array, regressors.index if isinstance(regressors, pd.Series) else None)
    if names is None:
        names = [f"x{column}" for column in table]
    if len(names) != table.shape[1]:
        raise ValueError(f"regressors has {table.shape[1]} column(s), but the fit uses {names}.")
    return table.set_axis(names, axis=1)


def _align(table: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
    """By label, unless the table's index only counts its rows."""
    if table.index.equals(pd.RangeIndex(len(table))):
        if len(table) == len(labels):
            return table.set_axis(labels)
        if not labels.isin(table.index).all():
            raise ValueError(
                f"regressors has {len(table)} row(s) for {len(labels)} time(s); give one row a "
                "time, or index the rows by time."
            )
    table = table.set_axis(conform(table.index, labels))
    if table.index.has_duplicates:
        repeated = label_text(table.index, table.index.duplicated().argmax())
        raise ValueError(f"regressors has several rows for {repeated}; keep one.")
    return table.reindex(labels)


def read_regressors(
    regressors: Any, labels: pd.Index, names: list[str] | None, needed: Any = True
) -> pd.DataFrame:
    """One row a label. `names` are the fit's, if it exists; `needed` marks rows to be complete."""
    if regressors is None:
        if names:
            raise ValueError(
                f"The fit uses the regressors {names}, so it needs their values at "
                f"{label_text(labels, 0)}{' and the other times' * (len(labels) > 1)}; "
                "pass them as regressors."
            )
        return pd.DataFrame(index=labels, columns=[], dtype=float)
    if names == []:
        raise ValueError("The fit was made without regressors; leave them out, or fit again.")
    table = _as_table(regressors, names)
    if absent := [name for name in names or [] if name not in table]:
        raise ValueError(f"regressors lacks {absent}, which the fit uses; it has {list(table)}.")
    table = _align(table[names or list(table)], labels)
    numbers = as_numbers(table)
    unusable = np.isinf(numbers) | (np.isnan(numbers) & np.reshape(needed, (-1, 1)))
    if unusable.any():
        row, column = np.argwhere(unusable)[0]
        raise ValueError(
            f"The regressor {table.columns[column]!r} is missing or infinite at "
            f"{label_text(labels, row)}; give it a value there, or leave that time out."
        )
    return pd.DataFrame(numbers, labels, table.columns, copy=True)


def require_rising(labels: pd.Index) -> None:
    if (stalled := np.asarray(labels[1:] <= labels[:-1])).any():
        row = int(stalled.argmax()) + 1
        raise ValueError(
            f"Times must rise, but row {row} ({label_text(labels, row)}) follows "
            f"{label_text(labels, row - 1)}; sort by time, and merge rows that share one."
        )


def _checked(
    values: pd.Series, labels: pd.Index, regressors: Any, names: list[str] | None
) -> Observations:
    if len(labels) != len(values):
        raise ValueError(f"times has {len(labels)} entries, but there are {len(values)} values.")
    require_rising(labels)
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise ValueError(
            f"The value at row {row} ({label_text(labels, row)}) is {values[row]}; replace it "
            "with a number, or with NaN if it is missing."
        )
    table = read_regressors(regressors, labels, names, values.notna().to_numpy())
    return Observations(values.set_axis(labels), table)


def read_observations(y: Any, times: Any, regressors: Any) -> Observations:
    values, times, name = _values_and_labels(y, times)
    labels = pd.RangeIndex(len(values)) if times is None else read_labels(times)
    named = pd.Series(values, name="value" if name is None else str(name))
    return _checked(named, labels, regressors, None)


def extend(old: Observations, y: Any, times: Any, regressors: Any) -> Observations:
    """New values may follow the old, or fill a gap or a missing value among them."""
    y = as_pandas(y)
    values, times, _ = _values_and_labels(y if pd.api.types.is_list_like(y) else [y], times)
    if times is None:
        times = following(old.labels, len(values), exact=True)
    named = pd.Series(values, name=old.values.name)
    new = _checked(named, conform(times, old.labels), regressors, list(old.regressors))
    remedy = "give only new times, or bare values to go on from the last"
    if new.labels[0] < old.labels[0]:
        raise ValueError(
            f"The new time {label_text(new.labels, 0)} is before the first, "
            f"{label_text(old.labels, 0)}; {remedy}."
        )
    if (taken := new.labels.isin(old.seen().labels)).any():
        repeated = label_text(new.labels, taken.argmax())
        raise ValueError(f"The fit already has a value for {repeated}; {remedy}.")
    kept = old.take(~old.labels.isin(new.labels))
    return Observations(*(pd.concat(parts).sort_index() for parts in zip(kept, new, strict=True)))
