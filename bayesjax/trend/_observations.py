"""The observations behind a fit, checked, with errors that name the row."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.conforming import conform, plain_numbers
from bayesjax._data.containers import is_dataset
from bayesjax._data.covariates import named_columns, read_input
from bayesjax._data.matching import Points
from bayesjax._data.series import Values, read_series, read_values
from bayesjax._data.steps import following
from bayesjax._data.times import is_numeric, label_text, read_labels
from bayesjax._data.values import is_single
from bayesjax._runtime.warnings import warn


class Observations(NamedTuple):
    values: pd.Series  # NaN where missing, by rising time
    regressors: pd.DataFrame  # on the same index; it may have no columns
    warnings: tuple[str, ...] = ()  # from reading the latest of them

    @property
    def labels(self) -> pd.Index:
        return self.values.index

    def take(self, rows: Any) -> "Observations":
        return Observations(self.values.iloc[rows], self.regressors.iloc[rows])

    def seen(self) -> "Observations":
        missing = np.isnan(self.values.to_numpy())
        return self.take(~missing) if missing.any() else self._replace(warnings=())


def _one_column(y: Any) -> Values:
    is_dict = isinstance(y, Mapping) and not is_dataset(y)
    given = read_values(pd.Series(list(y.values()), list(y)) if is_dict else y)
    if given.values.shape[1:] not in ((), (1,)):
        raise ValueError(
            f"A trend is fitted to one column of values, not shape {given.values.shape}; pick one "
            "and pass others as regressors, or use fit_trend_many for a series a column."
        )
    if not len(given.values):
        raise ValueError("There are no values; give at least one.")
    return given._replace(values=given.values.flatten())


def _columns(regressors: Any, labels: pd.Index, names: list[str] | None) -> dict[str, Any]:
    """`names` are the fit's, if it exists."""
    if regressors is None:
        if names:
            raise ValueError(
                f"The fit uses the regressors {names}, so it needs their values at "
                f"{label_text(labels, 0)}{' and the other times' * (len(labels) > 1)}; "
                "pass them as regressors."
            )
        return {}
    if names == []:
        raise ValueError("The fit was made without regressors; leave them out, or fit again.")
    columns = named_columns(regressors, "regressors", names)
    if absent := [name for name in names or [] if name not in columns]:
        raise ValueError(f"regressors lacks {absent}, which the fit uses; it has {list(columns)}.")
    return {name: columns[name] for name in names or columns}


def _complete(columns: Mapping[str, Any], labels: pd.Index, needed: Any) -> pd.DataFrame:
    for name, column in columns.items():
        if (unusable := np.isnan(column) & needed).any():
            raise ValueError(
                f"The regressor {name!r} is missing or infinite at "
                f"{label_text(labels, int(unusable.argmax()))}; give it a value there, or leave "
                "that time out."
            )
    return pd.DataFrame(dict(columns), labels, list(columns), float)


def future_regressors(regressors: Any, labels: pd.Index, names: list[str]) -> pd.DataFrame:
    """One row a label."""
    columns = _columns(regressors, labels, names)
    points = Points(read_labels(labels), None, np.ones(len(labels), bool))
    for name, given in columns.items():
        columns[name], input_warnings = read_input(f"The regressor {name!r}", given, points)
        warn(*input_warnings)
    return _complete(columns, labels, True)


def _as_labels(index: pd.Index) -> pd.Index:
    """Text becomes dates or numbers. Packed dates stay numbers, and cftime's dates its own."""
    timeline = read_labels(index)
    if not timeline.is_timed:
        if index.inferred_type != "string":
            raise TypeError(f"Times must be numbers or dates, not like {index[0]!r}; convert them.")
        raise ValueError(
            timeline.ambiguity
            or f"Cannot read times like {index[0]!r}; give numbers, or dates like '2006-12-31'."
        )
    if index.inferred_type in ("string", "categorical"):
        try:
            index = pd.to_numeric(index.astype(str))
        except ValueError:
            stamps = timeline.stamps
            index = stamps.to_timestamp() if isinstance(stamps, pd.PeriodIndex) else stamps
    return plain_numbers(index) if is_numeric(index) else index


def _observations(given: Values, times: Any, columns: dict[str, Any]) -> Observations:
    series = read_series(given, times=times, order="times", codes=False, covariates=columns)
    labels = _as_labels(series.index)
    table = _complete(series.inputs.covariates or {}, labels, ~np.isnan(series.values))
    return Observations(
        pd.Series(series.values, labels, name=series.names[0]), table, series.warnings
    )


def read_observations(y: Any, times: Any, regressors: Any) -> Observations:
    columns = {} if regressors is None else named_columns(regressors, "regressors")
    return _observations(_one_column(y), times, columns)


def extend(old: Observations, y: Any, times: Any, regressors: Any) -> Observations:
    """New values may follow the old, or fill a gap or a missing value among them."""
    given = _one_column([y] if is_single(y) else y)._replace(names=[old.values.name])
    if times is None and given.own is None:
        times = following(old.labels, len(given.values), exact=True)
    labels = conform(given.own if times is None else times, old.labels)
    new = _observations(given, labels, _columns(regressors, labels, list(old.regressors)))
    remedy = "give only new times, or bare values to go on from the last"
    if new.labels[0] < old.labels[0]:
        raise ValueError(
            f"The new time {label_text(new.labels, 0)} is before the first, "
            f"{label_text(old.labels, 0)}; {remedy}."
        )
    # Where times already repeat, one that comes again is no sign of a slip.
    if old.labels.is_unique and (taken := new.labels.isin(old.seen().labels)).any():
        repeated = label_text(new.labels, taken.argmax())
        raise ValueError(f"The fit already has a value for {repeated}; {remedy}.")
    kept = old.take(old.values.notna().to_numpy() | ~old.labels.isin(new.labels))
    values = pd.concat([kept.values, new.values]).sort_index(kind="stable")
    table = pd.concat([kept.regressors, new.regressors]).sort_index(kind="stable")
    return Observations(values, table, new.warnings)
