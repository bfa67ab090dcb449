"""A rate for each segment of overdispersed counts, and one dispersion for them all."""

from collections import OrderedDict
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bayesjax._math.conjugate import BetaPrior
from bayesjax._math.marginals import BetaOdds, Known
from bayesjax._math.numerics import ratio
from bayesjax._math.proposals import find_peak
from bayesjax._math.scaling import masked_mean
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
from bayesjax.families._rates.exposure import (
    likely_exponent,
    log_chance,
    log_chance_at,
    reference_rates,
)

_LIKELY_DISPERSION, _LOG_SPREAD = 0.1, 3.0
_FARTHEST = 7.0  # in the prior's standard deviations; beyond it the arithmetic could overflow
_WARMUP_PIECE = 20  # points that are taken to share a rate, while a stream learns its dispersion


class _Settings(NamedTuple):
    dispersion: Array
    rates: Float[Array, "2"]
    exponent: Array
    base_exposure: Array


class _Units(NamedTuple):
    settings: _Settings
    last: Float[Array, "3"]  # the last point's count, exposure and size, for its forecast


@family_class
class NegativeBinomial(CountFamily):
    """Counts with mean μ = λ × exposure and variance μ + dispersion × μ².

    The exposure is 1 by default. With r = 1 / (dispersion × base_exposure), the prior is
    λ / (λ + r) ~ beta(shape (1 + low / r), shape (1 + r / high)). It is wide between `rates`, and
    tends to `Poisson`'s as the dispersion vanishes. The evidence is exact where all exposures equal
    `base_exposure` or `exponent` is 1, and approximate otherwise.

    That approximation is worst for expected counts near 1 / dispersion, and is not part of
    `integration_error`; the benchmark `false_changes` measures it. A learned `exponent` is 0 with a
    prior probability of 0.8. Giving the `dispersion` is some tens of times quicker than learning
    it. A single wild count still gets a short segment of its own.

    Args:
        dispersion: shared by all the segments. By default the posterior is averaged over it, with
            log(dispersion) ~ N(log 0.1, 3²); a stream fixes it in its warm-up.
        shape: the events that the prior is worth.
        rates: (low, high); defaults to the smallest and the largest count per exposure.
        exponent: a count's own dispersion is divided by (exposure / base_exposure) to this power.
            0 is the usual regression with an offset; 1 is a sum of independent counts, one for each
            unit of exposure. It is learned from 0 to 1, or is 0 if `dispersion` is given.
        base_exposure: defaults to the exposures' geometric mean.
    """

    dispersion: float | None = None
    shape: float = 0.5
    rates: tuple[float, float] | None = None
    exponent: float | None = None
    base_exposure: float | None = None

    name = "negative_binomial"
    inputs = ("exposure",)
    scaled_settings = ("dispersion", "rates", "base_exposure")

    def __post_init__(self) -> None:
        settle(self, "dispersion", "shape", "base_exposure")
        settle(self, "exponent", positive=False)
        if isinstance(self.exponent, float) and not 0 <= self.exponent <= 1:
            raise ValueError(
                f"NegativeBinomial(exponent=...) is from 0 to 1, not {self.exponent:g}."
            )
        settle(self, "rates", shape="a pair of numbers")

    @property
    def shared_size(self) -> int:
        return int(self.dispersion is None)

    def _settings(self, series: Series) -> _Settings:
        (y, exposure), observed = series.counts_and_sizes(), series.observed
        positive = jnp.where(observed, exposure, 1)
        given: tuple[Any, ...] = self.dispersion, self.rates, self.exponent, self.base_exposure
        dispersion, rates, exponent, base = given
        if base is None or not series.inputs.given:
            base = jnp.exp(masked_mean(jnp.log(positive), observed))
        if dispersion is None:
            assert series.shared is not None
            factor = jnp.exp(_LOG_SPREAD * series.shared[0].clip(-_FARTHEST, _FARTHEST))
            dispersion = _LIKELY_DISPERSION * factor
            if exponent is None and series.inputs.given:
                means = positive * reference_rates(y, exposure, 1 / dispersion, look_ahead=True)
                exponent = likely_exponent(y, means, positive / base, observed, dispersion)
        if rates is None:
            own = ratio(y, exposure)
            low = jnp.maximum(own.min(where=observed, initial=jnp.inf), 1 / exposure.sum())
            rates = low, jnp.maximum(own.max(), 1 / exposure.max())
        settings = dispersion, rates, 0.0 if exponent is None else exponent, base
        return _Settings._make(jnp.asarray(setting, y.dtype) for setting in settings)

    def prepare(self, series: Series) -> Prepared:
        return self._about(series, whole=True)

    def stream(self, series: Series) -> Prepared:
        return self._about(series, whole=False)

    def _about(self, series: Series, *, whole: bool) -> Prepared:
        (y, exposure), observed = series.counts_and_sizes(), series.observed
        dispersion, (low, high), exponent, base = settings = self._settings(series)
        to_odds, positive = dispersion * base, jnp.where(observed, exposure, base)
        a, b = self.shape * (1 + low * to_odds), self.shape * (1 + 1 / (high * to_odds))
        size = (positive / base) ** exponent / dispersion
        successes, failures = y, exposure / to_odds
        if series.inputs.given:
            rates = reference_rates(y, exposure, size, look_ahead=whole)
            odds, means = rates * to_odds, rates * positive
            weight = (1 + odds) / (1 + means / size)
            successes, failures = weight * successes, weight * failures
        prior = BetaPrior.about(a, b, *((successes.sum(), failures.sum()) if whole else (0, 0)))
        if series.inputs.given:
            # From each count's reference rate to the prior's.
            offset = log_chance_at(y, size, means) + successes * jnp.log(prior.p * (1 + 1 / odds))
            offset += failures * (jnp.log1p(odds) - jnp.log1p(prior.p / prior.q))
        else:
            offset = log_chance(y, size, prior.p, prior.q)
        points = prior.statistics(successes, failures)
        units = _Units(settings, jnp.stack([y[-1], positive[-1], size[-1]]))
        return Prepared(points, prior, units, jnp.where(observed, offset, 0), series.length)

    def log_marginal(self, prior: BetaPrior, statistics: tuple[Array, ...]) -> Array:
        return prior.log_marginal(*statistics)

    def log_predictive(self, data: Prepared, statistics: tuple[Array, ...]) -> Array:
        """Beta-negative-binomial, from the beta that gives the rate its centre and spread."""
        (dispersion, _, _, base), (y, exposure, size) = data.units
        a, b = data.prior.a + statistics[0], data.prior.b + statistics[1]
        odds, spread = a / b * exposure / (dispersion * base * size), 1 / a + 1 / b
        own = BetaPrior.about((1 + odds) / spread, (1 + 1 / odds) / spread, 0, 0)
        return own.log_marginal(*own.statistics(y, size)) + log_chance(y, size, own.p, own.q)

    def posterior(self, data: Prepared, sums: tuple[Array, ...], _: ListedSegments) -> Description:
        settings = data.units.settings
        dispersion = jnp.full_like(sums[0], settings.dispersion)
        factor = 1 / (dispersion * settings.base_exposure)
        rate = BetaOdds(data.prior.a + sums[0], data.prior.b + sums[1], factor)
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
        settings = self._settings(series)
        # Later counts may well be smaller, or larger.
        return settings._replace(rates=settings.rates * np.array([0.1, 10]))._asdict()

    def beyond_prior(self, values: np.ndarray) -> np.ndarray:
        assert self.rates is not None
        return values > 40 * self.rates[1]

    def misfit(self, fits: list[SegmentFit]) -> list[str]:
        found, dispersion = super().misfit(fits), fits[0].parameters["dispersion"]
        base = self.base_exposure or np.exp(
            np.log(np.concatenate([fit.sizes[fit.observed] for fit in fits])).mean()
        )

        def variance(rate: float, exposure: np.ndarray) -> np.ndarray:
            """The most that any exponent allows."""
            return rate + dispersion * rate**2 * np.maximum(exposure, base)

        if (excess := overdispersion(fits, variance) or 0) > 2:
            found.append(
                f"The counts vary {excess:.1f} times as much as the dispersion allows, so bursts "
                "may pass for changes; check them with 'student_t' on the logarithms of the counts."
            )
        return found

    def draw_parameters(self, data: Prepared, stretch: Stretch) -> Parameters:
        prior, (total, size) = data.prior, map(stretch.total, data.points[:2])
        above, below = draw_gamma(stretch.key, jnp.stack([prior.a + total, prior.b + size]))
        dispersion, _, _, base = data.units.settings
        return {"rate": above / below / (dispersion * base), "dispersion": dispersion}

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        exposure = jnp.where(scene.sizes > 0, scene.sizes, 1)
        _, _, exponent, base = scene.data.units.settings
        size = (exposure / base) ** exponent / parameters["dispersion"]
        return numpyro_law("GammaPoisson", size, size / (parameters["rate"] * exposure))
