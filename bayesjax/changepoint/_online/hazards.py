"""The default prior on partitions, as a mixture over constant odds of a change.

That prior gives k changes among n points the weight 2^-(k+1) / C(s + k, k), with s = n - (k + 1) m
for a smallest size m. As 1 / C(s + k, k) = (s + k + 1) ∫ p^k (1 - p)^s dp, the weight is
∫ λ^k g(p) dp with λ = p / (2 (1 - p)^m), where only g depends on n. So a filter can run once for
each λ of a fixed grid of rates, and mix them anew after every point.

The grid adds an error to the log evidence of under 0.001 for up to 1,000 clear changes among 10⁹
points, and of about 0.1 for 100,000 changes.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import log_expit

from bayesjax._math.numerics import polynomial, positive_log
from bayesjax._math.shapes import Count

RATES = 64
# Log odds of p from -32 to 16, closest together at common rates. Saved detectors rely on them.
_ANGLES, _STEP = np.linspace(np.arcsinh(-27 / 7), np.arcsinh(3), RATES, retstep=True)
LOGITS = 7 * np.sinh(_ANGLES) - 5
_LOG_P, _LOG_Q = log_expit(LOGITS), log_expit(-LOGITS)
_LOG_WIDTHS = _LOG_P + _LOG_Q + np.log(7 * np.cosh(_ANGLES) * _STEP)

_REACH = 4
_TO_COEFFICIENTS = np.linalg.inv(np.vander(np.arange(-_REACH, _REACH + 1.0), increasing=True))
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
# Past this curvature of the log posterior, in grid steps, a plain sum is off by more than 1e-4.
_TOO_NARROW = 2.0


def log_odds(min_size: Count) -> Array:
    """log λ at each rate."""
    return _LOG_P - math.log(2) - min_size * _LOG_Q


def _log_prior(size: Array, min_size: Count) -> Array:
    spare, stretch = size - min_size, 1 + (min_size - 1) * np.exp(_LOG_P)
    # Integrating by parts turns the k in s + k + 1 into the second term.
    factor = (spare + 1 + (min_size - 1) * np.exp(_LOG_Q) / stretch) / stretch
    return _LOG_WIDTHS + spare * _LOG_Q + positive_log(factor / 2)


def _resolve_peak(heights: Array) -> tuple[Array, Array]:
    """Integrate exp(the polynomial through `heights`), whose peak is near their middle.

    Gives the log integral, and weights that average anything smooth from its values on the grid.
    """
    terms = list(_TO_COEFFICIENTS @ heights)
    slopes = [power * term for power, term in enumerate(terms)][1:]
    bends = [-power * term for power, term in enumerate(slopes)][1:]
    peak = jnp.zeros(())
    for _ in range(4):
        bend = jnp.maximum(polynomial(peak, bends), _TOO_NARROW / 2)
        peak = jnp.clip(peak + polynomial(peak, slopes) / bend, -1, 1)
    nodes, top = peak + _NODES / jnp.sqrt(bend), polynomial(peak, terms)
    masses = _NODE_WEIGHTS * jnp.exp(polynomial(nodes, terms) - top + _NODES**2 / 2)
    moments = (
        masses @ jnp.stack([nodes**power for power in range(len(terms))], axis=1) / masses.sum()
    )
    return top + jnp.log(masses.sum() / jnp.sqrt(bend)), moments @ _TO_COEFFICIENTS


def mix(log_evidence: Array, size: Array, min_size: Count) -> tuple[Array, Array]:
    """The log evidence under the whole prior, and each rate's weight, from each rate's evidence.

    After k changes the posterior of log λ is about 1 / √k wide, soon narrower than any grid. Its
    logarithm stays smooth, so it is then interpolated, and some weights may be negative.
    """
    size = jnp.maximum(size, min_size)
    heights = log_evidence + _log_prior(size, min_size)
    top, best = heights.max(), jnp.argmax(heights)
    middle = jnp.clip(best, _REACH, RATES - 1 - _REACH)
    window = middle + jnp.arange(-_REACH, _REACH + 1)
    near = heights[window] - top
    narrow = (best == middle) & (near[_REACH - 1] + near[_REACH + 1] < -_TOO_NARROW)
    log_peak, shares = _resolve_peak(near)
    rise = jnp.where(narrow, log_peak, 0)
    weights = jnp.exp(heights - top - rise)
    place = jnp.arange(RATES) - window[0]
    inside = narrow & (place >= 0) & (place < len(window))
    weights = jnp.where(inside, shares[jnp.clip(place, 0, len(window) - 1)], weights)
    allowed = 1 - 0.5 ** (size // min_size).astype(float)  # the prior of the counts that fit
    return top + rise + jnp.log(weights.sum() / allowed), weights / weights.sum()
