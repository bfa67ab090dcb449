"""A long series: its modes are sought in a few stretches, and the best is fitted to it all."""

import numpy as np

from bayesjax._runtime.eager import row_of, stacked
from bayesjax.families._auto.climb import Climber, Mode
from bayesjax.families._auto.innovations import HEAVY_TAILS, PLAIN, Innovations
from bayesjax.families._auto.likelihoods import Likelihood
from bayesjax.families._auto.search import STARTS, find_modes, first_guesses
from bayesjax.families._auto.shared import OWN_NOISE_SHAPE, Column
from bayesjax.families._contract.series import Series

LONGEST_SEARCHED = 4096
_STRETCHES, _STRETCH = 4, 512
_ROUNDS = 3


def _sampled(guesses: Column, rows: np.ndarray) -> Column:
    season = guesses.season._replace(values=guesses.season.values[..., rows])
    innovations = Innovations(
        *guesses.innovations[:2], *(part[..., rows] for part in guesses.innovations[2:])
    )
    return guesses._replace(
        outliers=guesses.outliers[..., rows], innovations=innovations, season=season
    )


def mode_of_long_series(climber: Climber, tried: Likelihood) -> Mode:
    """On the host. Seasons and outliers always come from the whole series.

    Its segments may each have their own noise, since the sample could miss where that changes.
    """
    series, observed = climber.series, np.flatnonzero(climber.series.observed)
    firsts = np.linspace(0, max(len(observed) - _STRETCH, 0), _STRETCHES).astype(int)
    rows = observed[np.unique(np.minimum(firsts[:, None] + np.arange(_STRETCH), len(observed) - 1))]
    part = Series.of(series.values[rows], series.times[rows], series.inputs)
    guesses, new = first_guesses(climber, tried)
    brief = Climber(part, climber.mixing, climber.wanted._replace(periods=None), climber.min_size)
    modes = find_modes(brief, _sampled(guesses, rows), new)
    best = row_of(modes, modes.log_mass.argmax())
    guess, law = row_of(guesses, STARTS.likelihood[best.start]), best.columns.innovations.law
    columns = guess._replace(
        outliers=guess.outliers & (law != HEAVY_TAILS)[:, None],
        innovations=guess.innovations._replace(law=law),
        memory=np.maximum(best.columns.memory, 0.01 * climber.wanted.memory),
        noise=best.columns.noise,
        floor=best.columns.floor,
        shape=np.where(law == PLAIN, OWN_NOISE_SHAPE, guess.shape),
        persistence=best.columns.persistence,
        dispersion=best.columns.dispersion,
    )
    start = best._replace(columns=columns, owners=climber.whole.owners, log_mass=-np.inf)
    return stacked([climber.climb(start, -np.inf, _ROUNDS)])
