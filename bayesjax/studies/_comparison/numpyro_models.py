"""A NumPyro model as the parts of a `Target`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from bayesjax import samplers
from bayesjax._runtime.options import one_of
from bayesjax._runtime.progress import progress
from bayesjax._runtime.warnings import warn
from bayesjax.studies._comparison.judge import estimate

_CHAINS, _WARMUP, _DRAWS, _ACCEPTANCE = 4, 2000, 10_000, 0.95
_START_RADIUS = 2.0


def _labels(values: Mapping[str, Any]) -> list[str]:
    return [
        f"{name}{list(at) or ''}"
        for name, value in values.items()
        for at in np.ndindex(value.shape)
    ]


def _flat(values: Mapping[str, Any]) -> Array:
    return jnp.concatenate([jnp.ravel(value) for value in values.values()])


def _latent_sites(model: Callable[..., Any], args: Sequence[Any], kwargs: Any) -> list[str]:
    from numpyro import handlers
    from numpyro.infer import init_to_uniform

    started = handlers.substitute(handlers.seed(model, 0), substitute_fn=init_to_uniform)
    sites = handlers.trace(started).get_trace(*args, **kwargs).values()
    latent = [site for site in sites if site["type"] == "sample" and not site["is_observed"]]
    if discrete := [site["name"] for site in latent if site["fn"].support.is_discrete]:
        raise ValueError(f"The site {discrete[0]!r} is discrete; observe it, or sum it out.")
    if not latent:
        raise ValueError("The model has no sample site that is not observed.")
    return [site["name"] for site in latent]


def _known_means(exact: Any, sites: Mapping[str, Any]) -> dict[str, np.ndarray]:
    if not (isinstance(exact, Mapping) and exact):
        raise TypeError(
            f"exact must be a dict of posterior means by site, from {', '.join(sites)}."
        )
    means = {one_of("site", name, sites): np.asarray(exact[name], float) for name in exact}
    for name, mean in means.items():
        if mean.shape not in ((), sites[name].shape):
            raise ValueError(
                f"exact[{name!r}] has shape {mean.shape}, but the site has {sites[name].shape}."
            )
    return {name: np.broadcast_to(mean, sites[name].shape) for name, mean in means.items()}


def _by_reference_run(log_density: Any, start: Any, parameters: Any) -> dict[str, Any]:
    """The statistic is the parameters and their squared scores, so a wrong spread shows too."""

    @jax.jit
    def run(key: Array) -> tuple[Array, samplers.StepInfo]:
        kernel = samplers.nuts(log_density, warmup=_WARMUP, target_acceptance=_ACCEPTANCE)
        keys = jax.random.split(key, 1 + _CHAINS)
        chains = samplers.run_chains(kernel, keys[0], jax.vmap(start)(keys[1:]), draws=_DRAWS)
        return jax.vmap(jax.vmap(lambda x: _flat(parameters(x))))(chains.draws), chains.info

    with progress("Reference run"):
        draws, info = jax.device_get(run(jax.random.key(2**32 - 1)))
    labels = _labels(parameters(start(jax.random.key(0))))
    varying = {label: draws[..., at] for at, label in enumerate(labels) if np.ptp(draws[..., at])}
    reference = f"NUTS, {_CHAINS * _DRAWS:,} draws"
    if problems := samplers.diagnose(varying or {labels[0]: draws[..., 0]}, info).problems:
        reference += ", unreliable"
        warn(
            "The reference run may itself be wrong; reparameterise the model, or give exact=. "
            + problems[0].partition(";")[0]
            + "."
        )
    centre, spread = draws.mean(axis=(0, 1)), draws.std(axis=(0, 1))

    def with_squares(values: Any) -> Array:
        scores = (values - centre) / np.where(spread > 0, spread, 1)
        return jnp.concatenate([values, scores**2], axis=-1)

    found = estimate(np.asarray(with_squares(draws)))
    return {
        "statistic": lambda x: with_squares(_flat(parameters(x))),
        "exact": found.mean,
        "exact_error": found.error,
        "labels": [*labels, *(f"spread of {label}" for label in labels)],
        "reference": reference,
    }


def target_fields(
    model: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any], exact: Any
) -> dict[str, Any]:
    """Use it under `jax.enable_x64`."""
    from numpyro.infer.util import initialize_model

    latent = _latent_sites(model, args, kwargs)
    made = initialize_model(jax.random.key(0), model, model_args=args, model_kwargs=kwargs)
    first, unravel = ravel_pytree(made.param_info.z)

    def log_density(x: Array) -> Array:
        return -made.potential_fn(unravel(x))

    def start(key: Array) -> Array:
        """Stan's rule, but for NumPyro's own valid start where that has no density."""
        x = jax.random.uniform(key, first.shape, first.dtype, -_START_RADIUS, _START_RADIUS)
        return jnp.where(jnp.isfinite(log_density(x)), x, first)

    def values_of(names: Any) -> Callable[[Array], dict[str, Array]]:
        return lambda x: {name: made.postprocess_fn(unravel(x))[name] for name in names}

    fields = {"name": getattr(model, "__name__", "model"), "log_density": log_density}
    if exact is None:
        return fields | {"start": start} | _by_reference_run(log_density, start, values_of(latent))
    means = _known_means(exact, jax.eval_shape(made.postprocess_fn, made.param_info.z))
    return fields | {
        "start": start,
        "statistic": lambda x: _flat(values_of(means)(x)),
        "exact": np.concatenate([mean.ravel() for mean in means.values()]),
        "labels": _labels(means),
    }
