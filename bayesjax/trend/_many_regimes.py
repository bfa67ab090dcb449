"""The fit of start="piecewise", which averages over straight regimes, in the user's units.

The line changes between regimes. Other terms, such as seasons, keep one coefficient throughout:
they are fitted in turn with the regimes, and their uncertainty is added to the forecast's.
"""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayesjax._math.collinearity import standard_columns
from bayesjax._runtime.padding import pad, padded_size
from bayesjax.trend._core.forecast import predictive_mixture
from bayesjax.trend._core.lines import open_lines
from bayesjax.trend._core.predictive import Predictive, variance_factor
from bayesjax.trend._core.regimes import Regimes, learn_regimes
from bayesjax.trend._distribution import Path
from bayesjax.trend._one_regime import draw_noise_sd, in_float64

MOST_POINTS = 2000
_ROUNDS = 6
_FIRST_PIECES = 4
_SUREST_NOISE_DF = 1e7
_TIMES_AT_ONCE = 16
_NEGLIGIBLE = 1e-14

_learn = jax.jit(learn_regimes)
_predictive_mixture = jax.jit(predictive_mixture)


@jax.jit
def _line_through_columns(regimes: Regimes, times: Array, columns: Array) -> Array:
    """The last level and the slope that the current line would fit to each column."""
    inside = ~jnp.isnan(times)
    t = jnp.where(inside, times - regimes.last_time, 0) / regimes.step

    def fit(column: Array) -> Array:
        lines = open_lines(t, jnp.where(inside, column, 0), inside, regimes.kinds)
        return jnp.sum(regimes.probs * jnp.stack([lines.at(0)[0], lines.slope]), axis=(1, 2))

    return jax.vmap(fit, in_axes=1, out_axes=1)(columns)


