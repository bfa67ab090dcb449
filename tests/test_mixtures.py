import numpy as np
import pytest
from scipy import stats

from bayesjax._math.mixtures import bracket, mixture_quantile

WEIGHTS = np.array([0.2, 0.5, 0.3])


@pytest.mark.parametrize("p", [1e-9, 0.025, 0.5, 0.999])
def test_a_continuous_quantile_inverts_the_distribution_function(p):
    parts = stats.t([2, 5, 50], [-40, 0, 3], [0.1, 1, 9])
    found = mixture_quantile(lambda x: WEIGHTS @ parts.cdf(x), p, parts.ppf(p))
    assert WEIGHTS @ parts.cdf(found) == pytest.approx(p, rel=1e-10)


@pytest.mark.parametrize("p", [1e-9, 0.1, 0.5, 0.999])
def test_a_discrete_quantile_is_the_first_count_that_reaches_p(p):
    parts = stats.poisson([0.5, 20, 300])
    table = parts.cdf(np.arange(500)[:, None]) @ WEIGHTS
    found = mixture_quantile(lambda x: WEIGHTS @ parts.cdf(x), p, parts.ppf(p), discrete=True)
    assert found == np.argmax(table >= p)


def test_a_far_upper_tail_is_found_from_a_poor_guess():
    def minus_survival(x):
        return -stats.norm.sf(x)

    bounds = bracket(minus_survival, -1e-30, -5.0, 0.25)
    assert mixture_quantile(minus_survival, -1e-30, bounds) == pytest.approx(stats.norm.isf(1e-30))


def test_equal_components_give_their_common_quantile():
    assert mixture_quantile(stats.norm.cdf, 0.3, [stats.norm.ppf(0.3)] * 2) == stats.norm.ppf(0.3)
