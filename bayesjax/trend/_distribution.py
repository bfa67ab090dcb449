"""Forecasts on the host that may be skewed or bounded, and joint draws of any forecast."""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesjax.trend._core import bent
from bayesjax.trend._core.bent import StandardT, Tails, from_values, to_values
from bayesjax.trend._core.predictive import Predictive, variance_factor

NORMAL_DF = 1e10  # older SciPy releases take no more


class Path(NamedTuple):
    """Joint draws at one time."""

    curve: np.ndarray
    noise_sd: np.ndarray
    knee: np.ndarray = np.zeros(())
    floor: float = -np.inf

    def chance_within(self, capacity: float) -> np.ndarray:
        top = from_values(np.asarray(capacity), self.knee)
        return special.ndtr((top - self.curve) / self.noise_sd) * (capacity >= self.floor)

    def values(self, rng: np.random.Generator) -> np.ndarray:
        return np.maximum(to_values(rng.normal(self.curve, self.noise_sd), self.knee), self.floor)

    def log_density(self, y: np.ndarray) -> np.ndarray:
        """Of the law before its floor."""
        z = (from_values(y, self.knee) - self.curve) / self.noise_sd
        stretch = np.maximum(self.knee / np.where(y > 0, y, np.inf), 1)
        return np.log(stretch / self.noise_sd) - (z**2 + np.log(2 * np.pi)) / 2


class Draws(NamedTuple):
    """From a posterior, along the first axis."""

    parameters: dict[str, np.ndarray]
    log_density: np.ndarray  # of each value; NaN where the model sets it aside
    again: np.ndarray  # the values, drawn again


def _cubics(df: float) -> np.ndarray:
    places = np.linspace(-1, 1, bent.CELLS + 1).clip(-1 + 1e-12, 1 - 1e-12)
    z = 2 * places / (1 - np.abs(places))
    log_pdf = -(df + 1) / 2 * np.log1p(z**2 / df) - special.betaln(df / 2, 0.5) - np.log(df) / 2
    below, slope = special.stdtr(df, z), np.exp(log_pdf) * (2 + np.abs(z)) ** 2 / bent.CELLS
    rise, first, last = np.diff(below), slope[:-1], slope[1:]
    return np.array([below[:-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise])


@functools.lru_cache(256)
def standard_t(df: float, count: int) -> StandardT:
    """With a quadrature of `count` nodes, whose variance is exact where the t has one."""
    scores = np.linspace(-5, 5, count)
    weights = special.softmax(-(scores**2) / 2)
    nodes = -np.sign(scores) * special.stdtrit(df, special.ndtr(-np.abs(scores)))
    factor = variance_factor(np.asarray(df)) / (weights @ nodes**2) if df > 2 else 1
    return StandardT(_cubics(df), nodes * np.sqrt(factor), weights)


def tails_of(df: float, signs: list[float], masses: list[float]) -> Tails:
    """Each mass lies below its quantile if its sign is 1, and above if -1."""
    sign, mass = np.array(signs, float), np.array(masses)
    sign, mass = np.where(mass > 0.5, -sign, sign), np.minimum(mass, 1 - mass)
    return Tails(sign, mass, special.stdtrit(df, mass))


def summary_inputs(df: float, floor: float, level: float) -> tuple[StandardT, Tails]:
    """A floor puts a kink in the values, which takes more nodes."""
    tail = (1 - level) / 2
    t = standard_t(df, 15 if floor == -np.inf else 61)
    return t, tails_of(df, [1, -1, 1], [tail, tail, 0.5])


def summary(mixture: Predictive, knee: Any, floor: Any, t: StandardT, tails: Tails) -> Any:
    """Rows in the order of `SUMMARY`. It is pure, so that a large batch can compile it."""
    xp, (mean, sd) = knee.__array_namespace__(), bent.moments(mixture, knee, floor, t)
    sd = xp.where(mixture.df[:, 0] > 2, sd, np.inf)
    return xp.vstack([mean, sd, bent.quantiles(mixture, knee, t, tails).clip(floor)])


SUMMARY = ("mean", "sd", "lower", "upper", "median")


class Bent(NamedTuple):
    """A mixture for each time, whose components share their degrees of freedom."""

    mixture: Predictive
    knee: np.ndarray  # one a component; see `_core/bent.py`
    floor: float = -np.inf  # lower values are raised to it

    @property
    def _df(self) -> float:
        return min(float(self.mixture.df[0, 0]), NORMAL_DF)

    def columns(self, level: float) -> dict[str, np.ndarray]:
        rows = summary(*self, *summary_inputs(self._df, self.floor, level))
        return dict(zip(SUMMARY, rows, strict=True))

    def chance_above(self, x: float) -> np.ndarray:
        weights, loc, scale, _ = self.mixture
        z = (loc - from_values(np.asarray(x), self.knee)) / scale
        return np.where(x < self.floor, 1, np.sum(weights * special.stdtr(self._df, z), axis=-1))

    def upper_quantiles(self, above: float) -> np.ndarray:
        t, tails = standard_t(self._df, 15), tails_of(self._df, [-1], [above])
        return bent.quantiles(self.mixture, self.knee, t, tails)[0].clip(self.floor)

    def expected_loss(self, capacity: float, shortage_cost: float, excess_cost: float) -> float:
        loss, t = 0.0, standard_t(self._df, 2001)
        for row in range(len(self.mixture.loc)):
            one = Predictive(*(part[[row]] for part in self.mixture))
            gaps = bent.at_nodes(one, self.knee, self.floor, t)[:, 0] - capacity
            costs = np.maximum(shortage_cost * gaps, -excess_cost * gaps)
            loss += t.node_weights @ costs @ one.weights[0]
        return float(loss) if self._df > 1 else np.inf
