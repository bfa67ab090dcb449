"""A fit to one regime, on standardised columns, with results in the user's units."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float
from numpy.typing import ArrayLike

from bayesjax._math.collinearity import standard_columns
from bayesjax._math.shapes import Scalar
from bayesjax._runtime.padding import pad, padded_size
from bayesjax.trend._core.predictive import Predictive, single_component, variance_factor
from bayesjax.trend._core.regression import Regression, add_rows, pooled_variance
from bayesjax.trend._distribution import Path
from bayesjax.trend._settings import PriorRows

# The weak prior: each standard coefficient's sd is the noise's divided by this.
_WEAK = 1e-10
_LEAST_VARIANCE = 1e-24  # of standardised data


def in_float64(function: Callable[..., Any], *arguments: Any) -> Any:
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, function(*arguments))


def draw_noise_sd(
    variance: ArrayLike, df: ArrayLike, draws: int, rng: np.random.Generator
) -> np.ndarray:
    df = np.minimum(df, 1e18)
    return np.sqrt(variance * df / np.maximum(rng.chisquare(df, draws), 1e-200))


class _Prior(NamedTuple):
    rows: Float[Array, "terms terms"]
    targets: Float[Array, " terms"]
    noise_variance: Scalar  # NaN if it is unknown
    noise_df: Scalar


def _weak_prior(terms: int) -> Regression:
    return Regression(jnp.zeros(terms), _WEAK * jnp.eye(terms), jnp.zeros(()), jnp.zeros(()))


def _add_prior(data: Regression, prior: _Prior) -> Regression:
    """The prior comes last because its weight depends on the noise, which may come from `data`."""
    count, squares = data.noise_df, data.noise_variance * data.noise_df
    spare, unknown = count - len(data.mean), jnp.isnan(prior.noise_variance)
    own = jnp.where(spare > 0, jnp.maximum(squares / spare, _LEAST_VARIANCE), 1)
    guess = jnp.where(unknown, own, prior.noise_variance)
    weight = jnp.sqrt(guess)
    mean, root, conflict = add_rows(
        data.mean, data.root, weight * prior.rows, weight * prior.targets
    )
    # A coefficient with a weak prior takes a point to pin down, as in least squares.
    learnt = jnp.maximum(count - jnp.sum(~prior.rows.any(axis=1)), 0)
    pooled = pooled_variance(guess, prior.noise_df, squares + conflict, learnt)
    df = jnp.where(unknown, jnp.maximum(spare, 1), prior.noise_df + learnt)
    return Regression(mean, root, jnp.where(unknown, own, pooled), df)


@jax.jit
def _fit(design: Array, y: Array, prior: _Prior) -> Regression:
    return _add_prior(_weak_prior(design.shape[1]).update(design, y), prior)


@jax.jit
def _fit_prefixes(design: Array, y: Array, prior: _Prior) -> Regression:
    def learn(data: Regression, point: tuple[Array, Array]) -> tuple[Regression, Regression]:
        return data.update(*point), _add_prior(data, prior)

    return jax.lax.scan(learn, _weak_prior(design.shape[1]), (design, y))[1]


_predict = jax.jit(Regression.predict, static_argnames="noise")


class OneRegime:
    """The posterior for rows that are all observed."""

    def __init__(
        self,
        design: pd.DataFrame,
        y: np.ndarray,
        prior: PriorRows,
        noise: tuple[float, float] | None,
        *,
        has_level: bool,
    ) -> None:
        self.names = list(design)
        self._scaling = standard_columns(design.to_numpy(), list(design), has_level=has_level)
        self._centre = y.mean() if has_level else 0.0
        self._unit = np.abs(y - self._centre).max()
        if self._unit <= 1e-15 * abs(self._centre):
            self._unit = abs(self._centre) or 1.0
        # The user's coefficients are shift + mixing @ the standard ones.
        self._mixing = self._unit * self._scaling.to_coefficients()
        self._shift = self._centre * np.eye(len(self.names))[0]
        variance, df = (np.nan, 0.0) if noise is None else noise
        self._prior = _Prior(
            prior.rows @ self._mixing,
            prior.targets - prior.rows @ self._shift,
            np.float64(variance / self._unit / self._unit),
            np.float64(df),
        )
        self._rows = (self._scaling.apply(design), (y - self._centre) / self._unit)
        self._state: Regression = self._run(_fit)

        # With fewer points than this, the answer is only the weak prior's.
        weak = int(np.sum(~prior.rows.any(axis=1)))
        self.fewest_points = len(self.names) + 1 if noise is None else weak
        self.noise_variance = float(self._state.noise_variance * self._unit**2)
        self.noise_df = float(self._state.noise_df)
        self.mean = self._shift + self._mixing @ self._state.mean
        spread = self._mixing @ np.linalg.inv(self._state.root)
        self.root = spread * np.sqrt(self._state.noise_variance)  # of the coefficients' shape
        with np.errstate(invalid="ignore"):
            shape = self.root @ self.root.T
            self.cov = shape * variance_factor(self._state.noise_df)

    def _run(self, function: Callable[..., Regression]) -> Regression:
        size = padded_size(len(self._rows[1]) + 1)
        return in_float64(function, *(pad(part, size) for part in self._rows), self._prior)

    @property
    def residuals(self) -> np.ndarray:
        return self._unit * (self._rows[1] - self._rows[0] @ self._state.mean)

    def coefficients(self) -> Predictive:
        scale = np.hypot.reduce(self.root, axis=1, initial=0)
        return single_component(self.mean, scale, self.noise_df)

    def predict(self, design: pd.DataFrame) -> Predictive:
        rows = pad(self._scaling.apply(design), padded_size(len(design)))
        _, loc, scale, _ = (
            part[: len(design), 0] for part in in_float64(_predict, self._state, rows)
        )
        return single_component(self._centre + self._unit * loc, self._unit * scale, self.noise_df)

    def paths(self, design: pd.DataFrame, draws: int, rng: np.random.Generator) -> Iterator[Path]:
        """For each row, joint draws of the curve and of the noise's sd."""
        state = self._state
        sd = draw_noise_sd(state.noise_variance, state.noise_df, draws, rng)
        errors = np.linalg.inv(state.root) @ rng.normal(size=(len(self.names), draws))
        drawn = state.mean[:, None] + errors * sd
        for row in self._scaling.apply(design):
            yield Path(self._centre + self._unit * (row @ drawn), self._unit * sd)

    def history(self) -> "History":
        states = self._run(_fit_prefixes)
        return History(self, Regression(*(part[: len(self._rows[1]) + 1] for part in states)))


class History(NamedTuple):
    """The posterior after 0, 1, 2, ... points; NaN while there are too few."""

    final: OneRegime
    states: Regression

    def combination(self, weights: np.ndarray) -> Predictive:
        """Of the user's coefficients; `weights` is one row, or one for each count of points."""
        return self._marginal(weights @ self.final._mixing, weights @ self.final._shift, 0)

    def forecast(self, design: pd.DataFrame) -> Predictive:
        final = self.final
        return self._marginal(
            final._unit * final._scaling.apply(design), final._centre, final._unit
        )

    def _marginal(self, weights: np.ndarray, shift: Any, noise: float) -> Predictive:
        mean, root, variance, df = self.states
        weights = np.broadcast_to(weights, mean.shape)
        spread = np.linalg.solve(root.mT, weights[..., None])[..., 0]
        scale = np.sqrt(variance) * np.hypot.reduce(spread, axis=1, initial=noise)
        told = np.where(np.arange(len(mean)) >= self.final.fewest_points, 1, np.nan)
        return single_component(told * (shift + np.sum(weights * mean, axis=1)), told * scale, df)
