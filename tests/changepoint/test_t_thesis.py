import itertools
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import gammaln, logsumexp

import bayesjax as bj
from tests.enumeration import log_prior

pytestmark = pytest.mark.optimised
TYPHOONS, FAMILY = bj.datasets.load("typhoons"), bj.families.NoncentralT(bounds=(10, 40))


@pytest.fixture(scope="module")
def exact():
    return bj.detect(TYPHOONS, FAMILY, changes=range(4))


def test_the_typhoons_counts_and_best_places(exact):
    np.testing.assert_allclose(exact.count_probs, [0, 0.1039, 0.5521, 0.3439], atol=5e-5)
    by_count = exact.log_evidence + np.log(4 * exact.count_probs)
    np.testing.assert_allclose(by_count, [-199.3362, -180.6814, -179.0115, -179.4848], atol=5e-5)
    best = [exact.top(changes=k, n=1).iloc[0] for k in (1, 2, 3)]
    assert [row.changepoints for row in best] == [(24,), (19, 47), (13, 21, 47)]
    assert [float(f"{row.probability:.2g}") for row in best] == [0.17, 0.031, 0.0045]


def test_the_typhoon_table(exact):
    counts = exact.compare_counts()
    np.testing.assert_allclose(counts.probability, [0, 0.1039, 0.5521, 0.3439], atol=5e-5)
    evidences = [-199.3362, -180.6814, -179.0115, -179.4848]
    np.testing.assert_allclose(counts.log_evidence, evidences, atol=5e-5)
    maxima = np.array([-195.7725, -172.7279, -167.9756, -166.5784])
    np.testing.assert_allclose(counts.log_likelihood, maxima, atol=5e-5)
    np.testing.assert_allclose(counts.bic, -2 * maxima + np.arange(1, 5) * np.log(58), atol=1e-4)
    assert counts.changepoints.tolist() == [(), (24,), (19, 47), (13, 21, 47)]
    assert counts.likeliest_changepoints.tolist() == [(), (24,), (19, 47), (13, 22, 47)]

    best = exact.best_states(changes=2)
    assert len(best) == 10
    assert best.log_likelihood.is_monotonic_decreasing
    np.testing.assert_allclose(best.noncentrality[0], [25.739, 26.557, 22.478], atol=5e-4)
    placements = sum(len(c) == 2 for c in log_prior(58, 2, 3))
    prior = -3 * np.log(30) - np.log(placements)
    np.testing.assert_allclose(best.log_posterior - best.log_likelihood, prior)


def test_the_histogram_of_places(exact):
    first, second = exact.plot_places(changes=2, figure=Figure()).axes
    heights, edges, _ = second.patches[0].get_data()
    assert heights.sum() == pytest.approx(1)
    assert edges[heights.argmax() : heights.argmax() + 2].tolist() == [1997, 1998]
    assert "Change 1 of 2" in first.get_title("left")


@pytest.mark.slow
def test_the_typhoons_by_the_thesis_sampler(run_example, tmp_path):
    printed = run_example("t_thesis_typhoons", tmp_path / "places.png")
    assert "The evidence chooses 2 changes, and BIC chooses 2" in printed
    assert float(re.search(r"within (\S+) of", printed)[1]) < 0.05
    assert (tmp_path / "places.png").stat().st_size > 10_000


@pytest.mark.filterwarnings("ignore:Neighbouring")
@pytest.mark.slow
def test_both_simulations(run_example):
    printed = run_example("t_thesis_simulations")
    chosen = np.array(re.findall(r"chooses \((\d+), (\d+)\)", printed), int)
    assert chosen.shape == (4, 2)
    assert abs(chosen - [20, 40]).max() <= 1


