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
from bayesjax.studies._comparison.target import SamplerRun, Target

_GRID_NODES = 64


def _one_change(name: str, y: Any, family: families.Family) -> Target:
    """Both segments' parameters, with the place summed out; the answer is the place's posterior."""
    exact = detect(y, family, changes=1)
    prior, length, min_size = exact._prior.as_numbers(), len(y), exact._prior.min_size
    model = _mcmc.build_model(family, as_series(exact._series).padded(), jax.random.key(0))
    space = _mcmc.make_space(model, prior, 2)
    collapsed, one = CollapsedPosterior(space), jnp.asarray(1)

    def start(key: Array) -> Array:
        place_key, theta_key = jax.random.split(key)
        place = jax.random.randint(place_key, (1,), min_size, length - min_size + 1)
        return _mcmc.first_position(space, theta_key, place)[0]["thetas"].ravel()

    def jointly(gibbs: bool, _: Any, key: Array, starts: Array, *lengths: int) -> SamplerRun:
        place_key, run_key = jax.random.split(key)
        places = jax.vmap(collapsed.draw_places, (0, 0, None))(
            jax.random.split(place_key, len(starts)), starts.reshape(len(starts), 2, -1), one
        )
        chains = _mcmc.sample_jointly(
            model, prior, run_key, places, gibbs=gibbs, lengths=_mcmc.Lengths(*lengths)
        )
        draws = chains.draws["thetas"].reshape(len(starts), lengths[1], -1)
        return SamplerRun(draws, math.nan if gibbs else chains.evaluations)

    own = {"jumps": False} | ({"gibbs": True} if "gibbs" in model.methods else {})
    return Target(
        name=name,
        log_density=lambda x: collapsed.log_density(x.reshape(2, -1), one),
        start=start,
        statistic=lambda x: collapsed.last_place_probs(x.reshape(2, -1), one)[:length],
        exact=exact.location_probs,
        samplers={label: functools.partial(jointly, gibbs) for label, gibbs in own.items()},
    )


def _two_modes(name: str) -> Target:
    # Mirrored noise gives the two places equal weight. The middle level is far enough from the
    # others that no chain of small steps crosses between them.
    half = np.repeat([0.0, 2.0], [20, 10]) + 0.25 * np.random.default_rng(0).normal(size=30)
    return _one_change(name, np.concatenate([half, half[::-1]]), _UnwarnedNormal(noise=0.25))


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
    )


NAMED: dict[str, Callable[[str], Target]] = {
    "weibull": lambda name: _one_change(
        name, datasets.load("oil_disruptions_reconstructed"), families.Weibull()
    ),
    "noncentral_t": lambda name: _one_change(
        name, datasets.load("typhoons"), families.NoncentralT(bounds=(10, 40))
    ),
    "two_modes": _two_modes,
    "gev": _gev,
}


def load_target(name: str) -> Target:
    """Use it under `jax.enable_x64`."""
    return NAMED[one_of("target", name, NAMED)](name)
