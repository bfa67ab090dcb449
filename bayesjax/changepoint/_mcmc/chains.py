"""The samplers of a change-point posterior, as pure functions."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bayesjax import samplers
from bayesjax._math.shapes import Count, Scalar, Tree
from bayesjax.changepoint._exact.solve import prepare
from bayesjax.changepoint._mcmc.collapsed import CollapsedPosterior
from bayesjax.changepoint._mcmc.jumps import Position, Space, jump
from bayesjax.changepoint._prior import PriorNumbers
from bayesjax.families import Family
from bayesjax.families._contract import SegmentModel, Series

JUMPS = 4  # in each sweep
_TARGET_ACCEPTANCE = 0.9  # a short segment's posterior is a funnel


class Lengths(NamedTuple):
    warmup: int
    draws: int


@jax.jit
def build_model(family: Family, series: Series, key: Array) -> SegmentModel:
    assert family.model is not None
    return family.model.build(family, prepare(family, series, series.values.dtype), key)


def make_space(model: SegmentModel, prior: PriorNumbers, slots: int) -> Space:
    """For up to `slots` - 1 changes."""
    log_weights = prior.log_weights(model.data.length, max(slots - 1, len(model.observed)))
    return Space(model, log_weights[:slots].astype(model.data.offset.dtype), prior.min_size)


def first_position(space: Space, key: Array, places: Array) -> tuple[Position, Array]:
    """Parameters that suit these places, and a step size for each."""
    model: Any = space.model
    edges = space.edges(places)
    position = {"count": jnp.sum(places < model.data.length), "places": places}
    if model.shares_parameters:
        position["shared"] = model.first_shared()
    used = space.in_use(position["count"])
    guesses = jax.vmap(model.approximate, in_axes=(0, 0, None))(
        jnp.where(used, edges[:-1], 0), edges[1:], position.get("shared")
    )
    steps = jnp.diagonal(guesses.root, axis1=1, axis2=2)
    shaken = guesses.centre + steps * jax.random.normal(key, steps.shape, steps.dtype)
    possible = jnp.isfinite(space.log_density(position | {"thetas": shaken}))
    return position | {"thetas": jnp.where(possible, shaken, guesses.centre)}, 2 * steps


def _gibbs_blocks(space: Space) -> dict[str, samplers.Conditional]:
    def draw_thetas(key: Array, position: Position) -> Array:
        edges, used = space.edges(position["places"]), space.in_use(position["count"])
        keys, starts = jax.random.split(key, len(used)), jnp.where(used, edges[:-1], 0)
        return jax.vmap(space.model.gibbs)(keys, position["thetas"], starts, edges[1:])

    def draw_places(key: Array, position: Position) -> Array:
        return CollapsedPosterior(space).draw_places(key, position["thetas"], position["count"])

    return {
        "thetas": samplers.Conditional(draw_thetas),
        "places": samplers.Conditional(draw_places),
    }


@functools.partial(jax.jit, static_argnames=["gibbs", "lengths"])
def sample_jointly(
    model: SegmentModel,
    prior: PriorNumbers,
    key: Array,
    first_places: Array,
    jumps: Count = JUMPS,
    *,
    gibbs: bool = False,
    lengths: Lengths,
) -> samplers.Chains:
    """Update each parameter and each place in turn, then try some jumps.

    `first_places` has a row for each chain, padded with the series' length; its width, at least
    1, is the most changes that can be held. With no jumps, Metropolis leaves the places alone.
    """
    space = make_space(model, prior, first_places.shape[1] + 1)
    start_keys, run_key = jax.random.split(key, len(first_places)), jax.random.fold_in(key, 2**20)
    starts, steps = jax.vmap(functools.partial(first_position, space))(start_keys, first_places)
    blocks: dict[str, Any] = {
        "thetas": samplers.Continuous(step=steps[0], rows=lambda at: at["count"] + 1),
        "places": samplers.Integer(
            1, model.data.length - 1, rows=lambda at: at["count"] * (jumps > 0)
        ),
    }
    blocks |= _gibbs_blocks(space) if gibbs else {}
    if model.shares_parameters:
        blocks["shared"] = samplers.PositiveDefinite()
    blocks["jumps"] = samplers.Proposal(functools.partial(jump, space), repeats=jumps)
    kernel = samplers.metropolis_within_gibbs(space.log_density, blocks, warmup=lengths.warmup)
    return samplers.run_chains(kernel, run_key, starts, draws=lengths.draws)


@functools.partial(jax.jit, static_argnames="lengths")
def sample_collapsed(
    model: SegmentModel,
    prior: PriorNumbers,
    key: Array,
    count: Array,
    first_thetas: Array,
    *,
    lengths: Lengths,
) -> tuple[samplers.Chains, Scalar]:
    """NUTS for one count, with the places drawn afterwards; and the error of its likelihood."""
    collapsed = CollapsedPosterior(make_space(model, prior, first_thetas.shape[1]))
    kernel = samplers.nuts(
        lambda thetas: collapsed.log_density(thetas, count),
        warmup=lengths.warmup,
        target_acceptance=_TARGET_ACCEPTANCE,
    )
    run_key, place_key = jax.random.split(key)
    chains = samplers.run_chains(kernel, run_key, first_thetas, draws=lengths.draws)
    keys = jax.random.split(place_key, chains.draws.shape[:2])
    places = over_draws(
        lambda draw: collapsed.draw_places(draw[0], draw[1], count), (keys, chains.draws)
    )
    draws = {"count": jnp.full(keys.shape, count), "places": places, "thetas": chains.draws}
    return chains._replace(draws=draws), collapsed.error


def over_draws(function: Callable[[Tree], Tree], draws: Tree) -> Tree:
    """Map over the axes (chains, draws), with the chains in lockstep to bound the memory."""
    swap = functools.partial(jax.tree.map, lambda leaf: jnp.swapaxes(leaf, 0, 1))
    return swap(jax.lax.map(jax.vmap(function), swap(draws)))


class States(NamedTuple):
    """Positions in the user's units, as the host reads them."""

    values: Float[np.ndarray, "*draws segments parameters"]
    shared: Float[np.ndarray, "*draws columns columns"] | None
    log_likelihood: Float[np.ndarray, " *draws"]
    log_prior: Float[np.ndarray, " *draws"]  # of the places and the values, normalised


