"""Statistics of one output, gathered chunk by chunk, with their Monte Carlo errors."""

import numpy as np


def _rate(name: str, hits: np.ndarray, count: np.ndarray) -> dict[str, np.ndarray]:
    share = hits / count
    return {name: share, f"{name}_se": np.sqrt(share * (1 - share) / count)}


class Moments:
    """Each element of an array output is treated apart. A truth of NaN is unknown."""

    def __init__(self, truth: np.ndarray, within: float | None) -> None:
        self.truth, self.within = truth, within
        self.count = 0
        self._origin = np.zeros(truth.shape)
        self._power_sums = np.zeros((4, *truth.shape))
        self._lowest, self._highest = np.full((2, *truth.shape), np.nan)
        self._hits = np.zeros(truth.shape)
        self._covered: np.ndarray | None = None

    def add(self, values: np.ndarray, interval: tuple[np.ndarray, np.ndarray] | None) -> None:
        if interval is not None:
            lower, upper = interval
            covered = ((lower <= self.truth) & (self.truth <= upper)).sum(axis=0)
            self._covered = covered if self._covered is None else self._covered + covered
        if not len(values):
            return
        values = values.astype(float)
        if not self.count:
            # Powers are taken about a central value, so that a large offset cancels nothing.
            self._origin = np.median(values, axis=0)
        self.count += len(values)
        offsets = power = values - self._origin
        with np.errstate(over="ignore", invalid="ignore"):
            for order in range(4):
                self._power_sums[order] += power.sum(axis=0)
                power = power * offsets
        self._lowest = np.fmin(self._lowest, values.min(axis=0))
        self._highest = np.fmax(self._highest, values.max(axis=0))
        if self.within is not None:
            self._hits += (np.abs(values - self.truth) <= self.within).sum(axis=0)

    @np.errstate(all="ignore")
    def statistics(self) -> dict[str, np.ndarray]:
        """Too few replicates give NaN. A statistic that does not apply is left out."""
        n = np.float64(self.count or np.nan)
        shift, raw2, raw3, raw4 = self._power_sums / n
        second = np.maximum(raw2 - shift**2, 0)
        third = raw3 - 3 * shift * raw2 + 2 * shift**3
        fourth = raw4 - 4 * shift * raw3 + 6 * shift**2 * raw2 - 3 * shift**4
        variance = second * n / (n - 1)
        mean_se = np.sqrt(variance / n)
        found = {
            "mean": self._origin + shift,
            "mean_se": mean_se,
            "variance": variance,
            "variance_se": np.sqrt(np.maximum(fourth - variance**2 * (n - 3) / (n - 1), 0) / n),
            "min": self._lowest,
            "max": self._highest,
        }
        if np.isnan(self.truth).all():
            return found
        bias = self._origin - self.truth + shift
        spread = fourth + 4 * bias * third + 4 * bias**2 * second - second**2
        found |= {
            "truth": self.truth,
            "bias": bias,
            "bias_se": mean_se + 0 * bias,
            "mse": second + bias**2,
            "mse_se": np.sqrt(np.maximum(spread, 0) / (n - 1)),
        }
        known = np.where(np.isnan(self.truth), np.nan, n)
        if self._covered is not None:
            found |= _rate("coverage", self._covered, known)
        if self.within is not None:
            found |= _rate("hit_rate", self._hits, known)
        return found
