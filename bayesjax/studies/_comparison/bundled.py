"""The targets that come with the package, by name."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from bayesjax import datasets, families
from bayesjax._runtime.options import one_of
from bayesjax.changepoint import detect
from bayesjax.changepoint._input import as_series
from bayesjax.changepoint._mcmc import chains as _mcmc
from bayesjax.changepoint._mcmc.collapsed import CollapsedPosterior
from bayesjax.distributions import gev_cdf
from bayesjax.extremes._core.model import Layout, build_model
from bayesjax.families._contract import family_class
from bayesjax.studies._comparison.classic import eight_schools, funnel
from bayesjax.studies._comparison.target import SamplerRun, Target

_GRID_NODES = 64
_TOLERANCE = 1e-3  # in a probability


def _changes(name: str, y: Any, family: families.Family, count: int = 1) -> Target:
    """The segments' parameters, with the places summed out; the answer is the places' posterior."""
    exact = detect(y, family, changes=count)
    prior, length, min_size = exact._prior.as_numbers(), len(y), exact._prior.min_size
    model = _mcmc.build_model(family, as_series(exact._series).padded(), jax.random.key(0))
    space = _mcmc.make_space(model, prior, count + 1)
    collapsed, changes = CollapsedPosterior(space), jnp.asarray(count)

    def start(key: Array) -> Array:
        place_key, theta_key = jax.random.split(key)
        slack = jax.random.randint(place_key, (count,), 0, length - (count + 1) * min_size + 1)
        places = jnp.sort(slack) + min_size * jnp.arange(1, count + 1)
        return _mcmc.first_position(space, theta_key, places)[0]["thetas"].ravel()

    def jointly(gibbs: bool, _: Any, key: Array, starts: Array, *lengths: int) -> SamplerRun:
        place_key, run_key = jax.random.split(key)
        places = jax.vmap(collapsed.draw_places, (0, 0, None))(
            jax.random.split(place_key, len(starts)),
            starts.reshape(len(starts), count + 1, -1),
            changes,
        )
        chains = _mcmc.sample_jointly(
            model, prior, run_key, places, gibbs=gibbs, lengths=_mcmc.Lengths(*lengths)
        )
        draws = chains.draws["thetas"].reshape(len(starts), lengths[1], -1)
        return SamplerRun(draws, math.nan if gibbs else chains.evaluations)

    own = {"jumps": False} | ({"gibbs": True} if "gibbs" in model.methods else {})
    chances = collapsed.last_place_probs if count == 1 else collapsed.location_probs
    return Target(
        name=name,
        log_density=lambda x: collapsed.log_density(x.reshape(count + 1, -1), changes),
        start=start,
        statistic=lambda x: chances(x.reshape(count + 1, -1), changes)[:length],
        exact=exact.location_probs,
        tolerance=_TOLERANCE,
        exact_error=exact.integration_error * exact.location_probs,
        labels=[f"P(change at {place})" for place in range(length)],
        samplers={label: functools.partial(jointly, gibbs) for label, gibbs in own.items()},
    )


def _gev_change(name: str) -> Target:
    maxima = datasets.load("port_pirie").to_numpy()
    return _changes(name, maxima + 0.3 * (np.arange(len(maxima)) >= 35), families.GEV())


def _two_modes(name: str) -> Target:
    # Mirrored noise gives the two places equal weight. The middle level is far enough from the
    # others that no chain of small steps crosses between them.
    half = np.repeat([0.0, 2.0], [20, 10]) + 0.25 * np.random.default_rng(0).normal(size=30)
    return _changes(name, np.concatenate([half, half[::-1]]), _UnwarnedNormal(noise=0.25))


@family_class
class _UnwarnedNormal(families.Normal):
    """One change is too few for the series on purpose."""

    def misfit(self, fits: Any) -> list[str]:
        return []


def _gev(name: str) -> Target:
    """Port Pirie's sea levels under the weak prior; the answer is the predictive cdf, by a grid."""
    maxima = jnp.asarray(datasets.load("port_pirie").to_numpy())
    model = build_model(maxima, jnp.zeros((0, len(maxima))), 1.0, 0.0, {}, Layout())
    levels = np.quantile(model.z, np.linspace(0, 1, 9))

    def log_density(theta: Array) -> Array:
        return model.log_likelihood(theta) + model.log_prior(theta)

    def statistic(theta: Array) -> Array:
        return gev_cdf(levels, theta[0], jnp.exp(theta[1]), theta[2])

    axes = [np.linspace(*span, _GRID_NODES) for span in ((-1.8, 0.8), (-0.7, 1.1), (-0.7, 0.8))]
    nodes = np.stack(np.meshgrid(*axes)).reshape(3, -1)
    weights = special.softmax(np.asarray(jax.jit(log_density)(nodes)))
    return Target(
        name=name,
        log_density=log_density,
        start=lambda key: jax.random.normal(key, (3,)) * jnp.array([0.5, 0.3, 0.01]),
        statistic=statistic,
        exact=weights @ np.asarray(jax.jit(jax.vmap(statistic))(nodes.T)),
        tolerance=_TOLERANCE,
        labels=[f"cdf at octile {at}" for at in range(len(levels))],
    )


NAMED: dict[str, Callable[[str], Target]] = {
    "weibull": lambda name: _changes(
        name, datasets.load("oil_disruptions_reconstructed"), families.Weibull()
    ),
    "noncentral_t": lambda name: _changes(
        name, datasets.load("typhoons"), families.NoncentralT(bounds=(10, 40))
    ),
    "two_modes": _two_modes,
    "three_changes": lambda name: _changes(
        name, datasets.load("coal_counts"), families.Poisson(), 3
    ),
    "gev_change": _gev_change,
    "gev": _gev,
    "eight_schools": functools.partial(eight_schools, centred=True),
    "eight_schools_noncentred": functools.partial(eight_schools, centred=False),
    "funnel": funnel,
}


def load_target(name: str) -> Target:
    """Use it under `jax.enable_x64`."""
    return NAMED[one_of("target", name, NAMED)](name)
