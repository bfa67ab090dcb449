"""Sums over shared nodes that skip and reuse blocks, against sums term by term."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from bayesjax._math.quick import quick_exp, quick_log1p
from bayesjax.families._contract import AllSegments, Band, EndSegments

SIZE, NODES = 100, 8


def problems(count):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        observed = rng.random(SIZE) > rng.choice([0, 0.5])
        observed[: rng.integers(20)] = observed[SIZE - rng.integers(20) :] = False
        densities = rng.normal(-1, 2, (SIZE, NODES)).astype(np.float32)
        densities[rng.random(densities.shape) < 0.01] = -np.inf
        fewest, most = [(1, 4), (5, 16), (17, 64), (30, 256)][seed % 4]
        band = Band(np.cumsum(np.pad(observed, (1, 0))), fewest, most)
        weights = rng.normal([[0], [-6], [-30]], size=(3, NODES))  # of three batches
        yield rng, np.where(observed[:, None], densities, 0), weights, band


def assert_sums(found, starts, ends, densities, weights, band):
    for value, start, end in zip(found, starts, ends, strict=True):
        if band.fewest <= band.seen[end] - band.seen[start] <= band.most:
            expected = special.logsumexp(densities[start:end].sum(axis=0, dtype=float) + weights)
            assert max(value, -1e20) == pytest.approx(max(expected, -1e20), abs=1e-4)


def add_up(segments, densities, weights, band):
    def add(sums, batch):
        return segments.add_nodes(sums, lambda rows: densities[rows], batch, band), None

    return segments.logs(jax.lax.scan(add, segments.no_sums(weights.dtype), weights)[0])


def test_suffixes_from_the_prefixes_densities(x64, monkeypatch):
    monkeypatch.setattr("bayesjax.families._contract.node_blocks._KEPT_BLOCKS", 3)
    segments = EndSegments(SIZE)
    run, bounds = jax.jit(lambda *given: add_up(segments, *given)), np.array(segments.bounds())
    for _, *given in problems(8):
        assert_sums(np.ravel(run(*given)), *bounds.reshape(2, -1), *given)


def test_a_table_narrowed_to_a_few_segments(x64):
    @jax.jit
    def run(densities, weights, band, starts, ends):
        band = band.narrowed(starts, ends, jnp.asarray(True))
        return add_up(AllSegments(SIZE), densities, weights, band)[starts, ends]

    for rng, *given in problems(40):
        starts = rng.integers(0, SIZE, 3)
        ends = np.minimum(starts + rng.integers(1, 2 * given[2].most, 3), SIZE)
        assert_sums(np.asarray(run(*given, starts, ends)), starts, ends, *given)


def test_quick_forms_keep_six_digits(x64):
    x = np.r_[np.geomspace(1e-30, 1e30, 999), -np.geomspace(1e-30, 0.999, 999)].astype(np.float32)
    np.testing.assert_allclose(quick_log1p(x), np.log1p(x.astype(float)), rtol=1e-6)
    x = np.r_[-np.geomspace(1e-9, 700, 999), 0, -1e30, -np.inf]
    np.testing.assert_allclose(quick_exp(x), np.exp(x), rtol=1e-6)
