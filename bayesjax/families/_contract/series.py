"""What passes between an engine and a family."""

from collections import OrderedDict
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from bayesjax._data.inputs import NO_INPUTS, Inputs
from bayesjax._math.marginals import Marginal
from bayesjax._math.shapes import AnyArray, Count, RandomKey, Tree
from bayesjax._runtime.eager import xp
from bayesjax._runtime.padding import pad, padded_size


class Series(NamedTuple):
    """A series padded with missing values beyond `length`."""

    values: Float[Array, " points *columns"]
    times: Float[Array, " points"]
    length: Int[Array, ""]
    inputs: Inputs = NO_INPUTS
    # None where the times are known to differ, which spares some work.
    tied: bool | None = None
    # What the segments share, in coordinates whose prior is standard normal; or, if the family
    # learns it, the series as prepared at one mode.
    shared: Tree = None

    @classmethod
    def of(
        cls, values: AnyArray, times: AnyArray, inputs: Inputs, tied: bool | None = None
    ) -> "Series":
        """With no padding. NumPy arrays stay on the host until a compiled function takes them."""
        return cls._make((values, times, np.array(len(times)), inputs, tied, None))

    def given(self, shared: Tree) -> "Series":
        return self._replace(shared=shared)

    @property
    def observed(self) -> Bool[Array, " points"]:
        """A point is missing with any of its values or inputs, or with no trials or exposure."""
        observed = ~xp.isnan(self.values).reshape(len(self.values), -1).any(axis=1)
        for covariate in jax.tree.leaves(self.inputs.covariates):
            observed &= ~xp.isnan(covariate)
        return observed if self.inputs.sizes is None else observed & (self.inputs.sizes > 0)

    def padded(self, size: int | None = None) -> "Series":
        """On the host: to this size, or to one of a few that serve all lengths."""
        size, shared = size or padded_size(len(self.values)), self.shared
        values, times, inputs = jax.tree.map(
            lambda part: pad(part, size), (self.values, self.times, self.inputs)
        )
        if isinstance(shared, Prepared):
            shared = shared._replace(
                points=jax.tree.map(lambda x: pad(x, size, fill=0), shared.points)
            )
        return self._replace(values=values, times=times, inputs=inputs, shared=shared)

    def counts_and_sizes(self) -> tuple[Float[Array, " points"], Float[Array, " points"]]:
        """The values, and their trials or exposure (1 by default); both 0 where missing."""
        sizes = jnp.ones_like(self.values) if self.inputs.sizes is None else self.inputs.sizes
        return jnp.where(self.observed, self.values, 0), jnp.where(self.observed, sizes, 0)


class Prepared(NamedTuple):
    """A standardised series. The engine may lower the precision of `points` and `prior`."""

    points: Tree  # arrays with a row a point
    prior: Tree
    units: Tree  # what turns standardised results back into the user's
    # The part of the log evidence that every configuration shares: by point, or in all.
    offset: Float[Array, " *points"]
    length: Int[Array, ""]


class Integration(NamedTuple):
    """How hard, and where, a family without a closed form should look."""

    effort: Int[Array, ""] | int  # batches of nodes
    key: RandomKey
    focus: Tree  # what the last pass learned, such as the starts and ends of segments that matter
    min_size: Count = 1  # shorter segments will not be used
    sampled: bool = False  # static: whether the effort has reached `Family.samples_from`
    half: Int[Array, ""] | None = None  # asks for one estimate only, if `Family.has_halves`
    only_focus: Bool[Array, ""] | bool = False  # the other segments' values will not be used


class Evidence(NamedTuple):
    log_value: Float[Array, " *segments"]
    error: Float[Array, " *segments"] | None  # of log_value; None for a closed form


class Steps(NamedTuple):
    """The level on both sides of each change, where it does not follow from the parameters."""

    before: Float[np.ndarray, "changes columns"]
    after: Float[np.ndarray, "changes columns"]
    size: Float[np.ndarray, "changes columns 3"]  # with its interval


class Description(NamedTuple):
    """The posterior within consecutive segments, in the user's units."""

    parameters: OrderedDict[str, Marginal]  # one entry a segment
    centre: Marginal | None  # the fitted curve: by point if `centre_by_point`, else by segment
    steps: Steps | None = None
