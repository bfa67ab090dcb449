"""The default priors: what they are, and that units do not matter to them."""

import numpy as np
import pytest
from scipy import stats

import bayesjax as bj
from bayesjax import families
from benchmarks.references import weibull_log_evidence
from tests.enumeration import assert_matches, enumerate_posterior
from tests.families.models import on_a_grid

Y = np.array([1.2, 0.4, 2.0, 1.1, 0.9, 1.7, 4.1, 6.3, 3.2, 5.5, 7.0, 4.4])
COUNTS = np.round(3 * Y)
COLUMNS = np.column_stack([Y, np.sin(3 * Y)])


@pytest.mark.parametrize(
    ("name", "y", "origin"),
    [
        ("normal", Y, 1e3),
        ("trend", Y, 1e3),
        ("autoregressive", Y, 1e3),
        ("multivariate_normal", COLUMNS, 1e3),
        ("student_t", Y, 1e3),
        ("gev", Y, 1e3),
        ("exponential", Y, 0),
        ("weibull", Y, 0),
    ],
)
def test_units_change_nothing_but_the_jacobian(name, y, origin):
    plain = bj.detect(y, name, changes=range(2))
    for unit in (1e-150, 1e-6, 1e6, 1e150):
        moved = bj.detect((y + origin) * unit, name, changes=range(2))
        np.testing.assert_allclose(moved.location_probs, plain.location_probs, atol=1e-8)
        assert moved.log_evidence + y.size * np.log(unit) == pytest.approx(plain.log_evidence)
        np.testing.assert_allclose(moved._curve / unit - origin, plain._curve, atol=1e-4)


@pytest.mark.parametrize(
    ("y", "stated"),
    [
        (Y, families.Normal(mean=Y.mean(), mean_weight=0.5, noise=Y.std() / 2**0.5)),
        (Y, families.Trend(mean_weight=0.5, slope_weight=0.5)),
        (COUNTS, families.Poisson(shape=0.5, rate=0.5 / COUNTS.max())),
        (Y, families.Exponential(shape=0.5, rate=0.1 * stats.gmean(Y))),
    ],
)
def test_closed_form_defaults_are_as_documented(y, stated):
    default = bj.detect(y, stated.name, changes=range(2))
    assert default.log_evidence == pytest.approx(
        bj.detect(y, stated, changes=range(2)).log_evidence
    )


def test_student_default_is_as_documented():
    step, median = np.median(np.abs(np.diff(Y))), np.median(Y)
    priors = {
        "loc": stats.cauchy(median, np.median(np.abs(Y - median)) + step),
        "scale": stats.invgamma(1, scale=step / 2),
    }
    evidence, _ = on_a_grid(lambda loc, scale: stats.t(4, loc, scale), priors, (400, 200))
    expected = enumerate_posterior(lambda i, j: evidence(Y, i, j), len(Y), range(2), 5)
    assert_matches(bj.detect(Y, "student_t", changes=range(2)), expected, 1e-2)


@pytest.mark.parametrize("shapes", [(2, 1), (0.3, 0.3), (40, 40), (0.7, 8)])
@pytest.mark.parametrize("min_size", [1, 2])
@pytest.mark.filterwarnings("ignore:One segment lies")
def test_weibull_default_holds_its_accuracy_over_shapes(shapes, min_size):
    rng = np.random.default_rng(3)
    for _ in range(5):
        y = np.concatenate([1.5 * rng.weibull(shapes[0], 14), 1.3 * rng.weibull(shapes[1], 11)])

        def evidence(start, end, y=y):
            return weibull_log_evidence(y[start:end], (1, 0.2), (0.1, 0.1), y.min())

        post = bj.detect(y, "weibull", changes=range(2), min_size=min_size)
        assert_matches(post, enumerate_posterior(evidence, 25, range(2), min_size), 1e-4)


def test_large_counts_keep_their_precision_in_float32():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.repeat([1e6, 1e6 + 700], 15), size=(1, 30))
    single = bj.detect_many(counts, "poisson", changes=range(2), dtype="float32")
    double = bj.detect_many(counts, "poisson", changes=range(2))
    np.testing.assert_allclose(single.location_probs, double.location_probs, atol=1e-3)


def test_a_prior_that_distorts_a_segment_is_reported():
    rng = np.random.default_rng(0)
    with pytest.warns(bj.BayesjaxWarning, match=r"Exponential\(rate="):
        bj.detect(rng.exponential(np.repeat([1, 1e8], 15)), "exponential", changes=range(2))
    with pytest.warns(bj.BayesjaxWarning, match=r"Weibull\(scale_prior="):
        bj.detect(rng.weibull(9, 30) * np.repeat([1, 1e4], 15), "weibull", changes=range(2))
