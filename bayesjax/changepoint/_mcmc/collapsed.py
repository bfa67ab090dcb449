"""Given every segment's parameters, the sum over the places of the changes, and draws of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayesjax._math.shapes import Scalar
from bayesjax.changepoint._mcmc.jumps import Space
from bayesjax.families._contract import FLOOR, AllSegments, EndSegments, Placed

_NEVER = -1e30  # stands for -inf, whose gradients are NaN


class _Pieces(NamedTuple):
    first: Float[Array, " points"]  # [c] is y[:c] under the first θ
    last: Float[Array, " points"]  # [c] is y[c:] under the last θ in use
    inner: (
        Float[Array, "inner_segments ..."] | None
    )  # for each θ between: running totals, or a table of segments


class CollapsedPosterior:
    """Costs O(n) a segment where points ignore their segment's extent, and otherwise O(n²)."""

    def __init__(self, space: Space) -> None:
        model = space.model
        self._space, self._places = space, jnp.arange(len(model.observed))
        self._has_inner = len(space.log_weights) > 2
        self.error: Scalar = 0.0
        if not model.pointwise:
            self._ends = model.table(EndSegments(len(self._places)))
            self._all = model.table(AllSegments(len(self._places))) if self._has_inner else None
            self.error = (self._all or self._ends).error

    def _pieces(self, thetas: Array, count: Array) -> _Pieces:
        model, inner = self._space.model, None
        if not model.pointwise:
            if self._all is not None:
                inner = jax.vmap(self._all.at)(thetas[1:-1])[:, :-1, :-1]
            prefixes = self._ends.at(thetas[0])[0]
            return _Pieces(jnp.roll(prefixes, 1), self._ends.at(thetas[count])[1], inner)

        def terms(theta: Array) -> Array:
            whole = self._space.edges(jnp.zeros(0, int))
            placed = Placed(theta[None], whole, jnp.zeros_like(self._places), None)
            return jnp.maximum(model.point_terms(placed), FLOOR)

        by_point = jax.vmap(terms)(thetas)
        totals = jnp.cumsum(jnp.pad(by_point, ((0, 0), (1, 0))), axis=1)
        last = totals[count, -1] - totals[count, :-1]
        return _Pieces(totals[0, :-1], last, totals[1:-1, :-1] if self._has_inner else None)

    def _extend(self, message: Array, inner: Array) -> Array:
        places, min_size = self._places, self._space.min_size
        if inner.ndim == 2:
            roomy = places - places[:, None] >= min_size
            return jax.nn.logsumexp(jnp.where(roomy, message[:, None] + inner, _NEVER), axis=0)
        earlier = jax.lax.cumlogsumexp(message - inner)[jnp.maximum(places - min_size, 0)]
        return jnp.where(places >= min_size, inner + earlier, _NEVER)

    def _messages(self, pieces: _Pieces) -> Array:
        """Entry [k, c] sums y[:c] over the places before, with the kth change at c."""
        first = jnp.where(self._places >= self._space.min_size, pieces.first, _NEVER)
        messages = jnp.stack([jnp.where(self._places == 0, 0, _NEVER), first])
        if pieces.inner is None:
            return messages
        _, later = jax.lax.scan(lambda *step: (self._extend(*step),) * 2, first, pieces.inner)
        return jnp.concatenate([messages, later])

    def _closing(self, pieces: _Pieces, message: Array) -> Array:
        room = self._space.model.data.length - self._space.min_size
        return jnp.where(self._places <= room, message + pieces.last, _NEVER)

    def last_place_probs(self, thetas: Array, count: Array) -> Array:
        pieces = self._pieces(thetas, count)
        return jax.nn.softmax(self._closing(pieces, self._messages(pieces)[count]))

    def location_probs(self, thetas: Array, count: Array) -> Array:
        """Of any change, for a pointwise model with two or more and no spare rows."""

        def log_total(pieces: _Pieces) -> Array:
            return jax.nn.logsumexp(self._closing(pieces, self._messages(pieces)[count]))

        # A running total counts for the segment that ends there, and against the one that starts.
        slopes = jax.grad(log_total)(self._pieces(thetas, count))
        each = jnp.cumsum(jnp.concatenate([slopes.first[None], slopes.inner]), axis=0)
        return each.sum(axis=0).clip(0, 1)

    def log_density(self, thetas: Array, count: Array) -> Array:
        """Of the parameters, given the count. Spare rows are standard normal, to keep it proper."""
        pieces = self._pieces(thetas, count)
        log_priors = jax.vmap(self._space.model.log_prior)(thetas)
        spare = -jnp.sum(thetas**2, axis=1) / 2
        return jnp.where(self._space.in_use(count), log_priors, spare).sum() + jax.nn.logsumexp(
            self._closing(pieces, self._messages(pieces)[count])
        )

    def draw_places(self, key: Array, thetas: Array, count: Array) -> Array:
        pieces, length = self._pieces(thetas, count), self._space.model.data.length
        messages = self._messages(pieces)
        uniforms = jax.random.uniform(key, (len(messages) - 1,), thetas.dtype)

        def retreat(end: Array, k: Array) -> tuple[Array, Array]:
            scores = self._closing(pieces, messages[k])
            if pieces.inner is not None:
                inner = pieces.inner[k - 1]
                ending = inner[:, end] if inner.ndim == 2 else -inner
                roomy = self._places <= end - self._space.min_size
                between = jnp.where(roomy, messages[k] + ending, _NEVER)
                scores = jnp.where(k == count, scores, between)
            masses = jnp.cumsum(jnp.exp(scores - scores.max()))
            place = jnp.where(k <= count, jnp.argmax(masses > uniforms[k - 1] * masses[-1]), length)
            return place.astype(int), place.astype(int)

        changes = jnp.arange(1, len(messages))
        return jax.lax.scan(retreat, jnp.asarray(length, int), changes, reverse=True)[1]
