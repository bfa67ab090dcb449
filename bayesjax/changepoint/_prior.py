"""The prior on partitions: a prior on the number of changes, then uniform over their placements."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, logit
from jaxtyping import Float
from scipy import special

from bayesjax._math.shapes import Count, Scalar
from bayesjax._runtime.options import real_number, whole_number
from bayesjax.families import Family

_BEYOND_ANY_SERIES = 2**30


@dataclass(frozen=True)
class Hazard:
    """A prior for `changes=`: each place starts a new segment with this probability, independently.

    It is conditioned on no segment being shorter than `min_size`. In `exact_posterior` the
    probability may be traced, and has a gradient.
    """

    probability: Scalar

    def __post_init__(self) -> None:
        given, name = self.probability, "Hazard's probability"
        if np.ndim(given):
            raise TypeError(f"{name} must be one number, not shape {np.shape(given)}.")
        if not isinstance(given, jax.core.Tracer):
            number = real_number(name, np.asarray(given).item())
            if not 0 < number < 1:
                raise ValueError(f"{name} must lie between 0 and 1, such as 0.01, not {number}.")
            vars(self)["probability"] = number

    def _flatten(self) -> tuple[list[Scalar], None]:
        return [self.probability], None

    @classmethod
    def _unflatten(cls, _: None, leaves: Any) -> "Hazard":
        hazard = object.__new__(cls)  # JAX's placeholders would fail the checks
        (vars(hazard)["probability"],) = leaves
        return hazard


jax.tree_util.register_pytree_node(Hazard, Hazard._flatten, Hazard._unflatten)


class PriorNumbers(NamedTuple):
    """A `PartitionPrior` as a pytree, so that other counts and sizes need no compilation."""

    span: tuple[Count, Count, Count] | None
    min_size: Count
    hazard: Scalar | None = None

    def log_weights(self, length: Array, most: int) -> Array:
        """Entry k, up to `most`, is the log prior of one configuration of k changes."""
        of_count, of_placement = self.log_parts(length, most)
        return of_count + of_placement

    def log_parts(self, length: Count, most: int) -> tuple[Array, Array]:
        """The log prior of each count, and of one placement given it.

        With a hazard, `most` must reach every count that fits.
        """
        k, room = jnp.arange(most + 1), length // self.min_size - 1
        allowed = k <= room
        if self.span is None:
            log_count = -(k + 1) * math.log(2) - jnp.log1p(-(0.5 ** (room + 1.0)))
        else:
            start, stop, step = self.span
            allowed &= (k >= start) & (k < stop) & ((k - start) % step == 0)
            log_count = -jnp.log(jnp.maximum(allowed.sum(), 1))
        slack = jnp.maximum(length - (k + 1) * self.min_size, 0)
        log_placements = gammaln(slack + k + 1.0) - gammaln(k + 1.0) - gammaln(slack + 1.0)
        if self.hazard is not None:
            log_count = jax.nn.log_softmax(k * logit(self.hazard) + log_placements, where=allowed)
        return jnp.where(allowed, log_count, -jnp.inf), -log_placements


class PartitionPrior(NamedTuple):
    """With `counts` None, each further change halves the prior probability of the count."""

    counts: range | None
    min_size: int
    hazard: Scalar | None = None  # with it, `counts` holds them all

    @property
    def is_open(self) -> bool:
        """Whether every count is allowed, and the high ones are improbable."""
        return self.counts is None or self.hazard is not None

    @property
    def shortest_series(self) -> int:
        return self.min_size * (1 + (0 if self.counts is None else self.counts[0]))

    def most_changes(self, length: int) -> int:
        """The largest count with prior mass, or less than the smallest if none fits."""
        room = length // self.min_size - 1
        if self.counts is None or room < self.counts[0]:
            return room
        return range(self.counts.start, min(self.counts.stop, room + 1), self.counts.step)[-1]

    def log_weights(self, length: int) -> Float[np.ndarray, " counts"]:
        """`PriorNumbers.log_weights` for every count that fits, on the host."""
        k = np.arange(length // self.min_size)
        slack = length - (k + 1) * self.min_size
        placements = (
            special.gammaln(k + 1) + special.gammaln(slack + 1) - special.gammaln(slack + k + 1)
        )
        if self.hazard is not None:
            by_odds = k * special.logit(self.hazard)
            return by_odds - special.logsumexp(by_odds - placements)
        if self.counts is None:
            return placements - (k + 1) * math.log(2) - math.log1p(-(0.5 ** len(k)))
        allowed = slice(self.counts.start, self.counts.stop, self.counts.step)
        log_weights = np.full(len(k), -np.inf)
        log_weights[allowed] = placements[allowed] - math.log(len(k[allowed]))
        return log_weights

    def as_numbers(self) -> "PriorNumbers":
        counts = self.counts
        span = None if counts is None else (counts.start, counts.stop, counts.step)
        return PriorNumbers(span, self.min_size, self.hazard)

    def require_room(self, length: int) -> None:
        if length >= self.shortest_series:
            return
        fewest = 0 if self.counts is None else self.counts[0]
        need = f"{fewest} change(s) with" if fewest else "A series with"
        remedy = "lower changes or min_size" if fewest else "give more data, or lower min_size"
        raise ValueError(
            f"{need} min_size={self.min_size} needs at least {self.shortest_series} point(s), "
            f"but there are {length}; {remedy}."
        )


def partition_prior(changes: Any, min_size: Any, family: Family) -> PartitionPrior:
    """Check the user's options."""
    if min_size is None:
        min_size = family.default_min_size
    min_size = whole_number(
        f"min_size for the {family.name} family", min_size, lowest=family.smallest_min_size
    )
    if changes is None:
        return PartitionPrior(None, min_size)
    if isinstance(changes, Hazard):
        return PartitionPrior(range(_BEYOND_ANY_SERIES), min_size, changes.probability)
    if not isinstance(changes, range):
        try:
            count = whole_number("changes", changes, lowest=0)
        except TypeError:
            raise TypeError(
                "changes must be None, a whole number or a range like range(4), or else a "
                f"bayesjax.changepoint.Hazard, not {changes!r}."
            ) from None
        changes = range(count, count + 1)
    if not changes or min(changes[0], changes[-1]) < 0:
        raise ValueError(f"changes={changes!r} must hold at least one count, and none below 0.")
    rising = changes if changes.step > 0 else changes[::-1]
    stop = min(rising.stop, max(rising.start + 1, _BEYOND_ANY_SERIES))
    return PartitionPrior(range(rising.start, stop, min(rising.step, stop)), min_size)
