"""What is particular to a user's closed form; the contract suite runs one through every engine."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.scipy.special import gammaln

import bayesjax as bj
from bayesjax.changepoint import score_configurations
from bayesjax.families import Custom, Poisson
from tests.families.models import MODELS, waiting_time, waits_log_evidence

COUNTS = np.random.default_rng(0).poisson(np.repeat([3, 9], 15)).astype(float)


def counts_log_evidence(n, total, base):
    return gammaln(2 + total) + 2 * jnp.log(0.25) - (2 + total) * jnp.log(0.25 + n) + base


def as_tuple(x):
    return 1, x, -gammaln(x + 1)


def as_dict(x):
    return dict(zip(["n", "total", "base"], as_tuple(x), strict=True))


@pytest.mark.parametrize(
    ("statistics", "log_evidence"),
    [
        (as_tuple, counts_log_evidence),
        (as_dict, counts_log_evidence),
        (as_dict, lambda sums: counts_log_evidence(**sums)),
        (lambda x: jnp.array(as_tuple(x)), lambda sums: counts_log_evidence(*sums)),
    ],
)
def test_statistics_come_back_whole_or_one_by_one(statistics, log_evidence, x64):
    own, built_in = (
        score_configurations(COUNTS, jnp.array([[15]]), family).log_evidence
        for family in (
            Custom(statistics=statistics, log_evidence=log_evidence),
            Poisson(shape=2, rate=0.25),
        )
    )
    np.testing.assert_allclose(own, built_in)


def test_a_stream_predicts_counts_and_is_saved_without_its_functions(tmp_path):
    family = Custom(statistics=as_tuple, log_evidence=counts_log_evidence)
    detector = bj.OnlineDetector(family)
    detector.update(COUNTS[:20])
    detector.save(tmp_path / "state")
    with pytest.raises(ValueError, match="give the same one as family="):
        bj.OnlineDetector.load(tmp_path / "state")
    own = bj.OnlineDetector.load(tmp_path / "state", family=family).update(COUNTS[20:]).predictive
    built_in = bj.OnlineDetector(Poisson(shape=2, rate=0.25)).update(COUNTS).predictive
    assert own.interval() == built_in.interval()
    np.testing.assert_allclose(own.cdf([3, 9.5]), built_in.cdf([3, 9.5]), atol=1e-8)
    assert own.mean() == pytest.approx(built_in.mean())
    with pytest.raises(ValueError, match=r"\(30\) is -1, but the custom family needs"):
        detector.update([*COUNTS[20:], -1])


@pytest.mark.slow
def test_with_a_density_too_it_estimates_the_parameters():
    both = Custom(
        waiting_time,
        {"rate": dist.Gamma(1.5, 2.0)},
        statistics=lambda x: (1, x),
        log_evidence=waits_log_evidence,
    )
    own, built_in = (bj.detect(COUNTS, f, changes=1) for f in (both, MODELS["exponential"].family))
    assert own.log_evidence == pytest.approx(built_in.log_evidence, abs=1e-9)
    np.testing.assert_allclose(own.segments, built_in.segments, rtol=1e-2)


def test_slips_are_named():
    with pytest.raises(TypeError, match="but log_evidence is None"):
        Custom(statistics=as_tuple)
    with pytest.raises(TypeError, match="log_evidence failed when called with the totals"):
        bj.detect(COUNTS, Custom(statistics=as_tuple, log_evidence=waits_log_evidence))
    unnormalised = Custom(statistics=as_tuple, log_evidence=lambda s: counts_log_evidence(*s) + 2)
    with pytest.warns(bj.BayesjaxWarning, match="is 2 for totals of zero"):
        bj.detect(COUNTS, unnormalised, changes=range(2))
