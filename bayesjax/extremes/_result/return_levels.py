"""From draws of the parameters to the predictive and the return levels for a stated time."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.values import as_numbers
from bayesjax._math.mixtures import interval_probs, weighted_quantiles
from bayesjax._runtime.options import flag, real_number
from bayesjax.extremes._core.model import Units, at_covariates
from bayesjax.extremes._data.record import Record
from bayesjax.extremes._data.years import TIME
from bayesjax.extremes._result.conditions import number_index, read_conditions
from bayesjax.extremes._result.frequency import Frequency
from bayesjax.extremes._result.predictive import Predictive

_MAX_YEARS = 500
_MAX_PERIOD = 1e12
# Over this share of a period, the chance of passing a level is the expected number of times.
MOMENT = 1e-9


def read_periods(periods: Any, mean_recurrence: bool = False) -> np.ndarray:
    try:
        years = as_numbers([periods]).ravel()
    except (TypeError, ValueError):
        raise TypeError(f"Return periods are numbers of years, not {periods!r}.") from None
    least = 0 if flag("mean_recurrence", mean_recurrence) else 1
    impossible = ~((years > least) & (years <= _MAX_PERIOD))
    if impossible.any() or not len(years):
        raise ValueError(
            f"A return period must be more than {least} year (and at most {_MAX_PERIOD:g}), not "
            f"{years[impossible][:1].tolist()}."
            + " It is the inverse of a yearly probability, unless you give mean_recurrence=True "
            "(--mean-recurrence)." * least
        )
    return years


def median_and_ends(rows: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """For each row of weighted draws: the median, and the equal-tailed interval."""
    with np.errstate(divide="ignore"):
        log_weights = np.broadcast_to(np.log(weights), rows.shape)
    return weighted_quantiles(rows, log_weights, interval_probs(level))


class Forecaster(NamedTuple):
    record: Record
    units: Units
    theta: np.ndarray
    weights: np.ndarray
    frequency: Frequency

    def resampled(self, count: int) -> "Forecaster":
        """With a few equally weighted draws."""
        picked = np.random.default_rng(0).choice(len(self.weights), count, p=self.weights)
        own = {name: getattr(self.frequency, name) for name in ("rate", "slopes", "zero")}
        own = {name: draws[..., picked] for name, draws in own.items() if np.ndim(draws)}
        frequency, weights = self.frequency._replace(**own), np.full(count, 1 / count)
        return self._replace(theta=self.theta[:, picked], weights=weights, frequency=frequency)

    def conditions(self, at: Any) -> dict[str, np.ndarray]:
        return read_conditions(at, self.record.covariate_names, self.record.next_year)

    def _covariates(self, at: Any, years: float | None) -> np.ndarray:
        """Shape (slopes, stretches), with the rate's last: one a year if anything moves."""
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
        for name, value in values.items():
            if len(value) not in (1, stretches):
                raise ValueError(
                    f"at has {len(value)} values of {name!r}; give one, or one for each year."
                )
        if TIME in values:
            steps = np.arange(stretches) * (len(values[TIME]) == 1)
            values[TIME] = values[TIME] - self.record.first_year + steps
        names = self.record.slope_names + self.record.rate_names
        rows = [np.broadcast_to(values[name], stretches) for name in names]
        return np.reshape(rows, (len(rows), stretches))

    def parameters(self, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The standardised location and scale, each of shape (columns of covariates, draws)."""
        with np.errstate(over="ignore"):
            loc, scale = at_covariates(self.theta, self.units, self.record.layout, covariates)
        if not (np.isfinite(scale).all() and scale.all()):
            raise ValueError("The scale overflows that far from the data; check the values in at.")
        return loc, scale

    def of_blocks(self, covariates: np.ndarray, subject: str = "") -> Predictive:
        """Of one block or one peak, with a stretch for each column of the sizes' covariates."""
        loc, scale = self.parameters(covariates)
        return Predictive(
            _loc=loc,
            _scale=scale,
            _shape=self.theta[2],
            _count=1.0 if self.record.peaks is None else None,
            _weights=self.weights,
            _centre=float(self.units.centre),
            _unit=float(self.units.unit),
            _subject=subject,
            _logarithmic=self.record.positive,
            _zero=self.frequency.zero,
        )

    def predictive(self, years: float | None, at: Any) -> Predictive:
        record = self.record
        years = None if years is None else real_number("years", years, positive=True)
        of_sizes, of_rate = np.split(self._covariates(at, years), [len(record.slope_names)])
        if years is None:
            one = "block" if record.peaks is None else record.noun[:-1]
            return self.of_blocks(of_sizes, f"the next {one}")
        subject = f"the {'maximum' if record.sign > 0 else 'minimum'} over {years:g} year(s)"
        count = self.frequency.rates(of_rate) * years / of_sizes.shape[1]
        return replace(self.of_blocks(of_sizes, subject), _count=count)

    def typical_rate(self, at: Any) -> float:
        if self.record.arrivals is None:
            return self.record.per_year
        return float(np.median(self.predictive(1, at)._count))

    def spans(
        self, years: np.ndarray, at: Any, mean_recurrence: bool
    ) -> list[tuple[Predictive, float]]:
        """For each period: a predictive, and the chance with which it passes that level."""
        yearly = self.predictive(1, at)
        if self.record.peaks is not None:
            rate = self.typical_rate(at)
            shortest = 1 / rate if mean_recurrence else -1 / np.expm1(-rate)
            if years.min() < shortest:
                raise ValueError(
                    f"The threshold itself is passed once in {shortest:.3g} years, so the "
                    f"{years.min():g}-year level lies outside the model; choose a milder threshold."
                )
        if mean_recurrence:
            return [(replace(yearly, _count=yearly._count * y * MOMENT), MOMENT) for y in years]
        return [(yearly, 1 / period) for period in years]

    def levels(self, years: np.ndarray, at: Any, level: float, recurrence: bool) -> pd.DataFrame:
        spans = self.spans(years, at, recurrence)
        ends = median_and_ends(np.array([level_draws(*s) for s in spans]), self.weights, level)
        table = pd.DataFrame(ends, number_index(years, "period"), ["median", "lower", "upper"])
        with np.errstate(all="ignore"):
            return table.assign(predictive=[of._user(of._solve(p, True)) for of, p in spans])


def level_draws(predictive: Predictive, chance: float) -> np.ndarray:
    """Each draw's level that is passed with this chance."""
    return predictive._user(predictive._draw_quantiles(chance)[0])
