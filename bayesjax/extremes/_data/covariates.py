"""Which covariates a fit follows, and their values at its points."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.covariates import named_columns, read_input
from bayesjax._data.matching import Points
from bayesjax._data.times import counts_rows, place, read_labels
from bayesjax._runtime.options import flag, one_of
from bayesjax.extremes._core.model import Layout
from bayesjax.extremes._data.years import TIME, as_years

_MAX_SLOPES = 8


def covariate_names(option: str, value: Any) -> tuple[str, ...]:
    names = [] if value is None else [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise TypeError(
            f"{option} takes {TIME!r} or names of columns of covariates, not "
            f"{type(value).__name__}; priors go in prior={{{option!r}: ...}}."
        )
    return tuple(dict.fromkeys(names))


def read_layout(pareto: bool, loc: Any, scale: Any, fixed_dispersion: Any) -> Layout:
    by_loc, by_scale = covariate_names("loc", loc), covariate_names("scale", scale)
    if not flag("fixed_dispersion", fixed_dispersion):
        return Layout(pareto, by_loc, by_scale)
    if pareto:
        raise ValueError("fixed_dispersion is for block maxima; for peaks, give scale and rate.")
    if not by_loc + by_scale or (by_loc and by_scale and set(by_loc) != set(by_scale)):
        raise ValueError(
            "With fixed_dispersion the location and the scale follow the same covariates; name "
            "them once, with scale=."
        )
    return Layout(False, (), by_scale or by_loc, fixed_dispersion=True)


def chosen_columns(covariates: Any, names: tuple[str, ...]) -> dict[str, Any]:
    """Those that are used, apart from time; not yet read."""
    columns = {} if covariates is None else named_columns(covariates)
    if columns and not names:
        raise ValueError("No covariate is used; name them with loc= or scale=.")
    if len(names) > _MAX_SLOPES:
        raise ValueError(f"A fit takes at most {_MAX_SLOPES} slopes, not {len(names)}.")
    if TIME in names and TIME in columns:
        raise ValueError(f"The name {TIME!r} stands for the index; rename that covariate.")
    known = [*columns, TIME]
    return {name: columns[name] for name in names if one_of("covariate", name, known) != TIME}


class Covariates(NamedTuple):
    columns: dict[str, Any]
    labels: pd.Index  # of the whole record
    rows_a_year: float
    warnings: list[str]  # added to as they are read
    first_year: float = 0.0

    def years(self, index: pd.Index) -> np.ndarray:
        return as_years(read_labels(index).stamps, self.rows_a_year, counts_rows(self.labels))

    def at(self, names: Iterable[str], points: Points) -> np.ndarray:
        """Shape (names, observed points)."""
        rows = [self._column(name, points)[points.observed] for name in names]
        return np.reshape(rows, (len(rows), points.observed.sum()))

    def at_labels(self, names: Iterable[str], index: pd.Index) -> np.ndarray:
        return self.at(names, Points(read_labels(index), index, np.ones(len(index), bool)))

    def _column(self, name: str, points: Points) -> np.ndarray:
        index = points.timeline.index
        if name == TIME:
            return self.years(index) - self.first_year if len(index) else np.zeros(0)
        column = self.columns[name]
        unlabelled = isinstance(column, np.ndarray | list)
        if unlabelled and len(index) != len(column) == len(self.labels):
            column = pd.Series(column, self.labels)
        values, found = read_input(f"The covariate {name!r}", column, points)
        if (absent := np.isnan(values) & points.observed).any():
            raise ValueError(
                f"The covariate {name!r} has no finite value at "
                f"{place(index, int(np.argmax(absent)))}; fill it in or drop the row."
            )
        self.warnings.extend(found)
        return values


def independent(rows: Iterable[np.ndarray]) -> bool:
    centred = np.array([row - row.mean() for row in rows])
    ranges = np.ptp(centred, axis=1, keepdims=True)
    return bool(ranges.all()) and np.linalg.matrix_rank(centred / ranges, 1e-8) == len(centred)
