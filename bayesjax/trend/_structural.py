"""The fit of start="auto", in the user's units."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesjax._math.collinearity import Scaling, standard_columns
from bayesjax.trend import _outlook
from bayesjax.trend._core.bent import to_values
from bayesjax.trend._core.predictive import Predictive, variance_factor
from bayesjax.trend._core.structural.dynamics import DRIFT, LEVEL, SLOPE, TREND
from bayesjax.trend._core.structural.kalman import OUTLIER
from bayesjax.trend._design import STEPS, StructuralSpec
from bayesjax.trend._distribution import Bent, Draws, Path
from bayesjax.trend._structural_engine import ONE_ENGINE, Engine, Engines, Fitted

_SUREST_NOISE_DF = 1e4


class Layout(NamedTuple):
    """What a fit takes from its times and regressors alone."""

    names: list[str]
    named: np.ndarray  # the places of the named terms in the state
    scaling: Scaling  # of the terms
    step: float  # in the user's unit of time
    last_step: float
    free_terms: int  # those of no season
    inputs: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # those of an `Engine`


def layout_of(spec: StructuralSpec, design: pd.DataFrame) -> Layout:
    """The design's columns are the level, the slope, the terms, and last the steps."""
    columns, table = list(design), design.to_numpy()
    waves = [spec.waves.get(name) for name in columns[2:-1]]
    periods = np.array([wave[0].steps if wave else 0 for wave in waves], float)
    harmonics = np.array([wave[1] if wave else 0 for wave in waves], float)
    centre, spread = np.zeros(len(waves)), np.ones(len(waves))
    if len(free := np.flatnonzero(periods == 0)):
        places = [0, 1, *free + 2]
        found = standard_columns(table[:, places], [columns[at] for at in places], has_level=True)
        centre[free], spread[free] = found.centre[2:], found.spread[2:]
    scaling, steps = Scaling(centre, spread), table[:, -1]
    named = np.flatnonzero([spec.is_named(name) for name in columns[2:-1]])
    return Layout(
        [*columns[:2], *(columns[at + 2] for at in named)],
        TREND + named,
        scaling,
        float(np.ptp(table[:, 1]) / np.ptp(steps)),
        steps[-1],
        len(free),
        (steps - steps[0], scaling.apply(table[:, 2:-1]), periods, harmonics),
    )


