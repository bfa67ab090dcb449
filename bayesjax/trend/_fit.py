"""The entry points."""

import os
from collections.abc import Mapping
from typing import Any

from bayesjax.trend._basis import read_basis
from bayesjax.trend._observations import read_observations
from bayesjax.trend._posterior import analyse
from bayesjax.trend._result import storage
from bayesjax.trend._result.fit import TrendFit, as_fit
from bayesjax.trend._settings import LOCAL, Settings, read_settings


def fit_trend(
    y: Any,
    *,
    times: Any = None,
    time_unit: str | None = None,
    start: Any = None,
    degree: int | None = 1,
    period: Any = None,
    harmonics: int = 1,
    basis: Any = None,
    regressors: Any = None,
    prior_ranges: Any = None,
    prior_mean: Any = None,
    prior_cov: Any = None,
    noise_variance: float | str | None = None,
    noise_df: float | None = None,
    positive: bool = False,
    clock: str = LOCAL,
) -> TrendFit:
    """Bayesian regression of a series on time: y(t) = Z(t)'B + N(0, σ²) (Lee and Park, 2009).

    With start="auto" it is an average, by evidence, over ways in which a series may move: a
    wandering level, a drift, a damped slope, seasons, outliers, jumps and turns.

    Time t counts from the regime's first label. The coefficients are those of the powers of t,
    the seasonal terms, `basis` and `regressors`, in that order.

    Without a prior, each coefficient is N(0, (10¹⁰ σ)²) once the data and each column are centred
    and scaled. Unknown noise has the prior 1 / σ², and needs a point more than there are
    coefficients. A prior on the coefficients is then weighed against the residuals' variance, and a
    conflict between it and the data does not raise σ. With `noise_variance=v` and `noise_df=d`, σ²
    ~ inverse-gamma(d / 2, d v / 2), and the coefficients' prior covariance is multiplied by σ² / v.

    Labels such as 202401 to 202406, within one year, make months the default `time_unit`. Months
    and years follow the calendar, but have their mean length if the typical step is under a month.

    With `start="auto"`:

    - A season is tried where a cycle has at least 2 steps and the values cover two cycles, or one
      and a half of up to 24 steps. It has up to 84 harmonics if it is a whole number of up to 168
      steps or a week of whole days, and otherwise up to 26.
    - Without a `time_unit`, a `period` that makes sense only in steps counts steps, such as 12 for
      months. In yearly data a repeating lag gets only a note.
    - `noise_variance` describes the noise alone, and rules out logarithms.
    - `positive` slows a fall below the least value, so that it never reaches 0. If a value is 0,
      forecasts below 0 are raised to 0 instead.

    Args:
        y: a list, array, Series, or dict by time. NaN is a missing value.
        times: numbers or dates, in place of the index of `y`.
        time_unit: for dates, "second", "minute", "hour", "day" (default), "week", "month" or
            "year". Slopes and periods are in this unit.
        start: the time when the current regime began; earlier values are not fitted. "auto"
            learns how the series moves and when it changed. "piecewise" takes every regime to be
            a straight line, and averages over their starts.
        degree: of the polynomial; 0 is a level alone, and None leaves even that out.
        period, harmonics: one or several seasons' lengths, and the sine and cosine pairs of each.
            With start="auto" every harmonic is fitted, and `harmonics` are listed among the
            coefficients. It finds the seasons itself, unless `period` is given or is False.
        basis: a function of the array t, or a list or dict of them.
        regressors: a DataFrame or dict, matched by label, or an array with one row a time.
        prior_ranges: (low, high) for each coefficient, or a dict of some by name. Each is a normal
            prior's mean ± 3 sd. A coefficient without one has a weak prior.
        prior_mean, prior_cov: a normal prior, in place of ranges.
        noise_variance: σ², or "earlier" to estimate it from the values before `start`. By default
            it is unknown, and forecasts are Student t.
        noise_df: the points that `noise_variance` is worth. By default a number is certain, and
            "earlier" is worth the earlier fit's degrees of freedom.
        positive: whether the series cannot be negative. A regression is then fitted to the
            logarithms; or, if it has a prior or a value of 0, its forecasts stop at 0.
        clock: "local" makes seasons follow the wall clock over a change to summer time, and count
            only the days on which there are values, such as business days. "elapsed" does neither.

    Raises:
        ValueError, TypeError: naming the value or option that cannot be used.

    >>> import bayesjax as bj
    >>> water = bj.datasets.load("seoul_water")
    >>> fit = fit_trend(water, prior_ranges=[(4.5, 5.5), (-0.5, 0.5)], noise_variance=0.0206)
    >>> fit.forecast([2006]).round(2).to_numpy()
    array([[3.27, 0.31, 2.67, 3.87]])
    """
    data = read_observations(y, times, regressors)
    terms = read_basis(degree, period, harmonics, basis)
    priors = (prior_ranges, prior_mean, prior_cov, noise_variance, noise_df)
    settings = read_settings(
        Settings(terms, time_unit, start, *priors, positive, clock), data.labels
    )
    return as_fit(analyse(data, settings))


def load_trend(
    source: str | os.PathLike[str] | Mapping[str, Any], *, basis: Any = None
) -> TrendFit:
    """A fit from the file that `save` wrote, or from the result of `to_dict`.

    Args:
        basis: the fit's own functions, if it had any, since JSON cannot hold them.
    """
    values, options = storage.read(source, basis)
    return fit_trend(values, **options)
