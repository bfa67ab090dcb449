"""The cache that the tests share."""

import os
import subprocess
import sys
import zlib

import jax
import numpy as np
import pytest

from tests import compiling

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


def test_a_damaged_entry_is_compiled_and_stored_again(tmp_path):
    def run():
        script = "import jax; print(jax.jit(lambda x: x + 1)(2))"
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-W", "error::UserWarning", "-c", script]
        return subprocess.check_output(command, env=environment, text=True)

    run()
    compiling.tidy(tmp_path)
    (entry,) = tmp_path.glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:3])
    compiling.tidy(tmp_path)
    assert run() == "3\n"
    assert entry.stat().st_size > 100


def test_the_entries_unused_for_longest_go_first(tmp_path):
    content = zlib.compress(b"program")
    for name, used in {"a-cache": 3, "b-cache": 1, "c-cache": 2, "other": 0}.items():
        (tmp_path / name).write_bytes(content)
        os.utime(tmp_path / name, (used, 0))
    (tmp_path / "checked").touch()
    compiling.tidy(tmp_path, most_bytes=2 * len(content))
    assert {path.name for path in tmp_path.iterdir()} == {"a-cache", "c-cache", "other", "checked"}