class Structural:
    """The posterior for rows that are all observed."""

    def __init__(
        self,
        layout: Layout,
        y: np.ndarray,
        noise: tuple[float, float] | None,
        *,
        positive: bool,
        engines: Engines = ONE_ENGINE,
    ) -> None:
        self.names, self._layout, self._y = layout.names, layout, y
        self._noise = np.minimum(noise or (0.0, 0.0), (np.inf, _SUREST_NOISE_DF))
        engine = engines(*layout.inputs)
        fitted = engine.fit(y, self._noise)
        self._units = _outlook.units_of(engine, fitted, y, positive=positive)
        self._outlook = _outlook.outlook_of(
            engine, fitted, self._units, y, layout.inputs[0][-1], self._noise[1]
        )
        # A batch keeps nothing for the history, which is large and seldom wanted.
        self._kept = (engine, fitted) if engines is ONE_ENGINE else None
        self.start_probs = fitted.posterior.start_probs[: len(y)]
        self.multiplicative = float(self._outlook.weights @ self._units.logged)
        in_use = self._outlook.weights @ (np.diagonal(self._outlook.cov)[:, TREND:] > 0) > 0.5
        self.season_steps = set(layout.inputs[2][in_use].tolist()) - {0}
        self._find_outliers(fitted)
        self.noise_df = float(self._outlook.df)
        noises = self._stretch**2 * self._outlook.dynamics.noise
        self.noise_variance = float(self._outlook.weights @ noises)
        if noise is not None and np.isinf(noise[1]):
            self.noise_variance, self.noise_df = noise

    def __getstate__(self) -> dict[str, Any]:
        """JAX would unpickle the engine's arrays as float32."""
        return vars(self) | {"_kept": None}

    def _fit_again(self) -> tuple[Engine, Fitted]:
        engine = ONE_ENGINE(*self._layout.inputs)
        return engine, engine.fit(self._y, self._noise)

    def _find_outliers(self, fitted: Fitted) -> None:
        shocks, count = fitted.posterior.shocks, len(self._y)
        wild = (shocks.point >= 0) & (shocks.way == OUTLIER)
        weights = np.broadcast_to(self._outlook.weights, wild.shape)
        found = np.bincount(shocks.point[wild], weights[wild], count)
        self.outlier_probs = np.maximum(found, fitted.screened.gross[:count]).clip(0, 1)

    @property
    def _stretch(self) -> np.ndarray:
        """How much the value moves with u, at each particle's last level."""
        knee = self._units.knee
        level = to_values(self._outlook.state[LEVEL], knee)
        return np.where(knee > 0, np.minimum(level / np.where(knee > 0, knee, 1), 1), 1)

    def _particle_coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """Means and scale matrices. A multiplicative particle's are effects at its last level."""
        outlook, layout, knee = self._outlook, self._layout, self._units.knee
        level, stretch = to_values(outlook.state[LEVEL], knee), self._stretch
        mixing = np.zeros((len(self.names), len(outlook.state)))
        mixing[0, LEVEL], mixing[0, TREND:] = 1, -layout.scaling.centre / layout.scaling.spread
        mixing[1, [DRIFT, SLOPE]] = 1 / layout.step
        terms = np.arange(2, len(self.names))
        mixing[terms, layout.named] = 1 / layout.scaling.spread[layout.named - TREND]
        means = stretch * (mixing @ outlook.state)
        means[0] += level - stretch * outlook.state[LEVEL]
        shapes = stretch[:, None, None] ** 2 * (mixing @ np.moveaxis(outlook.cov, -1, 0) @ mixing.T)
        return means, shapes

    @functools.cached_property
    def _summary(self) -> tuple[Predictive, np.ndarray]:
        means, shapes = self._particle_coefficients()
        weights, df = self._outlook.weights, np.asarray(self._outlook.df)
        gaps = means - (means @ weights)[:, None]
        with np.errstate(invalid="ignore"):
            own = np.tensordot(weights, shapes, 1) * variance_factor(df)
        scales = np.sqrt(np.abs(np.diagonal(shapes, axis1=1, axis2=2)).T + 1e-300)
        mixture = Predictive(*np.broadcast_arrays(weights, means, scales, df))
        return mixture, own + (weights * gaps) @ gaps.T

    def coefficients(self) -> Predictive:
        return self._summary[0]

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self._summary[0].mean)

    @property
    def cov(self) -> np.ndarray:
        return self._summary[1]

    def _leads_and_terms(self, design: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        table = design.to_numpy()
        leads = np.maximum(table[:, design.columns.get_loc(STEPS)] - self._layout.last_step, 0)
        return leads, self._layout.scaling.apply(table[:, 2:-1])

    def predict(self, design: pd.DataFrame) -> Bent:
        return _outlook.forecast(self._outlook, self._units, *self._leads_and_terms(design))

    def compiled_columns(self, design: pd.DataFrame, level: float) -> dict[str, np.ndarray]:
        inputs = self._leads_and_terms(design)
        return _outlook.compiled_columns(self._outlook, self._units, *inputs, level)

    def paths(self, design: pd.DataFrame, draws: int, rng: np.random.Generator) -> Iterator[Path]:
        leads, terms = self._leads_and_terms(design)
        return _outlook.paths(self._outlook, self._units, leads, terms, draws, rng)

    def draws(self, count: int, rng: np.random.Generator) -> Draws:
        """The values depend on each other, so each one's law is given all the rest.

        It has the whole series' σ², and the parameters the recent one, at the same quantile.
        """
        (engine, fitted), outlook = self._kept or self._fit_again(), self._outlook
        counts = rng.multinomial(count, outlook.weights / outlook.weights.sum())
        order = rng.permutation(count)
        picks, share = np.repeat(np.arange(len(counts)), counts)[order], rng.random(count)
        recent, whole = (
            special.chdtri(df, share) for df in (outlook.df, engine.df + self._noise[1])
        )
        sd, (means, shapes) = np.sqrt(outlook.df / recent), self._particle_coefficients()
        spread = _outlook.normal_draws(np.moveaxis(shapes, 0, -1), counts, rng)[:, order]
        parameters = dict(zip(self.names, means[:, picks] + sd * spread, strict=True))
        if np.isfinite(self.noise_df):
            parameters["noise_sd"] = sd * (self._stretch * np.sqrt(outlook.dynamics.noise))[picks]
        parameters["level_sd"] = sd * (self._stretch * np.sqrt(outlook.dynamics.wander))[picks]

        units, y = self._units, self._y
        loc, variance = (part[: len(y)] for part in engine.leave_one_out(fitted))
        scale = units.size * np.sqrt(variance * fitted.posterior.squares)
        law = Path(
            (units.origin + units.size * loc).T[picks],
            scale.T[picks] / np.sqrt(whole)[:, None],
            units.knee[picks, None],
            units.floor,
        )
        log_density = np.where(fitted.screened.gross[: len(y)], np.nan, law.log_density(y))
        return Draws(parameters, log_density, law.values(rng))

    @functools.cached_property
    def history(self) -> dict[str, np.ndarray]:
        """The mean, the level and the slope at each value, given them all."""
        engine, fitted = self._kept or self._fit_again()
        units, weights = (
            _outlook.units_of(engine, fitted, self._y, positive=False),
            fitted[1].weights,
        )
        signal, level, slope = (
            part[: len(self._y)] * units.size for part in engine.history(fitted)
        )
        signal, level = (to_values(units.origin + part, units.knee) for part in (signal, level))
        stretch = np.where(units.logged, level / np.where(units.logged, units.knee, 1), 1)
        return {
            "mean": np.maximum(signal @ weights, self._units.floor),
            "trend": level @ weights,
            "slope": (stretch * slope) @ weights / self._layout.step,
        }
