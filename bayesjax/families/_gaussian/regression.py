"""A linear regression for each segment, with terms that may be common to them all."""

from collections import OrderedDict
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bayesjax._data.inputs import Inputs
from bayesjax._math.collinearity import standard_columns
from bayesjax._math.conjugate import NoisePrior
from bayesjax._math.marginals import Known, Marginal
from bayesjax._runtime.options import one_of, whole_number
from bayesjax.families._contract.closed_form import ClosedFormFamily
from bayesjax.families._contract.draws import (
    Law,
    Parameters,
    Scene,
    Stretch,
    numpyro_law,
)
from bayesjax.families._contract.family import family_class, static
from bayesjax.families._contract.folds import Fold
from bayesjax.families._contract.forecasts import StudentForecast
from bayesjax.families._contract.misfit import SegmentFit, residuals, seasonal_lag, shows_memory
from bayesjax.families._contract.model import Approximation
from bayesjax.families._contract.segments import DisjointSegments, ListedSegments
from bayesjax.families._contract.series import Description, Prepared, Series
from bayesjax.families._contract.settings import read_periods, settle
from bayesjax.families._gaussian.base import STREAM_MEAN_WEIGHT, in_units
from bayesjax.families._gaussian.design import Waves, seasonal_terms, standardise_regression, waves
from bayesjax.families._gaussian.least_squares import (
    POOLED_SHARE,
    Sums,
    combine,
    fit_fixed,
    gram_fold,
    log_marginal,
    regress,
    unconditioned,
)

_MOST_TERMS = 32
_TAKEN_NAMES = ("noise", "start", "end", "size")  # by the table of segments


def _column(term: str) -> str:
    return f"{term}_coefficient" if term in _TAKEN_NAMES else term


