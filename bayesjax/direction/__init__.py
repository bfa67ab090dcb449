"""Whether a series goes up next, from a graph of related series, with an honest backtest."""

from typing import TYPE_CHECKING

from bayesjax._runtime.lazy import lazy_attributes
from bayesjax.direction._forecast import forecast_direction
from bayesjax.direction._graph import graph_scores, knn_graph, propagate, radius_graph
from bayesjax.direction._indicators import indicators
from bayesjax.direction._pca import PCA, fit_pca
from bayesjax.direction._result import DirectionForecast

if TYPE_CHECKING:
    from bayesjax.direction._network import Autoencoder, fit_autoencoder
else:
    __getattr__, __dir__ = lazy_attributes(
        __name__, {"Autoencoder": "_network", "fit_autoencoder": "_network"}
    )

__all__ = [
    "PCA",
    "Autoencoder",
    "DirectionForecast",
    "fit_autoencoder",
    "fit_pca",
    "forecast_direction",
    "graph_scores",
    "indicators",
    "knn_graph",
    "propagate",
    "radius_graph",
]
