"""Numerical integration where a fixed set of nodes would fail."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.special import logsumexp

import bayesjax as bj
from bayesjax import families
from bayesjax.families._contract import AllSegments, EndSegments, ListedSegments
from bayesjax.families._contract.folds import sum_fold
from tests.enumeration import assert_matches, enumerate_posterior
from tests.families.models import MODELS, quadratic_evidence


@pytest.mark.parametrize("n", [1, 2, 7, 8])
def test_every_layout_sums_the_points_of_its_segments(n):
    points = 2.0 ** jnp.arange(n)
    listed = ListedSegments(jnp.array([0, n - 1]), jnp.array([n, n]))
    for segments in (AllSegments(n), EndSegments(n), listed):
        starts, ends = map(np.asarray, segments.bounds())
        sums = jax.jit(lambda p, s=segments: s.reduce(p, sum_fold(p), lambda total: total))(points)
        np.testing.assert_array_equal(sums[starts < ends], (2.0**ends - 2.0**starts)[starts < ends])


@pytest.mark.parametrize("spread", [1, 500], ids=["matrix products", "underflow"])
def test_block_products_equal_direct_sums(spread, x64):
    rng = np.random.default_rng(0)
    log_densities, log_weights = spread * rng.normal(size=(99, 6)), rng.normal(size=6)
    log_densities[[4, 20], [1, 2]] = -np.inf
    table = np.asarray(jax.jit(AllSegments(99).integrate)(log_densities, log_weights))
    for start in range(99):
        expected = logsumexp(log_densities[start:].cumsum(axis=0) + log_weights, axis=1)
        np.testing.assert_allclose(table[start, start + 1 :], expected, rtol=1e-12)


def test_one_parameter_over_long_segments_and_eight_orders_of_magnitude():
    y = np.random.default_rng(0).exponential(np.repeat([1, 1.4, 1e4, 1e8], 100))
    post = bj.detect_many([y], MODELS["custom_one"].family)
    assert_matches(post, bj.detect_many([y], MODELS["exponential"].family), 1e-4)


def test_three_parameters_far_in_the_priors_tail_with_too_few_changes_allowed():
    rng = np.random.default_rng(0)
    x = rng.normal(size=32)
    y = np.column_stack([x, rng.normal(np.repeat([0, 60, 61.5, -40], 8) + x)])
    post = bj.detect(y, MODELS["custom_three"].family, changes=range(3))
    expected = enumerate_posterior(lambda i, j: quadratic_evidence(y, i, j), 32, range(3), 2)
    assert_matches(post, expected, 1e-2)


def uniform(x, top):
    return jnp.where((x > 0) & (x < top), -jnp.log(top), -jnp.inf)


UP_TO_TEN = families.Custom(uniform, {"top": dist.Uniform(0.0, 10.0)})


def test_a_support_that_moves_with_the_parameter():
    y = np.array([0.5, 0.9, 0.2, 0.7, 0.4, 3.1, 1.0, 4.2, 2.2])

    def evidence(start, end):
        power = end - start - 1
        return np.log((y[start:end].max() ** -power - 10.0**-power) / power / 10)

    post = bj.detect_many([y], UP_TO_TEN, changes=range(2))
    expected = enumerate_posterior(evidence, 9, range(2), 2)
    np.testing.assert_allclose(post.location_probs[0], expected.location_probs, atol=1e-4)


def test_a_point_that_no_parameter_allows_is_named():
    with pytest.raises(ValueError, match="not finite at row 2, whose value is 11"):
        bj.detect([1, 2, 11, 3, 4], UP_TO_TEN, changes=range(2))


@pytest.mark.optimised
@pytest.mark.slow
def test_an_integral_that_stays_rough_gives_a_warning():
    y = np.random.default_rng(0).normal(0, 1, 20)
    far_too_wide = families.NoncentralT(bounds=(-1e4, 1e4))
    with pytest.warns(bj.BayesjaxWarning, match="Numerical integration reached an error"):
        post = bj.detect(y, far_too_wide, changes=1)
    assert post.integration_error > 1e-2
