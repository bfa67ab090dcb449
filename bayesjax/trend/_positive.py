"""A regression whose forecasts cannot be negative."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesjax._math.shapes import AnyArray
from bayesjax.trend._core.predictive import Predictive
from bayesjax.trend._distribution import Bent, Path

_HEADROOM = 10.0


class Bounds:
    """Either the logarithms are fitted, or the values are, and forecasts stop at 0."""

    def __init__(self, y: np.ndarray, *, logged: bool) -> None:
        self.logged, self._knee = logged, np.array([_HEADROOM * y.max() * logged])

    def _as_u(self, centre: AnyArray, scale: AnyArray) -> tuple[Any, Any]:
        if not self.logged:
            return centre, scale
        return self._knee * (1 + centre - np.log(self._knee)), self._knee * scale

    @property
    def _floor(self) -> float:
        return -np.inf if self.logged else 0.0

    def forecast(self, mixture: Predictive) -> Bent:
        loc, scale = self._as_u(mixture.loc, mixture.scale)
        return Bent(mixture._replace(loc=loc, scale=scale), self._knee, self._floor)

    def paths(self, paths: Iterator[Path]) -> Iterator[Path]:
        return (Path(*self._as_u(*path[:2]), self._knee, self._floor) for path in paths)
