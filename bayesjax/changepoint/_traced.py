"""What the pure functions share: reading input that may be traced, and marking unsound results."""

from collections import OrderedDict
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesjax._data.inputs import Inputs
from bayesjax._math.numerics import as_floats
from bayesjax._runtime.options import whole_number
from bayesjax.changepoint._input import fit_columns
from bayesjax.families import Family
from bayesjax.families._contract import (
    Series,
    has_valid_settings,
)

# Above the limits of `detect`, for large accelerators: one such table is 5 GB in float64.
_MOST_POINTS_IN_A_TABLE = 25_000
_MOST_ROUNDING = 0.02  # in a log evidence


def _require_precision(name: str, y: np.ndarray, dtype: np.dtype) -> None:
    """Refuse data whose variation would be lost when JAX, without x64, narrows them."""
    for column in y.reshape(len(y), -1).T if y.dtype.itemsize > dtype.itemsize else ():
        seen = column[np.isfinite(column)]
        if len(seen) and 0 < np.ptp(seen) < 1e-4 * np.abs(seen).max():
            raise ValueError(
                f"{name} varies too little beside its size for float32; subtract its mean, or call "
                "this inside jax.enable_x64(True)."
            )


def require_table(size: int, way_out: str) -> None:
    if size > _MOST_POINTS_IN_A_TABLE:
        raise ValueError(
            f"A table of all segments takes at most {_MOST_POINTS_IN_A_TABLE:,} points, not "
            f'{size:,}; {way_out}, or use detect(..., method="filter") with a closed-form family.'
        )


def _as_input(name: str, given: ArrayLike, values: Array) -> Array:
    if not any(isinstance(leaf, Array) for leaf in jax.tree.leaves(given)):
        given = np.asarray(given)
    if isinstance(given, np.ndarray) and given.ndim and name not in ("trials", "exposure"):
        _require_precision(name, given, values.dtype)
    column = jnp.asarray(given, values.dtype)
    if column.shape not in ((), (len(values),)):
        raise ValueError(f"{name} has shape {column.shape}, but y has {len(values)} points.")
    return jnp.broadcast_to(column, (len(values),))


def _as_inputs(values: Array, covariates: Any, **sizes: ArrayLike | None) -> Inputs:
    if covariates is not None:
        if not hasattr(covariates, "items") or getattr(covariates, "ndim", 2) == 1:
            table = covariates if isinstance(covariates, Array) else np.asarray(covariates)
            covariates = {f"x{at}": x for at, x in enumerate(table.reshape(len(table), -1).T)}
        covariates = OrderedDict(
            (str(name), _as_input(f"The covariate {name!r}", x, values))
            for name, x in covariates.items()
        )
    given = {
        name: _as_input(name, size, values) for name, size in sizes.items() if size is not None
    }
    return Inputs(covariates or None, **given)


def traced_series(
    y: ArrayLike,
    times: ArrayLike | None,
    family: Family,
    covariates: Any,
    **sizes: ArrayLike | None,
) -> Series:
    values = fit_columns(as_floats(y)[0], family)
    if isinstance(y, np.ndarray):
        _require_precision("y", y, values.dtype)
    inputs = _as_inputs(values, covariates, **sizes)
    family.require_inputs(inputs)
    if isinstance(times, np.ndarray) and times.ndim == 1:
        times = (times - times[:1]).astype(float)  # before JAX narrows large stamps
    stamps = jnp.arange(len(values)) if times is None else jnp.asarray(times)
    if stamps.shape != (len(values),):
        raise ValueError(f"times has shape {stamps.shape}, but y has {len(values)} points.")
    elapsed, tied = (stamps - stamps[:1]).astype(values.dtype), None if times is None else True
    return Series(values, elapsed, jnp.asarray(len(values)), inputs, tied)


def effort_and_key(family: Family, size: int, effort: int, key: Array | None) -> tuple[int, Array]:
    usual = family.efforts(size)[1 if family.needs_pilot else 0]
    batches = usual * whole_number("effort", effort, lowest=1)
    return batches, jax.random.key(0) if key is None else key


@jax.jit
def if_sound(result: Any, family: Family, series: Series) -> Any:
    """NaN, or -1, if a setting is invalid or the family's formula needs more digits."""
    family, series = jax.lax.stop_gradient((family, series))
    sound = has_valid_settings(family)
    if series.values.dtype != jnp.float64 and type(family).cancelled is not Family.cancelled:
        rounding = jnp.finfo(series.values.dtype).eps * family.cancelled(family.prepare(series))
        sound &= rounding < _MOST_ROUNDING
    return jax.tree.map(
        lambda part: jnp.where(sound, part, -1 if part.dtype.kind == "i" else jnp.nan), result
    )