def _shared_coefficients(
    times: np.ndarray, others: np.ndarray, y: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Coefficients of `others` beside a line for each piece, and a root of their covariance."""
    left, spare = [], len(y) - others.shape[1]
    for t, rows in zip(np.split(times, starts), np.split(np.c_[others, y], starts), strict=True):
        line = np.linalg.qr(np.vander(t - t.mean(), 2)).Q
        left.append(rows - line @ (line.T @ rows))
        spare -= line.shape[1]
    root = np.linalg.qr(np.vstack(left)).R
    if spare < 1 or np.linalg.svdvals(root[:-1, :-1])[-1] < 1e-11:
        return None
    inverse = np.linalg.inv(root[:-1, :-1])
    return inverse @ root[:-1, -1], inverse * abs(root[-1, -1]) / np.sqrt(spare)


def _likeliest_starts(regimes: Regimes) -> np.ndarray:
    starts = [int(regimes.probs.sum(axis=1).argmax())]
    while starts[-1] > 0:
        starts.append(int(regimes.previous[starts[-1]]))
    return np.array(starts[-2::-1], dtype=int)


class ManyRegimes:
    """The posterior for rows that are all observed. The first two columns are the line's."""

    def __init__(
        self, design: pd.DataFrame, y: np.ndarray, noise: tuple[float, float] | None
    ) -> None:
        self.names = list(design)
        self._scaling = standard_columns(design.to_numpy(), list(design), has_level=True)
        times, others = design["slope"].to_numpy(), self._scaling.apply(design)[:, 2:]
        self._size = padded_size(len(y))
        self._noise = np.minimum(noise or (np.nan, np.nan), (np.inf, _SUREST_NOISE_DF))
        self._shared, self._shared_root = np.zeros(0), np.zeros((0, 0))
        self._drift = np.zeros((2, 0))
        if others.size:
            self._fit_with_shared_terms(times, others, y)
        else:
            self._fit_lines(times, y)

        regimes = self._regimes
        self.start_probs = regimes.probs.sum(axis=1)[: len(y)]
        self.noise_variance = float(np.sum(regimes.probs * regimes.variance) * regimes.unit**2)
        self.noise_df = float(np.sum(regimes.probs * regimes.df))
        if noise is not None and np.isinf(noise[1]):
            self.noise_variance, self.noise_df = noise
        self._summarise()

    def _fit_lines(self, times: np.ndarray, y: np.ndarray) -> None:
        padded = (pad(y, self._size), pad(times, self._size))
        self._regimes: Regimes = in_float64(_learn, *padded, *self._noise)

    def _fit_with_shared_terms(self, times: np.ndarray, others: np.ndarray, y: np.ndarray) -> None:
        centred = y - y.mean()
        starts = np.arange(1, _FIRST_PIECES) * len(y) // _FIRST_PIECES
        shared = _shared_coefficients(times, others, centred, starts)
        shared = shared or _shared_coefficients(times, others, centred, starts[:0])
        if shared is None:
            raise ValueError(f"The terms {self.names[2:]} are collinear with a line; drop one.")
        for _ in range(_ROUNDS):
            self._shared, self._shared_root = shared
            self._fit_lines(times, y - others @ self._shared)
            before, starts = starts, _likeliest_starts(self._regimes)
            shared = _shared_coefficients(times, others, centred, starts)
            if shared is None or np.array_equal(before, starts):
                break
        padded = (pad(times, self._size), pad(others, self._size))
        self._drift = in_float64(_line_through_columns, self._regimes, *padded)

    def _summarise(self) -> None:
        """The coefficients: the current line at the last time, then the shared terms'."""
        regimes, lines, terms = self._regimes, self._regimes.lines, len(self.names)
        kept = regimes.probs > _NEGLIGIBLE
        weights, df = regimes.probs[kept], regimes.df[kept]
        # Each component's coefficients are linear in independent errors: two of its own, for its
        # level at the pivot and its slope, and those of the shared terms.
        level_sd, slope_sd = (
            regimes.unit * np.sqrt(regimes.variance * leverage)[kept]
            for leverage in (lines.level_leverage, lines.slope_leverage)
        )
        roots = np.zeros((len(weights), terms, terms))
        roots[:, 0, 0], roots[:, 1, 1] = level_sd, slope_sd
        roots[:, 0, 1] = -lines.pivot[kept] * slope_sd
        roots[:, :, 2:] = np.vstack([-self._drift, np.eye(terms - 2)]) @ self._shared_root
        line = regimes.unit * np.c_[lines.at(0)[0][kept], lines.slope[kept]]
        means = np.c_[
            line + np.array([regimes.centre, 0]), np.tile(self._shared, (len(weights), 1))
        ]
        self._components = (weights / weights.sum(), means, roots, df, regimes.variance[kept])

        mixing = self._scaling.to_coefficients()
        mixing[:2, :2] = np.diag([1, 1 / regimes.step])
        means, roots = means @ mixing.T, mixing @ roots
        self.mean = np.average(means, axis=0, weights=weights)
        own = np.einsum("c,cik,cjk->ij", weights * variance_factor(df), roots, roots)
        self.cov = own + np.cov(means.T, aweights=weights, ddof=0)
        scales = np.hypot.reduce(roots, axis=2, initial=0)
        self._coefficients = Predictive(*np.broadcast_arrays(weights, means.T, scales.T, df))

    def coefficients(self) -> Predictive:
        return self._coefficients

    def _leads_and_others(self, design: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        leads = (design["slope"].to_numpy() - self._regimes.last_time) / self._regimes.step
        return leads, self._scaling.apply(design)[:, 2:]

    def predict(self, design: pd.DataFrame) -> Predictive:
        times, chunks = design["slope"].to_numpy(), []
        for chunk in np.split(times, range(_TIMES_AT_ONCE, len(times), _TIMES_AT_ONCE)):
            padded = pad(chunk, _TIMES_AT_ONCE)
            mixture = np.array(in_float64(_predictive_mixture, self._regimes, padded))
            unlikely = np.flatnonzero(self._regimes.probs <= _NEGLIGIBLE)
            chunks.append(np.delete(mixture[:, : len(chunk)], unlikely, axis=2))
        weights, loc, scale, df = np.concatenate(chunks, axis=1)
        leads, others = self._leads_and_others(design)
        beyond_line = others - self._drift[0] - leads[:, None] * self._drift[1]
        shared_sd = np.linalg.norm(beyond_line @ self._shared_root, axis=1, keepdims=True)
        return Predictive(
            weights, loc + others @ self._shared[:, None], np.hypot(scale, shared_sd), df
        )

    def paths(self, design: pd.DataFrame, draws: int, rng: np.random.Generator) -> Iterator[Path]:
        """For each row, joint draws of the curve, with its further changes, and the noise's sd."""
        regimes, (weights, means, roots, df, variances) = self._regimes, self._components
        picks = np.repeat(np.arange(len(weights)), rng.multinomial(draws, weights))
        inflation = draw_noise_sd(1, df[picks], draws, rng)
        errors = rng.normal(size=(draws, len(self.names))) * inflation[:, None]
        drawn = means[picks] + np.einsum("dik,dk->di", roots[picks, :, :2], errors[:, :2])
        drawn += errors[:, 2:] @ roots[0, :, 2:].T
        sd = float(regimes.unit) * np.sqrt(variances[picks]) * inflation
        level, slope, since = drawn[:, 0].copy(), drawn[:, 1].copy(), np.zeros(draws)
        due = rng.exponential(1 / regimes.hazard, draws)
        change_sds = regimes.unit * np.sqrt(
            [regimes.kinds.jump_variance, regimes.kinds.slope_variance]
        )
        for lead, others in zip(*self._leads_and_others(design), strict=True):
            while len(now := np.flatnonzero(due < lead)):
                kinds = rng.choice(len(regimes.kinds.probs), len(now), p=regimes.kinds.probs)
                jump, turned = rng.normal(0, change_sds[:, kinds])
                level[now] += slope[now] * (due[now] - since[now]) + jump
                slope[now], since[now] = turned, due[now]
                due[now] += rng.exponential(1 / regimes.hazard, len(now))
            yield Path(level + slope * (lead - since) + drawn[:, 2:] @ others, sd)
