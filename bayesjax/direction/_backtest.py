"""The backtest on arrays. Row t holds what is known for the prediction of period t."""

import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from bayesjax._runtime.padding import pad, padded_size
from bayesjax.direction._features import node_features, panel_features
from bayesjax.direction._graph import graph_scores
from bayesjax.direction._panel import Panel
from bayesjax.direction._walk_forward import best_so_far, calibrate

_DECIMALS = 12
_FREE, _SHRUNK = 2.5, 0.25
# Prior sds of the coefficients on momentum, the five own indicators and the graph's score.
_PRIORS = {
    "combined": [0, _FREE, *[_SHRUNK] * 4, _SHRUNK],
    "graph": [0, *[0] * 5, _FREE],
    "own_indicators": [0, _FREE, *[_SHRUNK] * 4, 0],
    "momentum": [_FREE, *[0] * 5, 0],
}
MODELS = {"forecast": list(_PRIORS), "nowcast": ["graph", "momentum"]}

_graph_scores = jax.jit(graph_scores)


class Settings(NamedTuple):
    label: str
    reduction: str
    components: int
    graph: str  # "neighbours" or "radius": what `sizes` holds
    sizes: np.ndarray
    mu: np.ndarray
    seed: int


class Predictors(NamedTuple):
    """What both modes share. The rows run past the panel's end, for the next period."""

    features: Float[np.ndarray, "rows nodes features"]  # of the period before; NaN if absent
    influence: Float[np.ndarray, "rows settings nodes"]  # the target's row of (I + mu L)^-1
    labels: Float[np.ndarray, "rows nodes"]  # of the period itself
    momentum: Float[np.ndarray, " rows"]
    own: Float[np.ndarray, "rows 5"]
    present: Bool[np.ndarray, " rows"]  # whether the target is a node
    outcomes: Float[np.ndarray, " rows"]  # 1 for up, 0 for not, NaN where the target is missing

    @property
    def training_outcomes(self) -> np.ndarray:
        """The outcomes that a model may be fitted to."""
        return np.where(self.present, self.outcomes, np.nan)


class Backtest(NamedTuple):
    labels: Float[np.ndarray, "rows nodes"]  # those that the mode may see; 0 for the others
    scores: Float[np.ndarray, "rows settings"]  # the target's f; 0 if no neighbour informs it
    chosen: Int[np.ndarray, " rows"]
    isolated: Bool[np.ndarray, " rows"]
    probabilities: dict[str, Float[np.ndarray, " rows"]]


def lagged(array: np.ndarray) -> np.ndarray:
    return np.concatenate([np.full_like(array[:1], np.nan), array[:-1]])


def gather_predictors(panel: Panel, start: int, settings: Settings) -> Predictors:
    values = pad(panel.values, padded_size(len(panel.values) + 1))
    described = panel_features(values, panel.target, settings.label == "change")
    features = node_features(
        described.indicators, start, settings.seed, settings.reduction, settings.components
    )
    features = lagged(np.asarray(features))
    # The system is symmetric, so one solve for the target's unit vector serves any labels, and
    # says how much each series adds.
    unit = np.zeros(values.shape)
    unit[:, panel.target] = 1
    # Zeros change no distance, and let all the reductions share one compilation.
    spare = math.prod(described.indicators.shape[2:]) - features.shape[2]
    widened = np.pad(features, [(0, 0), (0, 0), (0, spare)])
    influence = _graph_scores(widened, unit, mu=settings.mu, **{settings.graph: settings.sizes})
    present = ~np.isnan(features[:, panel.target, 0])
    labels = np.asarray(described.labels)
    return Predictors(
        features=features,
        influence=np.asarray(influence).reshape(len(values), -1, values.shape[1]),
        labels=labels,
        momentum=np.where(present, lagged(np.asarray(described.momentum)), 0),
        own=np.where(present[:, None], lagged(np.asarray(described.own)), 0),
        present=present,
        outcomes=np.maximum(labels[:, panel.target], 0),
    )


def run_backtest(predictors: Predictors, target: int, mode: str) -> Backtest:
    others = np.arange(predictors.labels.shape[1]) != target
    if mode == "forecast":
        visible = lagged(predictors.labels)
    else:
        visible = np.where(others, predictors.labels, np.nan)
    labels = np.nan_to_num(visible)
    informed = ((predictors.influence != 0) & (others & ~np.isnan(visible))[:, None]).any(axis=2)
    scores = np.where(informed, np.einsum("tsn,tn->ts", predictors.influence, labels), 0)
    # Where all joined nodes agree the score is exactly 1 or -1: rounding must not rank such ties.
    scores = scores.round(_DECIMALS)

    outcomes = predictors.training_outcomes
    chosen = np.asarray(best_so_far(scores, outcomes))
    inputs = np.column_stack([predictors.momentum, predictors.own])
    fitted = calibrate(inputs, scores, chosen, outcomes, np.array(list(_PRIORS.values())))
    by_model = dict(zip(_PRIORS, np.asarray(fitted).T, strict=True))
    isolated = ~informed[np.arange(len(chosen)), chosen]
    blind = {name: isolated if name == "graph" else ~predictors.present for name in MODELS[mode]}
    rate = base_rate(outcomes)
    probabilities = {name: np.where(rows, rate, by_model[name]) for name, rows in blind.items()}
    return Backtest(labels, scores, chosen, isolated, probabilities)


def base_rate(outcomes: np.ndarray) -> np.ndarray:
    """The share of ups before each row."""
    earlier = lagged(outcomes)
    return np.nancumsum(earlier) / np.maximum(np.cumsum(~np.isnan(earlier)), 1)
