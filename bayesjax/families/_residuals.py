"""Host-side checks of what is left over within the fitted segments."""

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


def autocorrelation_warnings(fits: list[SegmentFit], *, detrend: bool) -> list[str]:
    residuals = [fit.residuals(detrend=detrend)[0] for fit in fits]
    products = np.concatenate([part[1:] * part[:-1] for part in residuals])
    pairs = np.maximum(np.sum(~np.isnan(products), axis=0), 1)
    correlations = np.nansum(products, axis=0) / pairs
    strong = correlations > np.maximum(0.3, 3 / np.sqrt(pairs))
    if not strong.any():
        return []
    return [
        f"Neighbouring points within segments are correlated (lag-1 autocorrelation "
        f"{min(correlations[strong].max(), 1):.2f}). Either changes were missed, or the noise has "
        "memory, which this family can mistake for changes and 'autoregressive' allows for."
    ]
