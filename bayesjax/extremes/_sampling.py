"""From a record to weighted draws: importance sampling, its fallbacks, and the two samplers."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bayesjax import samplers
from bayesjax._math.shapes import RandomKey
from bayesjax._runtime.options import one_of, probability, random_seed, whole_number
from bayesjax._runtime.padding import pad, padded_size
from bayesjax._runtime.progress import progress
from bayesjax.extremes._core.coordinates import log_posterior, to_parameters
from bayesjax.extremes._core.importance import MAX_PARETO_K, WeightedDraws, importance_sample
from bayesjax.extremes._core.model import Model, build_model
from bayesjax.extremes._core.priors import Prior, fixed_shape
from bayesjax.extremes._data.record import Record
from bayesjax.extremes._pure import FEWEST_DRAWS

# Enough for each method to place the ends of a predictive interval within about 1%.
DEFAULT_DRAWS = {"auto": 20_000, "importance": 20_000, "nuts": 40_000, "metropolis": 160_000}
_ITERATIONS_A_CHAIN = 5_000
_MOST_KEPT = 40_000


class Settings(NamedTuple):
    method: str
    draws: int
    level: float
    seed: int


def check_settings(method: Any, draws: Any, level: Any, seed: Any) -> Settings:
    if isinstance(method, str) and method.lower() in ("ml", "mle"):
        raise ValueError("For maximum likelihood, call .maximum_likelihood() on a fit.")
    method = one_of("method", method, DEFAULT_DRAWS)
    draws = DEFAULT_DRAWS[method] if draws is None else draws
    draws = whole_number("draws", draws, lowest=FEWEST_DRAWS, highest=2_000_000)
    return Settings(method, draws, probability("level", level), random_seed(seed))


class Draws(NamedTuple):
    theta: Float[np.ndarray, "parameters draws"]  # standardised; one chain after another
    weights: Float[np.ndarray, " draws"]
    method: str
    ess: float
    problems: tuple[str, ...] = ()
    pareto_k: float | None = None
    log_evidence: float | None = None  # of the standardised data
    chains: int = 1
    info: samplers.StepInfo | None = None
    diagnostics: samplers.Diagnostics | None = None


_build_model = jax.jit(build_model, static_argnames="layout")


@functools.partial(jax.jit, static_argnames=("draws", "anchored"))
def _importance_sample(model: Model, key: RandomKey, draws: int, anchored: bool) -> WeightedDraws:
    return importance_sample(model.for_speed(float), key, draws, anchored)


def model_of(record: Record, prior: Prior) -> Model:
    """Padded to one of a few sizes, and held on the host."""
    # Without covariates, importance sampling skips the padding, so one size serves most records.
    size = padded_size(max(record.points, 128 if record.slope_names else 2048))
    values, ranges, threshold = record.modelled()
    values, covariates, ranges = jax.tree.map(
        lambda part: pad(part, size, axis=part.ndim - 1), (values, record.covariates, ranges)
    )
    layout = record.layout._replace(fixed_shape=fixed_shape(prior) is not None)
    with jax.enable_x64(True):
        model = _build_model(values, covariates, record.sign, threshold, prior, layout, ranges)
        return jax.device_get(model)


def trimmed_size(model: Model) -> int:
    """For work that passes over every point, padding included."""
    length = int(np.flatnonzero(model.observed)[-1]) + 1
    return 40 if length <= 40 else padded_size(length)


def from_weighted(found: WeightedDraws) -> Draws:
    ess, k = float(found.ess), float(found.pareto_k)
    warning = (
        f"Importance sampling is unreliable here: {len(found.weights):,} draws are worth "
        f"{ess:,.0f}, and Pareto k is {k:.2f} (at most {MAX_PARETO_K} is sound); use method='nuts'."
    )
    theta, weights = np.asarray(found.theta), np.asarray(found.weights)
    problems = () if found.trusted() else (warning,)
    return Draws(theta, weights, "importance", ess, problems, k, float(found.log_evidence))


@functools.partial(jax.jit, static_argnames="steps")
def _nuts(model: Model, key: RandomKey, starts: Array, steps: int) -> samplers.Chains:
    kernel = samplers.nuts(
        lambda free: log_posterior(model, free, True)[0],
        warmup=500,
        target_acceptance=0.9,
        dense_mass=True,
    )
    chains = samplers.run_chains(kernel, key, starts, draws=steps)
    theta = jax.lax.map(
        lambda free: to_parameters(model, free, True)[0],
        chains.draws.reshape(-1, starts.shape[1]),
        batch_size=500,
    )
    return chains._replace(draws=theta.reshape(len(starts), steps, -1))


@functools.partial(jax.jit, static_argnames="steps")
def _metropolis(model: Model, key: RandomKey, starts: Array, steps: int) -> samplers.Chains:
    """The paper's sampler: a random walk in each of μ, log σ and ξ, with half dropped, and one
    move that the paper lacks."""
    names, rows = model.layout.names, model.layout.rows

    def stack(position: dict[str, Array]) -> Array:
        free, shape = jnp.stack([position[name] for name in names]), fixed_shape(model.prior)
        return jnp.moveaxis(model.layout.with_fixed(free, 0.0 if shape is None else shape), 0, -1)

    def log_density(position: dict[str, Array]) -> Array:
        return model.log_prior(stack(position)) + model.log_likelihood(stack(position))

    def slide(key: RandomKey, position: dict[str, Array]) -> tuple[dict[str, Array], Array]:
        """Keep the support's end, μ - σ / ξ, where data near it bar every single move."""
        both, ratio = jax.random.normal(key, (2,)) * jnp.array([1.8, 1.2]) / size**0.5
        ratio *= not model.layout.pareto
        shape, log_scale = position["shape"], position["scale"]
        moved = {"shape": shape * jnp.exp(both), "scale": log_scale + both + ratio}
        if "loc" in position:
            moved["loc"] = position["loc"] + jnp.exp(log_scale) / shape * jnp.expm1(ratio)
        return moved, both

    size = model.observed.sum()
    blocks: dict[str, Any] = dict.fromkeys(names, samplers.Continuous(step=0.3))
    if not model.layout.fixed_shape:
        blocks["edge"] = samplers.Proposal(slide)
    kernel = samplers.metropolis_within_gibbs(log_density, blocks, warmup=max(steps, 500))
    first = {name: starts[:, rows.index(name)] for name in names}
    chains = samplers.run_chains(kernel, key, first, draws=steps)
    return chains._replace(draws=stack(chains.draws))


