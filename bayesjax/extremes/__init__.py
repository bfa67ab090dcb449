"""How extreme a series can get: blocks and peaks, GEV and GPD posteriors, and return levels."""

from bayesjax.extremes._block_maxima import block_maxima
from bayesjax.extremes._compare import compare
from bayesjax.extremes._core.priors import Hierarchical
from bayesjax.extremes._data.imperfect import Historical
from bayesjax.extremes._fit import fit_extremes
from bayesjax.extremes._fit_many import fit_extremes_many
from bayesjax.extremes._peaks import Peaks, peaks_from_events, peaks_over_threshold
from bayesjax.extremes._pure import GEVPosterior, gev_posterior
from bayesjax.extremes._regime import fit_current_regime
from bayesjax.extremes._result.batch import ExtremesBatch
from bayesjax.extremes._result.fit import ExtremesFit
from bayesjax.extremes._result.mle import MaximumLikelihood
from bayesjax.extremes._result.predictive import Predictive

__all__ = [
    "ExtremesBatch",
    "ExtremesFit",
    "GEVPosterior",
    "Hierarchical",
    "Historical",
    "MaximumLikelihood",
    "Peaks",
    "Predictive",
    "block_maxima",
    "compare",
    "fit_current_regime",
    "fit_extremes",
    "fit_extremes_many",
    "gev_posterior",
    "peaks_from_events",
    "peaks_over_threshold",
]
