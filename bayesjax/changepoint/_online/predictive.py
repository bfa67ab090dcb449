"""The distribution of a stream's next point."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayesjax._data.containers import as_pandas
from bayesjax._data.inputs import Inputs
from bayesjax._data.values import as_numbers
from bayesjax._math.mixtures import mixture_quantile
from bayesjax._math.shapes import AnyArray, Tree
from bayesjax._output.numbers import number_text
from bayesjax._runtime.devices import latency_bound
from bayesjax._runtime.options import probability
from bayesjax.changepoint._online.block import Model
from bayesjax.changepoint._online.step import Points, window
from bayesjax.changepoint._online.stream import Stream, filtered, latest_runs
from bayesjax.changepoint._online.tabulated import Tabulated, tabulate
from bayesjax.families._contract import Forecast, JointForecast

_VALUES_AT_ONCE = 256


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OnlinePredictive:
    """The next point's distribution, averaged over the runs that it may continue or begin.

    With several columns, `pdf` is of a whole row, and the other methods give each column's own
    answer along a last axis.

    `trend` and `regression` predict from each run's posterior so far, since their priors follow the
    run. Without `times`, a line goes on by the median of the last 15 steps. Where a lag is missing,
    `autoregressive` predicts from the run's mean and spread, which shifts `log_evidence` from that
    of `detect` by a constant. `binomial`, `negative_binomial` and `Custom` are tabulated to about
    1e-6.
    """

    _weights: np.ndarray
    _runs: Forecast | Tabulated
    _discrete: bool
    _columns: list[str] | None

    def _require_same_columns(self, given: Any) -> None:
        if self._columns is None or not isinstance(given, pd.Series | pd.DataFrame):
            return
        names = given.axes[-1]
        if not isinstance(names, pd.RangeIndex) and list(map(str, names)) != self._columns:
            raise ValueError(
                f"The stream's columns are {', '.join(self._columns)}, but x has "
                f"{', '.join(map(str, names))}; give the same ones in the same order."
            )

    def _by_column(self, answer: Callable[..., float]) -> float | np.ndarray:
        if isinstance(self._runs, JointForecast):
            return np.array([answer(runs, at) for at, runs in enumerate(self._runs.columns())])
        return float(answer(self._runs, ()))

    def _each(
        self, function: Callable, given: Any, *, rows: bool, at_once: bool = False
    ) -> float | np.ndarray:
        """`function` of one argument or of each of several; with `rows`, one is a whole row."""
        given = as_pandas(given)
        labelled = isinstance(given, pd.Series | pd.DataFrame)
        array = as_numbers(given) if labelled else as_numbers([given])[0]
        one: tuple[int, ...] = ()
        if rows and isinstance(self._runs, JointForecast):
            self._require_same_columns(given)
            one = self._runs.loc.shape[1:]
        outer = array.shape[: array.ndim - len(one)]
        if array.shape != outer + one:
            raise ValueError(f"A point has {one[0]} columns, but x has the shape {array.shape}.")
        with np.errstate(all="ignore"):
            items = array.reshape(-1, *one)
            results = function(items) if at_once else np.array([function(item) for item in items])
        results = results.reshape(outer + results.shape[1:])
        return results if results.ndim else float(results)

    def _average(self, values: AnyArray | float) -> float:
        return float(np.sum(self._weights * values))

    def _quantile(self, runs: Tree, p: float) -> float:
        return mixture_quantile(
            lambda x: self._average(runs.cdf(x)), p, runs.bounds(p), discrete=self._discrete
        )

    def mean(self) -> Any:
        """Infinite under the default priors of waits and of overdispersed counts."""
        with np.errstate(divide="ignore"):
            return self._by_column(lambda runs, _: self._average(runs.mean()))

    def pdf(self, x: Any) -> Any:
        """The density at a point, or at each of several; for counts, the probability."""
        if isinstance(self._runs, Tabulated):
            return self._each(self._runs.pdf, x, rows=True, at_once=True)
        runs = self._runs

        def density(at: float) -> float:
            return np.nan if np.isnan(at).any() else self._average(runs.pdf(at))

        return self._each(density, x, rows=True)

    def cdf(self, x: Any) -> Any:
        """P(value <= x)."""

        def below(at: np.ndarray) -> float | np.ndarray:
            return self._by_column(lambda runs, column: self._average(runs.cdf(at[column])))

        return self._each(lambda at: np.minimum(below(at), 1), x, rows=True)

    def quantile(self, p: Any) -> Any:
        """The least x with P(value <= x) >= p, for one p between 0 and 1 or for several."""

        def solve(at: np.ndarray) -> float | np.ndarray:
            level = probability("p", float(at))
            return self._by_column(lambda runs, _: self._quantile(runs, level))

        return self._each(solve, p, rows=False)

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """The lower and upper ends of the equal-tailed interval."""
        tail = (1 - probability("level", level)) / 2
        return self.quantile(tail), self.quantile(1 - tail)

    def __repr__(self) -> str:
        points = self.quantile([0.5, 0.025, 0.975])
        median, lower, upper = (_text(point, points[2] - points[1]) for point in points)
        return f"Next point: median {median}, 95% from {lower} to {upper}"


def _text(numbers: np.ndarray, widths: np.ndarray) -> str:
    pairs = zip(np.ravel(numbers), np.ravel(widths), strict=True)
    listed = ", ".join(number_text(number, width / 10, fewest=6) for number, width in pairs)
    return f"({listed})" if np.ndim(numbers) else listed


@jax.jit
def _forecasts(model: Model, statistics: Tree, near: Points) -> Forecast | None:
    data = model.family.stream(near.as_series())
    return jax.vmap(lambda own: model.family.forecast(data, own))(statistics)


@jax.jit
def _densities(model: Model, statistics: Tree, probs: Array, near: Points, x: Array) -> Array:
    """The density of each x as the last point, averaged over the runs."""
    family = model.family

    def density(value: Array) -> Array:
        series = near.as_series()
        series = series._replace(values=series.values.at[-1].set(value))
        gains = jax.vmap(family.log_predictive, (None, 0))(family.stream(series), statistics)
        total = jnp.sum(probs * jnp.exp(gains), where=probs > 0)
        possible = ~family.unsupported(series.values, series.inputs)[-1] & jnp.isfinite(total)
        return jnp.where(possible, total, 0)

    return jax.vmap(density)(x)


@latency_bound()
def _density(given: Tree, x: np.ndarray) -> np.ndarray:
    parts = np.resize(x, (-(-len(x) // _VALUES_AT_ONCE), _VALUES_AT_ONCE))
    with jax.enable_x64(True):
        return np.ravel([_densities(*given, part) for part in parts])[: len(x)]


@latency_bound()
def predict(
    stream: Stream, columns: list[str] | None, inputs: Inputs, time: float | None
) -> OnlinePredictive:
    """The next point's run is the last one of the stream with `min_size` missing points added."""
    (values, times, earlier), ahead = stream.points, int(stream.model.min_size)
    steps = np.diff(times[-16:])
    step = np.sort(steps)[(len(steps) - 1) // 2] if len(steps) else 1.0
    missing = Points(
        np.full((ahead, *values.shape[1:]), np.nan),
        (times[-1] if time is None else time - step) + step * np.arange(1, ahead + 1),
        jax.tree.map(lambda array: np.repeat(array, ahead), inputs),
    )
    following = missing._replace(values=np.zeros_like(missing.values))
    near = stream.points.then(following).map(lambda x: window(x, len(times), len(times) + 1, 1))
    with jax.enable_x64(True):
        later = filtered(stream, missing)[0]
        assert later.work is not None
        runs = latest_runs(later.packing, later.work)
        forecasts = _forecasts(stream.model, runs.slots.statistics, near)
    probs, discrete = later.summary.probs, stream.family.discrete
    if forecasts is not None:
        kept = jax.tree.map(lambda field: np.asarray(field)[probs > 0], forecasts)
        return OnlinePredictive(
            _weights=probs[probs > 0], _runs=kept, _discrete=discrete, _columns=columns
        )
    if values.ndim > 1:
        raise ValueError("A Custom family predicts only a stream of one column.")
    if inputs.sizes is not None and earlier.sizes is not None:
        values = np.round(
            values * inputs.sizes / np.where(earlier.sizes > 0, earlier.sizes, np.nan)
        )
    likely = values[~np.isnan(values)][-64:]
    given = jax.device_get((stream.model, runs.slots.statistics, probs, near))
    density = functools.partial(_density, given)
    table = tabulate(density, likely if len(likely) else np.zeros(1), discrete)
    return OnlinePredictive(
        _weights=np.ones(1), _runs=table, _discrete=table.discrete, _columns=columns
    )
