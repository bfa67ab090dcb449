"""A Weibull fit to a whole series, or to each side of known changes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from bayesjax._math.mixtures import interval_probs
from bayesjax._output.notebook import NotebookDisplay
from bayesjax._output.numbers import (
    percent_text,
)
from bayesjax._output.plain import attributes, versioned
from bayesjax._runtime.options import one_of, probability, random_seed, whole_number
from bayesjax._runtime.progress import progress
from bayesjax._runtime.warnings import warn
from bayesjax.changepoint._input import LabelledSeries, as_series, check_values, read_series
from bayesjax.changepoint._mcmc.driver import sampler_settings
from bayesjax.changepoint._mcmc.weibull import gibbs
from bayesjax.families import Weibull
from bayesjax.samplers import Diagnostics, StepInfo, diagnose
from bayesjax.samplers._datatree import as_datatree

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POWERS = {"1/a": 0.0, "1/(ab)": -1.0}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WeibullFit(NotebookDisplay):
    """Maximum-likelihood and Bayesian estimates, side by side. Print it for a summary."""

    estimates: pd.DataFrame
    """By segment and parameter: `mle`, then the draws' `mean`, `median`, `lower` and `upper`.

    The scale's posterior mean is strictly infinite, so its draws' mean never settles; in a short
    segment that shows. Prefer its median.
    """
    segments: pd.DataFrame
    """Each segment's first and last label, `size`, and maximised `log_likelihood`."""
    diagnostics: Diagnostics
    """Of the Gibbs sampler."""
    prior: str
    """As given: "1/a" or "1/(ab)". Neither is proper."""
    level: float
    """The probability inside every interval."""
    _series: LabelledSeries
    _draws: dict[str, np.ndarray]
    _info: StepInfo

    def plot(self, *, figure: "Figure | None" = None, axes: Any = None) -> "Figure":
        """Each segment's values, with its two fitted densities. `axes` is one a segment."""
        from bayesjax.plots._weibull import plot_densities

        return plot_densities(self, figure, axes)

    def to_datatree(self) -> Any:
        """The draws as an xarray DataTree that ArviZ reads; it needs the extra `arviz`."""
        dims = {name: ["segment"] for name in self._draws}
        return as_datatree(self._draws, self._info, dims=dims, observed=self._series.values)

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values that `json.dumps` accepts, with a `format_version`."""
        tables = {"estimates": self.estimates.reset_index(), "segments": self.segments}
        health = {"diagnostics": self.diagnostics.to_dict()}
        return versioned(attributes(self, "prior", "level") | tables | health)

    def __repr__(self) -> str:
        return "\n\n".join(
            [
                f"Weibull fit to {self._series.names[0]}, with the prior {self.prior} and "
                f"{percent_text(self.level)} intervals",
                self.segments.to_string(float_format="{:.4f}".format),
                self.estimates.to_string(float_format="{:.5g}".format),
                "\n".join([f"Gibbs sampler: {self.diagnostics}", *self.diagnostics.problems]),
            ]
        )


def _edges(changepoints: Any, series: LabelledSeries) -> np.ndarray:
    if not isinstance(changepoints, Iterable):
        raise TypeError(f"changepoints must be a list like [11], not {changepoints!r}.")
    length = len(series.values)
    places = [
        whole_number("A change point (a position, not a label)", at, lowest=1, highest=length - 1)
        for at in changepoints
    ]
    edges = np.array([0, *places, length])
    if places != sorted(set(places)):
        raise ValueError(f"changepoints must rise, not {places}.")
    for start, part in zip(edges[:-1], np.split(series.values, places), strict=True):
        if len(np.unique(np.log(part[~np.isnan(part)]))) < 2:
            raise ValueError(
                f"The segment from {series.place(start)} needs at least two different values; "
                "with fewer there is no maximum likelihood, and the posterior is improper."
            )
    return edges


def fit_weibull(
    y: Any,
    *,
    changepoints: Iterable[int] = (),
    prior: str = "1/a",
    level: float = 0.95,
    chains: int = 4,
    warmup: int = 1000,
    draws: int = 5000,
    seed: int = 0,
) -> WeibullFit:
    """Fit a Weibull shape b and scale a by Newton-Raphson and by Gibbs sampling.

    Args:
        y: positive numbers in a list, array or Series. NaN is a missing value.
        changepoints: known changes, such as those of `detect`; each segment gets its own fit.
        prior: "1/a", as in Park and Lee, or "1/(ab)". Neither is proper, so neither can compare
            numbers of changes.
        level, chains, warmup, draws, seed: as for `detect`.

    >>> import bayesjax as bj
    >>> fit = bj.fit_weibull(bj.datasets.load("oil_disruptions_reconstructed"))
    >>> fit.estimates["mle"].round(4).tolist()
    [1.1897, 1.362]
    """
    power, level = _POWERS[one_of("prior", prior, _POWERS)], probability("level", level)
    settings = sampler_settings("gibbs", chains, warmup, draws)
    assert settings is not None
    series = read_series(y, Weibull())
    if len(series.values) < 2:
        raise ValueError(f"A Weibull fit needs at least 2 points, not {len(series.values)}.")
    check_values(series, Weibull())
    edges = _edges(changepoints, series)

    log_y = np.log(as_series(series).padded().values)
    owners = np.searchsorted(edges[1:], np.arange(len(log_y)), side="right")
    masks = (owners == np.arange(len(edges) - 1)[:, None]) & ~np.isnan(log_y)
    with jax.enable_x64(True), progress("Sampling"):
        arguments = jax.random.key(random_seed(seed)), np.nan_to_num(log_y), masks, power
        run, fits = jax.device_get(
            gibbs(*arguments, chains=settings.chains, lengths=settings.lengths)
        )

    shapes, log_scales = np.moveaxis(run.draws["gibbs"], -1, 0)
    rows = {}
    with np.errstate(over="ignore", invalid="ignore"):
        drawn = {"shape": shapes, "scale": np.exp(log_scales)}
        for segment in range(len(masks)):
            for (name, values), likeliest in zip(drawn.items(), fits, strict=False):
                own = values[..., segment]
                quantiles = np.quantile(own, interval_probs(level))
                rows[segment, name] = [likeliest[segment], own.mean(), *quantiles]
    estimates = pd.DataFrame(
        list(rows.values()),
        pd.MultiIndex.from_tuples(rows, names=["segment", "parameter"]),
        ["mle", "mean", "median", "lower", "upper"],
    )
    segments = {
        "start": series.index[edges[:-1]],
        "end": series.index[edges[1:] - 1],
        "size": np.diff(edges),
        "log_likelihood": fits[2],
    }
    diagnostics = diagnose(drawn, run.info)
    warn(*diagnostics.problems)
    return WeibullFit(
        estimates=estimates,
        segments=pd.DataFrame(segments).rename_axis("segment"),
        diagnostics=diagnostics,
        prior=prior,
        level=level,
        _series=series._replace(values=series.values.copy()),
        _draws=drawn,
        _info=run.info,
    )