def in_user_units(space: Space, position: Position) -> States:
    model: Any = space.model
    edges = space.edges(position["places"])
    segments = (position["thetas"], edges[:-1], edges[1:])
    # Each value depends on one coordinate, so the Jacobian is diagonal.
    values, slopes = jax.jvp(
        lambda thetas: jax.vmap(model.values)(thetas, *segments[1:]),
        (segments[0],),
        (jnp.ones_like(segments[0]),),
    )
    log_jacobian = jnp.sum(jnp.log(abs(slopes)), where=space.in_use(position["count"])[:, None])
    shared = None
    if model.shares_parameters:
        shared, shared_log_jacobian = model.shared_value(position["shared"])
        log_jacobian += shared_log_jacobian
    log_likelihood = space.log_likelihood(position) + model.data.offset
    return States._make((values, shared, log_likelihood, space.log_prior(position) - log_jacobian))


@jax.jit
def draws_in_user_units(model: SegmentModel, prior: PriorNumbers, draws: Position) -> States:
    space = make_space(model, prior, draws["thetas"].shape[2])
    return over_draws(functools.partial(in_user_units, space), draws)


@jax.jit
def weigh_configurations(
    model: SegmentModel, prior: PriorNumbers, key: Array, places: Array
) -> Array:
    """For each row of places, the logs of independent unbiased estimates of p(y, places)."""
    space, sharing = make_space(model, prior, places.shape[1] + 1), model.shares_parameters
    outer, inner = (256, 8) if sharing else (16, 32)
    shared_key, theta_key = jax.random.split(key)
    keys = jax.random.split(theta_key, (outer, inner, places.shape[1] + 1))

    def weigh(row: Array) -> Array:
        edges, count = space.edges(row), jnp.sum(row < model.data.length)

        def given(keys: Array, shared: Array | None) -> Array:
            guesses = jax.vmap(model.approximate, (0, 0, None))(edges[:-1], edges[1:], shared)

            def by_segment(keys: Array) -> Array:
                thetas = jax.vmap(type(guesses).draw)(guesses, keys)
                placed = model.place(thetas, edges, shared)
                log_chances = jax.vmap(type(guesses).log_density)(guesses, thetas)
                log_priors = jax.vmap(model.log_prior)(thetas)
                return placed.totals(model.point_terms(placed)) + log_priors - log_chances

            means = jax.nn.logsumexp(jax.vmap(by_segment)(keys), axis=0) - jnp.log(inner)
            return jnp.sum(means, where=space.in_use(count))

        proposer: Any = model
        shared, extra = proposer.propose_shared(shared_key, edges, outer) if sharing else (None, 0)
        return jax.vmap(given)(keys, shared) + extra + space.log_weights[count] + model.data.offset

    return jax.lax.map(weigh, places)
