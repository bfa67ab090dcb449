"""The options of a fit, checked, and its priors as rows of a regression."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.conforming import conform
from bayesjax._data.packed_dates import is_packed, packs_months
from bayesjax._data.steps import TIME_UNITS
from bayesjax._data.times import is_numeric
from bayesjax._runtime.options import one_of, real_number
from bayesjax.trend._basis import Basis

AUTO, PIECEWISE, EARLIER = "auto", "piecewise", "earlier"
LOCAL, ELAPSED = "local", "elapsed"
_SDS_IN_A_RANGE = 6


class Settings(NamedTuple):
    """Priors are plain lists and dicts, as they are stored."""

    basis: Basis
    time_unit: str | None
    start: pd.Index | str | None  # one label, AUTO, PIECEWISE, or None
    prior_ranges: Any
    prior_mean: Any
    prior_cov: Any
    noise_variance: float | str | None
    noise_df: float | None
    positive: bool = False
    clock: str = LOCAL

    @property
    def finds_start(self) -> bool:
        return isinstance(self.start, str)

    @property
    def is_structural(self) -> bool:
        return isinstance(self.start, str) and self.start == AUTO


class PriorRows(NamedTuple):
    """rows @ coefficients ~ N(targets, I). A row of zeros leaves a coefficient's prior weak."""

    rows: Any
    targets: Any


def _finite(name: str, value: Any) -> np.ndarray:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold numbers, not {value!r}.") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite numbers, not {value!r}.")
    return array


def _plain_ranges(ranges: Any) -> Any:
    def plain(pair: Any) -> Any:
        if pair is not None and _finite("prior_ranges", pair).shape != (2,):
            raise ValueError(
                f"prior_ranges takes a (low, high) pair for each coefficient, not {pair!r}."
            )
        return None if pair is None else [float(end) for end in pair]

    if isinstance(ranges, Mapping):
        return {str(name): plain(pair) for name, pair in ranges.items()}
    if not pd.api.types.is_list_like(ranges):
        raise TypeError(f"prior_ranges must be a list or a dict of (low, high), not {ranges!r}.")
    return [plain(pair) for pair in ranges]


def _read_noise(variance: Any, df: Any, start: Any) -> tuple[float | str | None, float | None]:
    if isinstance(variance, str):
        if variance != EARLIER:
            raise ValueError(f"noise_variance must be a number or {EARLIER!r}, not {variance!r}.")
        if not isinstance(start, pd.Index):
            raise ValueError(
                f"noise_variance={EARLIER!r} needs start, the time when the current regime began."
            )
    elif variance is not None:
        variance = real_number("noise_variance", variance, positive=True)
    elif df is not None:
        raise ValueError("noise_df says how sure noise_variance is; give both, or neither.")
    if df is not None:
        df = real_number("noise_df", df, positive=True, finite=False)
        if isinstance(start, str) and df < 2:
            raise ValueError(f"With start={start!r}, noise_df must be at least 2, not {df:g}.")
    return variance, df


def read_settings(given: Settings, labels: pd.Index) -> Settings:
    """From the user's own values in every field but `basis`."""
    basis, unit, start, ranges, mean, cov, variance, df, positive, clock = given
    if not isinstance(positive, bool | np.bool_):
        raise TypeError(f"positive must be True or False, not {positive!r}.")
    if unit is not None:
        one_of("time_unit", unit, TIME_UNITS)
        if is_numeric(labels) and not is_packed(labels):
            raise ValueError("time_unit is for dates, but these times are numbers; leave it out.")
        if isinstance(labels, pd.TimedeltaIndex) and unit in ("month", "year"):
            raise ValueError(f"Durations have no calendar, so time_unit cannot be {unit!r}.")
    elif packs_months(labels) and labels[0] // 100 == labels[-1] // 100:
        unit = "month"  # within one year they count months, and may be a plain counter
    if ranges is not None and (mean is not None or cov is not None):
        raise ValueError("Give prior_ranges, or prior_mean with prior_cov, but not both.")
    if (mean is None) != (cov is None):
        raise ValueError("prior_mean and prior_cov go together; give both.")
    if isinstance(start, str) and start in (AUTO, PIECEWISE):
        if positive and start == PIECEWISE:
            raise ValueError(f"start={start!r} cannot keep forecasts positive; use start={AUTO!r}.")
        if basis.degree != 1:
            raise ValueError(f"start={start!r} follows a level and a slope; leave degree at 1.")
        if ranges is not None or mean is not None:
            raise ValueError(
                f"start={start!r} scales each regime's prior to the data; leave out the prior, or "
                "give the time when the regime that it describes began as start."
            )
    elif pd.api.types.is_list_like(start):
        raise TypeError(f"start must be one time or {AUTO!r}, not {start!r}.")
    elif start is not None:
        start = conform(start, labels)
    return Settings(
        basis,
        unit,
        start,
        None if ranges is None else _plain_ranges(ranges),
        None if mean is None else _finite("prior_mean", mean).tolist(),
        None if cov is None else _finite("prior_cov", cov).tolist(),
        *_read_noise(variance, df, start),
        bool(positive),
        one_of("clock", clock, (LOCAL, ELAPSED)),
    )


def _rows_from_ranges(ranges: Any, names: list[str]) -> PriorRows:
    if isinstance(ranges, dict):
        for name in ranges:
            one_of("coefficient", name, names)
        ranges = [ranges.get(name) for name in names]
    if len(ranges) != len(names):
        raise ValueError(
            f"prior_ranges has {len(ranges)} range(s), but the coefficients are {names}; give one "
            "for each, or a dict of some."
        )
    weights, middles = np.zeros(len(names)), np.zeros(len(names))
    for at, (name, pair) in enumerate(zip(names, ranges, strict=True)):
        if pair is None:
            continue
        low, high = pair
        if low >= high:
            raise ValueError(
                f"The prior range for {name!r}, ({low:g}, {high:g}), is "
                f"{'empty' if low == high else 'reversed'}; give (low, high) with low < high."
            )
        weights[at], middles[at] = _SDS_IN_A_RANGE / (high - low), (low + high) / 2
    return PriorRows(np.diag(weights), weights * middles)


def prior_rows(settings: Settings, names: list[str]) -> PriorRows:
    if settings.prior_mean is None:
        ranges = settings.prior_ranges
        return _rows_from_ranges({} if ranges is None else ranges, names)
    mean, cov = np.atleast_1d(settings.prior_mean), np.atleast_1d(settings.prior_cov)
    cov = np.diag(cov) if cov.ndim == 1 else cov
    if mean.shape != (len(names),) or cov.shape != mean.shape * 2:
        raise ValueError(
            f"prior_mean and prior_cov have shapes {mean.shape} and {cov.shape}, but the "
            f"coefficients are {names}."
        )
    if (np.diag(cov) <= 0).any():
        name = names[np.argmax(np.diag(cov) <= 0)]
        raise ValueError(f"The variance of {name!r} in prior_cov must be positive.")
    sds = np.sqrt(np.diag(cov))
    correlation = cov / sds / sds[:, None]
    if not np.allclose(correlation, correlation.T) or np.linalg.eigvalsh(correlation)[0] < 1e-14:
        raise ValueError("prior_cov must be symmetric and positive definite; check its entries.")
    rows = np.linalg.inv(np.linalg.cholesky(correlation)) / sds
    return PriorRows(rows, rows @ mean)
