"""The graph's AUC as a nowcast and as a forecast, beside momentum, on correlated random walks."""

import math
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from bayesjax._math.shapes import RandomKey, Tree
from bayesjax._runtime.options import one_of, whole_number
from bayesjax.direction import graph_scores
from bayesjax.direction._features import WARM_UP, node_features, panel_features
from bayesjax.studies._ready.catalogue import (
    require_at_least,
    require_correlation,
    require_positive,
)

_START = 1000.0  # far enough from 0 for the ratios among the indicators
_TIE = 1e-5
_MEMORY_OF_AVERAGE = 2 / 3  # the gap from MA_3 is an AR(1) in the steps, with this coefficient


def _auc(scores: Float[Array, " periods"], up: Bool[Array, " periods"]) -> Float[Array, ""]:
    pairs, gaps = up[:, None] & ~up, scores[:, None] - scores
    # Periods whose labels all agree have one score, and rounding must not rank them.
    order = jnp.sign(gaps) * (jnp.abs(gaps) > _TIE * jnp.abs(scores).max())
    return jnp.where(pairs, 1 + order, 0).sum() / (2 * pairs.sum())


@dataclass(frozen=True)
class Direction:
    series: int = 10
    training: int = 100
    testing: int = 86
    correlation: float = 0.5
    persistence: float = 0.0
    label: str = "average"
    components: int = 3
    neighbours: int = 3
    mu: float = 1.0

    static: ClassVar = ("series", "training", "testing", "label", "components")

    def check(self) -> None:
        require_at_least(self, series=2, training=2 * WARM_UP, testing=2, neighbours=1)
        require_positive(self, "mu")
        whole_number("components", self.components, lowest=1, highest=6)
        one_of("label", self.label, ["average", "change"])
        if not 0 <= self.correlation <= 1:
            raise ValueError(f"correlation must be from 0 to 1, not {self.correlation}.")
        require_correlation(self, "persistence")

    def simulate(self, key: RandomKey) -> Float[Array, "periods series"]:
        noise = jax.random.normal(key, (self.training + self.testing, 1 + self.series))
        shocks = self.correlation**0.5 * noise[:, :1] + (1 - self.correlation) ** 0.5 * noise[:, 1:]
        _, steps = jax.lax.scan(
            lambda last, shock: (self.persistence * last + shock,) * 2, 0 * shocks[0], shocks
        )
        return _START + jnp.cumsum(steps, axis=0)

    def analyse(self, panel: Float[Array, "periods series"]) -> dict[str, Array]:
        """The target is the first series."""
        now, before = slice(self.training, None), slice(self.training - 1, -1)
        described = panel_features(panel, 0, self.label == "change")
        features = node_features(described.indicators, self.training, 0, "pca", self.components)
        # The system is symmetric, so solving for the target's unit vector serves any labels.
        unit = jnp.zeros_like(panel[now]).at[:, 0].set(1)
        solved = graph_scores(features[before], unit, mu=self.mu, neighbours=self.neighbours)
        influence, labels = solved[:, 0, 0], described.labels
        up = labels[now, 0] > 0
        areas = {
            "momentum_auc": _auc(described.momentum[before], up),
            "forecast_auc": _auc((influence * labels[before]).sum(axis=1), up),
            "nowcast_auc": _auc((influence * labels[now])[:, 1:].sum(axis=1), up),
        }
        return areas | {"forecast_gain": areas["forecast_auc"] - areas["momentum_auc"]}

    def truth(self) -> dict[str, Tree]:
        """Over a long test, from the correlation of the labelled move with the one before it."""
        memory = _MEMORY_OF_AVERAGE * (self.label == "average")
        correlation = (memory + self.persistence) / (1 + memory * self.persistence)
        return {"momentum_auc": 0.5 + 2 / math.pi * math.asin(correlation / math.sqrt(2))}
