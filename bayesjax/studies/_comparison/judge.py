"""Whether the draws' means are further from the known ones than Monte Carlo error explains.

Each entry of the statistic is judged alone, and each side alone. Draws that are clipped from above
have a mean below the true one, so it is fair to ask whether even that is too high; a sampler's wild
draws then cannot widen its own allowance. A long lower tail may hold rare values that the draws
lack, so the allowance grows with its Pareto index.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

_FALSE_ALARMS = 1e-4  # in a run, over all the entries, if the means were normal
_BATCHES = 50  # in a chain
_CLIPS = (1.0, 0.99, 0.9)  # quantiles
_UNSEEN = 12  # an event that came once, or never, may have been due this often
_HEAVY_INDEX, _LARGEST_INDEX = 0.6, 2.0  # of a Pareto tail; the first doubles the allowance
_ROUNDING = 1e-9

Statistics = Float[np.ndarray, "chains draws entries"]
Weights = Float[np.ndarray, "chains draws 1"] | float  # with a mean of 1 in each chain
Entries = Float[np.ndarray, " entries"]


class Estimate(NamedTuple):
    mean: Entries
    error: Entries  # the standard error
    freedom: Entries  # the effective number of batches
    reach: Entries  # of the lowest batch, below the mean


@np.errstate(all="ignore")
def estimate(values: Statistics, weights: Weights = 1.0) -> Estimate:
    """From batch means, which also suit antithetic chains, and their own autocorrelation."""
    from numpyro.diagnostics import effective_sample_size

    chains, draws, entries = values.shape
    mean, size = np.mean(weights * values, axis=(0, 1)), 2 * max(draws // _BATCHES // 2, 1)
    gaps = (weights * (values - mean))[:, draws % size :]
    batches = gaps.reshape(chains, -1, size, entries).mean(axis=2)
    count, spread = chains * batches.shape[1], batches.std(axis=(0, 1), ddof=1)
    freedom = effective_sample_size(np.nan_to_num(batches / spread))
    freedom = np.where(freedom > 0, np.clip(freedom, 1, count), count)
    error = spread * np.sqrt(count / freedom * size / (chains * draws))
    return Estimate(mean, error, freedom, -batches.min(axis=(0, 1)))


class _Tail(NamedTuple):
    pareto_index: Entries  # Hill's estimate from the lowest twentieth; 0 where ties leave no tail
    lopsided: Entries  # 0 if the upper tail is as long, and 1 if there is none
    error: Entries  # of the mean, without the tail's farthest draws


def _lower_tail(values: Statistics, weights: Weights) -> _Tail:
    depths = weights * (np.median(values, axis=(0, 1)) - values)
    ranked = np.sort(depths.reshape(-1, values.shape[2]), axis=0)
    tail, far = ranked[-max(len(ranked) // 20, 5) - 1 :], max(len(ranked) // 100, 1)
    index = np.nan_to_num(np.log(tail[1:] / tail[0]).mean(axis=0), posinf=0)
    lopsided = np.nan_to_num(1 + ranked[far] / ranked[-1 - far], nan=1, neginf=0).clip(0, 1)
    error = estimate(np.minimum(depths, ranked[-1 - far])).error
    return _Tail(index.clip(0, _LARGEST_INDEX), lopsided, error)


class Verdict(NamedTuple):
    misses: Entries
    scores: Entries  # each miss in its own standard errors
    wrong: np.ndarray


@np.errstate(all="ignore")
def judge(
    values: Statistics,
    exact: Entries,
    *,
    weights: Weights = 1.0,
    exact_error: Entries | float = 0.0,
    tolerance: float = 0.0,
    ess: float,
) -> Verdict:
    """`ess` is that of the draws themselves, for entries that show no spread of their own."""
    is_chance = ((values >= 0) & (values <= 1)).all(axis=(0, 1))
    is_constant = np.ptp(values, axis=(0, 1)) == 0
    least = tolerance + _ROUNDING * abs(exact)

    def too_high(values: Statistics, exact: Entries) -> np.ndarray:
        tail, found = _lower_tail(values, weights), np.zeros(len(exact), bool)
        lacking = tail.lopsided * tail.error * (tail.pareto_index / _HEAVY_INDEX) ** 5
        # What a probability's draws lack is at most 1, however small those seen are.
        bounded = is_constant | (is_chance & (tail.pareto_index > _HEAVY_INDEX))
        for clip in np.quantile(values, _CLIPS, axis=(0, 1)):
            clipped = estimate(np.minimum(values, clip), weights)
            quantile = -special.stdtrit(clipped.freedom, _FALSE_ALARMS / (2 * len(exact)))
            usual = quantile * np.hypot(clipped.error, exact_error)
            rare = tail.lopsided * _UNSEEN * clipped.reach / clipped.freedom
            allowed = np.maximum(usual + quantile * lacking, rare)
            allowed = np.where(bounded, usual + _UNSEEN / max(ess, 1), allowed)
            # A clip that leaves hardly any draws beneath it hides the scale of the rest.
            telling = np.mean(values < clip, axis=(0, 1)) >= 0.5
            fair = telling | (clip == values.max(axis=(0, 1)))
            found |= fair & (clipped.mean - exact > allowed + least)
        return found

    whole = estimate(values, weights)
    misses = np.nan_to_num(abs(whole.mean - exact), nan=np.inf, posinf=np.inf)
    wrong = np.isinf(misses) | too_high(values, exact) | too_high(-values, -exact)
    scores = np.where(misses > least, misses / np.hypot(whole.error, exact_error), 0)
    return Verdict(misses, np.nan_to_num(scores, nan=np.inf, posinf=np.inf), wrong)
