"""How the tests compile: quickly, and each program once on a machine."""

import contextlib
import os
import zlib
from pathlib import Path

import jax

MOST_BYTES = 2**30
_ZSTANDARD = b"\x28\xb5\x2f\xfd"  # JAX prefers it to zlib where it is installed


def cache_folder():
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    usual = home / "bayesjax-tests" / f"jax-{jax.__version__}"
    return Path(os.environ.get("BAYESJAX_TEST_CACHE") or usual).absolute()


def _is_whole(content):
    try:
        return content.startswith(_ZSTANDARD) or bool(zlib.decompress(content))
    except zlib.error:
        return False


def tidy(folder, most_bytes=MOST_BYTES):
    """Delete damaged entries, which JAX never replaces, and those unused for longest.

    JAX's own bound reads the whole folder at every write.
    """
    stamp = folder / "checked"
    checked = stamp.stat().st_mtime if stamp.exists() else 0
    stamp.touch()
    entries = {}
    for path in folder.glob("*-cache"):
        with contextlib.suppress(FileNotFoundError):  # another run is tidying too
            status = path.stat()
            if status.st_mtime >= checked and not _is_whole(path.read_bytes()):
                path.unlink()
            else:
                entries[path] = status
    for path in sorted(entries, key=lambda path: -entries[path].st_atime):
        most_bytes -= entries[path].st_size
        if most_bytes < 0:
            path.unlink(missing_ok=True)


def _set(name, value):
    """Here, and in the processes that tests start."""
    jax.config.update(name, value)
    os.environ[name.upper()] = str(value)


def keep_programs():
    folder = cache_folder()
    with contextlib.suppress(OSError):  # without a folder to write to, the tests only take longer
        folder.mkdir(parents=True, exist_ok=True)
        if "PYTEST_XDIST_WORKER" not in os.environ:
            tidy(folder)
        _set("jax_compilation_cache_dir", str(folder))
        _set("jax_persistent_cache_min_compile_time_secs", 0)  # the many small programs add up


def compile_quickly():
    """These halve the time to compile, and change the last bits. Later versions lack the first."""
    if jax.__version_info__ < (0, 11):
        flags = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
        os.environ.setdefault("XLA_FLAGS", flags)
    _set("jax_disable_most_optimizations", True)
