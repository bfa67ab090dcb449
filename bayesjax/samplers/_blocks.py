"""The updates that a Metropolis-within-Gibbs iteration is made of."""

import abc
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Float

from bayesjax._math.shapes import Count, RandomKey, Scalar
from bayesjax.samplers._rejection import adaptive_rejection

Position = dict[str, Any]
_Move = tuple[Array, Scalar]  # the moved value, and the log of the Hastings ratio
_TARGET_ACCEPTANCE = 0.44  # best for a random walk in one dimension
_LEAP_SHARE = 0.2


class Point(NamedTuple):
    position: Position
    log_density: Float[Array, ""]


class Context(NamedTuple):
    """What a block is given for one update."""

    key: RandomKey
    name: str
    evaluate: Callable[[Position], Point]
    log_steps: Any
    gain: Float[Array, ""]  # of adaptation; 0 after warm-up


class Update(NamedTuple):
    point: Point
    log_steps: Float[Array, " coordinates"] | None
    acceptance: Float[Array, ""]
    evaluations: Count


class Block(abc.ABC):
    def _first_log_steps(self, name: str, position: Position) -> Array | None:
        return None

    @abc.abstractmethod
    def _update(self, point: Point, context: Context) -> Update: ...


def _own_value(block: Block, name: str, position: Position, kind: type) -> Array:
    if name not in position:
        raise ValueError(f"There is a block for {name!r}, but the position has {list(position)}.")
    if not jnp.issubdtype(position[name].dtype, kind):
        raise TypeError(
            f"{name!r} starts as {position[name].dtype}, but {type(block).__name__} needs "
            f"{kind.__name__} numbers."
        )
    return position[name]


def _decide(old: Point, new: Point, log_ratio: Scalar, uniform: Array) -> tuple[Point, Array]:
    log_odds = new.log_density - old.log_density + log_ratio
    chance = jnp.where(jnp.isnan(log_odds), 0, jnp.exp(jnp.minimum(log_odds, 0)))
    kept = jax.tree.map(lambda a, b: jnp.where(uniform < chance, a, b), new, old)
    return kept, chance.astype(old.log_density.dtype)


class _Walk(Block):
    """A random walk in each coordinate in context, each with its own step size."""

    @abc.abstractmethod
    def _propose(self, value: Array, at: Array, shift: Array, uniform: Array) -> _Move:
        """A move of one coordinate."""

    def _in_use(self, position: Position, coordinates: int, name: str) -> Count:
        rows = getattr(self, "rows", None)
        if rows is None:
            return coordinates
        return rows(position) * math.prod(position[name].shape[1:])

    def _update(self, point: Point, context: Context) -> Update:
        coordinates, dtype = len(context.log_steps), context.log_steps.dtype
        nothing = jnp.zeros((), point.log_density.dtype)
        if not coordinates:
            return Update(point, context.log_steps, nothing * jnp.nan, 0)
        # One call for all the randomness, since each call has a cost of its own.
        tiny = float(jnp.finfo(dtype).tiny)
        uniforms = jax.random.uniform(context.key, (3, coordinates), dtype, minval=tiny)
        shifts = jax.scipy.special.ndtri(uniforms[0]) * jnp.exp(context.log_steps)

        def move(at: Array, state: tuple[Point, Array]) -> tuple[Point, Array]:
            old, chances = state
            value, ratio = self._propose(
                old.position[context.name], at, shifts[at], uniforms[1, at]
            )
            new = context.evaluate(old.position | {context.name: value})
            kept, chance = _decide(old, new, ratio, uniforms[2, at])
            return kept, chances.at[at].set(chance)

        used = self._in_use(point.position, coordinates, context.name)
        point, chances = jax.lax.fori_loop(0, used, move, (point, jnp.full(coordinates, nothing)))
        excess = jnp.where(jnp.arange(coordinates) < used, chances - _TARGET_ACCEPTANCE, 0)
        log_steps = (context.log_steps + context.gain * excess).astype(dtype)
        return Update(point, log_steps, chances.sum() / used, jnp.int32(used))


def _log_steps(
    step: ArrayLike, shape: tuple[int, ...], dtype: DTypeLike
) -> Float[Array, " coordinates"]:
    if isinstance(step, int | float) and not 0 < step < math.inf:
        raise ValueError(f"step must be positive and finite, not {step}.")
    return jnp.broadcast_to(jnp.log(jnp.asarray(step, dtype)), shape).ravel()


def _replace(value: Array, at: Array, entry: Array) -> Array:
    return jnp.where(jnp.arange(value.size).reshape(value.shape) == at, entry, value)


@dataclass(frozen=True, kw_only=True, eq=False)
class Continuous(_Walk):
    """A normal random walk in each entry of an array of floats.

    Args:
        step: the first standard deviation of a move, for all entries or for each.
        positive: walk in the logarithm. The log-density is still that of the value itself.
        rows: for a model whose size varies, how many leading rows are in use at a position. It
            must not depend on this block's own value.
    """

    step: ArrayLike = 1.0
    positive: bool = False
    rows: Callable[[Position], Count] | None = None

    def _first_log_steps(self, name: str, position: Position) -> Array:
        value = _own_value(self, name, position, jnp.floating)
        return _log_steps(self.step, value.shape, value.dtype)

    def _propose(self, value: Array, at: Array, shift: Array, uniform: Array) -> _Move:
        if self.positive:
            # From a start that is not positive the chain stays put, which `diagnose` reports.
            log_ratio = jnp.where(value.ravel()[at] > 0, shift, -jnp.inf)
            return _replace(value, at, value * jnp.exp(shift)), log_ratio
        return _replace(value, at, value + shift), 0


