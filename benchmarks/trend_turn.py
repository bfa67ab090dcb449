"""Forecasts after a trend turns.

400 noisy series rise in a line and then fall in another, which is the very model of
`start="piecewise"`. The rivals are a line through all the data, the best window in hindsight, and
Lee and Park's method, which is told the break. The priors were chosen on other draws, except for
the chance of a jump.

The series are in the units of Seoul's water demand. They rise by 0.08 to 0.25 a step for 20 to 34
points, turn between two of them, and fall by 0.05 to 0.25 a step, with noise of sd 0.144. A jump
has sd 0.7. Regimes of 1 to 10 points and of 15 to 30 weigh equally. Windows have 3 to 20 points.
Lee and Park's method is also told any jump and the earlier noise. Nothing is timed.
"""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats

import bayesjax as bj
from bayesjax.trend import Predictive, Regression, forecast_regimes

ON_REQUEST = True
SERIES, SIZE, SEED = 400, 64, 2009
SHORT, LONG = list(range(1, 11)), [15, 20, 25, 30]
HORIZONS = np.array([1, 5])
WINDOWS = range(3, 21)
SEOUL_SD = 0.0206**0.5


class Scenario(NamedTuple):
    noise: float = SEOUL_SD
    jump: float = 0.0
    turns: bool = True


SCENARIOS = {
    "as Seoul": Scenario(),
    "noise / 3": Scenario(noise=SEOUL_SD / 3),
    "noise × 3": Scenario(noise=SEOUL_SD * 3),
    "with a jump": Scenario(jump=0.7),
    "no turn": Scenario(turns=False),
}


