import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesjax import distributions as d
from benchmarks.references import noncentral_t_logpdf as reference

pytestmark = pytest.mark.usefixtures("x64")
gradient = jax.jit(jax.grad(d.noncentral_t_logpdf, (0, 1, 2)))


@pytest.mark.newest
def test_known_values():
    table = [
        (1, 5, 1, -1.015214123581),
        (26, 2, 25, -3.571001774548),
        (-20, 6, 9, -68.2136733428),
        (1, 30, 40, -746.3002943966),
        (-1, 10, 40, -821.2495354594),
    ]
    *arguments, expected = np.transpose(table)
    np.testing.assert_allclose(d.noncentral_t_logpdf(*arguments), expected, rtol=0, atol=1e-9)


def test_within_1e_8_of_mpmath_far_tails_included():
    grid = list(
        itertools.product([-1e200, -50, -1, 0.3, 26, 1e4], [1, 2.5, 30, 1e4], [-7, 0, 2, 40, 300])
    )
    expected = [reference(*point) for point in grid]
    np.testing.assert_allclose(d.noncentral_t_logpdf(*np.transpose(grid)), expected, 0, 1e-8)


@pytest.mark.parametrize(
    "point", [(1.0, 1.0, 1.0), (0.0, 4.0, 0.0), (-20.0, 6.0, 9.0), (3.0, 900.0, 2.0)]
)
def test_gradients_equal_differences_of_mpmath(point):
    expected = [
        (reference(*(point + h)) - reference(*(point - h))) / 2e-5 for h in 1e-5 * np.eye(3)
    ]
    np.testing.assert_allclose(gradient(*point), expected, rtol=1e-6, atol=1e-7)


@given(st.floats(allow_nan=False), st.floats(1, 1e4), st.floats(-1e3, 1e3))
def test_finite_wherever_x_is(x, df, noncentrality):
    value = d.noncentral_t_logpdf(x, df, noncentrality)
    assert np.isfinite(value) if np.isfinite(x) else value == -np.inf
    assert np.isfinite(gradient(x, df, noncentrality)).all()


def test_cdf_and_quantile_equal_scipys():
    p, df, noncentrality = np.meshgrid(
        [0, 1e-6, 0.3, 0.5, 0.99, 1], [1, 3, 50, 1e4], [-40.0, 0, 2, 25]
    )
    ours = d.NoncentralT(df, noncentrality)
    x = np.asarray(ours.icdf(p))
    np.testing.assert_allclose(stats.nct.cdf(x, df, noncentrality), p, atol=1e-8)
    np.testing.assert_allclose(ours.cdf(x), p, rtol=1e-8)


@pytest.mark.newest
def test_the_quantile_has_its_implicit_gradient():
    def quantile(df, noncentrality):
        return stats.nct.ppf(0.3, df, noncentrality)

    direction = (quantile(4 + 1e-4, 2 + 2e-4) - quantile(4 - 1e-4, 2 - 2e-4)) / 2e-4
    _, slope = jax.jvp(lambda *both: d.noncentral_t_quantile(0.3, *both), (4.0, 2.0), (1.0, 2.0))
    assert slope == pytest.approx(direction, rel=1e-6)


def test_draws_follow_the_distribution():
    draws = d.NoncentralT(3.0, 4.0).sample(jax.random.key(0), (5000,))
    assert stats.kstest(draws, stats.nct(3, 4).cdf).pvalue > 1e-3


def test_float32_is_close():
    x, df, noncentrality = np.float32([[26, 1, -3], [30, 9000, 2], [25, 2, 1]])
    single = d.noncentral_t_logpdf(x, df, noncentrality)
    assert single.dtype == np.float32
    np.testing.assert_allclose(
        single, stats.nct.logpdf(*np.float64([x, df, noncentrality])), atol=1e-4
    )