def brute_force(y, bounds, scale_df, scale_matrix):
    """log p(y, places): Sobol points over the scale matrix, and a grid over each location."""
    u = stats.qmc.Sobol(3, seed=0).random(1024)
    bartlett = np.zeros((len(u), 2, 2))
    bartlett[:, [0, 1], [0, 1]] = stats.chi.ppf(u[:, :2], [scale_df, scale_df - 1])
    bartlett[:, 1, 0] = stats.norm.ppf(u[:, 2])
    roots = np.linalg.cholesky(np.linalg.inv(scale_matrix)) @ bartlett  # of the precision
    nodes, weights = np.polynomial.legendre.leggauss(20)
    axis = np.mean(bounds) + np.ptp(bounds) / 2 * nodes
    gaps = y[:, None] - np.array(list(itertools.product(axis, axis)))
    distances = np.sum((gaps.reshape(-1, 2) @ roots) ** 2, axis=2).reshape(len(u), len(y), -1)
    log_determinants = np.log(np.linalg.det(roots))[:, None, None]

    def segment(start, end):
        df = end - start - 1
        constant = gammaln(df / 2 + 1) - gammaln(df / 2) - np.log(df * np.pi) + log_determinants
        terms = constant - (df / 2 + 1) * np.log1p(distances[:, start:end] / df)
        return logsumexp(terms.sum(axis=1), axis=1, b=np.outer(weights, weights).ravel() / 4)

    priors = log_prior(len(y), range(3), 2)
    pairs = {pair for places in priors for pair in itertools.pairwise([0, *places, len(y)])}
    segments = {pair: segment(*pair) for pair in pairs}
    return {
        places: prior
        + logsumexp(sum(map(segments.get, itertools.pairwise([0, *places, len(y)]))), b=1 / len(u))
        for places, prior in priors.items()
    }


@pytest.mark.slow
def test_the_shared_scale_model_equals_brute_force():
    y = np.array([[0, 0.3], [0.5, -0.2], [0.2, 0.9], [1.9, 1.4], [2.4, 2], [1.1, 2.6], [0.1, 1.8]])
    matrix = np.array([[3.0, 1.0], [1.0, 2.0]])
    expected = brute_force(y, (-1, 3), 6, matrix)
    total = logsumexp(list(expected.values()))
    family = bj.families.MultivariateT(bounds=(-1, 3), scale_df=6, scale_matrix=matrix)
    post = bj.detect(y, family, changes=range(3), min_size=2, draws=20_000)
    assert post.method == "metropolis"
    places = [sum(np.exp(v - total) for c, v in expected.items() if t in c) for t in range(7)]
    counts = [sum(np.exp(v - total) for c, v in expected.items() if len(c) == k) for k in range(3)]
    assert min(counts) > 0.04  # so that every count is put to the test
    np.testing.assert_allclose(post.location_probs, places, atol=0.02)
    np.testing.assert_allclose(post.count_probs, counts, atol=0.02)
    assert abs(post.log_evidence - total) < 4 * post.integration_error < 0.2

    best = post.best_states(changes=1, n=1).iloc[0]
    sides = zip(np.split(y, best.changepoints), best.loc_0, best.loc_1, strict=True)
    log_likelihood = sum(
        stats.multivariate_t([a, b], best.scale_matrix, len(rows) - 1).logpdf(rows).sum()
        for rows, a, b in sides
    )
    prior = stats.invwishart(6, matrix).logpdf(best.scale_matrix) - np.log(4**4 * 4)
    assert best.log_posterior == pytest.approx(log_likelihood + prior)
    assert best.bic == pytest.approx(-2 * log_likelihood + 7 * np.log(7))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bounds": (3, 1)}, "rises"),
        ({"bounds": ([0, 0, 0], [1, 1, 1])}, "3 numbers, but the data have 2"),
        ({"scale_df": 1}, "above 1 for 2 columns"),
        ({"scale_matrix": [[1, 2], [2, 1]]}, "positive-definite"),
        ({"scale_matrix": np.eye(3)}, "3 rows"),
    ],
)
def test_bad_settings_of_the_multivariate_t(settings, message):
    with pytest.raises(ValueError, match=message):
        bj.detect(np.eye(9, 2), bj.families.MultivariateT(**settings))


def test_the_multivariate_t_has_no_batch_path():
    with pytest.raises(ValueError, match="sample it with detect"):
        bj.detect_many(np.ones((2, 9, 2)), "multivariate_t")