def _sample(model: Model, pilot: WeightedDraws, method: str, draws: int, key: RandomKey) -> Draws:
    count = int(np.clip(draws // _ITERATIONS_A_CHAIN, 4, 32)) if method == "metropolis" else 4
    # Flattened weights spread the starts wider than the posterior, as R-hat assumes.
    chances = np.sqrt(pilot.weights) / np.sqrt(pilot.weights).sum()
    picked = np.random.default_rng(np.asarray(jax.random.key_data(key))).choice(
        len(chances), count, p=chances
    )
    run, starts = (_nuts, pilot.free) if method == "nuts" else (_metropolis, pilot.theta)
    model = model.trimmed(trimmed_size(model))
    chains = jax.device_get(run(model, key, starts[:, picked].T, -(-draws // count)))
    named = dict(zip(model.layout.rows, np.moveaxis(chains.draws, -1, 0), strict=True))
    health = samplers.diagnose({name: named[name] for name in model.layout.names}, chains.info)
    stride = -(-draws // _MOST_KEPT)
    theta, info = jax.tree.map(lambda part: part[:, ::stride], (chains.draws, chains.info))
    theta = theta.reshape(-1, theta.shape[-1]).T
    weights = np.full(theta.shape[1], 1 / theta.shape[1])
    ess = min(float(health.table["ess_bulk"].min()), len(weights))
    return Draws(theta, weights, method, ess, health.problems, None, None, count, info, health)


def draw_posterior(model: Model, settings: Settings, stream: int = 0) -> Draws:
    """The default tries anchored coordinates, then plain ones, then NUTS."""
    method, weighted = settings.method, settings.method in ("auto", "importance")
    draws = settings.draws if weighted else DEFAULT_DRAWS["auto"]
    with jax.enable_x64(True), progress("Sampling"):
        key = jax.random.fold_in(jax.random.key(settings.seed), stream)
        attempts: list[Any] = [jax.device_get(_importance_sample(model, key, draws, True))]
        if weighted and not attempts[0].trusted():
            attempts.append(jax.device_get(_importance_sample(model, key, draws, False)))
        found = max(attempts, key=lambda tried: (tried.trusted(), np.nan_to_num(tried.ess)))
        if not np.isfinite(found.ess):
            raise ValueError(
                "No parameters were found that the prior allows and under which the data are "
                "possible; check that the prior is in the data's units and covers their range."
            )
        if method == "importance" or (method == "auto" and found.trusted()):
            return from_weighted(found)
        if method != "auto":
            return _sample(model, found, method, settings.draws, key)
        if not np.isfinite(attempts[0].ess):
            return _sample(model, found, "metropolis", DEFAULT_DRAWS["metropolis"], key)
        return _sample(model, attempts[0], "nuts", DEFAULT_DRAWS["nuts"], key)


def resample(weights: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """Systematic resampling: positions, in rising order, that stand for the weights."""
    levels = (np.arange(count) + generator.uniform()) / count
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative / cumulative[-1], levels, side="right")
