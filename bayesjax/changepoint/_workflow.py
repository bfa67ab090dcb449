"""A posterior as ArviZ wants it: parameters, pointwise log-likelihoods and replicated data."""

import collections
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._math.shapes import RandomKey, Tree
from bayesjax._runtime.nans import allowing_nans
from bayesjax._runtime.padding import power_of_two_below
from bayesjax.changepoint._averaging.mixture import MixedPartitions
from bayesjax.changepoint._averaging.partitions import AveragedPartitions
from bayesjax.changepoint._input import as_series
from bayesjax.changepoint._mcmc.chains import build_model
from bayesjax.changepoint._mcmc.draws import Draws
from bayesjax.changepoint._simulate import draw_segments
from bayesjax.families import Family
from bayesjax.families._contract import (
    Approximation,
    Completed,
    LearningFamily,
    Scene,
    SegmentModel,
    Series,
)
from bayesjax.samplers._datatree import as_datatree

_SHAPE = (4, 1000)  # the chains and the draws, without a sampler
_PROPOSALS = 64  # for each draw of a segment that has no closed form
_MOST_NUMBERS, _NUMBERS_AT_ONCE = 2**25, 2**20


def _resample(model: SegmentModel, edges: Array, key: RandomKey) -> Array:
    """Each segment's values, by importance resampling from a t near its posterior."""
    guesses = jax.vmap(model.approximate, (0, 0, None))(edges[:-1], edges[1:], None)
    draw_key, choice_key = jax.random.split(key)

    def propose(keys: Array) -> tuple[Array, Array]:
        thetas = jax.vmap(Approximation.draw)(guesses, keys)
        placed = model.place(thetas, edges)
        log_chances = jax.vmap(Approximation.log_density)(guesses, thetas)
        log_targets = placed.totals(model.point_terms(placed)) + jax.vmap(model.log_prior)(thetas)
        return thetas, jnp.nan_to_num(log_targets - log_chances, nan=-jnp.inf)

    thetas, log_weights = jax.vmap(propose)(
        jax.random.split(draw_key, (_PROPOSALS, len(edges) - 1))
    )
    chosen = thetas[jax.random.categorical(choice_key, log_weights.T), jnp.arange(len(edges) - 1)]
    return jax.vmap(model.values)(chosen, edges[:-1], edges[1:])


@functools.partial(jax.jit, static_argnames="batch")
def _complete(
    family: Family, series: Series, model: SegmentModel | None, rows: Tree, batch: int
) -> Completed:
    """A row has a key, places, and what else is known of a draw: shared or all its parameters."""

    def complete(row: Tree) -> Completed:
        key, places, shared, parameters = row
        keys, own = jax.random.split(key), series.given(shared)
        if parameters is None and model is None:
            parameters = draw_segments(family, own, places, keys[0], given=True)[0]
        elif model is not None:
            edges = jnp.concatenate([jnp.zeros(1, int), places, own.length[None]])
            parameters = family.named(model.parameter_names([]), _resample(model, edges, keys[0]))
        owners = jnp.searchsorted(places, jnp.arange(len(own.values)), side="right")
        by_point = {name: part[owners] for name, part in parameters.items()}
        law = family.law(by_point, Scene(own, family.prepare(own), owners))
        log_likelihood = jnp.where(own.observed, law.log_prob(own.values), jnp.nan)
        if not family.draws_values:
            return Completed(parameters, log_likelihood, None)
        again = jnp.where(own.observed, law.sample(keys[1]).T, jnp.nan).T
        return Completed(parameters, log_likelihood, again)

    return jax.lax.map(complete, rows, batch_size=batch)


def _independent_draws(posterior: Any) -> tuple[Draws, np.ndarray | None]:
    """With each draw's shared parameters, if the family has any."""
    configurations, length = posterior._configurations, len(posterior.location_probs)
    count, generator, shared = math.prod(_SHAPE), np.random.default_rng(0), None
    if isinstance(configurations, AveragedPartitions | MixedPartitions):
        drawn, shared = configurations.draw_with_shared(count, generator)
    else:
        drawn = configurations.draw(count, generator)
    width, counts = max(map(len, drawn)), configurations.counts
    places = np.array([[*row, *[length] * (width - len(row))] for row in drawn], int)
    return Draws(
        places.reshape(*_SHAPE, width), length, counts[0] if len(counts) == 1 else None
    ), shared


