"""A probability of success for each segment of counts out of trials."""

from collections import OrderedDict

import jax
import jax.numpy as jnp
from jax import Array

from bayesjax._data.inputs import Inputs
from bayesjax._math.conjugate import BetaPrior
from bayesjax._math.marginals import Beta
from bayesjax.families._contract.draws import (
    Law,
    Parameters,
    Scene,
    Stretch,
    numpyro_law,
)
from bayesjax.families._contract.family import family_class
from bayesjax.families._contract.misfit import SegmentFit
from bayesjax.families._contract.segments import ListedSegments
from bayesjax.families._contract.series import Description, Prepared, Series
from bayesjax.families._contract.settings import settle
from bayesjax.families._rates.counts import CountFamily, overdispersion
from bayesjax.families._rates.model import BinomialModel


@family_class
class Binomial(CountFamily):
    """y ~ binomial(trials, p), with p ~ beta(successes, failures). There is 1 trial by default.

    Args:
        successes, failures: what the prior is worth; the default is Jeffreys' prior.
    """

    successes: float = 0.5
    failures: float = 0.5

    name = "binomial"
    inputs = ("trials",)
    model = BinomialModel
    support = "whole numbers of successes, from 0 to the trials (1 unless trials is given)"

    def __post_init__(self) -> None:
        settle(self, "successes", "failures")

    def unsupported(self, values: Array, inputs: Inputs) -> Array:
        trials = 1 if inputs.trials is None else inputs.trials
        return super().unsupported(values, inputs) | (values > trials) | (trials % 1 > 0)

    def prepare(self, series: Series) -> Prepared:
        y, trials = series.counts_and_sizes()
        return self._about(series, y.sum(), (trials - y).sum())

    def stream(self, series: Series) -> Prepared:
        return self._about(series, 0, 0)

    def _about(self, series: Series, *totals: Array | int) -> Prepared:
        prior = BetaPrior.about(self.successes, self.failures, *totals)
        y, trials = series.counts_and_sizes()
        failures, normaliser = trials - y, prior.p * prior.q * (trials + 1)
        log_chance = -prior.log_beta(y + 1, failures + 1) - jnp.log(normaliser)
        offset = jnp.where(series.observed, log_chance, 0)
        return Prepared(prior.statistics(y, failures), prior, None, offset, series.length)

    def log_marginal(self, prior: BetaPrior, statistics: tuple[Array, ...]) -> Array:
        return prior.log_marginal(*statistics)

    def posterior(self, data: Prepared, sums: tuple[Array, ...], _: ListedSegments) -> Description:
        probability = Beta(data.prior.a + sums[0], data.prior.b + sums[1])
        return Description(OrderedDict(probability=probability), probability)

    def misfit(self, fits: list[SegmentFit]) -> list[str]:
        found = super().misfit(fits)
        if dispersion := overdispersion(fits, lambda p, _: p * (1 - p)):
            found.append(
                f"The successes vary {dispersion:.1f} times as much as binomial counts would, "
                "which this family can mistake for changes; use 'normal' on successes / trials."
            )
        return found

    def draw_parameters(self, data: Prepared, stretch: Stretch) -> Parameters:
        prior, (successes, failures) = data.prior, map(stretch.total, data.points[:2])
        return {
            "probability": jax.random.beta(stretch.key, prior.a + successes, prior.b + failures)
        }

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        return numpyro_law("BinomialProbs", parameters["probability"], scene.sizes.astype(int))
