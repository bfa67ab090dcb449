import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import numpyro
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro import handlers
from numpyro.contrib.control_flow import scan
from numpyro.infer.reparam import LocScaleReparam
from scipy import stats

from bayesjax import distributions as d

pytestmark = pytest.mark.usefixtures("x64")
KINDS = {
    "gev": (d.GEV, lambda loc, scale, shape: stats.genextreme(-shape, loc, scale)),
    "gpd": (d.GPD, lambda loc, scale, shape: stats.genpareto(shape, loc, scale)),
}
each_kind = pytest.mark.parametrize(("ours", "scipys"), KINDS.values(), ids=KINDS)
LOGPDFS = [d.gev_logpdf, d.gpd_logpdf]
gradients = {f: jax.jit(jax.grad(f, (0, 1, 2, 3))) for f in [*LOGPDFS, d.gev_cdf, d.gpd_cdf]}


@each_kind
@pytest.mark.newest
def test_values_equal_scipys(ours, scipys):
    shape = np.array([-1.5, -0.8, -0.2, -0.01, 0, 1e-3, 0.3, 2])[:, None]
    x, p = np.linspace(-8.03, 30, 150), np.array([0, 1e-12, 0.01, 0.5, 0.99, 1 - 1e-9, 1])
    mine, reference = ours(1.0, 2.0, shape), scipys(1.0, 2.0, shape)
    np.testing.assert_allclose(mine.log_prob(x), reference.logpdf(x), rtol=1e-10)
    np.testing.assert_allclose(mine.cdf(x), reference.cdf(x), atol=1e-13)
    np.testing.assert_allclose(mine.icdf(p), reference.ppf(p), rtol=1e-7)


@each_kind
def test_draws_follow_the_distribution(ours, scipys):
    draws = ours(1.0, 2.0, jnp.array([-0.4, 0.0, 0.5])).sample(jax.random.key(0), (5000,))
    for column, shape in zip(draws.T, [-0.4, 0.0, 0.5], strict=True):
        assert stats.kstest(column, scipys(1, 2, shape).cdf).pvalue > 1e-3


def test_a_positive_shape_is_a_heavy_tail():
    assert d.gev_quantile(0.99, 0, 1, 0.2) == pytest.approx(7.546826, abs=1e-6)


@pytest.mark.parametrize("shape", [0.0, 1e-12, -1e-12, 1e-7, -1e-7])
def test_smooth_through_zero(shape):
    assert d.gev_logpdf(1.0, 0.0, 1.0, shape) == pytest.approx(-1.3678794, abs=2e-7)
    assert gradients[d.gev_logpdf](1.0, 0.0, 1.0, shape)[3] == pytest.approx(-0.6839397, abs=2e-7)
    slope = jax.grad(d.gpd_quantile, 3)(0.9, 0.0, 1.0, shape)
    assert slope == pytest.approx(np.log(10) ** 2 / 2, abs=1e-6)


@pytest.mark.parametrize("shape", [-0.4, -0.0301, 1e-5, 0.0299, 0.7])
def test_gradients_equal_mpmaths(shape):
    def gev(x, loc, scale, shape):
        t = (1 + shape * (x - loc) / scale) ** (-1 / shape)
        return (1 + shape) * mpmath.log(t) - t - mpmath.log(scale)

    point = (2.5, 0.5, 2.0, shape)
    with mpmath.workdps(40):
        expected = [
            float(mpmath.diff(gev, point, tuple(order))) for order in np.eye(4, dtype=int).tolist()
        ]
    np.testing.assert_allclose(gradients[d.gev_logpdf](*point), expected, rtol=1e-10)


def test_outside_the_support():
    assert (d.gev_cdf(5, 0, 1, -0.25), d.gev_logpdf(5, 0, 1, -0.25)) == (1, -np.inf)
    assert (d.gev_cdf(-800, 0, 1, 0), d.gev_logpdf(-800, 0, 1, 0)) == (0, -np.inf)
    assert d.gpd_logpdf(0, 0, 2, 0.3) == pytest.approx(-np.log(2))
    assert np.isnan(
        [d.gev_logpdf(1, 0, -1, 0), d.gpd_cdf(np.nan, 0, 1, 0), d.gpd_quantile(-0.1, 0, 1, 0)]
    ).all()


@given(
    st.floats(-1e6, 1e6) | st.sampled_from([np.inf, -np.inf]),
    st.floats(-10, 10),
    st.floats(1e-3, 1e3),
    st.floats(-3, 3),
)
def test_never_nan(x, loc, scale, shape):
    for function, gradient in gradients.items():
        assert not np.isnan(function(x, loc, scale, shape))
        assert np.isfinite(gradient(x, loc, scale, shape)).all()


@pytest.mark.parametrize("logpdf", LOGPDFS)
def test_a_masked_point_is_as_good_as_deleted(logpdf):
    x = jnp.array([0.5, 1.0, 50.0, -900.0, jnp.nan])

    @jax.jit
    @jax.value_and_grad
    def total(parameters, x):
        return jnp.where(jnp.arange(len(x)) < 2, logpdf(x, *parameters), 0).sum()

    parameters = jnp.array([0.0, 1.0, -0.25])
    for masked, deleted in zip(total(parameters, x), total(parameters, x[:2]), strict=True):
        np.testing.assert_allclose(masked, deleted, rtol=1e-14)


@pytest.mark.newest
def test_the_classes_are_pytrees_that_keep_their_precision():
    batch = jax.vmap(lambda loc: d.GEV(loc, 1.0, 0.1))(jnp.zeros(3, jnp.float32))
    assert (
        jax.jit(lambda gev: gev.log_prob(1.0))(d.GEV(jnp.zeros(2, jnp.float32), 1.0, 0.1)).dtype
        == jnp.float32
    )
    assert batch.loc.shape == (3,)
    assert d.GPD(1.0, 1.0, concentration=0.1).expand((4,)).sample(jax.random.key(0)).min() > 1


@pytest.mark.newest
def test_numpyro_can_rebuild_the_class_from_its_parameters():
    def model():
        numpyro.sample("x", d.GEV(1.0, 2.0, 0.1))

    config = {"x": LocScaleReparam(0, shape_params=("concentration",))}
    sites = handlers.trace(handlers.seed(handlers.reparam(model, config), 0)).get_trace()
    assert sites["x"]["value"] == pytest.approx(1 + 2 * sites["x_decentered"]["value"])


@pytest.mark.newest
def test_numpyros_scan_stacks_parameters_of_different_ranks():
    def step(carry, loc):
        return carry, numpyro.sample("x", d.GEV(loc, jnp.ones(3), 0.1))

    model = handlers.seed(lambda: scan(step, None, jnp.arange(2.0)), 0)
    site = handlers.trace(model).get_trace()["x"]
    expected = d.gev_logpdf(site["value"], jnp.arange(2.0)[:, None], 1.0, 0.1)
    np.testing.assert_allclose(site["fn"].log_prob(site["value"]), expected, rtol=1e-6)
