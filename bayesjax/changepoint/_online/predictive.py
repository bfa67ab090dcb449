"""The distribution of a stream's next point."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from bayesjax._data.containers import as_pandas
from bayesjax._data.values import as_numbers
from bayesjax._math.mixtures import mixture_quantile
from bayesjax._output.numbers import number_text
from bayesjax._runtime.options import probability
from bayesjax.changepoint._online.step import Model
from bayesjax.changepoint._online.stream import Stream, filtered, window
from bayesjax.families._contract.family import Series
from bayesjax.families._contract.forecasts import CountForecast, Forecast, JointForecast


def _quantile(weights: np.ndarray, runs: Any, p: float) -> float:
    discrete = isinstance(runs, CountForecast)
    return mixture_quantile(
        lambda x: np.sum(weights * runs.cdf(x)), p, runs.bounds(p), discrete=discrete
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OnlinePredictive:
    """The next point's distribution, averaged over the runs that it may continue or begin.

    With several columns, `pdf` is of a whole row, and the other methods give each column's own
    answer along a last axis.
    """

    _weights: np.ndarray
    _runs: Forecast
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

    def _by_column(self, answer: Any) -> Any:
        if isinstance(self._runs, JointForecast):
            return np.array([answer(runs, at) for at, runs in enumerate(self._runs.columns())])
        return float(answer(self._runs, ()))

    def _each(self, function: Any, given: Any, *, rows: bool) -> Any:
        """`function` of one argument or of each of several; with `rows`, one is a whole row."""
        given = as_pandas(given)
        labelled = isinstance(given, pd.Series | pd.DataFrame)
        array = as_numbers(given) if labelled else as_numbers([given])[0]
        one: Any = ()
        if rows and isinstance(self._runs, JointForecast):
            self._require_same_columns(given)
            one = self._runs.loc.shape[1:]
        outer = array.shape[: array.ndim - len(one)]
        if array.shape != outer + one:
            raise ValueError(f"A point has {one[0]} columns, but x has the shape {array.shape}.")
        with np.errstate(all="ignore"):
            results = np.array([function(item) for item in array.reshape(-1, *one)])
        results = results.reshape(outer + results.shape[1:])
        return results if results.ndim else float(results)

    def _average(self, values: np.ndarray) -> float:
        return float(np.sum(self._weights * values))

    def mean(self) -> Any:
        """Infinite for waits whose prior has a shape of 1 or less, as the default has."""
        with np.errstate(divide="ignore"):
            return self._by_column(lambda runs, _: self._average(runs.mean()))

    def pdf(self, x: Any) -> Any:
        """The density at a point, or at each of several; for counts, the probability."""

        def density(at: Any) -> float:
            return np.nan if np.isnan(at).any() else self._average(self._runs.pdf(at))

        return self._each(density, x, rows=True)

    def cdf(self, x: Any) -> Any:
        """P(value <= x)."""

        def below(at: Any) -> Any:
            return self._by_column(lambda runs, column: self._average(runs.cdf(at[column])))

        return self._each(lambda at: np.minimum(below(at), 1), x, rows=True)

    def quantile(self, p: Any) -> Any:
        """The least x with P(value <= x) >= p, for one p between 0 and 1 or for several."""

        def solve(at: Any) -> Any:
            level = probability("p", float(at))
            return self._by_column(lambda runs, _: _quantile(self._weights, runs, level))

        return self._each(solve, p, rows=False)

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """The lower and upper ends of the equal-tailed interval."""
        tail = (1 - probability("level", level)) / 2
        return self.quantile(tail), self.quantile(1 - tail)

    def __repr__(self) -> str:
        points = self.quantile([0.5, 0.025, 0.975])
        median, lower, upper = (_text(point, points[2] - points[1]) for point in points)
        return f"Next point: median {median}, 95% from {lower} to {upper}"


def _text(numbers: Any, widths: Any) -> str:
    pairs = zip(np.ravel(numbers), np.ravel(widths), strict=True)
    listed = ", ".join(number_text(number, width / 10, fewest=6) for number, width in pairs)
    return f"({listed})" if np.ndim(numbers) else listed


@jax.jit
def _forecasts(model: Model, statistics: Any, values: jax.Array, times: jax.Array) -> Forecast:
    data = model.family.stream(Series(values, times, len(values)))
    return jax.vmap(lambda own: model.family.forecast(data, own))(statistics)


def predict(stream: Stream, columns: list[str] | None) -> OnlinePredictive:
    """The next point's run is the last one of the stream with `min_size` missing points added."""
    ahead, steps = int(stream.model.min_size), np.diff(stream.times[-16:])
    step = np.sort(steps)[(len(steps) - 1) // 2] if len(steps) else 1.0
    values = np.full((ahead, *stream.values.shape[1:]), np.nan)
    times = stream.times[-1] + step * np.arange(1, ahead + 1)
    kept = len(stream.values)
    near = (
        window(np.concatenate(pair), kept, kept + 1, 1)
        for pair in ((stream.values, values), (stream.times, times))
    )
    with jax.enable_x64(True):
        later, _, runs = filtered(stream, values, times)
        forecasts = _forecasts(stream.model, runs.slots.statistics, *near)
    possible = later.summary.probs > 0
    return OnlinePredictive(
        _weights=later.summary.probs[possible],
        _runs=jax.tree.map(lambda field: np.asarray(field)[possible], forecasts),
        _columns=columns,
    )