@dataclass(frozen=True, eq=False)
class Integer(_Walk):
    """A random walk in each entry of an array of integers; one move in five goes anywhere.

    Args:
        lower, upper: the least and the greatest value of every entry.
        step, rows: as for `Continuous`.
    """

    lower: Count
    upper: Count
    _: KW_ONLY
    step: ArrayLike = 1.0
    rows: Callable[[Position], Count] | None = None

    def _first_log_steps(self, name: str, position: Position) -> Array:
        value = _own_value(self, name, position, jnp.signedinteger)
        if (
            all(isinstance(end, int) for end in (self.lower, self.upper))
            and self.lower > self.upper
        ):
            raise ValueError(f"Integer needs lower <= upper, not {self.lower} and {self.upper}.")
        return _log_steps(self.step, value.shape, float)

    def _propose(self, value: Array, at: Array, shift: Array, uniform: Array) -> _Move:
        span = self.upper - self.lower + 1
        stride = jnp.where(shift < 0, -1, 1) * (1 + jnp.minimum(abs(shift), span).astype(int))
        anywhere = self.lower + (uniform / _LEAP_SHARE * span).astype(int)
        entry = jnp.where(uniform < _LEAP_SHARE, anywhere, value.ravel()[at] + stride)
        inside = (self.lower <= entry) & (entry <= self.upper)
        moved = _replace(value, at, jnp.clip(entry, self.lower, self.upper).astype(value.dtype))
        return moved, jnp.where(inside, 0, -jnp.inf)


@dataclass(frozen=True, kw_only=True, eq=False)
class PositiveDefinite(_Walk):
    """A random walk over a covariance matrix, whose moves do not depend on its units.

    Each move stretches one column of the Cholesky factor, or adds some of a later column to it.
    The log-density is that of the matrix's distinct entries, as the Wishart's is.

    Args:
        step: the first relative size of a move.
    """

    step: float = 0.3

    def _first_log_steps(self, name: str, position: Position) -> Array:
        value = _own_value(self, name, position, jnp.floating)
        if value.ndim != 2 or value.shape[0] != value.shape[1]:
            raise ValueError(f"{name!r} must be a square matrix, not shape {value.shape}.")
        return _log_steps(self.step, (len(value) * (len(value) + 1) // 2,), value.dtype)

    def _propose(self, value: Array, at: Array, shift: Array, uniform: Array) -> _Move:
        size = len(value)
        row, column = (indices[at] for indices in jnp.tril_indices(size))
        stretch = row == column
        move = jnp.eye(size, dtype=value.dtype)
        move = move.at[row, column].set(jnp.where(stretch, jnp.exp(shift), shift))
        factor = jnp.matmul(jnp.linalg.cholesky(value), move, precision="highest")
        moved = jnp.matmul(factor, factor.T, precision="highest")
        return (moved + moved.T) / 2, jnp.where(stretch, 2 * (size - column) * shift, 0)


@dataclass(frozen=True, eq=False)
class Proposal(Block):
    """A Metropolis-Hastings move of your own, over any entries. Its name is only a label.

    Args:
        propose: `propose(key, position)` gives the entries to change, as a dict, and
            log q(old | new) - log q(new | old).
        repeats: the tries in each iteration.
    """

    propose: Callable[[RandomKey, Position], tuple[Position, Scalar]]
    _: KW_ONLY
    repeats: Count = 1

    def _update(self, point: Point, context: Context) -> Update:
        def move(at: Array, state: tuple[Point, Array]) -> tuple[Point, Array]:
            (old, total), keys = state, jax.random.split(jax.random.fold_in(context.key, at))
            changed, log_ratio = self.propose(keys[0], old.position)
            new = context.evaluate(old.position | changed)
            kept, chance = _decide(old, new, log_ratio, jax.random.uniform(keys[1]))
            return kept, total + chance

        nothing = jnp.zeros((), point.log_density.dtype)
        point, total = jax.lax.fori_loop(0, self.repeats, move, (point, nothing))
        return Update(point, None, total / self.repeats, jnp.int32(self.repeats))


@dataclass(frozen=True, eq=False)
class Conditional(Block):
    """An exact draw of this entry given the others, by `draw(key, position)`."""

    draw: Callable[[RandomKey, Position], Array]

    def _update(self, point: Point, context: Context) -> Update:
        value = self.draw(context.key, point.position).astype(point.position[context.name].dtype)
        point = context.evaluate(point.position | {context.name: value})
        return Update(point, None, jnp.ones_like(point.log_density), 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class LogConcave(Block):
    """An exact draw of each entry in context by `adaptive_rejection`, whose arguments these are.

    The log-density must be concave in each entry, given the rest.
    """

    scale: ArrayLike = 1.0
    lower: ArrayLike = -math.inf
    upper: ArrayLike = math.inf

    def _first_log_steps(self, name: str, position: Position) -> None:
        _own_value(self, name, position, jnp.floating)

    def _update(self, point: Point, context: Context) -> Update:
        def draw(at: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            value, evaluations = state

            def along(entry: Array) -> Array:
                moved = point.position | {context.name: _replace(value, at, entry)}
                return context.evaluate(moved).log_density

            key = jax.random.fold_in(context.key, at)
            entry, calls = adaptive_rejection(key, along, value.ravel()[at], **vars(self))
            return _replace(value, at, entry), evaluations + calls

        start = point.position[context.name]
        value, evaluations = jax.lax.fori_loop(0, start.size, draw, (start, jnp.int32(1)))
        point = context.evaluate(point.position | {context.name: value})
        return Update(point, None, jnp.ones_like(point.log_density), evaluations)
