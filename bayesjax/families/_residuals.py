"""Host-side checks of what is left over within the fitted segments."""

import itertools
from typing import NamedTuple

import numpy as np


class SegmentFit(NamedTuple):
    """One segment's data and the posterior medians of its parameters."""

    values: np.ndarray  # (points, columns), NaN where missing
    times: np.ndarray
    parameters: dict[str, float]

    @property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.values).any(axis=1)

    def residuals(self, *, detrend: bool) -> tuple[np.ndarray, np.ndarray]:
        """Least-squares residuals scaled to unit size (NaN where there are none), and that size."""
        scaled = np.full(self.values.shape, np.nan)
        values = self.values[self.observed]
        if len(values) < 4:
            return scaled, np.zeros(self.values.shape[1])
        unit = np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
        left = values / unit - (values / unit).mean(axis=0)
        if detrend:
            times = self.times[self.observed] - self.times[self.observed].mean()
            times /= np.abs(times).max()
            left -= np.outer(times, times @ left / (times @ times))
        size = left.std(axis=0)
        size[size < 1e-14] = 0  # rounding, not noise
        scaled[self.observed] = left / np.where(size > 0, size, np.nan)
        return scaled, size * unit


def residual_autocorrelation(fits: list[SegmentFit], *, detrend: bool) -> float | None:
    """The lag-1 autocorrelation within segments, if it is strong in any column."""
    residuals = [fit.residuals(detrend=detrend)[0] for fit in fits]
    products = np.concatenate([part[1:] * part[:-1] for part in residuals])
    pairs = np.maximum(np.sum(~np.isnan(products), axis=0), 1)
    correlations = np.nansum(products, axis=0) / pairs
    strong = correlations > np.maximum(0.3, 3 / np.sqrt(pairs))
    return min(correlations[strong].max(), 1) if strong.any() else None


def _memory_explains_changes(fits: list[SegmentFit], *, detrend: bool) -> bool:
    """Whether one AR(1) process, with no change, fits some column about as well as the segments.

    Short segments absorb much of a memory, so their residuals alone can look independent.
    """
    if not all(a.observed[-1] and b.observed[0] for a, b in itertools.pairwise(fits)):
        return False  # a jump across a gap would cost the AR(1) process nothing
    values = np.concatenate([fit.values for fit in fits])
    whole, unit = SegmentFit(values, np.zeros(len(values)), {}).residuals(detrend=False)
    products = whole[1:] * whole[:-1]
    pairs = np.maximum(np.sum(~np.isnan(products), axis=0), 1)
    memory = np.nansum(products, axis=0) / pairs
    innovations = np.vstack([np.full_like(memory, np.nan), whole[1:] - memory * whole[:-1]])

    advantage = np.zeros_like(memory)  # of the segments, in log-likelihood
    parts = np.split(innovations, np.cumsum([len(fit.values) for fit in fits])[:-1])
    for fit, part in zip(fits, parts, strict=True):
        count = np.sum(~np.isnan(part), axis=0)
        if fit.observed.sum() >= 4:
            one_step = unit * np.sqrt(np.nansum(part**2, axis=0) / np.maximum(count, 1))
            with np.errstate(divide="ignore", invalid="ignore"):
                advantage += count * np.log(one_step / fit.residuals(detrend=detrend)[1])
    affordable = (len(fits) - 1) * 1.5 * np.log(len(values))  # BIC, at three numbers a change
    return bool(np.any((memory > np.maximum(0.5, 3 / np.sqrt(pairs))) & (advantage < affordable)))


def autocorrelation_warnings(fits: list[SegmentFit], *, detrend: bool) -> list[str]:
    if (correlation := residual_autocorrelation(fits, detrend=detrend)) is not None:
        return [
            f"Neighbouring points within segments are correlated (lag-1 autocorrelation "
            f"{correlation:.2f}). Either changes were missed, or the noise has memory, which this "
            "family can mistake for changes and the 'autoregressive' family allows for."
        ]
    if len(fits) > 1 and _memory_explains_changes(fits, detrend=detrend):
        return [
            "Neighbouring points are correlated, and noise with memory would fit about as well "
            "as these changes; check them with the 'autoregressive' family."
        ]
    return []