def simulate(scenario: Scenario, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Series in Seoul's units, and the first position after each turn."""
    rng = np.random.default_rng(SEED)
    first = rng.integers(20, 35, (count, 1))
    since = np.arange(SIZE + HORIZONS.max()) - first + rng.random((count, 1))
    rise, fall = rng.uniform(0.08, 0.25, (count, 1)), rng.uniform(-0.25, -0.05, (count, 1))
    after = (fall if scenario.turns else rise) * since + rng.normal(0, scenario.jump, (count, 1))
    curve = 5 + np.where(since < 0, rise * since, after)
    return curve + rng.normal(0, scenario.noise, curve.shape), first


class LeastSquares(NamedTuple):
    mean: np.ndarray
    scale: np.ndarray
    variance: np.ndarray
    df: np.ndarray


def least_squares(y: np.ndarray, used: np.ndarray, future: np.ndarray) -> LeastSquares:
    def total(values: np.ndarray) -> np.ndarray:
        return np.sum(used * values, axis=1, keepdims=True)

    t, count = np.arange(y.shape[1]), total(np.ones(1))
    middle, level = total(t) / count, total(y) / count
    scatter = total((t - middle) ** 2)
    slope = total((t - middle) * y) / scatter
    variance = total((y - level - slope * (t - middle)) ** 2) / (count - 2)
    scale = np.sqrt(variance * (1 + 1 / count + (future - middle) ** 2 / scatter))
    return LeastSquares(level + slope * (future - middle), scale, variance, count - 2)


def _scored(forecast: Predictive, truth: jax.Array) -> tuple[jax.Array, jax.Array]:
    return forecast.mean, forecast.cdf(truth)


@jax.jit
def _averaged(y: jax.Array, future: jax.Array, truth: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.lax.map(lambda row: _scored(forecast_regimes(*row[:2]), row[2]), (y, future, truth))


@jax.jit
@jax.vmap
def _told(
    y: jax.Array, t: jax.Array, future: jax.Array, truth: jax.Array, known: jax.Array
) -> tuple[jax.Array, jax.Array]:
    level, level_sd, variance, df = known
    prior = Regression.from_prior(
        jnp.array([level, 0]),
        jnp.diag(jnp.array([level_sd, 1 / 6]) ** 2),
        noise_variance=variance,
        noise_df=df,
    )
    fit = prior.update(jnp.vander(t, 2, increasing=True), y)
    return _scored(fit.predict(jnp.vander(future, 2, increasing=True)), truth)


def _auto(past: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and in place of the truth's quantile 1/2 or 0, as the interval holds it or not."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bj.BayesjaxWarning)
        fits = bj.fit_trend_many([row[~np.isnan(row)] for row in past])
        table = fits.forecast(steps=int(HORIZONS.max()))[["mean", "lower", "upper"]]
    mean, lower, upper = table.to_numpy().T.reshape(3, len(past), -1)[..., HORIZONS - 1]
    return mean, ((lower < truth) & (truth < upper)) / 2


def scores(
    scenario: Scenario, count: int, ages: list[int], *, piecewise: bool = True
) -> pd.DataFrame:
    """Mean squared error and 95% coverage by method, points seen since the turn, and horizon."""
    y, first = simulate(scenario, count)
    t, rows = np.arange(y.shape[1]), []
    old = least_squares(y, t < first, first)
    # As in the paper: its ranges, here centred on the old line's end, and the old line's noise.
    level_sd = np.full(first.shape, np.hypot(1 / 6, scenario.jump))
    known = np.hstack([old.mean, level_sd, old.variance, old.df])
    for age in ages:
        end = first + age
        future = end - 1 + HORIZONS
        truth, past = np.take_along_axis(y, future, 1), np.where(t < end, y, np.nan)
        with jax.enable_x64(True):
            recent = np.where(t >= first, past, np.nan)
            forecasts = {
                "auto": _auto(past, truth),
                "told": _told(recent, t - first, future - first, truth, known),
            }
            if piecewise:
                forecasts["piecewise"] = _averaged(past[:, :SIZE], future, truth)
        for name, window in {"all data": SIZE, **{f"window {w}": w for w in WINDOWS}}.items():
            fit = least_squares(y, (t >= end - window) & (t < end), future)
            forecasts[name] = fit.mean, stats.t.cdf(truth, fit.df, fit.mean, fit.scale)
        for name, forecast in forecasts.items():
            mean, below = map(np.asarray, forecast)
            errors, covered = (mean - truth) ** 2, np.abs(below - 0.5) < 0.475
            for horizon, error, share in zip(HORIZONS, errors.T, covered.T, strict=True):
                rows.append((name, age, horizon, error.mean(), share.mean()))
    return pd.DataFrame(rows, columns=["method", "age", "horizon", "mse", "coverage"])


def compare(table: pd.DataFrame, *, by_age: bool) -> pd.DataFrame:
    """Short and long regimes weigh the same. The best window is chosen with hindsight."""
    parts = {}
    for horizon, rows in table.groupby("horizon"):
        halves = rows.groupby(["method", rows["age"].isin(SHORT)])[["mse", "coverage"]].mean()
        overall = halves.groupby("method").mean()
        best = overall["mse"].filter(like="window").idxmin()
        groups = {
            "both": overall,
            "long": halves.xs(False, level=1),
            "short": halves.xs(True, level=1),
        }
        if by_age:
            groups |= {age: rows[rows["age"] == age].set_index("method") for age in SHORT}
        for age, group in groups.items():
            row = parts[horizon, age] = {"best window": int(best.split()[1])}
            for name in group.index.intersection(["auto", "piecewise", "all data", best, "told"]):
                label = "window" if name == best else name
                row[f"{label} rmse"] = group.loc[name, "mse"] ** 0.5
                row[f"{label} coverage"] = group.loc[name, "coverage"]
    return pd.DataFrame(parts).T.rename_axis(["horizon", "points since the turn"])


def run() -> pd.DataFrame:
    tables = {
        name: compare(scores(scenario, SERIES, SHORT + LONG), by_age=name == "as Seoul")
        for name, scenario in SCENARIOS.items()
    }
    return pd.concat(tables).round(3)
