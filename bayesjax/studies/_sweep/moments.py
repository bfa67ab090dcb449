"""Statistics of one output, gathered chunk by chunk, with their Monte Carlo errors.

Each element of an array output is treated apart, and NaN marks a value that is left out.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

Scores = Mapping[str, np.ndarray]
# The statistics that are means of a replicate's score, and the names of their paired differences.
DIFFERENCES = {"mean": "difference"} | {
    name: f"{name}_difference" for name in ("bias", "mse", "coverage", "hit_rate")
}


class Moments:
    def __init__(self, order: int = 2) -> None:
        self.count = self._origin = np.zeros(())
        self._power_sums = [np.zeros(())] * order
        self.lowest = self.highest = np.full((), np.nan)

    @np.errstate(all="ignore")
    def add(self, values: np.ndarray) -> None:
        used = ~np.isnan(values)
        count = used.sum(axis=0)
        if not np.all(self.count):
            # Powers are taken about a central value, so that a large offset cancels nothing.
            middle = np.take_along_axis(np.sort(values, axis=0), (count // 2)[None], axis=0)[0]
            self._origin = np.where(self.count > 0, self._origin, np.nan_to_num(middle))
        self.count = self.count + count
        offsets = power = np.where(used, values - self._origin, 0)
        for order, total in enumerate(self._power_sums):
            self._power_sums[order], power = total + power.sum(axis=0), power * offsets
        self.lowest = np.fmin(self.lowest, np.fmin.reduce(values, axis=0))
        self.highest = np.fmax(self.highest, np.fmax.reduce(values, axis=0))

    @np.errstate(all="ignore")
    def statistics(self) -> dict[str, np.ndarray]:
        """Too few replicates give NaN."""
        n = np.where(self.count > 0, self.count, np.nan)
        shift, raw2, *higher = (total / n for total in self._power_sums)
        variance = np.maximum(raw2 - shift**2, 0) * n / (n - 1)
        found = {"mean": self._origin + shift, "mean_se": np.sqrt(variance / n)}
        if higher:
            fourth = higher[1] - 4 * shift * higher[0] + 6 * shift**2 * raw2 - 3 * shift**4
            spread = np.maximum(fourth - variance**2 * (n - 3) / (n - 1), 0)
            found |= {"variance": variance, "variance_se": np.sqrt(spread / n)}
        return found


@np.errstate(all="ignore")
def score(
    values: np.ndarray,
    truth: np.ndarray | None,
    interval: tuple[np.ndarray, np.ndarray] | None,
    within: float | None,
) -> Scores:
    """What each replicate adds to each statistic that applies."""
    if truth is None:
        return {"mean": values}
    errors = values - truth
    unknown = np.where(np.isnan(errors), np.nan, 0)
    found = {"mean": values, "truth": truth + unknown, "bias": errors, "mse": errors**2}
    if interval is not None:
        lower, upper = interval
        covered = (lower <= truth) & (truth <= upper)
        found["coverage"] = np.where(np.isnan(lower) | np.isnan(upper), np.nan, covered) + unknown
    if within is not None:
        found["hit_rate"] = (abs(errors) <= within) + unknown
    return found


class Tally:
    """One output of one cell."""

    def __init__(self) -> None:
        self._moments: dict[str, Moments] = defaultdict(Moments, mean=Moments(order=4))

    def add(self, scores: Scores) -> None:
        for name, values in scores.items():
            self._moments[name].add(values)

    def add_differences(self, scores: Scores, baseline: Scores) -> None:
        names = DIFFERENCES.keys() & scores.keys() & baseline.keys()
        self.add({DIFFERENCES[name]: scores[name] - baseline[name] for name in names})

    @np.errstate(all="ignore")
    def statistics(self) -> dict[str, np.ndarray]:
        own = self._moments["mean"]
        found = {"replicates": own.count, "min": own.lowest, "max": own.highest} | own.statistics()
        for name, moments in self._moments.items():
            summary = moments.statistics()
            mean, error = summary["mean"], summary["mean_se"]
            if name in ("coverage", "hit_rate"):
                mean = np.rint(mean * moments.count) / moments.count
                error = np.sqrt(mean * (1 - mean) / moments.count)
            found |= {name: mean, f"{name}_se": error}
        if "difference" in self._moments:
            found["pairs"] = self._moments["difference"].count
        return found
