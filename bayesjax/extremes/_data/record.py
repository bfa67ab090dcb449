"""What a fit is given, once checked: block maxima or peaks, their times, and their covariates."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax.extremes._core.censoring import Ranges
from bayesjax.extremes._core.model import Layout
from bayesjax.extremes._data.exceedances import Exceedances


def logarithms(values: Any) -> Any:
    """The lower end of a range may be 0 or less."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(values, 0))


class Arrivals(NamedTuple):
    """The covariates that the rate of peaks follows."""

    names: tuple[str, ...]
    at_peaks: np.ndarray  # (names, peaks)
    watched: np.ndarray  # (names, times with a value)
    years: np.ndarray  # that each of those times stands for


class Record(NamedTuple):
    """The points are the rows of `series`, and then any from before the record."""

    series: pd.Series  # without missing values or `zeros`; for a range, a typical value
    sign: int  # -1 for minima
    per_year: float  # blocks, or the observed rate of peaks
    peaks: Exceedances | None
    layout: Layout
    covariates: np.ndarray  # (slopes, points); time counts from `first_year`
    first_year: float = 0.0
    next_year: float = 0.0
    warnings: tuple[str, ...] = ()  # from reading it
    threshold: float | None = None  # of peaks, before they were rounded
    positive: bool = False  # the model is of the logarithms
    zeros: pd.Series | None = None  # the series with its zeros, if those have their own mass
    resolution: float | None = None
    ranges: Ranges | None = None  # of every point, if any is censored
    history: pd.DataFrame | None = None  # as `read_history` gives it
    arrivals: Arrivals | None = None

    @property
    def points(self) -> int:
        return self.covariates.shape[1]

    @property
    def slope_names(self) -> tuple[str, ...]:
        return self.layout.loc + self.layout.scale

    @property
    def rate_names(self) -> tuple[str, ...]:
        return () if self.arrivals is None else self.arrivals.names

    @property
    def covariate_names(self) -> list[str]:
        return list(dict.fromkeys(self.slope_names + self.rate_names))

    @property
    def noun(self) -> str:
        nouns = ("maxima", "minima") if self.peaks is None else ("peaks", "troughs")
        return nouns[self.sign < 0]

    @property
    def with_zeros(self) -> pd.Series:
        """Every value of the record."""
        return self.series if self.zeros is None else self.zeros

    @property
    def size(self) -> int:
        return len(self.with_zeros)

    @property
    def is_exact(self) -> np.ndarray:
        """Marks the points that enter by their density."""
        ranges = self.ranges
        return np.ones(self.points, bool) if ranges is None else np.equal(*ranges[:2])

    @property
    def exact(self) -> np.ndarray:
        values = self.series if self.ranges is None else self.ranges.lower
        return np.asarray(values)[self.is_exact]

    def transformed(self, values: Any) -> Any:
        """On the scale of the model."""
        return logarithms(values) if self.positive else values

    def modelled(self) -> tuple[np.ndarray, Ranges | None, float | None]:
        """The values, their ranges and the threshold, for `build_model`."""
        values = np.append(self.series, np.full(self.points - len(self.series), np.nan))
        ranges, move = self.ranges, self.transformed
        ranges = ranges and Ranges(move(ranges.lower), move(ranges.upper), ranges.counts)
        return move(values), ranges, None if self.threshold is None else move(self.threshold)

    def log_jacobian(self, unit: Any) -> float:
        """Added to a log-likelihood of standardised values, it gives that in the data's units."""
        logs = np.log(self.exact).sum() if self.positive else 0.0
        return -float(len(self.exact) * np.log(abs(unit)) + logs)
