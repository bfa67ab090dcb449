"""The posterior of the current regime, averaged over the number and the places of changes."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from jax import Array

from bayesjax import families
from bayesjax._data.order import require_rising
from bayesjax._data.times import label_text, read_labels
from bayesjax._runtime.options import whole_number
from bayesjax._runtime.threads import on_all_cores
from bayesjax._runtime.warnings import warn
from bayesjax.changepoint import detect
from bayesjax.distributions import gev_logpdf
from bayesjax.extremes._core import priors as _priors
from bayesjax.extremes._core.model import Model
from bayesjax.extremes._data.checks import record_warnings
from bayesjax.extremes._data.read import read_record
from bayesjax.extremes._data.record import Record
from bayesjax.extremes._fit import assemble
from bayesjax.extremes._peaks import Peaks
from bayesjax.extremes._pure import FEWEST_VALUES, can_be_fitted
from bayesjax.extremes._result.fit import ExtremesFit
from bayesjax.extremes._sampling import (
    Draws,
    Settings,
    check_settings,
    draw_posterior,
    model_of,
    resample,
)

# Starts that hold this little of the posterior between them need no fallback.
_MINOR = 1e-2


def _noncentred_log_density(
    x: Array, ratio: Array, scale: Array, shape: Array, mean: float
) -> Array:
    return gev_logpdf(x, mean + ratio * scale, scale, shape)


@functools.lru_cache(maxsize=8)
def _hierarchical_family(prior: _priors.Hierarchical, sign: int) -> families.Family:
    """The prior ties loc to the scale, so the parameter is `ratio`, (loc - its mean) / scale."""
    from numpyro import distributions

    priors = {
        "ratio": distributions.Normal(0.0, prior.loc_spread),
        "scale": distributions.InverseGamma(*prior.scale_prior),
        "shape": distributions.Gamma(prior.shape_prior[0], 1 / prior.shape_prior[1]),
    }
    log_density = functools.partial(_noncentred_log_density, mean=sign * prior.loc_mean)
    return families.Custom(log_density=log_density, priors=priors)


def segment_family(model: Model) -> families.Family:
    """The model's own likelihood and prior, as a family for the maxima or the negated minima."""
    from numpyro import distributions

    prior, sign = model.prior, int(np.sign(model.units.unit))
    if isinstance(prior, _priors.Hierarchical):
        settings = {name: np.asarray(value).tolist() for name, value in vars(prior).items()}
        return _hierarchical_family(_priors.Hierarchical(**settings), sign)
    centre, unit = sign * float(model.units.centre), abs(float(model.units.unit))
    weak = {
        "loc": distributions.Cauchy(centre, _priors.LOC_WIDTH * unit),
        "scale": distributions.LogNormal(float(np.log(unit)), _priors.LOG_SCALE_SPREAD),
        "shape": distributions.Normal(0.0, _priors.SHAPE_SPREAD),
    }
    if sign < 0 and "loc" in prior:
        negate = distributions.transforms.AffineTransform(0.0, -1.0, domain=prior["loc"].support)
        prior = prior | {"loc": distributions.TransformedDistribution(prior["loc"], negate)}
    return families.GEV(**weak | prior)


def _mixture(record: Record, model: Model, start_probs: np.ndarray, settings: Settings) -> Draws:
    """Given its start, the last segment's posterior involves nothing before it."""
    generator = np.random.default_rng(settings.seed)
    picked = resample(start_probs, settings.draws, generator)
    starts, counts = np.unique(picked, return_counts=True)
    for start in starts:
        if not can_be_fitted(record.series.to_numpy()[start:]):
            raise ValueError(
                f"From {label_text(record.series.index, start)} on, the {record.noun} have fewer "
                "than three distinct values, and no tail to fit; check them, or raise min_size."
            )

    def draw(start: int, method: str = "importance") -> Draws:
        later = model.observed & (np.arange(len(model.observed)) >= start)
        segment = dataclasses.replace(model, observed=later)
        return draw_posterior(segment, settings._replace(method=method), start)

    parts, checked, variance, rough = [], [], 0.0, 0.0
    for draws, start, count in zip(
        on_all_cores(draw, starts.tolist()), starts, counts, strict=True
    ):
        share = count / settings.draws
        minor = share < _MINOR and count < counts.max() and rough < _MINOR
        if draws.problems and not minor:
            draws = draw(start, settings.method)
        # Resampling in order of the shape adds least noise to the far return levels.
        order = np.argsort(draws.theta[model.layout.rows.index("shape")])
        kept = order[resample(draws.weights[order], count, generator)]
        parts.append(draws.theta[:, generator.permutation(kept)])
        variance += share**2 / min(draws.ess, count)
        checked += [] if minor else [draws]
        rough += share * bool(minor and draws.problems)
    tails = [draws.pareto_k for draws in checked if draws.pareto_k is not None]
    return Draws(
        theta=np.concatenate(parts, axis=1),
        weights=np.full(settings.draws, 1 / settings.draws),
        method=next((part.method for part in checked if part.method != "importance"), "importance"),
        ess=1 / variance,
        problems=tuple(dict.fromkeys(problem for draws in checked for problem in draws.problems)),
        pareto_k=max(tails, default=None),
    )


def fit_current_regime(
    maxima: Any,
    *,
    changes: int | range | None = None,
    min_size: int = 10,
    prior: Any = "weak",
    minima: bool | None = None,
    per_year: float | None = None,
    positive: bool = False,
    zeros: bool = False,
    draws: int | None = None,
    level: float = 0.95,
    seed: int = 0,
) -> ExtremesFit:
    """The GEV posterior since the last change, averaged over when that was, or if there was one.

    Every segment has its own location, scale and shape, each under `prior`. The result's
    `changes` holds the posterior over changes. Its return levels and its predictive are those of
    the current regime, if that lasts.

    Args:
        maxima: oldest first. Missing blocks are dropped, and positions count the others.
        changes: as for `detect`. By default no change has a prior probability of about a half.
        min_size: the fewest blocks in a regime.
        zeros: as for `fit_extremes`. They count as missing for the changes, and all regimes share
            their probability.
        prior, minima, per_year, positive, draws, level, seed: as for `fit_extremes`.
    """
    if isinstance(maxima, Peaks):
        raise TypeError("Regimes are found in block maxima, not in peaks; use block_maxima.")
    settings = check_settings("auto", draws, level, seed)
    min_size = whole_number("min_size", min_size, lowest=FEWEST_VALUES)
    record = read_record(maxima, minima=minima, per_year=per_year, positive=positive, zeros=zeros)
    series = record.transformed(record.series)
    require_rising(read_labels(series.index))
    if changes is None and len(series) < 2 * min_size:
        raise ValueError(
            f"Two regimes of min_size={min_size} need {2 * min_size} {record.noun}, but there are "
            f"{len(series)}; lower min_size, or fit one regime."
        )
    model = model_of(record, _priors.resolve_prior(prior, record.layout.names))
    if model.layout.fixed_shape:
        raise ValueError("A regime's shape cannot be fixed; give it a narrow prior instead.")
    with jax.enable_x64(True):
        family = segment_family(model)
    warn(*(early := record_warnings(record)))
    signed = series if record.sign > 0 else (-series).rename(f"-{series.name}")
    posterior = detect(signed, family, changes=changes, min_size=min_size, level=level, seed=seed)
    mixture = _mixture(record, model, posterior.regime_start_probs, settings)
    fit = assemble(record, model, mixture, settings, posterior)
    warn(*fit.warnings[len(early) :])
    return dataclasses.replace(fit, warnings=posterior.warnings + fit.warnings)
