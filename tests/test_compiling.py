"""The cache that the tests share."""

import jax
import numpy as np
import pytest

pytestmark = pytest.mark.newest


def test_a_program_from_the_cache_still_counts_as_a_compilation(compilations):
    hits = []

    def listen(event, **details):
        hits.append(event.endswith("cache_hits"))

    def run():
        def doubled(x):
            return 2 * x

        return jax.jit(doubled)(np.ones(3))

    run()
    jax.monitoring.register_event_listener(listen)
    run()
    jax.monitoring.unregister_event_listener(listen)
    assert compilations == ["jit(doubled)"] * 2
    assert any(hits) == bool(jax.config.jax_compilation_cache_dir)
