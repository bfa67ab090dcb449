"""An autoregression for each segment."""

from collections import OrderedDict

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._math.conjugate import NoisePrior
from bayesjax._math.linalg import eliminate
from bayesjax._math.marginals import Marginal, Student
from bayesjax._runtime.options import whole_number
from bayesjax.families._contract.draws import (
    Law,
    Parameters,
    Scene,
    Stretch,
    numpyro_law,
)
from bayesjax.families._contract.family import family_class, static
from bayesjax.families._contract.folds import Moments
from bayesjax.families._contract.forecasts import StudentForecast
from bayesjax.families._contract.misfit import SegmentFit
from bayesjax.families._contract.segments import ListedSegments
from bayesjax.families._contract.series import Description, Prepared, Series
from bayesjax.families._contract.settings import settle
from bayesjax.families._gaussian.base import (
    GaussianFamily,
    draw_linear,
    in_units,
    level_forecast,
    normal_stream,
)


def _penalised_scatter(moments: Moments, mean_weight: Array, lag_weight: Array) -> Array:
    """The scatter of (lags, value) with the intercept integrated out and the prior added."""
    pull = moments.count * mean_weight / (moments.count + mean_weight)
    ridge = jnp.full_like(moments.mean, lag_weight).at[-1].set(0)
    return moments.scatter + pull * moments.mean[:, None] * moments.mean + jnp.diag(ridge)


def _regress(moments: Moments, mean_weight: Array, lag_weight: Array) -> tuple[Array, ...]:
    scatter = _penalised_scatter(moments, mean_weight, lag_weight)
    inverse = jnp.linalg.inv(scatter[:-1, :-1])
    slopes = inverse @ scatter[:-1, -1]
    squares = scatter[-1, -1] - slopes @ scatter[:-1, -1]
    pivot = moments.mean * moments.count / (moments.count + mean_weight)
    return moments.count, squares, slopes, inverse, pivot


def _predict(prior: NoisePrior, fitted: tuple[Array, ...], lags: Array, noise: int = 0) -> Student:
    """The curve after these lags, or with `noise` 1 a new point."""
    count, squares, slopes, inverse, pivot = fitted
    gap = lags - pivot[:-1]
    leverage = noise + 1 / (count + prior.weight) + gap @ inverse @ gap
    return prior.coefficient(count, squares, pivot[-1] + slopes @ gap, leverage)


