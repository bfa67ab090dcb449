"""The nodes of the GEV and Student t families, on series that a fixed grid would miss."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bayesjax as bj
from bayesjax import families
from bayesjax.changepoint import exact_posterior
from benchmarks.other_families import evidence_error
from benchmarks.references import location_scale_log_evidence
from tests.enumeration import assert_matches, enumerate_posterior
from tests.families.models import on_a_grid

pytestmark = pytest.mark.filterwarnings("ignore:(?!Numerical):bayesjax.BayesjaxWarning")
NOISE = {"student_t": stats.t(4), "gev": stats.genextreme(-0.1)}
LATER = np.arange(30) >= 18


def assert_accurate(name, y):
    post = bj.detect(y, name, changes=range(2))
    assert post.integration_error < 1e-2
    assert evidence_error(name, y, post, draws=5) < 1e-2
    return post


@settings(max_examples=10, phases=[Phase.generate])
@given(st.floats(0, 9), st.floats(-2, 4), st.floats(0, 12), st.integers(0, 99))
def test_student_t_at_any_shift_scale_and_outlier(shift, scale, outlier, seed):
    noise = NOISE["student_t"].rvs(30, random_state=seed)
    y = np.where(LATER, 10**shift + 10**scale * noise, noise)
    y[7] = -(10**outlier)
    assert_accurate("student_t", y)


@pytest.mark.parametrize(("shift", "scale"), [(1e3, 1), (-1e6, 1), (0, 1e3)])
def test_gev_segments_far_apart(shift, scale):
    noise = NOISE["gev"].rvs(30, random_state=0)
    post = assert_accurate("gev", np.where(LATER, shift + scale * noise, noise))
    assert post.changepoints.tolist() == [18]
    later = post.segments.iloc[-1]
    assert later["loc_lower"] < shift < later["loc_upper"]
    assert later["loc_upper"] - later["loc_lower"] < 3 * scale
    assert later["scale_lower"] < scale < later["scale_upper"] < 3 * scale


@pytest.mark.parametrize("name", NOISE)
def test_a_count_that_the_data_reject_has_its_own_evidence(name):
    y = NOISE[name].rvs(30, random_state=1) + 30 * LATER
    post = bj.detect(y, name, changes=range(2))
    assert post.count_probs[0] < 1e-6
    none = post.log_evidence + np.log(2 * post.count_probs[0])
    assert none == pytest.approx(location_scale_log_evidence(y, y, name), abs=0.05)


@pytest.mark.parametrize(
    ("loc_spread", "scale_spread"), [(0.01, 0.4), (2.0, 0.005), (0.05, 0.02)], ids=str
)
def test_narrow_priors(loc_spread, scale_spread, monkeypatch):
    monkeypatch.setattr("bayesjax._runtime.padding._SMALLEST_SIZE", 16)
    y = np.random.default_rng(0).normal(np.repeat([0, 2], 6))
    priors = {"loc": stats.norm(0, loc_spread), "scale": stats.lognorm(scale_spread)}
    evidence, _ = on_a_grid(lambda loc, scale: stats.t(3, loc, scale), priors, (80, 40))
    family = families.StudentT(
        df=3, loc=dist.Normal(0.0, loc_spread), scale=dist.LogNormal(0.0, scale_spread)
    )
    expected = enumerate_posterior(lambda i, j: evidence(y, i, j), 12, None, 2)
    assert_matches(bj.detect(y, family, min_size=2), expected, 1e-2)


@pytest.mark.parametrize(("start", "tolerance"), [(2, 1e-2), (3, 1e-2), (3, 1e-5)])
def test_a_brief_distant_segment_where_shorter_ones_are_allowed(start, tolerance, monkeypatch):
    """The smaller tolerance is met only by integrating some segments again."""
    monkeypatch.setattr(families.StudentT, "tolerance", tolerance)
    monkeypatch.setattr("bayesjax._runtime.padding._SMALLEST_SIZE", 16)
    y = np.random.default_rng(0).normal(size=12)
    y[start : start + 5] += 40
    loc, scale = np.ix_(np.arange(-20, 60, 0.2), np.exp(np.arange(-2, 3, 0.1)))
    log_prior = stats.norm.logpdf(loc, 0, 50) + stats.norm.logpdf(np.log(scale), 0, 0.4)
    terms = stats.t.logpdf(y[:, None, None], 3, loc, scale)

    def evidence(i, j):
        return special.logsumexp(log_prior + terms[i:j].sum(axis=0)) + np.log(0.2 * 0.1)

    family = families.StudentT(df=3, loc=dist.Normal(0.0, 50.0), scale=dist.LogNormal(0.0, 0.4))
    expected = enumerate_posterior(evidence, 12, None, 2)
    assert_matches(bj.detect(y, family, min_size=2), expected, tolerance)


def heavy_tailed_evidence(y):
    """On a grid in the log distance to the lower end of the support, where the ridge is wide."""
    middle, step = np.median(y), np.median(np.abs(np.diff(y)))
    axes = np.arange(-14, 8, 0.1), np.arange(-8, 5, 0.1), np.arange(0.02, 4, 0.04)
    log_gap, log_scale, shape = np.ix_(*axes)
    scale, end = np.exp(log_scale), y.min() - np.exp(log_gap)
    total = stats.cauchy.logpdf(end + scale / shape, middle, np.median(abs(y - middle)) + step)
    total += stats.invgamma.logpdf(scale, 1, scale=step / 2) + stats.norm.logpdf(shape, 0, 0.3)
    for value in y:
        u = np.log(shape * (value - end) / scale) / shape
        total -= log_scale + (1 + shape) * u + np.exp(np.minimum(-u, 99))
    return special.logsumexp(total + log_gap + log_scale) + np.log(0.1 * 0.1 * 0.04)


@pytest.mark.slow
def test_a_ridge_too_thin_for_the_lattice_is_sampled():
    y = stats.genextreme(-3).rvs(30, random_state=3)
    assert exact_posterior(y, "gev", changes=range(2)).integration_error > 1e-2
    post = bj.detect(y, "gev", changes=range(2))
    none = post.log_evidence + np.log(2 * post.count_probs[0])
    assert none == pytest.approx(heavy_tailed_evidence(y), abs=1e-2)


@pytest.mark.slow
def test_rows_under_vmap_and_the_gradient_of_a_table(x64):
    rng = np.random.default_rng(0)
    batch = rng.standard_t(4, (2, 40)) + np.outer([2, 500], np.arange(40) >= 22)
    batch[0, 3:9] = np.nan

    def evidence(y):
        return exact_posterior(y, "student_t", changes=range(3)).log_evidence

    direction = rng.normal(size=40)
    moved = batch[0] + np.outer([1e-4, -1e-4], direction)
    *values, up, down = np.asarray(jax.vmap(evidence)(np.vstack([batch, moved])))
    with_gradient = jax.jit(jax.value_and_grad(evidence))
    found, gradients = zip(*map(with_gradient, batch), strict=True)
    np.testing.assert_allclose(found, values, rtol=1e-7)
    assert np.dot(gradients[0], direction) == pytest.approx((up - down) / 2e-4, abs=0.05)
