"""From what users hand over to float64 arrays and labels, or to an error that names the cause."""

from typing import Any, TypeVar, cast

import numpy as np
from jax import Array

from bayesjax._data import series as shared
from bayesjax._data.series import LabelledSeries, Order, read_values, require_finite
from bayesjax.changepoint._exact.driver import ties
from bayesjax.families import Family
from bayesjax.families._contract import Series

Values = TypeVar("Values", bound=Any)


def fit_columns(values: Values, family: Family) -> Values:
    """Give a series the number of axes that the family takes."""
    if values.ndim not in (1, 2) or 0 in values.shape[1:]:
        raise ValueError(
            f"A series has shape (points,) or (points, columns), not {values.shape}; "
            "use detect_many for a batch."
        )
    if family.columns == "several":
        return values[:, None] if values.ndim == 1 else values
    if values.ndim == 2 and values.shape[1] == 1:
        return values[:, 0]
    if values.ndim == 2 and family.columns == "one":
        raise ValueError(
            f"The {family.name} family takes one column, not {values.shape[1]}; pick one, or use "
            "the 'multivariate_normal' family, or detect_many for one series a row."
        )
    return values


def order_for(family: Family) -> Order:
    if family.periods:
        counts_days = any(period == 7 or period >= 360 for period in family.periods)
        return "steps" if counts_days else "workdays"
    return "times" if family.uses_times else "rows"


def read_series(data: Any, family: Family, times: Any = None, **inputs: Any) -> LabelledSeries:
    """`inputs` are `covariates`, `trials` and `exposure`."""
    given = read_values(data)
    given = given._replace(values=fit_columns(given.values, family))
    series = shared.read_series(given, times=times, order=order_for(family), **inputs)
    family.require_inputs(series.inputs)
    return series


def as_series(series: LabelledSeries) -> Series:
    """For an engine: not yet padded, and in NumPy arrays."""
    return Series.of(series.values, series.times, series.inputs, ties(series.times))


def require_supported(series: LabelledSeries, family: Family) -> None:
    table = series.values.reshape(len(series.values), -1)
    require_finite(table, series.index)
    if (unsupported := family.unsupported(cast(Array, series.values), series.inputs)).any():
        row, column = np.argwhere(unsupported.reshape(table.shape))[0]
        value = repr(float(table[row, column])).removesuffix(".0")
        if (sizes := series.inputs.sizes) is not None:
            value += f" with {series.inputs.given[-1]} {sizes[row]:.15g}"
        raise ValueError(
            f"The value at {series.place(row)} is {value}, but the {family.name} family needs "
            f"{family.support}."
        )


def check_values(series: LabelledSeries, family: Family) -> None:
    require_supported(series, family)
    if not series.observed.any():
        missing = (
            "Every value is missing" if np.isnan(series.values).all() else "No row is complete"
        )
        raise ValueError(f"{missing}, so there is nothing to analyse; check the column.")
    family.require_analysable(as_series(series))


def explain_failure(series: LabelledSeries, family: Family) -> str:
    """Why a series that passed `check_values` has no finite evidence."""
    rows = family.impossible_rows(series.values)
    if len(rows):
        return (
            f"The log-density is not finite at {series.place(rows[0])}, whose value is "
            f"{series.values[rows[0]]}; check the value, the density and the priors."
        )
    return (
        "No allowed segmentation has a finite, non-zero likelihood; check that the family and "
        "its priors suit the data's range, or allow more changes."
    )