@family_class
class Regression(ClosedFormFamily):
    """y ~ N(intercept + covariates and seasonal terms × their coefficients, σ²).

    σ has `Normal`'s prior. The coefficients have Zellner's g-prior, N(mean, σ² / (mean_weight M)),
    where M is X'X / n for the segment's own terms plus 1e-4 times that of the whole series. So no
    term's units matter. Fixed coefficients have that last part alone, and are averaged over.

    Collinear or constant covariates are an error. In `segments`, the seasonal terms are `sin1_12`,
    `cos1_12` and so on, and a covariate called `start`, `end`, `size` or `noise` gets the suffix
    `_coefficient`. Gaps in the labels count as steps of a season. Daily data with only weekdays
    have 5 steps to a week, unless a period is 7 or at least 360.

    Args:
        period: the length of a season, or of several, in steps of the series: 12 for monthly data.
        harmonics: pairs of a sine and a cosine for each period. By default a period of up to 12
            has all of them, which is the same as a level for each step, and a longer one has 3.
        fixed: the terms that are the same in every segment: names of covariates (x0, x1, ... for
            an array's), "intercept", and "season" for all the seasonal terms.
        mean: one number, or one for the intercept, each covariate and each seasonal term;
            defaults to least squares on the whole series.
        mean_weight: the points that `mean` is worth; defaults to noise² over the mean square of
            what `mean` leaves.
        noise: a guess of σ; defaults to the median of fits to pieces of 16 points, or of 4 a
            term, and to at least 1e-4 of the whole fit's.
        noise_shape: half the points that `noise` is worth.
    """

    period: Sequence[float] | float | None = static(default=None)
    harmonics: int | None = static(default=None)
    fixed: Sequence[str] | str = static(default=())
    mean: Sequence[float] | float | None = None
    mean_weight: float | None = None
    noise: float | None = None
    noise_shape: float = 1.0
    _whitening: Float[Array, "terms+1 terms"] | None = None  # a stream's centre, above its matrix

    name = "regression"
    inputs = ("covariates",)
    scaled_settings = ("mean", "noise", "_whitening")
    centre_by_point = True
    default_min_size = 5
    shortest_piece = 8

    def __post_init__(self) -> None:
        settle(self, "mean", positive=False, shape="one number a column")
        settle(self, "mean_weight", "noise", "noise_shape")
        periods = read_periods(self.period)
        if self.harmonics is not None:
            whole_number("harmonics", self.harmonics, lowest=1, highest=_MOST_TERMS // 2)
            if not periods:
                raise ValueError("harmonics needs a period; give one, or leave harmonics out.")
        fixed = tuple(dict.fromkeys(map(str, np.atleast_1d(np.array(self.fixed, object)))))
        whitening = None if self._whitening is None else np.asarray(self._whitening)
        vars(self).update(period=periods, fixed=fixed, _whitening=whitening)

    @property
    def periods(self) -> tuple[float, ...]:
        return self.period or ()  # type: ignore[return-value]

    @property
    def _waves(self) -> Waves:
        return waves(self.periods, self.harmonics)

    @property
    def _fixed_terms(self) -> list[str]:
        seasons = list(self._waves) or ["season"]
        return [term for name in self.fixed for term in (seasons if name == "season" else [name])]

    @property
    def shared_size(self) -> int:
        return len(self._fixed_terms)

    @property
    def engines(self) -> tuple[str, ...]:
        return ("exact", "filter") if self.fixed else super().engines

    def working_size(self, columns: int) -> int:
        return (columns + len(self._waves) + 2) ** 2

    def require_inputs(self, inputs: Inputs) -> None:
        super().require_inputs(inputs)
        given, seasons = list(inputs.covariates or ()), self._waves
        if not 1 < (count := 1 + len(given) + len(seasons)) <= _MOST_TERMS:
            raise ValueError(
                f"The regression family takes at most {_MOST_TERMS} terms, not {count}; give fewer "
                "covariates or harmonics, and check that each row is one point."
                if count > 1
                else "The regression family needs covariates or a period; 'normal' needs neither."
            )
        if taken := set(given) & {"intercept", *seasons}:
            raise ValueError(f"The family has its own term {min(taken)!r}; drop that covariate.")
        for name in self.fixed:
            one_of("fixed term", name, ["intercept", *given, *["season"] * bool(seasons)])
        if self.shared_size == count:
            raise ValueError("Every term is fixed; let one change, such as the intercept.")
        if np.ndim(self.mean) and len(np.atleast_1d(self.mean)) != count:  # type: ignore[arg-type]
            raise ValueError(
                f"Regression(mean=...) needs one number for each of the {count} terms."
            )

    def _terms(self, series: Series) -> OrderedDict[str, Array]:
        terms = OrderedDict(intercept=series.values.__array_namespace__().ones_like(series.values))
        terms.update(series.inputs.covariates or {})
        return terms | seasonal_terms(series.times, self._waves)

    def require_analysable(self, series: Series) -> None:
        terms = self._terms(series)
        table = np.column_stack([series.values, *terms.values()])
        table = table[~np.isnan(table).any(axis=1), 1:]
        if len(table) <= len(terms):
            raise ValueError(
                f"A regression with {len(terms)} terms needs more complete points than that, not "
                f"{len(table)}; drop some terms, or give more data."
            )
        try:
            standard_columns(table, list(terms), has_level=True, tolerance=1e-7)
        except ValueError as error:
            if not any(repr(name) in str(error) for name in self._waves):
                raise
            raise ValueError(
                f"{error} If some steps of the season have no data, lower harmonics in "
                "Regression (--set harmonics=...); a week of working days has period=5."
            ) from None

    def prepare(self, series: Series) -> Prepared:
        data, _ = standardise_regression(self, series, self._terms(series), self._fixed_terms)
        if series.shared is None:
            return data
        (observed, rows), units, count = data.points, data.units, self.shared_size
        fixed = series.shared / jnp.sqrt(POOLED_SHARE * data.prior.weight)
        explained = rows[:, -1 - count : -1] @ fixed
        units = units._replace(
            coefficients=units.coefficients
            + units.noise * units.to_coefficients[:, -count:] @ fixed,
            to_coefficients=units.to_coefficients[:, :-count],
            baseline=units.baseline + units.noise * explained,
        )
        rows = jnp.column_stack([rows[:, : -1 - count], explained, rows[:, -1]])
        return data._replace(points=(observed, rows), units=units)

    def fold(self, points: tuple[Array, Array]) -> Fold:
        return gram_fold(points)

    def _changing(self, sums: Sums) -> int:
        return sums.gram.shape[-1] - 1 - bool(self.fixed)

    def count_term(self, prior: NoisePrior, counts: Array) -> Array:
        return prior.count_term(counts)

    def log_marginal(self, prior: NoisePrior, sums: Sums) -> Array:
        return log_marginal(prior, sums, self._changing(sums))

    def guess_shared(self, series: Series, segments: DisjointSegments) -> Approximation:
        data = self.prepare(series)
        sums = segments.reduce(data.points, gram_fold(data.points), lambda sums: sums)
        return fit_fixed(data.prior, sums, self.shared_size)

    def posterior(self, data: Prepared, sums: Sums, segments: ListedSegments) -> Description:
        prior, units, (observed, rows) = data.prior, data.units, data.points
        fitted = jax.vmap(lambda own: regress(prior, own, self._changing(own)))(sums)
        parameters: OrderedDict[str, Marginal] = OrderedDict()
        for name, origin, weights in zip(units.names, *units[1:3], strict=True):
            own = jax.vmap(combine, (None, 0, None))(prior, fitted, weights)
            own = in_units(own, origin, units.noise)
            parameters[_column(name)] = Known(own.loc) if name in self._fixed_terms else own
        parameters["noise"] = prior.noise(*fitted[:2], units.noise)
        by_point = jax.tree.map(lambda field: field[segments.owners(len(rows))], fitted)
        curve = jax.vmap(combine, (None, 0, 0))(prior, by_point, rows[:, : self._changing(sums)])
        baseline = jnp.where(observed, units.baseline, jnp.nan)
        return Description(parameters, in_units(curve, baseline, units.noise))

    def stream_defaults(self, series: Series) -> dict[str, Array]:
        settings = standardise_regression(self, series, self._terms(series), [], ridge=1)[1]
        return settings | {"mean_weight": jnp.asarray(STREAM_MEAN_WEIGHT)}

    def without_inputs(self, series: Series) -> np.ndarray:
        terms = np.column_stack(list(self._terms(series).values()))
        return np.asarray(series.values) - np.sum(terms * np.asarray(self.mean), axis=1)

    def as_regression(self, series: Series) -> tuple[np.ndarray, list[np.ndarray]]:
        return np.asarray(series.values), [*map(np.asarray, self._terms(series).values())][1:]

    def beyond_prior(self, values: np.ndarray) -> np.ndarray:
        return np.abs(values) * np.sqrt(self.mean_weight or 1) > 10 * (self.noise or 1)

    def forecast(self, data: Prepared, sums: Sums) -> StudentForecast:
        prior, units = data.prior, data.units
        fitted = regress(prior, sums, self._changing(sums))
        standard = combine(prior, fitted, data.points[1][-1, :-1], noise=1)
        return StudentForecast(*in_units(standard, units.baseline[-1], units.noise))

    def misfit(self, fits: list[SegmentFit]) -> list[str]:
        parts = [(fit.values[:, 0], fit.times, fit.inputs) for fit in fits]
        y, times, inputs = jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)
        terms = np.column_stack(list(self._terms(Series.of(y, times, inputs)).values()))
        seen = ~np.isnan(y)
        terms = standard_columns(terms[seen], [], has_level=True, tolerance=0).apply(terms)
        pooled = y - terms @ np.linalg.lstsq(terms[seen], y[seen])[0]
        own = [fit._replace(values=fit.values - fit.centre) for fit in fits]
        left = residuals(own, detrend=False)
        noises = np.array([fit.parameters["noise"] for fit in fits])
        if (
            0 < 2 * left.counts @ left.sizes[:, 0] < left.counts @ noises
            and left.counts.min() > 4 * terms.shape[1]
        ):
            return [
                "The prior holds the fitted noise far above the residuals' scatter, so small "
                "changes may be missed and intervals are wide; set Regression(noise=...) lower."
            ]
        brief = left.counts < 2 * self.default_min_size
        if np.any(brief & (noises > 2 * np.median(np.repeat(noises, left.counts)))):
            return [
                "A short segment is far noisier than the rest, so it may only hold an outlier; if "
                "it does, replace that value with NaN."
            ]
        if lag := seasonal_lag(left):
            return [
                f"The residuals repeat every {lag} points, and a season that is left out can hide "
                f"changes or pass for them; give period={lag}, or more harmonics."
            ]
        if not shows_memory(pooled[:, None], left):
            return []
        return [
            "Neighbouring residuals are correlated, which this family can mistake for changes; add "
            "the missing term, or the lagged values as a covariate."
        ]

    def draw_parameters(self, data: Prepared, stretch: Stretch) -> Parameters:
        units, rows = data.units, jnp.where(stretch.inside[:, None], data.points[1], 0)
        sums = Sums(stretch.inside.sum(), rows.T @ rows)
        fitted = (regress if stretch.given else unconditioned)(
            data.prior, sums, self._changing(sums)
        )
        noise, whitened = data.prior.draw(stretch.key, *fitted)
        found = units.coefficients + units.noise * units.to_coefficients @ whitened
        return dict(zip(map(_column, units.names), found, strict=True), noise=units.noise * noise)

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        terms = self._terms(scene.series)
        mean = sum(parameters[_column(name)] * term for name, term in terms.items())
        return numpyro_law("Normal", mean, parameters["noise"])
