"""Similarity graphs over series, and the spreading of labels along them."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve
from jax.typing import ArrayLike
from jaxtyping import Float

from bayesjax._math.numerics import as_floats, ratio
from bayesjax._math.shapes import Tree
from bayesjax._runtime.devices import on_cpu
from bayesjax._runtime.versions import LAPACK_SPLIT

_BANDWIDTH_SHARE = 0.5  # of the root-mean-square distance between nodes
# Operations in one batch of factorisations. On a CPU they fit the cache, and are not split.
_CPU_WORK, _ACCELERATOR_WORK = int(min(190_000, LAPACK_SPLIT - 1)), 2**28


def _scaled_distances(features: ArrayLike, bandwidth: ArrayLike | None) -> Array:
    """d² / σ² for each pair. It is infinite from a node to itself, and to or from an absent one."""
    (points,) = as_floats(features)
    if points.ndim != 2:
        raise ValueError(f"features must have shape (nodes, features), not {points.shape}.")
    present = jnp.isfinite(points).all(axis=1)
    points = jnp.where(present[:, None], points, 0)
    pairs = present[:, None] & present & ~jnp.eye(len(points), dtype=bool)
    squares = jnp.where(pairs, jnp.square(points[:, None] - points).sum(axis=-1), 0)
    if bandwidth is None:
        variance = _BANDWIDTH_SHARE**2 * ratio(squares.sum(), pairs.sum())
    else:
        variance = jnp.asarray(bandwidth, points.dtype) ** 2
    return jnp.where(pairs, ratio(squares, variance), jnp.inf)


def knn_graph(
    features: ArrayLike, neighbours: ArrayLike, *, bandwidth: ArrayLike | None = None
) -> Float[Array, "nodes nodes"]:
    """Weights exp(-d² / σ²) between two nodes if either is among the other's nearest.

    Nodes that tie for the last place are all kept, so the order of the nodes never matters.

    Args:
        features: shape (nodes, features). A node with a NaN is absent, and gets no edge.
        neighbours: how many nearest nodes each one takes.
        bandwidth: σ; by default half the root-mean-square distance between nodes.

    >>> (knn_graph(jnp.array([[0.0], [1.0], [3.0]]), 1) > 0).astype(int).tolist()
    [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    """
    distances = _scaled_distances(features, bandwidth)
    nearer = (distances[:, :, None] < distances[:, None, :]).sum(axis=1, dtype=jnp.int32)
    return jnp.where(jnp.minimum(nearer, nearer.T) < neighbours, jnp.exp(-distances), 0)


def radius_graph(
    features: ArrayLike, radius: ArrayLike, *, bandwidth: ArrayLike | None = None
) -> Float[Array, "nodes nodes"]:
    """Weights exp(-d² / σ²) between the nodes that are less than `radius` times σ apart.

    The other arguments are those of `knn_graph`. With `bandwidth=1` the radius is a plain distance.
    """
    distances = _scaled_distances(features, bandwidth)
    return jnp.where(distances < jnp.square(radius), jnp.exp(-distances), 0)


def propagate(weights: ArrayLike, labels: ArrayLike, mu: ArrayLike) -> Float[Array, " nodes"]:
    """The f that minimises |f - y|² + mu f'Lf, which is (I + mu L)⁻¹ y, by Cholesky.

    Args:
        weights: symmetric and not negative, of shape (nodes, nodes); L is their Laplacian.
        labels: y, of shape (nodes,). 0 or NaN marks a node without a label.
        mu: at least 0; the larger, the more alike joined nodes become.

    >>> f = propagate(jnp.array([[0.0, 1.0], [1.0, 0.0]]), jnp.array([1.0, 0.0]), 1.0)
    >>> [round(value, 3) for value in f.tolist()]
    [0.667, 0.333]
    """
    (w,), y = as_floats(weights), jnp.asarray(labels)
    if y.ndim != 1 or w.shape != (len(y), len(y)):
        raise ValueError(
            f"weights must have shape (nodes, nodes) and labels (nodes,), not {w.shape} and "
            f"{y.shape}; use jax.vmap for a batch."
        )
    system = jnp.eye(len(y), dtype=w.dtype) + mu * (jnp.diag(w.sum(axis=1)) - w)
    factor = jax.lax.linalg.cholesky(system, symmetrize_input=False)
    return cho_solve((factor, True), jnp.where(jnp.isnan(y), 0, y).astype(system.dtype))


def graph_scores(
    features: ArrayLike,
    labels: ArrayLike,
    *,
    mu: ArrayLike,
    neighbours: ArrayLike | None = None,
    radius: ArrayLike | None = None,
) -> Float[Array, "periods graphs mu nodes"]:
    """Build every period's graphs and `propagate` its labels for every setting, in one call.

    Args:
        features: shape (periods, nodes, features).
        labels: shape (periods, nodes).
        mu: the values to try.
        neighbours: the values to try in `knn_graph`.
        radius: the values to try in `radius_graph`, in place of `neighbours`.

    Returns:
        Shape (periods, len(neighbours) or len(radius), len(mu), nodes).
    """
    if (neighbours is None) == (radius is None):
        raise TypeError("Give either neighbours or radius, to say which kind of graph to build.")
    (points,), y = as_floats(features), jnp.asarray(labels)
    if points.ndim != 3 or y.shape != points.shape[:2]:
        raise ValueError(
            "features must have shape (periods, nodes, features) and labels (periods, nodes), "
            f"not {points.shape} and {y.shape}."
        )
    build = knn_graph if radius is None else radius_graph
    sizes = jnp.atleast_1d(jnp.asarray(neighbours if radius is None else radius))
    mus = jnp.atleast_1d(jnp.asarray(mu, points.dtype))

    work = _CPU_WORK if on_cpu() else _ACCELERATOR_WORK
    at_once = work // max(1, y.shape[1] ** 3 // 3)

    def solve(period: tuple[Array, Array]) -> Array:
        def over_mu(graph: Array) -> Array:
            return _map_evenly(lambda mu: propagate(graph, period[1], mu), mus, at_once)

        graphs = jax.vmap(build, (None, 0))(period[0], sizes)
        return _map_evenly(over_mu, graphs, at_once // len(mus))

    return _map_evenly(solve, (points, y), at_once // (len(sizes) * len(mus)))


def _map_evenly(function: Callable[[Tree], Array], items: Tree, most: int) -> Array:
    """`lax.map` in batches that divide the items, which leaves no remainder to compile apart."""
    count = len(jax.tree.leaves(items)[0])
    if count <= most:
        return jax.vmap(function)(items)
    batch = max((size for size in range(1, most + 1) if count % size == 0), default=1)
    return jax.lax.map(function, items, batch_size=batch)
