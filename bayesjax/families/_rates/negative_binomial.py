"""A rate for each segment of overdispersed counts, and one dispersion for them all."""

from collections import OrderedDict

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._math.conjugate import BetaPrior
from bayesjax._math.marginals import BetaOdds, Known
from bayesjax._math.numerics import ratio
from bayesjax._math.proposals import find_peak
from bayesjax.families._contract.draws import (
    Law,
    Parameters,
    Scene,
    Stretch,
    draw_gamma,
    numpyro_law,
)
from bayesjax.families._contract.family import family_class
from bayesjax.families._contract.misfit import SegmentFit
from bayesjax.families._contract.model import Approximation
from bayesjax.families._contract.segments import DisjointSegments, ListedSegments
from bayesjax.families._contract.series import Description, Prepared, Series
from bayesjax.families._contract.settings import settle
from bayesjax.families._rates.counts import CountFamily, overdispersion

_LIKELY_DISPERSION, _LOG_SPREAD = 0.1, 3.0
_FARTHEST = 7.0  # in the prior's standard deviations; beyond it the arithmetic could overflow
_WARMUP_PIECE = 20  # points that are taken to share a rate, while a stream learns its dispersion


@family_class
class NegativeBinomial(CountFamily):
    """Counts with mean μ = λ × exposure and variance μ + dispersion × μ² / exposure.

    So a count is the sum of independent ones, one for each unit of exposure (1 by default). With
    r = 1 / dispersion, the prior is λ / (λ + r) ~ beta(shape (1 + low / r), shape (1 + r / high)).
    It is wide between `rates`, and tends to `Poisson`'s as the dispersion vanishes.

    Args:
        dispersion: shared by all the segments. By default the posterior is averaged over it, with
            log(dispersion / the mean exposure) ~ N(log 0.1, 3²); a stream fixes it in its warm-up.
        shape: the events that the prior is worth.
        rates: (low, high); defaults to the smallest and the largest count per exposure.
    """

    dispersion: float | None = None
    shape: float = 0.5
    rates: tuple[float, float] | None = None

    name = "negative_binomial"
    inputs = ("exposure",)
    scaled_settings = ("dispersion", "rates")

    def __post_init__(self) -> None:
        settle(self, "dispersion", "shape")
        settle(self, "rates", shape="a pair of numbers")

    @property
    def shared_size(self) -> int:
        return int(self.dispersion is None)

    def _settings(self, series: Series) -> tuple[Array, Array, Array]:
        """The dispersion, and the low and the high rate."""
        (y, exposure), observed = series.counts_and_sizes(), series.observed
        if self.dispersion is None:
            assert series.shared is not None
            factor = jnp.exp(_LOG_SPREAD * series.shared[0].clip(-_FARTHEST, _FARTHEST))
            dispersion = _LIKELY_DISPERSION * factor * exposure.sum() / observed.sum()
        else:
            dispersion = jnp.asarray(self.dispersion)
        if self.rates is not None:
            return dispersion, jnp.asarray(self.rates[0]), jnp.asarray(self.rates[1])
        rates = ratio(y, exposure)
        low = jnp.maximum(rates.min(where=observed, initial=jnp.inf), 1 / exposure.sum())
        return dispersion, low, jnp.maximum(rates.max(), 1 / exposure.max())

    def prepare(self, series: Series) -> Prepared:
        return self._about(series, pooled=True)

    def stream(self, series: Series) -> Prepared:
        return self._about(series, pooled=False)

    def _about(self, series: Series, *, pooled: bool) -> Prepared:
        (y, exposure), (dispersion, low, high) = series.counts_and_sizes(), self._settings(series)
        a, b = self.shape * (1 + low * dispersion), self.shape * (1 + 1 / (high * dispersion))
        size = exposure / dispersion
        prior = BetaPrior.about(a, b, *((y.sum(), size.sum()) if pooled else (0, 0)))
        positive = jnp.where(series.observed, size, 1)
        log_chance = -prior.log_beta(y + 1, positive) - jnp.log(prior.p * (y + positive))
        offset = jnp.where(series.observed, log_chance, 0)
        return Prepared(prior.statistics(y, size), prior, dispersion, offset, series.length)

    def log_marginal(self, prior: BetaPrior, statistics: tuple[Array, ...]) -> Array:
        return prior.log_marginal(*statistics)

    def posterior(self, data: Prepared, sums: tuple[Array, ...], _: ListedSegments) -> Description:
        dispersion = jnp.full_like(sums[0], data.units)
        rate = BetaOdds(data.prior.a + sums[0], data.prior.b + sums[1], 1 / dispersion)
        return Description(OrderedDict(rate=rate, dispersion=Known(dispersion)), rate)

    def guess_shared(self, series: Series, segments: DisjointSegments) -> Approximation:
        def log_posterior(at: Array) -> Array:
            data = self.prepare(series._replace(shared=at[None]))
            return self.partition_evidence(data, segments) - at**2 / 2

        centre, width = find_peak(log_posterior, series.values.dtype)
        return Approximation(centre[None], width[None, None])

    def stream_defaults(self, series: Series) -> dict[str, Array]:
        if self.shared_size:
            edges = jnp.arange(0, len(series.values) + _WARMUP_PIECE, _WARMUP_PIECE)
            pieces = DisjointSegments(edges[:-1], jnp.minimum(edges[1:], len(series.values)))
            series = series._replace(shared=self.guess_shared(series, pieces).centre)
        dispersion, low, high = self._settings(series)
        # Later counts may well be smaller, or larger.
        return {"dispersion": dispersion, "rates": jnp.stack([low / 10, 10 * high])}

    def beyond_prior(self, values: np.ndarray) -> np.ndarray:
        assert self.rates is not None
        return values > 40 * self.rates[1]

    def misfit(self, fits: list[SegmentFit]) -> list[str]:
        found, dispersion = super().misfit(fits), fits[0].parameters["dispersion"]
        if (excess := overdispersion(fits, lambda rate: rate + dispersion * rate**2) or 0) > 2:
            found.append(
                f"The counts vary {excess:.1f} times as much as the dispersion allows, so bursts "
                "may pass for changes; check them with 'student_t' on the logarithms of the counts."
            )
        if _spread_grows_with_exposure(fits, dispersion):
            found.append(
                "Counts with a large exposure vary more, beside the rest, than this family allows, "
                "which it can mistake for changes; check them with 'normal' on "
                "log((count + 0.5) / exposure)."
            )
        return found

    def draw_parameters(self, data: Prepared, stretch: Stretch) -> Parameters:
        prior, (total, size) = data.prior, map(stretch.total, data.points[:2])
        above, below = draw_gamma(stretch.key, jnp.stack([prior.a + total, prior.b + size]))
        return {"rate": above / below / data.units, "dispersion": data.units}

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        exposure = jnp.where(scene.sizes > 0, scene.sizes, 1)
        mean, size = parameters["rate"] * exposure, exposure / parameters["dispersion"]
        return numpyro_law("GammaPoisson", size, size / mean)


def _spread_grows_with_exposure(fits: list[SegmentFit], dispersion: float) -> bool:
    """As it does where the dispersion is the same at every exposure."""
    rates = np.concatenate([np.full(fit.observed.sum(), fit.parameters["rate"]) for fit in fits])
    counts = np.concatenate([fit.values[fit.observed, 0] for fit in fits])
    exposure = np.concatenate([fit.sizes[fit.observed, 0] for fit in fits])
    sizes = np.abs(counts - rates * exposure) / np.sqrt(exposure * (rates + dispersion * rates**2))
    if not (np.ptp(sizes) and exposure.max() > 2 * exposure.min()):
        return False
    return bool(np.corrcoef(sizes, np.log(exposure))[0, 1] > max(0.2, 3 / np.sqrt(len(sizes))))
