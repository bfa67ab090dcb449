"""The likelihoods that may suit a column: normal on some scale, a hurdle, counts or flags."""

from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from bayesjax._math.numerics import positive_log, ratio
from bayesjax._runtime.eager import either, for_each, stacked, take, xp
from bayesjax.families._auto.robust import TINY, previous, scale_of

NORMAL, HURDLE, COUNTS, FLAGS = range(4)

_TIED_SHARE = 0.2  # of the values must repeat another before they count as rounded
_ATOM_SHARE = 0.1
_LARGEST_MEDIAN_COUNT = 50
_FARTHEST = 1e12  # in units of the spread; squares must not overflow float32
# How far a skewed column's bound lies from its median, as a multiple of the last value's distance.
_REACHES = (1.02, 1.1, 1.4, 2.5)
# In log probability: none, the square root, the logarithm, and the logarithms with another bound.
_TRANSFORM_COSTS = (0.0, 3.0, 2.0) + (5.0,) * 2 * len(_REACHES)


class Likelihood(NamedTuple):
    """Normal noise acts on ((1 + bend x)^power - 1) / (bend power), x = (y - centre) / unit.

    That is a shifted Box-Cox transform, and with no bend it is x itself.
    """

    kind: Int[Array, ""]
    centre: Float[Array, ""]
    unit: Float[Array, ""]
    bend: Float[Array, ""]
    power: Float[Array, ""]
    resolution: Float[Array, ""]  # to which the values are rounded, or 0
    atom: Float[Array, ""]  # the value that has a mass of its own; for flags, the lower
    log_weight: Float[Array, ""]

    def transform(self, values: Array) -> tuple[Array, Array, Array]:
        """Also the variance that rounding has taken from each, and the log of the derivative."""
        x = xp.clip((values - self.centre) / self.unit, -_FARTHEST, _FARTHEST)
        log = xp.log1p(xp.maximum(self.bend * x, 1e-6 - 1))
        bent = xp.where(self.power > 0, ratio(xp.expm1(self.power * log), self.power), log)
        z = xp.where(self.bend == 0, x, bent / xp.where(self.bend == 0, 1, self.bend))
        log_slopes = (self.power - 1) * log
        rounding = (xp.exp(log_slopes) * (self.resolution / self.unit)) ** 2 / 12
        return z, rounding, log_slopes - xp.log(self.unit)

    def restore(self, z: Array) -> tuple[Array, Array]:
        """On the host: the values that `transform` takes to z, and their derivative in it."""
        if not self.bend:
            return self.centre + self.unit * z, self.unit + 0 * z
        bent = self.bend * z
        log = xp.log(xp.maximum(1 + self.power * bent, TINY)) / self.power if self.power else bent
        values = self.centre + self.unit * xp.expm1(log) / self.bend
        return values, self.unit * xp.exp((1 - self.power) * log)

    def skew_shift(self, z: Array, variance: Array) -> Array:
        """What to add to the mean of z, so that it is restored to the mean of the values."""
        room = xp.maximum(
            1 + self.power * self.bend * z, abs(self.bend) * xp.sqrt(variance) * self.power
        )
        return (1 - self.power) * self.bend * variance / (2 * room)

    def events(self, values: Array) -> Array:
        return xp.where(self.kind == COUNTS, values, values != self.atom)

    def has_amount(self, values: Array) -> Array:
        """Marks the values that normal noise accounts for."""
        return (self.kind == NORMAL) | ((self.kind == HURDLE) & (values != self.atom))


