import re

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import minimize
from scipy.spatial.distance import pdist, squareform
from sklearn.neighbors import kneighbors_graph, radius_neighbors_graph

from bayesjax.direction import graph_scores, knn_graph, propagate, radius_graph

pytestmark = pytest.mark.usefixtures("x64")
RNG = np.random.default_rng(0)
FEATURES, LABELS = RNG.normal(size=(5, 9, 4)), RNG.choice([-1.0, 0.0, 1.0], size=(5, 9))
POINTS = FEATURES[0]
knn, within, solve = map(jax.jit, (knn_graph, radius_graph, propagate))


def reference_graph(points, *, neighbours=None, radius=None, sigma=None):
    sigma = sigma or np.sqrt(np.mean(pdist(points) ** 2)) / 2
    if radius is None:
        joined = kneighbors_graph(points, neighbours).toarray()
    else:
        joined = radius_neighbors_graph(points, radius * sigma).toarray()
    return np.maximum(joined, joined.T) * np.exp(-((squareform(pdist(points)) / sigma) ** 2))


def test_graphs_equal_scikit_learns():
    for k in (1, 3, 8):
        np.testing.assert_allclose(knn(POINTS, k), reference_graph(POINTS, neighbours=k))
    np.testing.assert_array_equal(knn(POINTS, 50), knn(POINTS, 8))
    np.testing.assert_allclose(within(POINTS, 1.5), reference_graph(POINTS, radius=1.5))
    np.testing.assert_allclose(
        within(POINTS, 1.2, bandwidth=2.0), reference_graph(POINTS, radius=1.2, sigma=2.0)
    )


def test_an_absent_node_is_as_good_as_deleted():
    points = POINTS.copy()
    points[0, 2] = np.nan
    expected = np.pad(reference_graph(POINTS[1:], neighbours=2), (1, 0))
    np.testing.assert_allclose(knn(points, 2), expected)
    assert not knn(points * np.nan, 2).any()


@given(arrays(float, POINTS.shape, elements=st.integers(0, 2)), st.permutations(range(9)))
def test_the_order_of_tied_nodes_does_not_matter(points, order):
    weights = np.asarray(knn(points, 2))
    np.testing.assert_allclose(knn(points[order], 2), weights[np.ix_(order, order)])
    assert ((weights > 0).sum(axis=1) >= 2).all()


@pytest.mark.parametrize("mu", [0.0, 0.3, 100.0])
def test_the_solve_minimises_the_objective(mu):
    weights, y = reference_graph(POINTS, neighbours=3), LABELS[0]

    def objective(f):
        return np.sum((f - y) ** 2) + mu / 2 * np.sum(weights * (f[:, None] - f) ** 2)

    f, searched = np.asarray(solve(weights, y, mu)), minimize(objective, np.zeros(9))
    assert objective(f) <= searched.fun + 1e-12
    np.testing.assert_allclose(f, searched.x, atol=1e-5)
    np.testing.assert_array_equal(solve(weights, np.where(y == 0, np.nan, y), mu), f)


@pytest.mark.parametrize(("kind", "sizes"), [("neighbours", [2, 4]), ("radius", [0.01, 1.8])])
def test_the_batch_equals_numpy(kind, sizes, monkeypatch):
    if kind == "radius":  # one matrix at a time, as for a large graph
        monkeypatch.setattr("bayesjax.direction._graph._CPU_WORK", 1)
    mus = [0.01, 1.0, 100.0]
    scores = np.asarray(jax.jit(graph_scores)(FEATURES, LABELS, mu=mus, **{kind: sizes}))
    assert scores.shape == (5, 2, 3, 9)
    for t, size, mu in np.ndindex(scores.shape[:3]):
        weights = reference_graph(FEATURES[t], **{kind: sizes[size]})
        system = np.eye(9) + mus[mu] * (np.diag(weights.sum(axis=1)) - weights)
        np.testing.assert_allclose(
            scores[t, size, mu], np.linalg.solve(system, LABELS[t]), atol=1e-12
        )


def test_the_gradient_equals_a_finite_difference_beside_an_absent_node():
    def score(features):
        return graph_scores(features, LABELS, mu=1.0, neighbours=3)[0, 0, 0, 1]

    features, nudge = FEATURES.copy(), 1e-6 * RNG.normal(size=FEATURES.shape)
    features[0, 0] = np.nan
    both = jax.jit(jax.value_and_grad(score))
    change = (both(features + nudge)[0] - both(features - nudge)[0]) / 2
    assert np.sum(both(features)[1] * nudge) == pytest.approx(float(change), rel=1e-6)
    assert jax.eval_shape(score, features.astype(np.float32)).dtype == np.float32


@pytest.mark.parametrize("nodes", [4, 16, 36, 100])
@pytest.mark.newest
def test_no_batch_of_factorisations_is_large_enough_to_deadlock(nodes):
    def solve_all(features):
        return graph_scores(features, features[..., 0], mu=np.ones(8), neighbours=[2, 3, 4, 5])

    program = str(jax.make_jaxpr(solve_all)(np.zeros((320, nodes, 1))))
    (shape,) = re.findall(r"\[([\d,]+)\] = cholesky", program)
    matrices = np.prod([int(size) for size in shape.split(",")[:-2]])
    assert matrices == 1 or matrices * nodes**3 / 3 < 200_000


def test_bad_arguments():
    with pytest.raises(TypeError, match="either neighbours or radius"):
        graph_scores(FEATURES, LABELS, mu=1.0)
    with pytest.raises(ValueError, match=r"not \(5, 9, 4\) and \(9, 5\)"):
        graph_scores(FEATURES, LABELS.T, mu=1.0, neighbours=2)
    with pytest.raises(ValueError, match=r"shape \(nodes, features\)"):
        knn_graph(FEATURES, 2)
    with pytest.raises(ValueError, match="vmap"):
        propagate(np.eye(9), LABELS, 1.0)
