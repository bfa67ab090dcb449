"""A fit's draws, in the layout that ArviZ reads."""

from typing import Any

import numpy as np
from scipy import stats

from bayesjax.samplers._datatree import as_datatree
from bayesjax.trend._distribution import Draws
from bayesjax.trend._one_regime import OneRegime, draw_noise_sd
from bayesjax.trend._posterior import Analysis
from bayesjax.trend._structural import Structural

CHAINS = 4  # the draws are independent, but ArviZ's diagnostics want several


def _regression_draws(
    analysis: Analysis, model: OneRegime, count: int, rng: np.random.Generator
) -> Draws:
    y, bounds = analysis.used.values.to_numpy(), analysis.bounds
    sd = draw_noise_sd(1, model.noise_df, count, rng)[:, None]
    drawn = model.mean + sd * (rng.normal(size=(count, len(model.mean))) @ model.root.T)
    sd = sd * np.sqrt(model.noise_variance)
    curves = drawn @ analysis.spec.design(analysis.used.regressors).to_numpy().T
    again = rng.normal(curves, sd)
    if bounds and bounds.logged:
        log_density, again = stats.norm.logpdf(np.log(y), curves, sd) - np.log(y), np.exp(again)
    else:
        log_density, again = stats.norm.logpdf(y, curves, sd), again.clip(0 if bounds else None)
    parameters = dict(zip(model.names, drawn.T, strict=True))
    if np.isfinite(model.noise_df):
        parameters["noise_sd"] = sd[:, 0]
    return Draws(parameters, log_density, again)


def to_datatree(analysis: Analysis, draws: int, rng: np.random.Generator) -> Any:
    if isinstance(model := analysis.model, OneRegime):
        drawn = _regression_draws(analysis, model, CHAINS * draws, rng)
    elif isinstance(model, Structural):
        drawn = model.draws(CHAINS * draws, rng)
    else:
        raise ValueError(
            "start='piecewise' has no one set of parameters to draw; check it with backtest(), or "
            "fit again with start='auto', or with a start such as the likeliest in start_probs."
        )

    def by_chain(array: np.ndarray) -> np.ndarray:
        return array.reshape(CHAINS, draws, *array.shape[1:])

    return as_datatree(
        {name: by_chain(values) for name, values in drawn.parameters.items()},
        observed=analysis.used.values.to_numpy(),
        log_likelihood=by_chain(drawn.log_density),
        predictive=by_chain(drawn.again),
    )
