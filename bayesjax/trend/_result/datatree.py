"""A fit's draws, in the layout that ArviZ reads."""

from typing import Any

import numpy as np
from scipy import stats

from bayesjax.samplers._datatree import as_datatree
from bayesjax.trend._one_regime import OneRegime, draw_noise_sd
from bayesjax.trend._posterior import Analysis

CHAINS = 4  # the draws are independent, but ArviZ's diagnostics want several


def to_datatree(analysis: Analysis, draws: int, rng: np.random.Generator) -> Any:
    model, y, bounds = analysis.model, analysis.used.values.to_numpy(), analysis.bounds
    if not isinstance(model, OneRegime):
        raise ValueError(
            "A fit that learns its start has no one set of parameters to draw; check it with "
            "backtest(), or fit again with a start, such as the likeliest one in start_probs."
        )
    sd = draw_noise_sd(1, model.noise_df, CHAINS * draws, rng)[:, None]
    drawn = model.mean + sd * (rng.normal(size=(len(sd), len(model.mean))) @ model.root.T)
    sd = sd * np.sqrt(model.noise_variance)
    curves = drawn @ analysis.spec.design(analysis.used.regressors).to_numpy().T
    again = rng.normal(curves, sd)
    if bounds and bounds.logged:
        log_density, again = stats.norm.logpdf(np.log(y), curves, sd) - np.log(y), np.exp(again)
    else:
        log_density, again = stats.norm.logpdf(y, curves, sd), again.clip(0 if bounds else None)

    def by_chain(array: np.ndarray) -> np.ndarray:
        return array.reshape(CHAINS, draws, *array.shape[1:])

    parameters = dict(zip(model.names, drawn.T, strict=True))
    if np.isfinite(model.noise_df):
        parameters["noise_sd"] = sd[:, 0]
    return as_datatree(
        {name: by_chain(values) for name, values in parameters.items()},
        observed=y,
        log_likelihood=by_chain(log_density),
        predictive=by_chain(again),
    )
