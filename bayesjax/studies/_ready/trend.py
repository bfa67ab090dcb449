"""Forecasts soon after a break: a prior from ranges, least squares, and no knowledge of the break.

The defaults resemble Seoul's water demand, which turned down in 1995.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri
from jaxtyping import Float

from bayesjax._math.shapes import RandomKey, Tree
from bayesjax.studies._ready.catalogue import require_at_least, require_positive, with_interval
from bayesjax.trend import Regression, forecast_regimes


@dataclass(frozen=True)
class Trend:
    points: int = 6
    earlier: int = 15
    ahead: int = 6
    level: float = 5.0
    slope: float = -0.16
    earlier_slope: float = 0.15
    noise_variance: float = 0.0206
    level_range: tuple[float, float] = (4.5, 5.5)
    slope_range: tuple[float, float] = (-0.5, 0.5)

    static: ClassVar = ("points", "earlier")

    def check(self) -> None:
        require_at_least(self, points=2, earlier=2, ahead=1)
        require_positive(self, "noise_variance")
        for name in ("level_range", "slope_range"):
            low, high = getattr(self, name)
            if low >= high:
                raise ValueError(f"{name} must rise, not {[low, high]}.")

    def _times(self) -> Float[Array, " times"]:
        """The break is at 0, and the last time is the one to forecast."""
        seen = jnp.arange(-self.earlier, self.points, dtype=float)
        return jnp.append(seen, seen[-1] + self.ahead)

    def simulate(self, key: RandomKey) -> Float[Array, " times"]:
        times = self._times()
        curve = self.level + times * jnp.where(times < 0, self.earlier_slope, self.slope)
        return curve + self.noise_variance**0.5 * jax.random.normal(key, times.shape)

    def analyse(self, values: Float[Array, " times"]) -> dict[str, Array]:
        times, outcome, new = self._times(), values[-1], slice(self.earlier, -1)
        design = jnp.column_stack([jnp.ones_like(times), times])
        low, high = jnp.array([self.level_range, self.slope_range]).T
        prior = Regression.from_prior(
            (low + high) / 2, jnp.diag(((high - low) / 6) ** 2), noise_variance=self.noise_variance
        )
        fit = prior.update(design[new], values[new])
        forecast = fit.predict(design[-1:])
        line: Any = jnp.polyfit(times[new], values[new], 1)
        unaware = forecast_regimes(values[:-1], times[-1:], times=times[:-1])

        def normal(name: str, mean: Array, sd: Array) -> dict[str, Array]:
            return with_interval(name, mean, mean + ndtri(0.025) * sd, mean + ndtri(0.975) * sd)

        return {
            **normal("bayes_error", forecast.mean[0] - outcome, forecast.sd[0]),
            "least_squares_error": jnp.polyval(line, times[-1]) - outcome,
            "auto_error": unaware.mean[0] - outcome,
            "auto_covers": jnp.abs(unaware.cdf(outcome)[0] - 0.5) <= 0.475,
            **normal("bayes_slope", fit.mean[1], fit.cov[1, 1] ** 0.5),
        }

    def truth(self) -> dict[str, Tree]:
        errors = ["bayes_error", "least_squares_error", "auto_error"]
        return dict.fromkeys(errors, 0.0) | {"bayes_slope": self.slope}
