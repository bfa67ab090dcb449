"""What `forecast_direction` returns."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from bayesjax._output.notebook import NotebookDisplay
from bayesjax._output.text import span_text
from bayesjax.direction import _report
from bayesjax.direction._graph import knn_graph, radius_graph
from bayesjax.direction._panel import rows_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BUILDERS = {"neighbours": jax.jit(knn_graph), "radius": jax.jit(radius_graph)}


class GraphInputs(NamedTuple):
    """The graph's inputs in each test period."""

    names: pd.Index
    target: int
    features: np.ndarray
    influence: np.ndarray
    labels: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DirectionForecast(NotebookDisplay):
    """A backtest, and the prediction of the next period. Print it for a summary.

    The baselines rank periods by the last move over the level (`momentum`) or over the recent
    volatility (`scaled_momentum`), by the move a year before (`last_year`), and by the mean change
    at that time of earlier years (`seasonal`). The last two need dates, or changes that clearly
    repeat. Momentum whose AUC is below 1/2 is followed backwards.
    """

    scores: pd.Series
    """P(up) from the report's first model, indexed by the period predicted."""
    outcomes: pd.Series
    """Whether the target was up in those periods. A tie is not up."""
    probabilities: pd.DataFrame
    """P(up) from every model, one a column."""
    report: pd.DataFrame
    """One row a model: `auc` with its `lower` and `upper` limits; its `difference` from momentum's,
    with `difference_lower` and `difference_upper`; `accuracy`; `brier`; and the confusion matrix,
    `true_up`, `false_up`, `false_down` and `true_down`."""
    baselines: pd.DataFrame
    """One row a ranking that needs no model: `auc`, `lower` and `upper`; whether momentum is
    `reversed`; and the first model's `lead` over it, with `lead_lower` and `lead_upper`."""
    on_change: pd.Series
    """The record of `scores` on whether the target rose from its last value: `auc`, `lower`,
    `upper` and `accuracy`; the share that `rose`; and the `sure_calls`, those with P(up) over 0.8,
    with the share that `rose_when_sure`."""
    next: float
    """P(up) for the period after the target's last value. It is a forecast in either mode, unless
    the panel holds the other series' values for a nowcast of that period."""
    graph: pd.DataFrame
    """For each period: the `neighbours` (or `radius`) and `mu` chosen on the past, the graph's
    `score`, and whether the target was `isolated`, which leaves the graph with the base rate."""
    grid: pd.DataFrame
    """The test AUC of the graph's score at each fixed setting. Its best entry is hindsight."""
    target: Hashable
    mode: str
    label: str
    level: float
    """The probability inside every interval."""
    warnings: tuple[str, ...]
    """The text of each warning that was raised."""
    notes: tuple[str, ...]
    """What was left out, and why."""
    _rankings: pd.DataFrame
    _next: tuple[str, str]  # the period that `next` follows, and the mode that gave it
    _graph_inputs: GraphInputs

    def explain(self, period: Any = None) -> pd.DataFrame:
        """Which series drove the graph's score in a test period, by default the last.

        One row a node, the most influential first. Columns: the `weight` of its edge to the
        target, its `influence` along all paths, its `label`, and their product, its `contribution`.
        The contributions add up to the score.
        """
        row, inputs = self._row(period), self._graph_inputs
        influence = inputs.influence[row] * (not self.graph["isolated"].iloc[row])
        columns = {
            "weight": self._weights(row)[inputs.target],
            "influence": influence,
            "label": inputs.labels[row].astype(int),
            "contribution": influence * inputs.labels[row] + 0.0,  # never -0.0
        }
        table = pd.DataFrame(columns, inputs.names.rename("series"))[self._present(row)]
        return table.sort_values("influence", ascending=False, kind="stable")

    def plot(
        self, *, period: Any = None, figure: "Figure | None" = None, axes: Any = None
    ) -> "Figure":
        """ROC curves, AUC at each setting, and the graph behind `explain(period)`.

        `axes` is four: for those three, and for each series' part in the score.
        """
        from bayesjax.plots._direction import plot_forecast

        return plot_forecast(self, period, figure, axes)

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values that `json.dumps` accepts, with a `format_version`."""
        return _report.as_dict(self)

    def __repr__(self) -> str:
        return _report.as_text(self)

    def _row(self, period: Any) -> int:
        index = self.scores.index
        if period is None:
            return len(index) - 1
        rows = rows_of(index, period, "period")
        if len(rows) != 1:
            raise ValueError(
                f"period={period!r} covers {len(rows)} of the periods tested; name one, from "
                f"{span_text(index)}."
            )
        return rows[0]

    def _present(self, row: int) -> np.ndarray:
        return ~np.isnan(self._graph_inputs.features[row, :, 0])

    def _weights(self, row: int) -> np.ndarray:
        kind = self.grid.index.name
        with jax.enable_x64(True):
            weights = _BUILDERS[kind](self._graph_inputs.features[row], self.graph[kind].iloc[row])
        return np.asarray(weights)
