"""Compiled programs, kept between processes in JAX's persistent cache."""

import atexit
import contextlib
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax

from bayesjax._runtime.cache_folder import SharedFolderError, private_folder, tidy, usual_folder
from bayesjax._runtime.exports import exports_kept
from bayesjax._runtime.versions import reopen_cache
from bayesjax._runtime.warnings import warn

MOST_BYTES = 2**29
_FOLDER, _LEAST_SECONDS = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"
_JAX_LEAST_SECONDS = 1.0
# JAX compiles afresh after either, so they tell the user nothing.
_HARMLESS = "Error (reading|writing) persistent compilation cache entry"


def _is_wanted() -> bool:
    is_off = os.environ.get("BAYESJAX_NO_CACHE", "").lower() not in ("", "0", "false", "no")
    settings = jax.config.values
    return not is_off and settings["jax_enable_compilation_cache"] and not settings[_FOLDER]


def _open(quietly: bool) -> Path | None:
    # Under its own bound JAX fails on the entries that it wrote without one.
    is_bounded = jax.config.values["jax_compilation_cache_max_size"] != -1
    try:
        return private_folder(usual_folder() / ("bounded-programs" if is_bounded else "programs"))
    except (OSError, RuntimeError) as error:  # the second is for a user with no home
        if isinstance(error, SharedFolderError) or not quietly:
            warn(
                f"Compiled programs are not kept: {str(error).rstrip('.')}. Set BAYESJAX_CACHE_DIR "
                "to a folder that only you can write to, or set BAYESJAX_NO_CACHE=1."
            )
        return None


def _start(undo: contextlib.ExitStack, *, quietly: bool) -> None:
    if not _is_wanted() or (folder := _open(quietly)) is None:
        return
    before = jax.config.values
    chosen: dict[str, str | float] = {_FOLDER: str(folder)}
    if before[_LEAST_SECONDS] == _JAX_LEAST_SECONDS and _LEAST_SECONDS.upper() not in os.environ:
        chosen[_LEAST_SECONDS] = 0.0  # the small programs add up
    bound = before["jax_compilation_cache_max_size"]
    most_bytes = MOST_BYTES if bound == -1 else bound
    tidy(folder, most_bytes)
    undo.callback(tidy, folder, most_bytes)
    undo.callback(reopen_cache)
    for name, value in chosen.items():
        undo.callback(jax.config.update, name, before[name])
        jax.config.update(name, value)
    reopen_cache()
    if bound == -1 and _LEAST_SECONDS in chosen:  # JAX's limits would not cover these
        undo.enter_context(exports_kept(folder))
    warnings.filterwarnings("ignore", _HARMLESS)


@contextlib.contextmanager
def cache_enabled() -> Iterator[None]:
    """For one command. A user who has no folder to write to did not ask for one, so is not told."""
    with warnings.catch_warnings(), contextlib.ExitStack() as undo:
        _start(undo, quietly=True)
        yield


def enable_cache() -> Path | None:
    """Keep compiled programs on disk, so that later runs of a script or notebook start sooner.

    It turns on JAX's persistent cache for the rest of the process, your own functions included, in
    the private folder that the command uses. Call it before the first analysis. It does nothing if
    `BAYESJAX_NO_CACHE=1`, or if JAX's cache has been given a folder or turned off.

    Returns:
        The folder that JAX now uses, or None. If there is no private one to be had, a warning
        says why, and everything is compiled as usual.
    """
    undo = contextlib.ExitStack()
    _start(undo, quietly=False)
    atexit.register(undo.close)
    folder = jax.config.values[_FOLDER]
    return Path(folder) if folder and jax.config.values["jax_enable_compilation_cache"] else None