def _completed(family: Family, series: Series, draws: Draws, shared: Any) -> Completed:
    """With the draws of all the chains along one axis."""
    places, known, model = np.concatenate(draws.places), None, None
    padded, spare = series.padded(), 0
    if draws.states is not None:
        values, matrix = jax.tree.map(np.concatenate, (draws.states.values, draws.states.shared))
        known = family.named(draws.names, values, matrix)
    else:
        spare = (1 << max(places.shape[1], 3).bit_length()) - 1 - places.shape[1]
        model = None if family.conjugate else build_model(family, padded, jax.random.key(0))
    places = np.pad(places, ((0, 0), (0, spare)), constant_values=draws.length)
    size = padded.values.size * (places.shape[1] + 1 + (0 if model is None else _PROPOSALS))
    rows = (jax.random.split(jax.random.key(1), len(places)), places, shared, known)
    # A batch that divides the draws compiles once, and not again for the remainder.
    batch = int(np.gcd(len(places), power_of_two_below(_NUMBERS_AT_ONCE / size)))
    return jax.device_get(_complete(family, padded, model, rows, batch))


def _completed_at_modes(
    family: LearningFamily, series: Series, draws: Draws, modes: Any, settings: list[Tree]
) -> Completed:
    """Draws that have the same mode and places are completed together."""
    places, generator = np.concatenate(draws.places), np.random.default_rng(1)
    groups = collections.defaultdict(list)
    for row, (mode, own) in enumerate(zip(modes.tolist(), places, strict=True)):
        groups[mode, tuple(own[own < draws.length])].append(row)

    def complete(mode: int, changes: tuple[int, ...], count: int) -> Completed:
        found = family.complete_at(series, settings[mode], np.array(changes, int), count, generator)
        segments = np.minimum(np.arange(places.shape[1] + 1), len(changes))
        return found._replace(parameters=jax.tree.map(lambda x: x[:, segments], found.parameters))

    with np.errstate(all="ignore"):
        parts = [complete(*key, len(rows)) for key, rows in groups.items()]
    order = np.argsort(np.concatenate(list(groups.values())))
    found = jax.tree.map(lambda *own: np.concatenate(own)[order], *parts)
    known = {name: x for name, x in found.parameters.items() if not np.isnan(x).all()}
    return found._replace(parameters=known)


@allowing_nans
def to_datatree(posterior: Any, pointwise: bool | None) -> Any:
    family, series = posterior.family, as_series(posterior._series)
    draws, shared = (posterior._draws, None) if posterior._draws else _independent_draws(posterior)
    (arrays, dims), lead = draws.quantities(), draws.places.shape[:2]
    coords = {"segment": ["first", "last"]} if draws.fixed_count is None else {}
    if pointwise is None:
        pointwise = math.prod(lead) * series.values.size <= _MOST_NUMBERS
    groups = {}
    if pointwise and (family.draws_parameters or isinstance(family, LearningFamily)):
        with jax.enable_x64(True):
            if isinstance(family, LearningFamily):
                settings = posterior._configurations.settings
                found = _completed_at_modes(family, series, draws, shared, settings)
            else:
                found = _completed(family, series, draws, shared)
        found = jax.tree.map(lambda part: part.reshape(*lead, *part.shape[1:]), found)
        logs, again = jax.tree.map(lambda part: part[:, :, : draws.length], found[1:])
        # A point that no parameter touches, such as one without its lags, would spoil LOO.
        logs = np.where((logs == logs[0, 0]).all(axis=(0, 1)), np.nan, logs)
        groups = {"log_likelihood": logs, "predictive": again}
        for name, part in found.parameters.items() if draws.states is None else ():
            label, further = name + "_" * (name in arrays), range(part.ndim - 3)
            arrays[label] = draws.kept_segments(part)
            dims[label] = ["segment", *(f"{label}_dim_{axis}" for axis in further)]
    return as_datatree(
        arrays, draws.info, dims=dims, coords=coords, observed=series.values, **groups
    )
