"""From draws of the parameters to the predictive and the return levels for a stated time."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.values import as_numbers
from bayesjax._runtime.options import one_of, real_number
from bayesjax.extremes._core.model import Units
from bayesjax.extremes._data.record import TIME, Record
from bayesjax.extremes._result.predictive import Predictive

_MAX_YEARS = 500
_MAX_PERIOD = 1e12


def read_periods(periods: Any) -> np.ndarray:
    try:
        years = as_numbers([periods]).ravel()
    except (TypeError, ValueError):
        raise TypeError(f"Return periods are numbers of years, not {periods!r}.") from None
    impossible = ~((years > 1) & (years <= _MAX_PERIOD))
    if impossible.any() or not len(years):
        raise ValueError(
            "A return period is the inverse of a yearly probability, so it must be more than 1 "
            f"year (and at most {_MAX_PERIOD:g}), not {years[impossible][:1].tolist()}."
        )
    return years


def period_index(years: np.ndarray) -> pd.Index:
    return pd.Index(years.astype(np.int64) if (years % 1 == 0).all() else years, name="period")


class Forecaster(NamedTuple):
    record: Record
    units: Units
    theta: np.ndarray
    weights: np.ndarray
    rate: Any  # blocks a year, or for each draw the peaks a year

    def conditions(self, at: Any) -> dict[str, np.ndarray]:
        """The stated value or values of each covariate, with time as a calendar year."""
        names = list(dict.fromkeys(self.record.slope_names))
        if at is not None and not names:
            raise ValueError("This fit has no covariates, so at has nothing to set; leave it out.")
        if not isinstance(at, Mapping | pd.DataFrame | None):
            if TIME not in names:
                raise ValueError(
                    f"A bare number in at is a year, but this fit does not follow {TIME}; name "
                    f"the covariates, as in at={dict.fromkeys(names, 0.0)}."
                )
            at = {TIME: at}
        given = {TIME: self.record.next_year} if TIME in names else {}
        given |= {} if at is None else {one_of("covariate", key, names): at[key] for key in at}
        if absent := [name for name in names if name not in given]:
            raise ValueError(
                f"The levels depend on {', '.join(absent)}; state the value, as in "
                f"at={dict.fromkeys(absent, 0.0)}."
            )
        if TIME in given:
            given[TIME] = real_number(f"The year in at={{{TIME!r}: ...}}", given[TIME])
        values = {name: as_numbers([value]).ravel() for name, value in given.items()}
        for name, value in values.items():
            if not np.isfinite(value).all():
                raise ValueError(f"at needs finite values for {name!r}, not {given[name]!r}.")
        return values

    def _covariates(self, at: Any, years: float | None) -> np.ndarray:
        """Shape (slopes, stretches): one stretch, or one a year if anything moves."""
        values = self.conditions(at)
        if years not in (None, 1) and (TIME in values or any(len(v) > 1 for v in values.values())):
            if years is None or years % 1 or years > _MAX_YEARS:
                raise ValueError(
                    f"With covariates that move, years must be a whole number up to {_MAX_YEARS}, "
                    f"not {years:g}."
                )
            stretches = int(years)
        else:
            stretches = 1
        if TIME in values:
            values[TIME] = values[TIME] - self.record.first_year + np.arange(stretches)
        for name, value in values.items():
            if len(value) not in (1, stretches):
                raise ValueError(
                    f"at has {len(value)} values of {name!r}; give one, or one for each year."
                )
        rows = [np.broadcast_to(values[name], stretches) for name in self.record.slope_names]
        return np.reshape(rows, (len(rows), stretches))

    def parameters(self, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The standardised location and scale, each of shape (columns of covariates, draws)."""
        layout = self.record.layout
        design = (covariates.T - self.units.means) / self.units.spreads
        pairs = zip(layout.split(design.T), layout.split(self.theta[3:]), strict=True)
        shift, stretch = (columns.T @ slopes for columns, slopes in pairs)
        with np.errstate(over="ignore"):
            scale = np.exp(self.theta[1] + stretch)
        if not (np.isfinite(scale).all() and scale.all()):
            raise ValueError("The scale overflows that far from the data; check the values in at.")
        return self.theta[0] + shift, scale

    def predictive(self, years: float | None, at: Any) -> Predictive:
        record = self.record
        if years is None:
            count = 1.0 if record.peaks is None else None
            subject = "the next block" if record.peaks is None else f"the next {record.noun[:-1]}"
        else:
            years = real_number("years", years, positive=True)
            subject = f"the {'maximum' if record.sign > 0 else 'minimum'} over {years:g} year(s)"
        loc, scale = self.parameters(self._covariates(at, years))
        if years is not None:
            count = self.rate * years / len(loc)
        return Predictive(
            _loc=loc,
            _scale=scale,
            _shape=self.theta[2],
            _count=count,
            _weights=self.weights,
            _centre=float(self.units.centre),
            _unit=float(self.units.unit),
            _subject=subject,
        )

    def periods(self, periods: Any) -> np.ndarray:
        """Checked, also against falling short of a threshold."""
        years = read_periods(periods)
        shortest = -1 / np.expm1(-self.record.per_year)
        if self.record.peaks is not None and years.min() < shortest:
            raise ValueError(
                f"The threshold itself is passed once in {shortest:.3g} years, so the "
                f"{years.min():g}-year level lies outside the model; choose a milder threshold."
            )
        return years


def level_draws(yearly: Predictive, period: float) -> np.ndarray:
    """Each draw's level that one year in `period` passes."""
    return yearly._user(yearly._draw_quantiles(1 / period)[0])


def predictive_level(yearly: Predictive, period: float) -> float:
    with np.errstate(all="ignore"):
        return yearly._user(yearly._solve(1 / period, True))
