"""The entry point for one series."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from bayesjax._options import one_of, probability, random_seed
from bayesjax._warnings import warn
from bayesjax.changepoint._configurations import Configurations
from bayesjax.changepoint._driver import Job, Rows, pad, padded_size, require_feasible, solve_rows
from bayesjax.changepoint._input import check_values, explain_failure, read_series
from bayesjax.changepoint._prior import partition_prior
from bayesjax.changepoint._result import ChangepointPosterior
from bayesjax.changepoint._segment_summary import summarise_segments
from bayesjax.families import Family
from bayesjax.families._registry import resolve_family

METHODS = ("auto", "exact")


def detect(
    y: Any,
    family: str | Family = "trend",
    *,
    changes: int | range | None = None,
    min_size: int | None = None,
    times: Any = None,
    level: float = 0.95,
    method: str = "auto",
    seed: int = 0,
) -> ChangepointPosterior:
    """The posterior over the number and the places of changes in one series.

    A change point c means that y[:c] and y[c:] are different segments.

    Args:
        y: a list, array, Series or DataFrame, one row a time. NaN is a missing value.
        family: the model of one segment: a name, or an object from `bayesjax.families`.
        changes: a count, or a range of equally likely counts. By default any count is allowed,
            each half as likely as the one before. Given the count, placements are equally likely.
        min_size: the fewest positions in a segment; each family has a default.
        times: labels for the points, in place of the index of `y`.
        level: the probability inside every interval.
        method: "auto" or "exact", which are the same.
        seed: places the nodes of families that are integrated numerically.

    Raises:
        ValueError, TypeError: naming the value or option that cannot be used.

    >>> import bayesjax as bj
    >>> bj.detect(bj.datasets.load("nile")).labels.tolist()
    [1899]
    """
    family = resolve_family(family)
    prior = partition_prior(changes, min_size, family)
    level, seed = probability("level", level), random_seed(seed)
    one_of("method", method, METHODS)
    series = read_series(y, family, times)
    require_feasible(family, prior, series.values.shape)
    check_values(series, family)

    length = len(series.values)
    size = padded_size(length)
    row = Rows(pad(series.values, size)[None], pad(series.times, size), np.array(length))
    (finished,) = solve_rows(Job(family, prior, "float64", seed), row)
    _, solution, lattice = jax.tree.map(lambda part: part[0], finished)
    if not np.isfinite(solution.log_evidence):
        with jax.enable_x64(True):
            raise ValueError(explain_failure(series, family))

    changepoints = solution.changepoints[solution.changepoints > 0].astype(np.int64)
    configurations = Configurations(lattice)
    summary = summarise_segments(family, series, changepoints, level, seed)
    messages = family.misfit(summary.fits)
    if solution.integration_error > family.tolerance:
        messages.insert(0, rough_integration_message(family, solution.integration_error))
    if not all(fit.observed.any() for fit in summary.fits):
        messages.append(
            "A segment of the best configuration holds only missing values, so its place and "
            "parameters come from the prior; allow fewer changes, or drop the gap."
        )
    for message in messages:
        warn(message)

    return ChangepointPosterior(
        changepoints=changepoints,
        labels=series.index[changepoints],
        location_probs=solution.location_probs[:length],
        count_probs=solution.count_probs[: prior.most_changes(length) + 1],
        log_evidence=float(solution.log_evidence),
        integration_error=float(solution.integration_error),
        intervals=_intervals(
            configurations, changepoints, solution.location_probs, series.index, level
        ),
        segments=summary.table,
        family=family,
        level=level,
        warnings=tuple(messages),
        notes=tuple(family.remarks(summary.fits)),
        _series=series._replace(values=series.values.copy()),
        _curve=summary.curve,
        _configurations=configurations,
    )


def rough_integration_message(family: Family, error: float) -> str:
    return (
        f"Numerical integration reached an error of about {error:.1g} in the log evidence, not "
        f"{family.tolerance:g}, and probabilities may be off by as much; narrow the priors, "
        "use fewer parameters, or analyse the series in parts."
    )


def _intervals(
    configurations: Configurations,
    changepoints: np.ndarray,
    location_probs: np.ndarray,
    index: pd.Index,
    level: float,
) -> pd.DataFrame:
    """Equal-tailed intervals for the first, second, ... change, given the best count."""
    cumulative = np.cumsum(configurations.place_probs(len(changepoints)), axis=1)
    cumulative /= cumulative[:, -1:]
    lower = np.argmax(cumulative > (1 - level) / 2, axis=1)
    upper = np.argmax(cumulative >= (1 + level) / 2, axis=1)
    columns = {
        "changepoint": changepoints,
        "lower": lower,
        "upper": upper,
        "label": index[changepoints],
        "lower_label": index[lower],
        "upper_label": index[upper],
        "probability": location_probs[changepoints],
    }
    return pd.DataFrame(columns).rename_axis("change")