@family_class
class Autoregressive(GaussianFamily):
    """y[t] - mean ~ N(c + Σ φ[l] (y[t - l] - mean), σ²), for noise with memory.

    c | σ ~ N(0, σ² / mean_weight) and φ[l] | σ ~ N(0, (coefficient_spread × σ / noise)²). Lags
    reach back across a change. A point whose lags are not all there is given one fixed normal
    density, so it says nothing about changes.

    Args:
        order: the number of lags.
        coefficient_spread: the prior standard deviation of each φ when σ equals `noise`.
        mean, mean_weight, noise, noise_shape: as for `Normal`.
    """

    order: int = static(default=1)
    coefficient_spread: float = 1.0

    name = "autoregressive"
    default_min_size = 3
    centre_by_point = True

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, "coefficient_spread")
        order = whole_number("Autoregressive(order=...)", self.order, lowest=1, highest=30)
        object.__setattr__(self, "order", order)

    @property
    def lags(self) -> int:
        return self.order

    def working_size(self, columns: int) -> int:
        return (self.order + 2) ** 2

    def prepare(self, series: Series) -> Prepared:
        data = self.standardised(series)
        lagged, unused = self._with_lags(data)
        return lagged._replace(offset=data.offset + unused.sum())

    def _with_lags(self, data: Prepared) -> tuple[Prepared, Array]:
        """Also each point's addition to the offset, which is 0 where its lags are all there."""
        observed, z = data.points
        rows = np.arange(len(z))[:, None] + self.order - np.array([*range(1, self.order + 1), 0])
        usable = jnp.pad(observed, (self.order, 0))[rows].all(axis=1)
        lag_weight = data.prior.scale / data.prior.shape / self.coefficient_spread**2
        points = (usable, jnp.pad(z, (self.order, 0))[rows])
        unused = jnp.where(usable, 0, -0.5 * z**2)
        return data._replace(points=points, prior=(data.prior, lag_weight)), unused

    def count_term(self, prior: tuple[NoisePrior, Array], counts: Array) -> Array:
        noise, lag_weight = prior
        lag_occam = 0.5 * self.order * jnp.log(lag_weight)
        return noise.count_term(counts) + noise.mean_occam(counts) + lag_occam

    def log_marginal(self, prior: tuple[NoisePrior, Array], statistics: Moments) -> Array:
        noise, lag_weight = prior
        scatter = _penalised_scatter(statistics, noise.weight, lag_weight)
        log_determinant, squares = eliminate(scatter, self.order)
        return noise.fit_term(statistics.count, squares[0, 0]) - 0.5 * log_determinant

    def stream(self, series: Series) -> Prepared:
        data, unused = self._with_lags(normal_stream(self, series))
        return data._replace(offset=data.offset + unused, units=(*data.units, series.observed))

    def as_regression(self, series: Series) -> tuple[np.ndarray, list[np.ndarray]]:
        padded = np.append(np.full(self.order, np.nan), series.values)
        return padded[self.order :], [padded[at : at - self.order] for at in range(self.order)]

    def forecast(self, data: Prepared, statistics: Moments) -> StudentForecast:
        """Where a lag is missing, from the segment's mean and spread alone."""
        (prior, lag_weight), (*units, observed) = data.prior, data.units
        fitted = _regress(statistics, prior.weight, lag_weight)
        lagged = in_units(_predict(prior, fitted, data.points[1][-1, :-1], noise=1), *units)
        own = Moments(statistics.count, statistics.mean[-1], statistics.scatter[-1, -1])
        known = observed[-1 - self.order : -1].all()
        pairs = zip(lagged, level_forecast(prior, own, units), strict=True)
        return StudentForecast(*(jnp.where(known, *pair) for pair in pairs))

    def posterior(self, data: Prepared, moments: Moments, segments: ListedSegments) -> Description:
        (prior, lag_weight), (centre, spread) = data.prior, data.units

        def predict(lags: Array, fitted: tuple[Array, ...]) -> Student:
            return in_units(_predict(prior, fitted, lags), centre, spread)

        fitted = jax.vmap(_regress, (0, None, None))(moments, prior.weight, lag_weight)
        count, squares, slopes, inverse, _ = fitted
        zero_lags = jnp.full(self.order, -centre / spread)
        parameters: OrderedDict[str, Marginal] = OrderedDict(
            intercept=jax.vmap(predict, in_axes=(None, 0))(zero_lags, fitted)
        )
        for lag in range(self.order):
            parameters[f"ar{lag + 1}"] = prior.coefficient(
                count, squares, slopes[:, lag], inverse[:, lag, lag]
            )
        parameters["noise"] = prior.noise(count, squares, spread)

        usable, rows = data.points
        own = jax.tree.map(lambda field: field[segments.owners(len(rows))], fitted)
        curve = jax.vmap(predict)(jnp.where(usable[:, None], rows[:, :-1], jnp.nan), own)
        return Description(parameters, curve)

    def misfit(self, fits: list[SegmentFit]) -> list[str]:
        observed = np.concatenate([fit.observed for fit in fits])
        usable = np.sum(np.convolve(observed, np.ones(self.order + 1)) > self.order)
        if usable >= observed.sum() / 2:
            return []
        return [
            f"Only {usable} of {observed.sum()} points follow {self.order} observed point(s), "
            "and the rest were not used; lower the order, or drop the gaps."
        ]

    def draw_parameters(self, data: Prepared, stretch: Stretch) -> Parameters:
        (prior, lag_weight), (centre, spread), (usable, rows) = data.prior, data.units, data.points
        terms = jnp.column_stack([jnp.ones(len(rows)), rows[:, :-1]])
        weights = jnp.append(prior.weight, jnp.full(self.order, lag_weight))
        stretch = stretch._replace(inside=stretch.inside & usable)
        noise, found = draw_linear(prior, weights, terms, rows[:, -1], stretch)
        intercept = centre * (1 - found[1:].sum()) + spread * found[0]
        lags = {f"ar{lag}": found[lag] for lag in range(1, self.order + 1)}
        return {"intercept": intercept, **lags, "noise": spread * noise}

    def _steps(self, parameters: Parameters, scene: Scene) -> tuple[Array, Array, Array]:
        """Each point's intercept, coefficients and noise; fixed where a lag is missing."""
        usable, (centre, spread) = scene.data.points[0], scene.data.units
        slopes = jnp.stack([parameters[f"ar{lag + 1}"] for lag in range(self.order)], axis=1)
        intercept = jnp.where(usable, parameters["intercept"], centre)
        return intercept, usable[:, None] * slopes, jnp.where(usable, parameters["noise"], spread)

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        (intercept, slopes, noise), (centre, spread) = (
            self._steps(parameters, scene),
            scene.data.units,
        )
        lags = centre + spread * scene.data.points[1][:, :-1]
        return numpyro_law("Normal", intercept + jnp.sum(slopes * lags, axis=1), noise)

    def draw_values(self, key: Array, parameters: Parameters, scene: Scene) -> Array:
        def advance(lags: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            value = step[0] + step[1] @ lags
            return jnp.append(value, lags[:-1]), value

        intercept, slopes, noise = self._steps(parameters, scene)
        shocks = intercept + noise * jax.random.normal(key, noise.shape)
        return jax.lax.scan(advance, jnp.zeros(self.order, shocks.dtype), (shocks, slopes))[1]
