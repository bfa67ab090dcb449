"""From the structural model's particles to forecasts and joint draws, in the user's units."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from bayesjax._runtime.loops import fused_jit
from bayesjax.trend._core.bent import from_values
from bayesjax.trend._core.predictive import Predictive
from bayesjax.trend._core.structural import priors
from bayesjax.trend._core.structural.dynamics import (
    DRIFT,
    LEVEL,
    MEMORY,
    TREND,
    added_covariance,
    transition,
)
from bayesjax.trend._core.structural.forecast import Outlook, predictive
from bayesjax.trend._core.structural.kalman import JUMP, OUTLIER, TURN
from bayesjax.trend._distribution import SUMMARY, Bent, Path, summary, summary_inputs
from bayesjax.trend._one_regime import draw_noise_sd
from bayesjax.trend._structural_engine import Engine, Fitted

_PRIOR_POINTS = 30  # without a shock, that the rates of future ones allow for
_RECENT_SHARE, _FEWEST_RECENT = 1 / 3, 8
_NEGLIGIBLE = 1e-7


class Units(NamedTuple):
    """Each particle's z stands for u = origin + size × z, which is logarithmic below its knee."""

    logged: np.ndarray
    origin: np.ndarray
    size: np.ndarray
    knee: np.ndarray
    floor: float


def units_of(engine: Engine, fitted: Fitted, y: np.ndarray, *, positive: bool) -> Units:
    scales = fitted.screened.scales
    scale, node = np.divmod(fitted.posterior.model, len(engine.nodes.reset))
    logged = (scale == 1) & scales.has_log
    top = y[~fitted.screened.gross[: len(y)]].max()
    knee = np.where(logged, engine.nodes.headroom[node] * top, max(y.min(), 0) * positive)
    origin = np.where(logged, from_values(scales.first, knee), scales.first)
    size = np.where(logged, knee * scales.log_unit, scales.unit)
    return Units(logged, origin, size, knee, 0.0 if positive and y.min() <= 0 else -np.inf)


def _recent_variance(errors: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, float]:
    """σ² with more weight on the latest errors, since a series' spread drifts; and their df."""
    weights = np.exp(
        -np.arange(len(errors))[::-1] / max(_RECENT_SHARE * len(errors), _FEWEST_RECENT)
    )
    squares = errors**2 + 1e-3 * variance
    ratio = weights @ squares / weights.sum() / squares.mean(axis=0)
    return variance * ratio, float(weights.sum() ** 2 / (weights @ weights))


def _future_outliers(fitted: Fitted, units: Units, y: np.ndarray) -> tuple:
    """Their chance, mean and variance: like those so far, and rarer if there were few."""
    (screened, fit), gross = fitted, np.flatnonzero(fitted.screened.gross)
    usual = screened.scales.values[gross][:, units.logged.astype(int)]
    # On the logarithmic scale, a gross value may lie above the knee.
    logs = np.log(y[gross, None] / y[0]) / screened.scales.log_unit if units.logged.any() else 0
    sizes = np.where(units.logged, logs, (y[gross, None] - y[0]) / screened.scales.unit) - usual
    found = (fit.shocks.point >= 0) & (fit.shocks.way == OUTLIER)
    count = len(gross) + found.sum(axis=0)
    squares = np.sum(sizes**2, axis=0) + np.sum(found * fit.shocks.size**2, axis=0)
    mean = sizes.sum(axis=0) * max(len(gross) - 1, 0) / max(len(gross), 1) / np.maximum(count, 1)
    chance = count**2 / (count * len(y) + _PRIOR_POINTS)
    return chance, mean, squares / np.maximum(count, 1) - mean**2


def outlook_of(
    engine: Engine, fitted: Fitted, units: Units, y: np.ndarray, span: float, noise_df: float
) -> Outlook:
    """In each particle's u. `span` is the steps that the values cover."""
    screened, fit = fitted
    scale, node = np.divmod(fit.model, len(engine.nodes.reset))
    nodes: priors.Nodes = jax.tree.map(lambda leaf: leaf[..., node], engine.nodes)
    variance, df = fit.squares / (engine.df + noise_df), engine.df + noise_df
    chance, mean, spread = _future_outliers(fitted, units, y)
    if not noise_df:
        variance, df = _recent_variance(fit.errors[len(y) - int(df) : len(y)], variance)
    variance = variance * units.size**2

    # A large jump is too rare to foresee, and its size is only the series' range.
    jumps, turns = nodes.shock_odds[JUMP, 0], nodes.shock_odds[TURN:].sum(axis=(0, 1))
    turn_sizes = np.sum((nodes.shock_odds * fit.kinds.variance)[TURN:], axis=(0, 1)) / turns
    changes = np.sum((fit.shocks.point > 1) & (fit.shocks.way != OUTLIER), axis=0)
    state = fit.state * units.size
    state[LEVEL] += units.origin
    moves: dict[str, Any] = nodes.dynamics._asdict()
    return Outlook(
        weights=fit.weights,
        df=df,
        state=state,
        cov=fit.cov * variance,
        dynamics=nodes.dynamics._replace(
            **{name: part * variance for name, part in moves.items() if "rate" not in name}
        ),
        term_wander=engine.options.wander[:, screened.options[scale]] * variance,
        hazard=(1 + changes) / (span * (1 + _PRIOR_POINTS / len(y))),
        turn_share=turns / (turns + jumps),
        turn_variance=turn_sizes * variance,
        jump_variance=fit.kinds.variance[JUMP, 0] * variance,
        reset=nodes.reset,
        outlier_chance=chance,
        outlier_mean=mean * units.size,
        outlier_variance=np.abs(spread) * units.size**2,
    )


