"""The filter at each node of the shared parameters, run from the host."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._math.shapes import Tree
from bayesjax.changepoint._averaging.average import average, locate
from bayesjax.changepoint._averaging.nodes import Nodes
from bayesjax.changepoint._filter.driver import run_filter
from bayesjax.changepoint._partitions import Solution
from bayesjax.changepoint._prior import PartitionPrior
from bayesjax.families._contract import ClosedFormFamily, Series


def _host_scan(
    step: Callable, state: Tree, items: Tree = None, length: int = 0
) -> tuple[Tree, Tree]:
    """`jax.lax.scan` as a Python loop, since the filter cannot be traced."""
    outputs = []
    for item in [None] * length if items is None else items:
        state, output = step(state, item)
        outputs.append(output)
    return state, jax.tree.map(lambda *parts: jnp.stack(parts), *outputs)


def average_filters(
    family: ClosedFormFamily, prior: PartitionPrior, series: Series, seed: int
) -> tuple[Solution, tuple[Nodes, Solution]]:
    """The average, the nodes, and the filter's answer at each."""
    size, key = len(series.values), jax.random.key(seed)
    most = size // prior.min_size

    def engine(shared: Array) -> Solution:
        return filtered(tuple(shared.tolist()))

    @functools.lru_cache(4)  # a climb that has ended repeats itself
    def filtered(shared: tuple[float, ...]) -> Solution:
        found = run_filter(family, prior, series.given(np.array(shared)))
        places, best = found.configurations.location_probs, found.configurations.best
        places = np.pad(places, (0, size - len(places)))
        counts = np.pad(found.count_probs, (0, most + 1 - len(found.count_probs)))
        best = np.pad(best, (0, most - len(best)), constant_values=-1)
        return Solution._make((places, counts, found.log_evidence, best, found.error, 0, None))

    proposal = locate(family, series, engine, most, _host_scan)[0]
    for count in family.efforts(size):
        solution, nodes, each = average(engine, proposal, count, key, _host_scan)
        if solution.integration_error <= family.tolerance + each.integration_error.max():
            break
        proposal = solution.focus
    return jax.device_get((solution, (nodes, each)))
