"""Running the structural model from the host, with what series of the same times can share."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from bayesjax._runtime.compiling import SizedJit
from bayesjax._runtime.devices import chosen_device, latency_bound, usable_devices
from bayesjax._runtime.loops import fused_jit
from bayesjax._runtime.threads import cores
from bayesjax.trend._core.structural import kalman, model, priors, screening
from bayesjax.trend._core.structural.dynamics import TREND, Dynamics, Terms

# The fewest points and terms that are compiled for. Single fits pad more, to compile less often.
_SMALLEST = {True: (64, 0), False: (128, 12)}
_BRIEF_GAINS = 2**18  # points × states²
_LARGE_STATE = 80


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Optimising takes as long as hundreds of runs, so the caller says whether to."""
    quick, fused = SizedJit(function), fused_jit(function)

    def call(*arguments: Any, brief: bool) -> Any:
        with jax.enable_x64(True):
            return quick(*arguments, brief=True) if brief else fused(*arguments)

    return call


_gains, _screen = _compiled(kalman.gains), _compiled(screening.screen)
_posterior, _history = _compiled(model.posterior), _compiled(model.history)
_joined, _leave_one_out = _compiled(model.joined), _compiled(model.leave_one_out)


def _padded(array: np.ndarray, size: int) -> np.ndarray:
    return np.concatenate([array, np.zeros((size - len(array), *array.shape[1:]))])


class Fitted(NamedTuple):
    screened: screening.Screened
    posterior: model.Posterior


class Engine:
    """For one set of times and terms. `periods` and `harmonics` are 0 for a term of no season."""

    def __init__(
        self,
        steps: np.ndarray,
        terms: np.ndarray,
        periods: np.ndarray,
        harmonics: np.ndarray,
        *,
        many: bool,
    ) -> None:
        self._size = max(_SMALLEST[many][0], 1 << (len(steps) - 1).bit_length())
        width, self._states = max(_SMALLEST[many][1], len(periods)), TREND + len(periods)
        states, terms = TREND + width, _padded(terms.T, width).T
        self._brief = not many
        self._brief_gains = not many and self._size * states**2 <= _BRIEF_GAINS
        self.df = float(len(steps) - 1 - np.sum(periods == 0))
        pace = float(min(periods[periods > 0], default=1))
        few = states > _LARGE_STATE
        self.nodes = priors.trend_nodes(pace, few=few)
        self.options = priors.season_options(periods, harmonics)
        self._options = Terms(*(_padded(part, width) for part in self.options))
        gaps = np.diff(steps, prepend=steps[0])
        rows = kalman.Rows(
            _padded(gaps, self._size), _padded(terms, self._size), np.int32(len(gaps))
        )
        with jax.enable_x64(True), latency_bound():
            self._rows, self._nodes = jax.device_put((rows, self.nodes))
        count, probes = self.options.variance.shape[1], priors.probe_nodes(pace, few=few)
        self._probe_prior = np.zeros((count, len(probes.noise)))
        self._probes = _gains(
            Dynamics(*(np.tile(part, count) for part in probes)),
            Terms(*(np.repeat(part, len(probes.noise), axis=1) for part in self._options)),
            self._rows,
            brief=self._brief_gains,
        )
        self._by_option: dict[int, kalman.Gains] = {}
        self._by_pair: dict[tuple[int, ...], kalman.Gains] = {}

    def _pair(self, screened: screening.Screened) -> kalman.Gains:
        options = tuple(np.asarray(screened.options).tolist())
        for option in set(options) - set(self._by_option):
            chosen = np.full(len(self.nodes.reset), option)
            terms = Terms(*(part[:, chosen] for part in self._options))
            self._by_option[option] = _gains(
                self.nodes.dynamics, terms, self._rows, brief=self._brief_gains
            )
        if options not in self._by_pair:
            pair = (self._by_option[option] for option in options)
            self._by_pair[options] = _joined(*pair, brief=True)
        return self._by_pair[options]

    def fit(self, y: np.ndarray, noise: np.ndarray) -> Fitted:
        """A prior on the noise is in the values' units, and so rules out their logarithms."""
        inputs = (self._probe_prior, self._rows, _padded(y, self._size), self.df, not noise[1])
        screened = _screen(self._probes, *inputs, brief=self._brief)
        given = (self._rows, screened, self._nodes, self.df, noise)
        posterior = _posterior(self._pair(screened), *given, brief=self._brief)
        screened, posterior = jax.tree.map(np.asarray, (screened, posterior))
        real = slice(self._states)
        state, cov = posterior.state[real], posterior.cov[real, real]
        return Fitted(screened, posterior._replace(state=state, cov=cov))

    def history(self, fitted: Fitted) -> model.History:
        screened, posterior = fitted
        values = screened.scales.values[:, posterior.model // len(self.nodes.reset)]
        particles = (posterior.model, posterior.errors, posterior.shocks)
        found = _history(self._pair(screened), self._rows, values, *particles, brief=True)
        return jax.tree.map(np.asarray, found)

    def leave_one_out(self, fitted: Fitted) -> tuple[np.ndarray, np.ndarray]:
        """Each particle's mean of each value given the others, and its variance over σ²."""
        screened, posterior = fitted
        values = screened.scales.values[:, posterior.model // len(self.nodes.reset)]
        particles = (posterior.model, posterior.errors, posterior.shocks)
        misses, variances = _leave_one_out(self._pair(screened), self._rows, *particles, brief=True)
        return values - np.asarray(misses), np.asarray(variances)


Engines = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], Engine]
ONE_ENGINE: Engines = functools.partial(Engine, many=False)


def shared_engines(*, many: bool) -> Engines:
    """Gives each device the same engine for the same times and terms, while it is a recent one."""

    @functools.lru_cache(2 * max(cores(), 2 * len(usable_devices())))
    def cached(device: Any, *arrays: tuple[bytes, tuple[int, ...]]) -> Engine:
        return Engine(*(np.frombuffer(data).reshape(shape) for data, shape in arrays), many=many)

    return lambda *arrays: cached(chosen_device(), *((x.tobytes(), x.shape) for x in arrays))
