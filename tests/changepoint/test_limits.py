"""Long series in the integrated families, refusals past each limit, and the cost of new lengths."""

import tracemalloc

import jax
import numpy as np
import pytest
from scipy import stats

import bayesjax as bj
from bayesjax.changepoint import exact_posterior, score_configurations
from bayesjax.families._contract import resolve_family
from benchmarks import other_families, references

CUSTOM = other_families.family_of("custom")
# The documented limits, with any number of changes and with one.
LIMITS = {
    **dict.fromkeys(["trend", "normal", "autoregressive"], (5_000, 2_000_000)),
    **dict.fromkeys(["poisson", "exponential", "multivariate_normal"], (5_000, 2_000_000)),
    "weibull": (2_500, 100_000),
    "custom": (2_048, 20_000),
    "student_t": (5_000, 20_000),
    "gev": (5_000, 20_000),
    "noncentral_t": (500, 500),
}


@pytest.mark.parametrize("changes", [None, 1])
@pytest.mark.parametrize("name", LIMITS)
def test_one_point_past_a_limit_is_refused_with_the_way_out(name, changes, compilations):
    limit, family = LIMITS[name][changes == 1], CUSTOM if name == "custom" else name
    y = np.ones((limit + 1, 2) if name == "multivariate_normal" else limit + 1)
    way_out = (
        'method="filter"'
        if "filter" in resolve_family(family).engines
        else "closed-form family.*in parts"
    )
    message = f"at most {limit:,} points.*not {limit + 1:,}.*{way_out}"
    tracemalloc.start()
    try:
        for method in (
            ("exact", "metropolis", "nuts") if resolve_family(family).model else ("exact",)
        ):
            with pytest.raises(ValueError, match=message):
                bj.detect(y, family, changes=changes, method=method)
        with pytest.raises(ValueError, match=message):
            bj.detect_many(y[None], family, changes=changes)
        with pytest.warns(bj.BayesjaxWarning, match=message):
            assert not bj.detect_many([y], family, changes=changes).ok[0]
        assert tracemalloc.get_traced_memory()[1] < 20 * y.nbytes + 1e7
    finally:
        tracemalloc.stop()
    assert not compilations


def test_the_pure_functions_refuse_a_table_that_cannot_fit():
    y = np.arange(25_001.0)
    with pytest.raises(ValueError, match=r'at most 25,000 points.*one change.*method="filter"'):
        exact_posterior(y, changes=2)
    with pytest.raises(ValueError, match=r"at most 25,000 points.*fewer candidates"):
        score_configurations(y, np.arange(3, 20_000)[:, None])
    assert jax.eval_shape(lambda y: exact_posterior(y, changes=1), y).changepoints.shape == (1,)


def test_the_reference_quadrature_is_right():
    def log_density(x):
        return stats.gumbel_r.logpdf(x[0], 5, 0.02) + stats.t.logpdf(x[1], 30, 3 * x[0])

    assert references.log_integral(log_density, [5.1, 14], 80) == pytest.approx(0, abs=1e-6)


def test_weibull_segments_are_described_when_changes_are_frequent():
    y = other_families.simulate("weibull", 128, 5)
    post = bj.detect(y, "weibull")
    assert len(post.changepoints) >= 4
    assert other_families.evidence_error("weibull", y, post, draws=3) < 1e-4

    # The last segment's scale, from a plain grid in both parameters.
    z = y[post.changepoints[-1] :] / y.min()
    shape, log_scale = np.geomspace(0.1, 30, 300)[:, None], np.linspace(-2, 8, 8001)
    log_rate, power_sum = -shape * log_scale, (z**shape).sum(axis=1, keepdims=True)
    log_mass = (len(z) + 2) * np.log(shape) + shape * (np.log(z).sum() - 0.2)
    log_mass = log_mass + (len(z) + 0.1) * log_rate - (power_sum + 0.1) * np.exp(log_rate)
    mass = np.exp(log_mass - log_mass.max()).sum(axis=0)
    levels = (np.cumsum(mass) - mass / 2) / mass.sum()
    expected = y.min() * np.exp(np.interp([0.5, 0.025, 0.975], levels, log_scale))
    found = post.segments[["scale", "scale_lower", "scale_upper"]].iloc[-1]
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(("name", "changes"), [("custom", 3), ("student_t", 19)])
def test_long_series_keep_the_stated_accuracy(name, changes):
    y = other_families.simulate(name, other_families.POINTS[name], changes)
    post = bj.detect(y, other_families.family_of(name))
    assert other_families.evidence_error(name, y, post) < post.family.tolerance


@pytest.mark.filterwarnings("ignore::bayesjax.BayesjaxWarning")
@pytest.mark.slow
def test_two_hundred_lengths_cost_a_handful_of_compilations(compilations):
    rng = np.random.default_rng(0)
    batch = [rng.poisson(2 + 6 * (np.arange(n) > n // 2)) for n in range(50, 250)]
    many = bj.detect_many(batch, "poisson")
    assert len(compilations) <= 2 * 3  # two programs for each of three sizes
    compilations.clear()
    alone = [bj.detect(y, "poisson").log_evidence for y in batch]
    assert len(compilations) <= 3 * 3  # and one that describes the segments
    np.testing.assert_allclose(alone, many.log_evidence, rtol=1e-11)