def _best_transform(plain: Likelihood, values: Array, marks: Array) -> Likelihood:
    """By the likelihood of the steps between neighbours, which few changes touch."""
    low = xp.where(marks, values, np.inf).min() - plain.resolution / 2
    high = xp.where(marks, values, -np.inf).max() + plain.resolution / 2
    from_zero = xp.where(low > 0, plain.centre, (plain.centre - low) * _REACHES[0])
    reaches = xp.concatenate(
        [
            xp.array([0, from_zero, from_zero]),
            (plain.centre - low) * np.array(_REACHES),
            (plain.centre - high) * np.array(_REACHES),
        ]
    )
    bends = ratio(plain.unit * xp.sign(reaches), abs(reaches))
    powers, before = 0.5 * (np.arange(len(bends)) == 1), previous(marks)
    pairs = marks & (before >= 0)

    def log_likelihood(bend: Array, power: Array) -> Array:
        z, rounding, log_slopes = plain._replace(bend=bend, power=power).transform(values)
        squares = (z - z[before]) ** 2 + 2 * rounding
        variance = scale_of(xp.sqrt(squares), pairs) ** 2 + TINY
        by_point = log_slopes - 4.5 * positive_log(1 + squares / (8 * variance))  # Student's t
        return xp.where(pairs, by_point - xp.log(variance) / 2, 0).sum()

    scores = for_each(log_likelihood, bends, powers)
    costs = np.array(_TRANSFORM_COSTS)
    best = (scores - costs).argmax()
    cost = plain.log_weight - take(costs, best)
    skewed = plain._replace(bend=bends[best], power=take(powers, best), log_weight=cost)
    return either(best > 0, skewed, plain)


def plain_likelihood(
    values: Float[Array, " points"], observed: Bool[Array, " points"]
) -> Likelihood:
    """Normal, on the values' own scale."""
    count, ordered = observed.sum(), xp.sort(xp.where(observed, values, np.inf))
    low, high, median = ordered[0], ordered[count - 1], ordered[(count - 1) // 2]
    width = xp.where(high > low, high - low, xp.where(low == 0, 1, abs(low)))
    spread = scale_of((values - median) / width, observed & (values != median))
    unit = width * xp.where(high > low, spread, 1)
    zero = 0 * unit
    return Likelihood(0 * count + NORMAL, median, unit, zero, zero, zero, low, zero)


def candidates(
    values: Float[Array, " points"], observed: Bool[Array, " points"], alone: bool
) -> Likelihood:
    """Three for a column, some of which may be the same: plain, skewed, and discrete."""
    plain = plain_likelihood(values, observed)
    count, ordered = observed.sum(), xp.sort(xp.where(observed, values, np.inf))
    low, high, median, zero = ordered[0], ordered[count - 1], plain.centre, plain.bend
    values = xp.where(observed, values, median)
    gaps = xp.diff(xp.minimum(ordered, high), prepend=ordered[:1])
    distinct, finest = 1 + (gaps > 0).sum(), xp.where(gaps > 0, gaps, high - low).min()

    edges = xp.array([zero, low, high])
    masses = (observed & (values == edges[:, None])).sum(axis=1)
    # As normal noise, a constant column would be precise enough to forbid the others' changes.
    is_flags = (distinct == 2) | ((distinct == 1) & (not alone))
    is_counts = (low >= 0) & (values % 1 == 0).all() & (median <= _LARGEST_MEDIAN_COUNT)
    is_counts &= (distinct > 2) & (distinct <= (1 - _TIED_SHARE) * count) & (finest == 1)
    atom, mass = xp.where(is_flags, low, edges[masses.argmax()]), masses.max()
    has_atom = (mass >= xp.maximum(_ATOM_SHARE * count, 4)) & (count - mass >= 4) & (distinct > 3)
    others = observed & ~(has_atom & (values == atom))
    rounded = (distinct - has_atom <= (1 - _TIED_SHARE) * others.sum()) | is_counts | is_flags
    # Against a mass at the atom, a density must be multiplied by the width that it stands for.
    log_width = xp.log(xp.where(has_atom & rounded, finest, 1))
    plain = plain._replace(resolution=rounded * finest, atom=atom)

    rank = (others.sum() - 1) // 2
    middle = ordered[rank + mass * (has_atom & (ordered[rank] >= atom))]
    hurdle = plain._replace(kind=plain.kind + HURDLE * has_atom, centre=middle)
    skewed = _best_transform(either(has_atom, hurdle, plain), values, others)
    plain = plain._replace(log_weight=mass * log_width)
    discrete = plain._replace(kind=xp.where(is_flags, FLAGS, COUNTS), log_weight=zero)
    # Counts may have a season or a slope that only the normal of their roots can follow.
    roots = plain._replace(bend=plain.unit / (median + 0.5), power=zero + 0.5)
    rows = (
        either(has_atom & (~rounded | is_counts), skewed, plain),
        either(is_counts & (has_atom | (skewed.bend <= 0)), roots, skewed),
        either(is_counts, discrete, skewed),
    )
    return stacked([either(is_flags, discrete, row) for row in rows])
