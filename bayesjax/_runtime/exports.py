"""The package's own programs as JAX exports them, kept so that a later process need not trace them.

JAX's cache is keyed by the lowered program, so it saves only the compiling. The key here is all
that tracing can depend on: the source, the libraries, JAX's settings and the arguments' types.
"""

import contextlib
import functools
import hashlib
import io
import pickle
import sys
import types
import uuid
import zlib
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import jax

from bayesjax._runtime.threads import cores
from bayesjax._runtime.versions import without_derivative

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "numpyro", "flax", "optax")
_KNOWN_CODE = {"bayesjax", "builtins", "collections", "copyreg", *_LIBRARIES}


class _Store(NamedTuple):
    folder: Path
    installation: bytes


_store: _Store | None = None


@contextlib.contextmanager
def exports_kept(folder: Path) -> Iterator[None]:
    """The folder must be private, since its files are pickles."""
    global _store
    before = _store
    with contextlib.suppress(OSError, metadata.PackageNotFoundError):
        if sources := [path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py"))]:
            versions = [sys.version, *map(metadata.version, _LIBRARIES)]
            _store = _Store(folder, _digest((sources, versions)))
    try:
        yield
    finally:
        _store = before


class _KeyPickler(pickle.Pickler):
    """Code is written as its name, which will not do for a user's: they may have edited it."""

    def reducer_override(self, value: Any) -> Any:
        is_code = isinstance(value, type | types.FunctionType)
        if is_code and value.__module__.partition(".")[0] not in _KNOWN_CODE:
            raise pickle.PicklingError(f"The source of {value} is not known.")
        return NotImplemented


def _digest(value: Any) -> bytes:
    pickler = _KeyPickler(written := io.BytesIO())
    pickler.fast = True  # so that equal objects give equal bytes
    pickler.dump(value)
    return hashlib.sha256(written.getvalue()).digest()


def _read_or_written(path: Path, make: Callable[[], Any]) -> Any:
    with contextlib.suppress(OSError, zlib.error):
        return pickle.loads(zlib.decompress(path.read_bytes()))
    content = pickle.dumps(make())
    with contextlib.suppress(OSError):
        draft = path.with_name(f"{uuid.uuid4().hex}-cache")  # tidied, if it is left behind
        draft.write_bytes(zlib.compress(content))
        draft.replace(path)
    return pickle.loads(content)


def _from_export(store: _Store, function: Any, arguments: tuple[Any, ...]) -> Any:
    leaves, structure = jax.tree.flatten(arguments)
    traced = {at: leaf for at, leaf in enumerate(leaves) if isinstance(leaf, jax.core.Tracer)}
    forms = [jax.typeof(leaf) for leaf in traced.values()]
    static = {at: leaf for at, leaf in enumerate(leaves) if at not in traced}

    def flat(*arrays: Any) -> Any:
        given = static | dict(zip(traced, arrays, strict=True))
        positional, named = jax.tree.unflatten(structure, [given[at] for at in sorted(given)])
        return function(*positional, **named)

    def export() -> Any:
        shapes = (jax.ShapeDtypeStruct(it.shape, it.dtype, weak_type=it.weak_type) for it in forms)
        return without_derivative(jax.export.export(jax.jit(flat))(*shapes))

    place = function.__module__, function.__code__.co_firstlineno
    hardware = cores(), jax.local_device_count()
    setting = store.installation, repr(sorted(jax.config.values.items())), hardware
    key = _digest((place, setting, structure, static, repr(forms))).hex()
    exported = _read_or_written(store.folder / f"export_{function.__name__}-{key}-cache", export)
    return exported.call(*traced.values())


def kept(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function that is jitted and called from the host: an export takes no vmap or grad."""
    is_own = isinstance(function, types.FunctionType) and function.__module__.startswith(
        "bayesjax."
    )
    if not is_own or function.__closure__:  # its source would not say what it computes
        return function

    @functools.wraps(function)
    def traced(*positional: Any, **named: Any) -> Any:
        if _store is not None and jax.default_backend() == "cpu":
            # What cannot be kept is traced as usual, and so an error of its own is raised below.
            with contextlib.suppress(Exception):
                return _from_export(_store, function, (positional, named))
        return function(*positional, **named)

    return traced
