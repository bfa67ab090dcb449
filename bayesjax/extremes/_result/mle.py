"""Maximum likelihood, to compare a posterior with."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array
from scipy import optimize

from bayesjax._output.notebook import NotebookDisplay
from bayesjax._output.plain import versioned
from bayesjax._runtime.warnings import warn
from bayesjax.extremes._core.model import Model, in_user_units
from bayesjax.extremes._result.conditions import (
    by_condition,
    condition_table,
    each_condition,
    number_index,
)
from bayesjax.extremes._result.frequency import likeliest_frequency
from bayesjax.extremes._result.return_levels import Forecaster, level_draws, read_periods

_STEP = 1e-5


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MaximumLikelihood(NotebookDisplay):
    """The maximum-likelihood fit of a posterior's model. No prior enters it."""

    estimates: pd.DataFrame
    """Each parameter's `estimate`, and its standard error `se` from the observed information."""
    log_likelihood: float
    """In the data's units. For peaks, that of their sizes, plus what a varying rate gains."""
    _forecaster: Forecaster

    def return_level(
        self, periods: Any, *, at: Any = None, mean_recurrence: bool = False
    ) -> pd.Series:
        """The estimated level for each period in years; the arguments are as for a fit."""
        years, forecaster = read_periods(periods, mean_recurrence), self._forecaster
        conditions, index = (
            condition_table(forecaster.conditions(at)),
            number_index(years, "period"),
        )

        def levels(one: Any) -> pd.Series:
            found = [
                level_draws(*span)[0] for span in forecaster.spans(years, one, mean_recurrence)
            ]
            return pd.Series(found, index, name="maximum_likelihood")

        return by_condition(conditions, [levels(one) for one in each_condition(conditions)])

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `json.dumps` accepts, with a `format_version`."""
        estimates = self.estimates.to_dict("index")
        return versioned({"estimates": estimates, "log_likelihood": self.log_likelihood})

    def __repr__(self) -> str:
        table = self.estimates.to_string(float_format="{:.6g}".format, index_names=False)
        return f"Maximum likelihood: log-likelihood {self.log_likelihood:.3f}\n{table}"


@jax.jit
def _derivatives(model: Model, theta: Array) -> tuple[Array, Array, Array]:
    def gradient(at: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(lambda x: -model.pointwise(x).sum())(at)
        return slope, (value, slope)

    curvature, (value, slope) = jax.jacfwd(gradient, has_aux=True)(theta)
    return value, slope, curvature


def maximise(model: Model, posterior: Forecaster) -> MaximumLikelihood:
    """Climb from the posterior's draw nearest its mean, which is inside the support."""
    layout, rows = model.layout, model.layout.free
    # Every prior shares one compilation.
    plain = dataclasses.replace(model, prior={}, layout=layout._replace(fixed_shape=False))

    def full(free: np.ndarray) -> np.ndarray:
        return layout.with_fixed(free, posterior.theta[2, 0])

    def evaluate(free: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        with jax.enable_x64(True):
            value, slope, curvature = jax.device_get(_derivatives(plain, full(free)))
        # Below -1 the likelihood has no bound.
        return value if full(free)[2] > -1 else np.inf, slope[rows], curvature[np.ix_(rows, rows)]

    possible = posterior.theta[:, posterior.weights > 0]
    draws = possible[rows]
    gaps = (draws.T - posterior.theta[rows] @ posterior.weights) / (draws.std(axis=1) + 1e-300)
    distance = (gaps**2).sum(axis=1) + 1e6 * (possible[2] <= -1)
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
            f"The likelihood has no maximum: it still rises at a shape of {full(best)[2]:.3g}, "
            "as it can with few values or a sharp upper end; use the posterior."
        )
    if full(best)[2] < -0.5:
        warn("The shape is below -0.5, where standard errors do not hold; use the posterior.")

    # Standard errors pass through the change of units, whose centre must not swamp the steps.
    units = model.units._replace(centre=model.units.centre * layout.fixed_dispersion)
    steps = _STEP * np.eye(len(best))
    ahead, behind = (in_user_units(full(best[:, None] + s), units, layout) for s in (steps, -steps))
    root = (ahead - behind)[rows] / (2 * _STEP) @ np.linalg.cholesky(np.linalg.inv(curvature))
    record = posterior.record
    frequency, errors = likeliest_frequency(record)
    others = {name: row.item() for name, row in frequency.parameters(record).items()}
    columns = {
        "estimate": [*in_user_units(full(best), model.units, layout)[rows], *others.values()],
        "se": [*np.hypot.reduce(root, axis=1), *errors],
    }
    return MaximumLikelihood(
        estimates=pd.DataFrame(columns, pd.Index([*layout.names, *others], name="parameter")),
        log_likelihood=float(frequency.log_evidence - value + record.log_jacobian(units.unit)),
        _forecaster=Forecaster(record, model.units, full(best)[:, None], np.ones(1), frequency),
    )
