"""What `Custom` makes when it is given a closed form."""

import functools
import inspect
from collections import OrderedDict
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._data.inputs import Inputs
from bayesjax._math.shapes import RandomKey, Tree
from bayesjax._runtime.padding import pad, padded_size
from bayesjax.families._contract.closed_form import ClosedFormFamily
from bayesjax.families._contract.family import family_class
from bayesjax.families._contract.folds import Fold, sum_fold
from bayesjax.families._contract.misfit import SegmentFit
from bayesjax.families._contract.segments import ListedSegments
from bayesjax.families._contract.series import Description, Prepared, Series
from bayesjax.families._integrated.custom import MAX_PARAMETERS, Custom, called
from bayesjax.families._integrated.densities import free_size

_NORMALISED_WITHIN = 1e-6


@family_class
class ClosedCustom(ClosedFormFamily, Custom):
    """Its points are those of `Custom`, and then the statistics, the first of them the count."""

    adapts_nodes = conjugate = False
    max_points = ClosedFormFamily.max_points
    support = "points whose statistics, and whose log_evidence alone, are finite"

    def __post_init__(self) -> None:
        for name in ("statistics", "log_evidence"):
            if not callable(function := getattr(self, name)):
                raise TypeError(
                    f"A closed form needs two functions, statistics and log_evidence, but {name} "
                    f"is {function!r}."
                )
            object.__setattr__(self, name, functools.partial(function))
        if self.log_density is not None or self.priors is not None:
            Custom.__post_init__(self)

    @property
    def engines(self) -> tuple[str, ...]:
        sampled = self.priors and not any(prior.shape() for prior in self.priors.values())
        return super().engines if sampled else ("exact", "filter", "stream")

    @property
    def draws_parameters(self) -> bool:
        """The parameters are still integrated numerically, which only a few can be."""
        return 0 < sum(map(free_size, (self.priors or {}).values())) <= MAX_PARAMETERS

    def working_size(self, columns: int) -> int:
        return (columns + 2) ** 2

    def _statistics(self, x: Array) -> Tree:
        found = called("statistics", "a point", self.statistics, x)
        return jax.tree.map(lambda part: jnp.asarray(part, x.dtype), found)

    def _log_evidence(self, totals: Tree) -> Array:
        assert self.log_evidence is not None
        parameters = inspect.signature(self.log_evidence).parameters
        several = sum(each.default is each.empty for each in parameters.values()) > 1
        if isinstance(totals, Mapping) and (several or set(totals) <= set(parameters)):
            value = called("log_evidence", "the totals by name", self.log_evidence, **totals)
        else:
            arguments = totals if several else [totals]
            value = called("log_evidence", "the totals", self.log_evidence, *arguments)
        if jnp.size(value) != 1:
            raise ValueError(f"log_evidence must give one number, not shape {jnp.shape(value)}.")
        return jnp.asarray(value, jnp.result_type(*jax.tree.leaves(totals))).reshape(())

    def prepare(self, series: Series) -> Prepared:
        observed, values = Custom.prepare(self, series).points
        values = jnp.where(observed.any(), values, 1)
        by_point = jax.vmap(self._statistics)(values)
        masked = jax.vmap(lambda seen, part: jnp.where(seen, part, 0))
        leaves = [masked(observed, part) for part in jax.tree.leaves(by_point)]
        layout = jax.tree.map(lambda part: jnp.zeros_like(part[0]), by_point)
        points = (observed, values, (observed.astype(values.dtype), *leaves))
        return Prepared(points, layout, None, jnp.zeros(len(values), values.dtype), series.length)

    def fold(self, points: Tree) -> Fold:
        sums = sum_fold(points[2])
        return sums._replace(add=lambda totals, point: sums.add(totals, point[2]))

    def log_marginal(self, prior: Tree, statistics: Tree) -> Array:
        count, *totals = statistics
        value = self._log_evidence(jax.tree.unflatten(jax.tree.structure(prior), totals))
        return jnp.where(count > 0, value, 0)

    def cancelled(self, data: Prepared) -> Array:
        """How far the whole series' evidence moves with the last digits of its totals."""
        totals = tuple(part.sum(axis=0) for part in data.points[2])
        slopes = jax.grad(functools.partial(self.log_marginal, data.prior))(totals)
        terms = [jnp.nan_to_num(abs(x * slope)) for x, slope in zip(totals, slopes, strict=True)]
        return sum(map(jnp.sum, terms), jnp.zeros(()))

    @jax.jit
    def _alone(self, values: Array) -> tuple[Array, Array]:
        """Each point's log evidence, or NaN if a statistic is not finite; and that of no points."""
        by_point = jax.vmap(self._statistics)(values)
        parts = jax.tree.leaves(by_point)
        faults = sum(0 * part.reshape(len(values), -1).sum(axis=1) for part in parts)
        nothing = jax.tree.map(lambda part: jnp.zeros_like(part[0]), by_point)
        return jax.vmap(self._log_evidence)(by_point) + faults, self._log_evidence(nothing)

    def _on_host(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        with jax.enable_x64(True):
            alone, nothing = self._alone(pad(values, padded_size(len(values))))
        return np.asarray(alone)[: len(values)], float(nothing)

    def unsupported(self, values: Array, inputs: Inputs) -> Array:
        alone = (self._on_host if isinstance(values, np.ndarray) else self._alone)(values)[0]
        complete = (values == values).reshape(len(values), -1).all(axis=1)
        return ((values == values).T & complete & ~(abs(alone) < np.inf)).T

    def impossible_rows(self, values: np.ndarray) -> np.ndarray:
        return np.array([], dtype=int)

    def posterior(self, data: Prepared, statistics: Tree, segments: ListedSegments) -> Description:
        return Description(OrderedDict(), None)

    def describe(self, data: Prepared, segments: ListedSegments, key: RandomKey) -> Description:
        kind = Custom if self.draws_parameters else ClosedFormFamily
        return kind.describe(self, data, segments, key)

    def remarks(self, fits: list[SegmentFit]) -> list[str]:
        too_many = bool(self.priors) and not self.draws_parameters
        return [f"Over {MAX_PARAMETERS} free parameters are too many to estimate."] * too_many

    def misfit(self, fits: list[SegmentFit]) -> list[str]:
        point = fits[0].values[:1]
        nothing = self._on_host(point[:, 0] if point.shape[1] == 1 else point)[1]
        found = super().misfit(fits)
        if _NORMALISED_WITHIN < abs(nothing) < np.inf:
            found.append(
                f"log_evidence is {nothing:.3g} for totals of zero, and not 0, so the probability "
                "of each number of changes is off; include the prior's normalising constant."
            )
        return found