def forecast(outlook: Outlook, units: Units, leads: np.ndarray, terms: np.ndarray) -> Bent:
    at_once = max(2**22 // outlook.state.size, 1)
    cuts = range(at_once, len(leads), at_once)
    parts = map(
        predictive, [outlook] * (len(cuts) + 1), np.split(leads, cuts), np.split(terms, cuts)
    )
    weights, *others = np.concatenate(list(parts), axis=1)
    kept = weights.max(axis=0) > _NEGLIGIBLE
    weights = weights[:, kept] / weights[:, kept].sum(axis=1, keepdims=True)
    mixture = Predictive(weights, *(part[:, kept] for part in others))
    return Bent(mixture, np.tile(units.knee, 3)[kept], units.floor)


@fused_jit
def _compiled_summary(outlook: Outlook, knee: Any, leads: Any, terms: Any, *others: Any) -> Any:
    mixture = jax.lax.optimization_barrier(predictive(outlook, leads, terms))
    return summary(mixture, jax.numpy.tile(knee, 3), *others)


def compiled_columns(
    outlook: Outlook, units: Units, leads: np.ndarray, terms: np.ndarray, level: float
) -> dict[str, np.ndarray]:
    """Those of `forecast`, for so many series that compiling repays itself."""
    others = summary_inputs(outlook.df, units.floor, level)
    rows = _compiled_summary(outlook, units.knee, leads, terms, units.floor, *others)
    return dict(zip(SUMMARY, np.asarray(rows), strict=True))


def normal_draws(cov: np.ndarray, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """So many draws under each covariance of the last axis, any of which may be singular."""
    cov = np.moveaxis(cov, -1, 0)
    sds = np.sqrt(np.abs(np.diagonal(cov, axis1=1, axis2=2)))[..., None]
    safe = np.where(sds > 0, sds, 1)
    spreads, axes = np.linalg.eigh(cov / safe / safe.mT)
    roots = sds * axes * np.sqrt(spreads.clip(0))[:, None]
    pairs = zip(roots, counts, strict=True)
    return np.hstack([root @ rng.normal(size=(len(root), count)) for root, count in pairs])


def paths(
    outlook: Outlook,
    units: Units,
    leads: np.ndarray,
    terms: np.ndarray,
    draws: int,
    rng: np.random.Generator,
) -> Iterator[Path]:
    """For rising leads. Each draw has its own changes and outliers."""
    counts = rng.multinomial(draws, outlook.weights / outlook.weights.sum())
    picks = np.repeat(np.arange(len(counts)), counts)
    light = outlook._replace(df=None, cov=None)
    own: Outlook = jax.tree.map(lambda leaf: leaf[..., picks], light)
    sd = draw_noise_sd(1, outlook.df, draws, rng)
    trend, coefficients = np.split(own.state + sd * normal_draws(outlook.cov, counts, rng), [TREND])
    due, before = rng.exponential(1 / own.hazard), np.zeros(())
    for lead, row in zip(leads, terms, strict=True):
        gap, before = np.asarray(lead - before), lead
        added = added_covariance(outlook.dynamics, transition(outlook.dynamics, gap))
        trend = transition(own.dynamics, gap).apply(trend) + sd * normal_draws(added, counts, rng)
        if own.term_wander.any():
            coefficients += (
                sd * np.sqrt(gap * own.term_wander) * rng.normal(size=coefficients.shape)
            )
        while len(now := np.flatnonzero(due < lead)):
            turns, size = rng.random(len(now)) < own.turn_share[now], rng.normal(0, sd[now])
            turn = size * np.sqrt(own.turn_variance[now]) - own.reset[now] * trend[DRIFT, now]
            jump = size * np.sqrt(own.jump_variance[now])
            trend[LEVEL, now] += np.where(turns, turn * (lead - due[now]), jump)
            trend[DRIFT, now] += turns * turn
            due[now] += rng.exponential(1 / own.hazard[now])
        wild = rng.random(draws) < own.outlier_chance
        curve = trend[LEVEL] + trend[MEMORY] + row @ coefficients + wild * own.outlier_mean
        noise_sd = sd * np.sqrt(own.dynamics.noise + wild * own.outlier_variance)
        yield Path(curve, noise_sd, units.knee[picks], units.floor)
