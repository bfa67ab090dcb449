"""The user's cache of compiled programs."""

import atexit
import os
import warnings
import zlib
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import bayesjax as bj
from bayesjax._runtime import cache, exports
from bayesjax._runtime.cache_folder import tidy
from bayesjax._runtime.compiling import SizedJit
from bayesjax.changepoint._exact import driver
from bayesjax.cli import _detect, main

pytestmark = pytest.mark.newest


@pytest.fixture
def configure():
    """Sets JAX's options for one test."""
    before = jax.config.values
    yield jax.config.update
    for name, value in jax.config.values.items():
        if "cache" in name and value != before[name]:
            jax.config.update(name, before[name])
    compilation_cache.reset_cache()


@pytest.fixture
def folder(tmp_path, monkeypatch, configure):
    """Where programs will go, for a user who has set nothing."""
    for name in [it for it in os.environ if "CACHE" in it and it.startswith(("JAX", "BAYESJAX"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    configure("jax_compilation_cache_dir", None)
    configure("jax_persistent_cache_min_compile_time_secs", 1.0)
    compilation_cache.reset_cache()
    return tmp_path / "bayesjax" / "programs"


def is_loaded():
    """Run a small program as a new process would, and say if it came from the cache."""
    events = []

    def listen(event, **details):
        events.append(event)

    def doubled(x):
        return 2 * x

    jax.monitoring.register_event_listener(listen)
    assert jax.jit(doubled)(np.ones(3)).tolist() == [2, 2, 2]
    jax.monitoring.unregister_event_listener(listen)
    return any(event.endswith("cache_hits") for event in events)


@pytest.fixture
def command(monkeypatch):
    """The command, with that program for its analysis."""
    loaded = []
    monkeypatch.setattr(_detect, "_run", lambda options: loaded.append(is_loaded()))

    def run(*flags):
        assert main(["detect", "--example", "nile", *flags]) == 0
        return loaded.pop()

    return run


def test_the_command_compiles_once_and_leaves_no_state(folder, command, capsys):
    before = jax.config.values, list(warnings.filters), dict(os.environ)
    assert [command(), command(), command("--no-cache"), is_loaded()] == [False, True, False, False]
    assert (jax.config.values, warnings.filters, dict(os.environ)) == before
    assert folder.stat().st_mode & 0o777 == 0o700
    assert not capsys.readouterr().err


def test_a_script_shares_the_commands_programs(folder, command, monkeypatch):
    monkeypatch.setattr(atexit, "register", lambda function: None)
    command()
    assert bj.enable_cache() == bj.enable_cache() == folder
    assert is_loaded()


@pytest.mark.parametrize("damage", [lambda it: b"", lambda it: it[:-9], lambda it: it[::-1]])
def test_a_damaged_entry_is_compiled_and_stored_again(folder, command, capsys, damage):
    command()
    for entry in folder.glob("*-cache"):
        entry.write_bytes(damage(entry.read_bytes()))
        os.utime(entry, (0, 0))
    assert [command(), command()] == [False, True]
    assert not capsys.readouterr().err


def test_an_entry_that_another_process_is_writing_is_passed_over(folder, command):
    command()
    with warnings.catch_warnings(action="error"), cache.cache_enabled():
        for entry in folder.glob("*-cache"):
            entry.write_bytes(entry.read_bytes()[:50])
        assert not is_loaded()


def test_a_disk_that_takes_no_writes_costs_only_time(folder, command, capsys, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError("No space left on device")

    def on_a_full_disk():
        with monkeypatch.context() as patch:
            patch.setattr("jax._src.lru_cache.LRUCache.put", refuse)
            for name in ["touch", "unlink", "replace"]:
                patch.setattr(Path, name, refuse)
            return command()

    assert [on_a_full_disk(), command(), on_a_full_disk()] == [False, False, True]
    assert not capsys.readouterr().err


def test_only_one_who_asks_is_told_that_there_is_no_folder(folder, command, capsys):
    folder.parent.write_text("a file in its place")
    assert [command(), command()] == [False, False]
    assert not capsys.readouterr().err
    with pytest.warns(bj.BayesjaxWarning, match="not kept.*Set BAYESJAX_CACHE_DIR"):
        assert bj.enable_cache() is None


@pytest.mark.parametrize(("above", "mode"), [(0, 0o777), (0, 0o1777), (1, 0o707), (2, 0o777)])
def test_nothing_is_loaded_where_others_can_write(folder, command, capsys, above, mode):
    command()
    shared = [folder, *folder.parents][above]
    shared.chmod(mode)
    assert not command()
    assert f"other users can write to {shared}." in capsys.readouterr().err
    shared.chmod(0o1777 if above else 0o755)
    assert command()
    assert folder.stat().st_mode & 0o777 == 0o700


def test_nothing_is_loaded_from_another_users_folder(folder, command, capsys, monkeypatch):
    command()
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert not command()
    assert "belongs to another user" in capsys.readouterr().err


def test_the_environment_moves_the_cache_or_turns_it_off(folder, command, tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESJAX_CACHE_DIR", str(tmp_path / "other"))
    assert [command(), command()] == [False, True]
    monkeypatch.setenv("BAYESJAX_NO_CACHE", "1")
    assert not command()
    assert bj.enable_cache() is None
    assert [path.name for path in tmp_path.iterdir()] == ["other"]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("jax_enable_compilation_cache", False),
        ("jax_persistent_cache_min_compile_time_secs", 100.0),
        ("jax_compilation_cache_dir", "own"),
        ("jax_compilation_cache_max_size", 10),
    ],
)
def test_jaxs_own_settings_win(folder, command, configure, tmp_path, name, value):
    configure(name, str(tmp_path / value) if value == "own" else value)
    command()
    assert not list(folder.parent.glob("*/*-cache"))


def test_the_folder_is_within_its_bound_after_a_command(folder, command, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 10)
    command()
    assert [path.name for path in folder.iterdir()] == ["checked"]


def test_the_entries_unused_for_longest_go_first(tmp_path):
    content = zlib.compress(b"program")
    for name, used in {"a-cache": 3, "b-cache": 1, "c-cache": 2, "other": 0}.items():
        (tmp_path / name).write_bytes(content)
        os.utime(tmp_path / name, (used, 0))
    tidy(tmp_path, most_bytes=2 * len(content))
    assert {path.name for path in tmp_path.iterdir()} == {"a-cache", "c-cache", "other", "checked"}


class OwnType(NamedTuple):
    values: np.ndarray


def _scaled(given, factor):
    traces.append(factor)
    (values,) = given
    return {"scaled": values * factor}


_scaled.__module__, traces = "bayesjax._runtime.cache", []


def is_traced(values, factor=2, container=tuple):
    """Run one of the package's programs as a new process would."""
    traces.clear()
    with cache.cache_enabled():
        found = SizedJit(_scaled, static_argnames="factor")(container([values]), factor)
    np.testing.assert_array_equal(found["scaled"], factor * values)
    return bool(traces)


def test_a_program_is_traced_again_only_for_another_call(folder):
    ones = np.ones(3, np.float32)
    assert [is_traced(ones), is_traced(5 * ones)] == [True, False]
    assert all(map(is_traced, [np.ones(4, np.float32), np.ones(3, np.int32)]))
    assert is_traced(ones, factor=3)
    assert is_traced(ones, container=list)
    with jax.enable_x64(True):
        assert is_traced(ones)
    assert not is_traced(ones)
    assert exports._store is None


def test_a_program_is_traced_again_when_the_code_has_changed(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(exports, "_PACKAGE", tmp_path)
    for source in ["a = 1", "a = 2"]:
        (tmp_path / "module.py").write_text(source)
        assert [is_traced(np.ones(3)), is_traced(np.ones(3))] == [True, False]
    monkeypatch.setattr(exports.metadata, "version", lambda name: "99")
    assert is_traced(np.ones(3))


def test_a_program_with_a_users_code_is_always_traced(folder):
    assert all(is_traced(np.ones(3), container=OwnType._make) for _ in range(2))
    assert not list(folder.glob("export*"))


def test_a_damaged_export_is_traced_and_stored_again(folder):
    is_traced(np.ones(3))
    (entry,) = folder.glob("export*")
    entry.write_bytes(entry.read_bytes()[:-1])
    assert [is_traced(np.ones(3)), is_traced(np.ones(3))] == [True, False]


def test_the_exact_engines_answer_is_the_same_from_an_export(folder, monkeypatch):
    def detect():
        solve = driver._solve_chunk._plain.__wrapped__.__wrapped__
        monkeypatch.setattr(driver, "_solve_chunk", SizedJit(solve, static_argnames="plan"))
        with cache.cache_enabled():
            return bj.detect_many([[1, 0, 2, 9, 8, 7]], "poisson", changes=1).location_probs

    first = detect()
    assert len(list(folder.glob("export__solve_chunk*"))) == 1
    monkeypatch.setattr(driver, "solve", None)
    assert detect().tolist() == first.tolist()
    assert first[0].argmax() == 3
