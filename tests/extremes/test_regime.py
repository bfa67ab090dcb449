import functools

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import bayesjax as bj
from bayesjax.extremes import Hierarchical, fit_current_regime
from bayesjax.extremes._data.read import read_record
from bayesjax.extremes._regime import segment_family
from bayesjax.extremes._sampling import model_of
from tests.enumeration import enumerate_posterior
from tests.extremes.grid import Grid, maxima

Y = maxima(0.1, 34, seed=2) + 0.8 * (np.arange(34) >= 17)


def test_the_current_regime_equals_enumeration_over_a_grid():
    grid = Grid(Y, (-3, 4.5), (0.15, 5), (-1.5, 1.9), sizes=(90, 40, 36))
    evidence, starts = functools.cache(grid.log_evidence), np.zeros(len(Y))
    for places, chance in enumerate_posterior(evidence, len(Y), None, 10).probs.items():
        starts[places[-1] if places else 0] += chance
    weights = sum(starts[at] * grid.weights(at) for at in np.flatnonzero(starts))
    assert 0.02 < starts[0] < 0.98

    fit = fit_current_regime(pd.Series(Y, range(1990, 2024)))
    np.testing.assert_allclose(fit.changes.regime_start_probs, starts, atol=0.01)
    np.testing.assert_allclose(fit.summary()["mean"], (grid.nodes * weights).sum(1), atol=0.015)
    level = fit.return_level(50)["predictive"].item()
    assert np.sum(weights * grid.distributions().sf(level)) == pytest.approx(0.02, rel=0.04)
    assert f"P(last change between {1989 + starts[1:].argmax() + 1} and" in str(fit)

    mirrored = fit_current_regime(-Y, minima=True)
    assert mirrored.return_level(50)["predictive"].item() == pytest.approx(-level, rel=0.02)
    with pytest.raises(ValueError, match="no maximum-likelihood"):
        fit.maximum_likelihood()


def test_other_priors_reach_the_family_unchanged():
    record = read_record(-Y, minima=True)
    hierarchical = Hierarchical(scale_prior=(4, 3), shape_prior=(2, 0.5), loc_mean=-1, loc_spread=2)
    with jax.enable_x64(True):
        family = segment_family(model_of(record, hierarchical))
        point = {"ratio": 0.3, "scale": 1.5, "shape": 0.2}
        ours = jax.jit(lambda: [family.priors[name].log_prob(x) for name, x in point.items()])()
        priors = stats.norm(0, 2), stats.invgamma(4, scale=3), stats.gamma(2, scale=0.5)
        expected = [prior.logpdf(x) for prior, x in zip(priors, point.values(), strict=True)]
        np.testing.assert_allclose(ours, expected)
        density = stats.genextreme(-0.2, 1 + 0.3 * 1.5, 1.5).logpdf(2.0)
        assert jax.jit(family.log_density)(2.0, **point) == pytest.approx(density)

        family = segment_family(model_of(record, {"loc": dist.Normal(-3.0, 1.0)}))
        assert jax.jit(lambda: family.loc.log_prob(2.5))() == pytest.approx(
            stats.norm(3).logpdf(2.5)
        )


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (Y[:15], {}, "need 20 maxima"),
        (Y, {"min_size": 2}, "at least 5"),
        (pd.Series(Y, range(34, 0, -1)), {}, "oldest first"),
        (bj.extremes.peaks_over_threshold(Y, 0, per_year=1), {}, "not in peaks"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit_current_regime(data, **options)
