"""Maximum likelihood, to compare a posterior with."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import optimize

from bayesjax._output.notebook import NotebookDisplay
from bayesjax._output.plain import versioned
from bayesjax._runtime.warnings import warn
from bayesjax.distributions import gev_logpdf, gpd_logpdf
from bayesjax.extremes._core.model import Model, in_user_units
from bayesjax.extremes._result.return_levels import Forecaster, level_draws, period_index

_STEP = 1e-5


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MaximumLikelihood(NotebookDisplay):
    """The maximum-likelihood fit of a posterior's model. No prior enters it."""

    estimates: pd.DataFrame
    """Each parameter's `estimate`, and its standard error `se` from the observed information."""
    log_likelihood: float
    """In the data's units. For peaks, that of their sizes alone."""
    _forecaster: Forecaster

    def return_level(self, periods: Any, *, at: Any = None) -> pd.Series:
        """The estimated level for each period in years; the arguments are as for a fit."""
        years, yearly = self._forecaster.periods(periods), self._forecaster.predictive(1, at)
        levels = [level_draws(yearly, period)[0] for period in years]
        return pd.Series(levels, period_index(years), name="maximum_likelihood")

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `json.dumps` accepts, with a `format_version`."""
        estimates = self.estimates.to_dict("index")
        return versioned({"estimates": estimates, "log_likelihood": self.log_likelihood})

    def __repr__(self) -> str:
        table = self.estimates.to_string(float_format="{:.6g}".format, index_names=False)
        return f"Maximum likelihood: log-likelihood {self.log_likelihood:.3f}\n{table}"


def _log_likelihood(model: Model, theta: Array) -> Array:
    """Unlike the model's own, this has accurate derivatives at a shape of 0."""
    shift, stretch = model.effects(theta[3:], model.design)
    logpdf = gpd_logpdf if model.layout.pareto else gev_logpdf
    terms = logpdf(model.z, theta[0] + shift, jnp.exp(theta[1] + stretch), theta[2])
    return jnp.where(model.observed, terms, 0).sum()


@jax.jit
def _derivatives(model: Model, theta: Array) -> tuple[Array, Array, Array]:
    def gradient(at: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(lambda x: -_log_likelihood(model, x))(at)
        return slope, (value, slope)

    curvature, (value, slope) = jax.jacfwd(gradient, has_aux=True)(theta)
    return value, slope, curvature


def maximise(model: Model, posterior: Forecaster) -> MaximumLikelihood:
    """Climb from the posterior's draw nearest its mean, which is inside the support."""
    fixed, layout = int(model.layout.pareto), model.layout
    plain = dataclasses.replace(model, prior={})  # every prior shares one compilation

    def full(free: np.ndarray) -> np.ndarray:
        return np.concatenate([np.zeros((fixed, *free.shape[1:])), free])

    def evaluate(free: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        with jax.enable_x64(True):
            value, slope, curvature = jax.device_get(_derivatives(plain, full(free)))
        # Below -1 the likelihood has no bound.
        value = value if free[2 - fixed] > -1 else np.inf
        return value, slope[fixed:], curvature[fixed:, fixed:]

    draws = posterior.theta[fixed:, posterior.weights > 0]
    gaps = (draws.T - posterior.theta[fixed:] @ posterior.weights) / (draws.std(axis=1) + 1e-300)
    distance = (gaps**2).sum(axis=1) + 1e6 * (draws[2 - fixed] <= -1)
    with np.errstate(all="ignore"):
        best = optimize.minimize(
            lambda free: evaluate(free)[:2],
            draws[:, np.argmin(distance)],
            method="trust-ncg",
            jac=True,
            hess=lambda free: evaluate(free)[2],
            options={"gtol": 1e-8, "initial_trust_radius": 0.1, "maxiter": 300},
        ).x
    value, slope, curvature = evaluate(best)
    is_peak = np.isfinite(value + curvature.sum()) and np.linalg.eigvalsh(curvature)[0] > 0
    if not is_peak or slope @ np.linalg.solve(curvature, slope) > 1e-8:
        raise ValueError(
            f"The likelihood has no maximum: it still rises at a shape of {best[2 - fixed]:.3g}, "
            "as it can with few values or a sharp upper end; use the posterior."
        )
    if best[2 - fixed] < -0.5:
        warn("The shape is below -0.5, where standard errors do not hold; use the posterior.")

    # Standard errors pass through the change of units, whose centre must not swamp the steps.
    units, steps = model.units._replace(centre=0 * model.units.centre), _STEP * np.eye(len(best))
    ahead, behind = (in_user_units(full(best[:, None] + s), units, layout) for s in (steps, -steps))
    root = (ahead - behind)[fixed:] / (2 * _STEP) @ np.linalg.cholesky(np.linalg.inv(curvature))
    columns = {
        "estimate": in_user_units(full(best), model.units, layout)[fixed:],
        "se": np.hypot.reduce(root, axis=1),
    }
    estimates = pd.DataFrame(columns, pd.Index(layout.names, name="parameter"))
    record = posterior.record
    if record.peaks is not None:
        estimates.loc["rate"] = record.per_year, record.per_year / np.sqrt(len(record.series))
    return MaximumLikelihood(
        estimates=estimates,
        log_likelihood=float(-value - len(record.series) * np.log(abs(model.units.unit))),
        _forecaster=Forecaster(
            record, model.units, full(best)[:, None], np.ones(1), record.per_year
        ),
    )
