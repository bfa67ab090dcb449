"""The prior: nodes for the ways in which a series may move, its seasons, and the kinds of shock.

Variances are in units of σ², which is the noise's plus that of a step of the wandering level.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bayesjax.trend._core.structural.dynamics import DIFFUSE, ByModel, Dynamics, Either, Terms

_NODES, _FEW_NODES = 32, 16
_STRAIGHT_DRIFTS = np.array([0, 0.03, 1, 30])
_STRAIGHT_SHARE = np.array([[0.9], [0.45]])  # of the prior: for the values, and their logarithms
_LOG_SHARE = 0.25
# The chance of each further outlier, jump and turn, ordinary or large: in straight regimes, and in
# wandering ones.
_STRAIGHT_SHOCKS = np.array([[0.02, 0.05], [0.1, 0.04], [0.5, 0.07]])
_WANDERING_SHOCKS = np.array([[0.05, 0.03], [0.02, 0.02], [0.05, 0.01]])
_ORDINARY_SHOCK = 4.0  # sds
_SHARPNESS = 3.0
_SEASON_SIZES, _SEASON_MOVES = (0.5, 5.0, 100.0), (0.0, 0.1, 1.0)  # the second are in one cycle
_SMOOTH_BEYOND = 170  # steps in a cycle


class Nodes(NamedTuple):
    dynamics: Dynamics
    log_prior: Float[Either, "2 models"]  # for each scale
    shock_odds: Float[Either, "ways 2 models"]  # they sum to the chance of each further shock
    reset: ByModel  # the share of the slope that a turn is expected to end
    headroom: ByModel  # growth is multiplicative up to so many times the largest value


def _lattice(count: int, dimensions: int) -> np.ndarray:
    """Evenly spread points in the unit cube, each axis a permutation of the same midpoints."""
    steps = np.sqrt([2, 3, 7, 11, 19, 23][:dimensions])[:, None]
    ranks = (steps * np.arange(1, count + 1) % 1).argsort(axis=1).argsort(axis=1)
    return (ranks + 0.5) / count


def _spread(u: np.ndarray, low: float, high: float, *, zeros: float = 0) -> np.ndarray:
    """0 for that share of u, and log-uniform for the rest."""
    return np.where(u < zeros, 0, low * (high / low) ** ((u - zeros) / (1 - zeros)))


def _wandering(count: int, pace: float) -> Dynamics:
    u = _lattice(count, 6)
    wander = np.minimum(_spread(u[0], 0.03, 12, zeros=0.05), 0.99)
    drift = _spread(u[1], 0.03, 0.5, zeros=0.2) / pace
    return Dynamics(
        noise=1 - wander,
        wander=wander,
        drift=np.where(u[1] > 0.9, 100, drift),
        slope=_spread(u[2], 0.01, 3, zeros=0.3) / pace,
        slope_rate=_spread(u[3], 0.07, 0.6),
        memory=_spread(u[4], 1, 20, zeros=0.7),
        memory_rate=_spread(u[5], 0.1, 0.7),
    )


def _lingering(count: int, pace: float) -> Dynamics:
    """For fine data, such as hours: most of a step's surprise fades within a day or so."""
    u = _lattice(count, 4)
    fading, rate = 0.98 - 0.9 * u[0] ** 2, _spread(u[1], 0.02, 0.4)
    wander = (1 - fading) * _spread(u[2], 0.003, 0.9)
    drift = _spread(u[3], 0.003, 1) / pace**2
    return Dynamics(1 - fading - wander, wander, drift, 0 * rate, rate, fading / rate / 2, rate)


def trend_nodes(pace: float, *, few: bool) -> Nodes:
    """Straight regimes that often turn, then wandering ones that seldom need to.

    `pace` is the steps in a season: the finer the data, the less a slope adds in a step.
    """
    lines, count = len(_STRAIGHT_DRIFTS), _FEW_NODES if few else _NODES
    straight, none = np.arange(count) < lines, np.zeros(lines)
    drifts = np.where(_STRAIGHT_DRIFTS > 1, _STRAIGHT_DRIFTS, _STRAIGHT_DRIFTS / pace)
    still = Dynamics(none + 1, none, drifts, none, none + 1, none, none + 1)
    dynamics = Dynamics(
        *map(np.append, still, (_lingering if few else _wandering)(count - lines, pace))
    )
    outlier, jump, turn = np.where(
        straight, _STRAIGHT_SHOCKS[..., None], _WANDERING_SHOCKS[..., None]
    )
    odds = np.array([outlier, jump, turn / 2, turn / 2])
    prior = np.where(straight, _STRAIGHT_SHARE / lines, (1 - _STRAIGHT_SHARE) / (count - lines))
    prior *= np.array([[1 - _LOG_SHARE], [_LOG_SHARE]]) * (1 - odds.sum(axis=(0, 1)))
    return Nodes(
        dynamics, np.log(prior), odds, np.where(straight, 1, 0.7), np.where(straight, 10, 1.3)
    )


def probe_nodes(pace: float, *, few: bool) -> Dynamics:
    """Trends from stiff to supple, under which the seasons are compared."""
    if few:
        stiff, lingering = [1, 0, 0.01, 0, 1, 0, 1], [0.25, 0.05, 0.01, 0, 1, 3.5, 0.1]
        return Dynamics(*np.transpose([stiff, lingering]))
    wander, slope, one = np.array([0.02, 0.3, 0.9]), np.array([0, 0.01, 0.3]) / pace, np.ones(3)
    return Dynamics(1 - wander, wander, one, slope, one / 10, 0 * one, one)


def season_options(periods: np.ndarray, harmonics: np.ndarray) -> Terms:
    """A column an option: no season, each size and speed of change, and each season left out.

    A term has its period in steps and its harmonic, or 0 for both if it is a regressor.
    """
    lengths, share = np.unique(periods[periods > 0]), np.zeros(len(periods))
    for length in lengths:
        own = periods == length
        smooth = length > _SMOOTH_BEYOND and length % 1
        share[own] = harmonics[own] ** (-2.0 if smooth else -1.0)
        share[own] *= 2 / share[own].sum()
    options = [(0 * share, 0 * share)]
    if len(lengths):
        options += [
            (share * size, share * move) for size in _SEASON_SIZES for move in _SEASON_MOVES
        ]
    if len(lengths) > 1:
        options += [(20 * share * (periods != length), 0 * share) for length in lengths]
    variance, wander = np.transpose(options, (1, 2, 0))
    periods = periods[:, None]
    return Terms(np.where(periods > 0, variance, DIFFUSE), wander / np.maximum(periods, 1))


class Kinds(NamedTuple):
    """The prior of a shock of each way, ordinary or large."""

    log_odds: Float[Either, "ways 2 models"]  # at a point
    variance: Float[Either, "ways 2 models"]
    reset: ByModel


def kinds_of_shock(nodes: Nodes, count: Array, reach: ByModel, slope: ByModel) -> Kinds:
    """`reach` is the series' range and `slope` its typical slope, both in sds of the noise."""
    large = jnp.maximum(reach, _ORDINARY_SHOCK**2)
    in_level = jnp.stack([jnp.full_like(reach, _ORDINARY_SHOCK), large])
    in_slope = jnp.stack([slope, _SHARPNESS * slope])
    sds = jnp.stack([in_level, in_level, in_slope, in_slope])
    return Kinds(jnp.log(nodes.shock_odds / count), sds**2, nodes.reset)
