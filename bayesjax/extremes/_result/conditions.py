"""The values of the covariates at which a result is asked for."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.containers import as_pandas
from bayesjax._data.times import counts_rows
from bayesjax._data.values import as_numbers
from bayesjax._runtime.options import one_of, real_number
from bayesjax.extremes._data.record import Record
from bayesjax.extremes._data.years import TIME

# Standard deviations of a covariate, beyond which a line through the data says little.
_FARTHEST = 10


def number_index(years: np.ndarray, name: str | None = None) -> pd.Index:
    whole = (years % 1 == 0).all() and (abs(years) < 2**53).all()
    return pd.Index(years.astype(np.int64) if whole else years, name=name)


def read_conditions(
    at: Any,
    names: list[str],
    next_year: float | None,
    option: str = "at",
    optional: Sequence[str] = (),
) -> dict[str, np.ndarray]:
    """The stated value or values of each covariate, with time as a calendar year."""
    if at is not None and not names:
        raise ValueError(
            f"This fit has no covariates, so {option} has nothing to set; leave it out."
        )
    at = as_pandas(at)
    if isinstance(at, pd.Series) and at.index.inferred_type == "string":
        at = at.to_dict()
    if not isinstance(at, Mapping | pd.DataFrame | None):
        if TIME not in names:
            raise ValueError(
                f"A bare number in {option} is a year, but this fit does not follow {TIME}; name "
                f"the covariates, as in {option}={dict.fromkeys(names, 0.0)}."
            )
        at = {TIME: at}
    given = {TIME: next_year} if TIME in names and next_year is not None else {}
    given |= {} if at is None else {one_of("covariate", key, names): at[key] for key in at}
    if absent := [name for name in names if name not in [*given, *optional]]:
        raise ValueError(
            f"The levels depend on {', '.join(absent)}; state the value, as in "
            f"{option}={dict.fromkeys(absent, 0.0)}."
        )
    if TIME in given:
        for year in np.ravel(np.asarray(given[TIME], object)):
            real_number(f"The year in {option}={{{TIME!r}: ...}}", year)
    values = {name: as_numbers([value]).ravel() for name, value in given.items()}
    for name, value in values.items():
        if not (len(value) and np.isfinite(value).all()):
            raise ValueError(f"{option} needs finite values for {name!r}, not {given[name]!r}.")
    return values


def condition_table(values: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """A row for each of the conditions that were asked about."""
    lengths = {len(value) for value in values.values()} - {1}
    if len(lengths) > 1:
        raise ValueError("Give each covariate one value, or as many as the others have.")
    count = max(lengths, default=1)
    columns = {name: number_index(np.broadcast_to(x, count)) for name, x in values.items()}
    return pd.DataFrame(columns, range(count))


def each_condition(conditions: pd.DataFrame) -> list[dict[str, float] | None]:
    """Each row, as `at` takes it."""
    return [row.to_dict() or None for _, row in conditions.iterrows()]


def by_condition(conditions: pd.DataFrame, tables: list[Any]) -> Any:
    """Of several conditions, the index starts with a level for each covariate."""
    if len(tables) == 1:
        return tables[0]
    keys = list(conditions.itertuples(index=False, name=None))
    return pd.concat(tables, keys=keys, names=list(conditions))


def far_conditions(record: Record, values: Mapping[str, np.ndarray]) -> list[str]:
    """A warning for each value that cannot have been meant, or that the data say little about."""
    seen = dict(zip(record.slope_names, record.covariates, strict=True))
    if record.arrivals is not None:
        seen |= zip(record.rate_names, record.arrivals.watched, strict=True)
    messages = []
    for name, value in values.items():
        known = seen[name] + record.first_year * (name == TIME)
        far = abs(value - known.mean()) > _FARTHEST * known.std()
        labels = record.series.index if record.peaks is None else record.peaks._labels
        undated = name == TIME and (counts_rows(labels) or 0 <= known.min() < 2)
        if undated and (like_years := (value >= 1500) & (value > known.max() + 100)).any():
            messages.append(
                f"The values have no dates, so {TIME} counts the years from the first row, and "
                f"{value[like_years][0]:g} is no calendar year; index the values by year."
            )
        elif far.any():
            messages.append(
                f"{name} {value[far][0]:g} lies far outside the data's {known.min():g} to "
                f"{known.max():g}, so the result rests on a line carried far beyond them."
            )
    return messages
