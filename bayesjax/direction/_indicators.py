"""Technical indicators of every series and window at once. Time runs along the first axis."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from bayesjax._math.numerics import as_floats, ratio
from bayesjax._math.shapes import Tree
from bayesjax._runtime.options import whole_number

WINDOWS = (3, 4, 6, 8, 9, 12)
_FAST_WINDOW = 2  # of the oscillator; 1 would repeat BIAS
_SLOW_K_WINDOW = 3


def _periods(x: Array) -> Array:
    return jnp.arange(len(x)).reshape(-1, *[1] * (x.ndim - 1))


def fill(x: Array) -> tuple[Array, Array]:
    """Carry values over gaps, and the first one back. Also give the periods since the first."""
    seen = ~jnp.isnan(x)
    first = jnp.argmax(seen, axis=0)
    latest = jax.lax.cummax(jnp.where(seen, _periods(x), first), axis=0)
    return jnp.take_along_axis(jnp.where(seen, x, 0), latest, axis=0), _periods(x) - first


def changes(x: Array) -> Array:
    return jnp.diff(x, axis=0, prepend=x[:1])


def gap_from_average(steps: Array, window: ArrayLike) -> Array:
    """x - MA from the changes of x, so that no digits cancel and a constant gives exactly 0."""

    def advance(gap: Array, step: Array) -> tuple[Array, Array]:
        gap = (gap + step) * (1 - 1 / window)
        return gap, gap

    return jax.lax.scan(advance, jnp.zeros_like(steps[0] * window), steps)[1]


def relative(move: Array, level: Array, x: Array, age: Array) -> Array:
    """move / |level|; once x has reached zero, the mean of |x| to date stands in for the level."""
    crossed = (jax.lax.cummin(x, axis=0) <= 0) & (jax.lax.cummax(x, axis=0) >= 0)
    typical = jnp.cumsum(jnp.where(age >= 0, jnp.abs(x), 0), axis=0) / jnp.maximum(age + 1, 1)
    return ratio(move, jnp.where(crossed, typical, jnp.abs(level)))


def indicators(
    x: ArrayLike, *, windows: Sequence[int] = WINDOWS
) -> Float[Array, "periods ... 7 windows"]:
    """MA, BIAS, OSC, ROC, K, D and RSI, in that order, each from the values to date.

    For a window z, MA_z = x / z + (1 - 1 / z) MA_z of the period before, BIAS = (x - MA_z) / MA_z,
    OSC = (MA_2 - MA_z) / MA_z and ROC = (x - x of z periods ago) / x. K is the place of x in the
    range of the last z values, D = MA_3(K), and RSI is the share of rises in the last z moves.

    Ratios divide by absolute values, and by the mean of |x| to date once a series has reached
    zero. K and RSI are 1/2 over a flat window. The result is NaN where x is, and until the window
    is full. Later periods see the last value carried over the gap.

    Args:
        x: shape (periods, ...), such as one column a series.
        windows: whole numbers of at least 2; static under `jit`.

    Returns:
        Shape (periods, ..., 7, len(windows)).

    >>> indicators(jnp.array([4.0, 2.0, 5.0]), windows=[2])[-1, :, 0].tolist()[:2]
    [4.0, 0.25]
    """
    sizes = [whole_number("A window", window, lowest=2) for window in windows]
    (raw,) = as_floats(x)
    if not sizes or not raw.ndim or not len(raw):
        raise ValueError(
            f"indicators needs at least one period and one window, but x has shape {raw.shape} "
            f"and windows is {sizes}."
        )
    z = jnp.array(sizes)
    span = z.astype(raw.dtype)
    now, age = fill(raw[..., None])
    steps = changes(now)
    gap = gap_from_average(steps, span)
    average = now - gap

    # The last axis holds the lags 0, 1, ..., and the one before it the windows.
    lags = jnp.arange(max(sizes) + 1)
    past = jnp.moveaxis(now[jnp.maximum(jnp.arange(len(now))[:, None] - lags, 0)], 1, -1)
    inside = lags < z[:, None]
    low = jnp.where(inside, past, jnp.inf).min(axis=-1)
    high = jnp.where(inside, past, -jnp.inf).max(axis=-1)
    moves = jnp.where(inside[:, :-1], past[..., :-1] - past[..., 1:], 0)
    k = ratio(now - low, high - low, 0.5)

    always = jnp.zeros_like(z)
    values_and_waits = [
        (average, always),
        (relative(gap, average, now, age), always),
        (relative(gap - gap_from_average(steps, _FAST_WINDOW), average, now, age), always),
        (relative(now - past[..., 0, z], now, now, age), z),
        (k, z - 1),
        (k - gap_from_average(jnp.where(age >= z, changes(k), 0), _SLOW_K_WINDOW), z - 1),
        (ratio(jnp.maximum(moves, 0).sum(axis=-1), jnp.abs(moves).sum(axis=-1), 0.5), z),
    ]
    seen = ~jnp.isnan(raw[..., None])
    return jnp.stack(
        [jnp.where(seen & (age >= wait), value, jnp.nan) for value, wait in values_and_waits], -2
    )


def standardise_to_date(x: Float[Array, "periods ..."]) -> Float[Array, "periods ..."]:
    """Each value's z-score among the values up to it (Welford's update); 0 while all are equal."""

    def advance(state: Tree, value: Array) -> tuple[Tree, Array]:
        count, mean, squares = state
        seen = ~jnp.isnan(value)
        count = count + seen
        surprise = jnp.where(seen, value - mean, 0)
        shift = ratio(surprise, count)
        squares = squares + surprise * (surprise - shift)
        score = ratio(surprise - shift, jnp.sqrt(ratio(squares, count)))
        return (count, mean + shift, squares), jnp.where(seen, score, jnp.nan)

    return jax.lax.scan(advance, (jnp.zeros_like(x[0]),) * 3, x)[1]
