"""The posterior by listing every configuration: the engine's oracle."""

import functools
import itertools
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp


class Enumerated(NamedTuple):
    log_likelihoods: dict
    probs: dict
    location_probs: np.ndarray
    count_probs: np.ndarray
    log_evidence: float

    @property
    def ranked(self):
        return sorted(self.probs, key=self.probs.get, reverse=True)


def log_prior(n, changes, min_size):
    """Each allowed configuration's log prior."""
    if hazard := getattr(changes, "probability", None):
        weights = {
            c: len(c) * np.log(hazard) + (n - 1 - len(c)) * np.log1p(-hazard)
            for c in log_prior(n, None, min_size)
        }
        total = logsumexp(list(weights.values()))
        return {c: weight - total for c, weight in weights.items()}
    counts = range(changes, changes + 1) if isinstance(changes, int) else changes
    configurations = [
        places
        for k in (range(n // min_size) if counts is None else counts)
        for places in itertools.combinations(range(1, n), k)
        if all(end - start >= min_size for start, end in itertools.pairwise([0, *places, n]))
    ]
    placements = Counter(map(len, configurations))
    weights = {k: 0.5**k if counts is None else 1.0 for k in placements}
    total = sum(weights.values())
    return {c: np.log(weights[len(c)] / total / placements[len(c)]) for c in configurations}


def enumerate_posterior(segment_evidence, n, changes, min_size):
    evidence = functools.cache(segment_evidence)
    prior = log_prior(n, changes, min_size)
    likelihoods = {
        places: sum(evidence(*bounds) for bounds in itertools.pairwise([0, *places, n]))
        for places in prior
    }
    total = logsumexp([likelihoods[c] + prior[c] for c in prior])
    probs = {c: np.exp(likelihoods[c] + prior[c] - total) for c in prior}
    location_probs, count_probs = np.zeros(n), np.zeros(max(map(len, probs)) + 1)
    for places, probability in probs.items():
        location_probs[list(places)] += probability
        count_probs[len(places)] += probability
    return Enumerated(likelihoods, probs, location_probs, count_probs, total)


def assert_matches(result, expected, tolerance):
    np.testing.assert_allclose(result.location_probs, expected.location_probs, 0, tolerance)
    np.testing.assert_allclose(result.count_probs, expected.count_probs, 0, tolerance)
    # One segment's error shifts a probability by at most a quarter of itself.
    np.testing.assert_allclose(result.log_evidence, expected.log_evidence, 0, 4 * tolerance)
