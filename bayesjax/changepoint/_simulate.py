"""Series drawn from a family's prior."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from bayesjax._math.shapes import RandomKey
from bayesjax._runtime.options import whole_number
from bayesjax.changepoint._prior import Hazard, PriorNumbers, partition_prior
from bayesjax.changepoint._traced import traced_series
from bayesjax.families import Family
from bayesjax.families._contract import Scene, Series, Stretch, resolve_family


class Simulation(NamedTuple):
    """Arrays of fixed shape, with room for the most changes that are allowed."""

    values: Float[Array, " points *columns"]
    changepoints: Int[Array, " most"]
    """Rising, and padded with -1."""
    parameters: dict[str, Array]
    """A row for each segment, padded with NaN."""


def draw_segments(
    family: Family, series: Series, places: Array, key: RandomKey, *, given: bool
) -> tuple[dict[str, Array], Scene]:
    """Each segment's parameters. `places` are padded with the series' length."""
    owners = jnp.searchsorted(places, jnp.arange(len(series.values)), side="right")
    data, keys = family.prepare(series), jax.random.split(key, len(places) + 2)

    def draw(segment: Array, own: RandomKey) -> dict[str, Array]:
        stretch = Stretch(series.observed & (owners == segment), given, own, keys[0])
        return family.draw_parameters(data, stretch)

    return jax.vmap(draw)(jnp.arange(len(places) + 1), keys[1:]), Scene(series, data, owners)


def _draw_places(key: RandomKey, prior: PriorNumbers, length: int, most: int) -> Array:
    """Each placement is one choice of `count` bars among the spare positions and the bars."""
    count_key, place_key = jax.random.split(key)
    count = jax.random.categorical(count_key, prior.log_parts(jnp.asarray(length), most)[0])
    choices, changes = length - (count + 1) * prior.min_size + count, jnp.arange(most)
    ranks = jnp.where(jnp.arange(length) < choices, jax.random.uniform(place_key, (length,)), 2)
    bars = jnp.sort(jnp.where(changes < count, jnp.argsort(ranks)[:most], length))
    return jnp.where(changes < count, bars + 1 + (prior.min_size - 1) * (changes + 1), length)


@functools.partial(jax.jit, static_argnames="most")
def _simulate(
    key: RandomKey, family: Family, series: Series, prior: PriorNumbers, most: int
) -> Simulation:
    keys, length, dtype = jax.random.split(key, 4), len(series.values), series.values.dtype
    if family.shared_size:
        series = series.given(jax.random.normal(keys[0], (family.shared_size,), dtype))
    places = _draw_places(keys[1], prior, length, most)
    parameters, scene = draw_segments(family, series, places, keys[2], given=False)
    by_point = {name: rows[scene.owners] for name, rows in parameters.items()}
    values = family.draw_values(keys[3], by_point, scene).astype(dtype)
    used = jnp.append(True, places < length)
    return Simulation(
        jnp.where(series.observed, values.T, jnp.nan).T,
        jnp.where(used[1:], places, -1),
        {name: jnp.where(used, x.T, jnp.nan).T.astype(dtype) for name, x in parameters.items()},
    )


def _plain_values(family: Family, length: int) -> np.ndarray:
    """From which the default priors take their units, if no series is given."""
    signs = np.resize([1.0, -1.0, -1.0, 1.0], length)
    if family.columns == "several":
        return np.column_stack([signs, np.roll(signs, 1)])
    return 5.5 + 4.5 * signs if family.support else signs


def simulate(
    key: RandomKey,
    family: str | Family,
    length: int,
    *,
    changes: int | range | Hazard | None = 2,
    min_size: int | None = None,
    like: ArrayLike | None = None,
    times: ArrayLike | None = None,
    covariates: ArrayLike | Mapping[str, ArrayLike] | None = None,
    trials: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
) -> Simulation:
    """Change points, parameters and values, drawn from the prior. It is pure JAX.

    The auto family has no prior apart from its data, and draws as `trend` does.

    Args:
        family: a `Custom` needs `sample`. The default priors follow the data, so here they follow
            `like`; give every setting for the prior to be just the one that `detect` then uses.
        length: static.
        like: a series of that length, which also gives its columns and its gaps. By default it
            has mean 0 and spread 1, in two columns if the family takes several; or, for counts
            and positive values, it runs from 1 to 10.
        changes, min_size, times, covariates, trials, exposure: as for `exact_posterior`.

    >>> drawn = simulate(jax.random.key(0), "poisson", 30, changes=2)
    >>> drawn.values.shape, drawn.changepoints.shape, drawn.parameters["rate"].shape
    ((30,), (2,), (3,))
    """
    family, length = resolve_family(family), whole_number("length", length, lowest=1)
    prior = partition_prior(changes, min_size, family)
    prior.require_room(length)
    family = getattr(family, "stand_in", family)
    if not family.draws_values:
        raise ValueError(
            f"This {family.name} family cannot draw values; a Custom needs log_density, priors "
            "and sample."
        )
    if like is not None and np.shape(like)[:1] != (length,):
        raise ValueError(f"like must have {length} points, not shape {np.shape(like)}.")
    values = _plain_values(family, length) if like is None else like
    series = traced_series(values, times, family, covariates, trials=trials, exposure=exposure)
    return _simulate(key, family, series, prior.as_numbers(), prior.most_changes(length))
