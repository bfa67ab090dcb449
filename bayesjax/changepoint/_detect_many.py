"""The entry point for a batch of series."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from bayesjax._runtime.options import one_of, random_seed
from bayesjax._runtime.warnings import warn
from bayesjax.changepoint._batch_input import Batch
from bayesjax.changepoint._engines import rough_integration_message
from bayesjax.changepoint._exact.driver import Job, solve_rows
from bayesjax.changepoint._input import check_values, explain_failure
from bayesjax.changepoint._prior import partition_prior
from bayesjax.families import Family
from bayesjax.families._contract.registry import resolve_family

_SHOWN_COUNTS = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ChangepointBatch:
    """The posteriors of many series, one row a series. Rows that are not `ok` hold NaN."""

    location_probs: np.ndarray
    """Shape (series, longest length); 0 past the end of a shorter series."""
    count_probs: np.ndarray
    """Entry [b, k] is P(k changes in series b)."""
    log_evidence: np.ndarray
    changepoints: np.ndarray
    """Entry [b] is the best configuration of series b.

    With one allowed count k this has shape (series, k), and -1 in rows that are not `ok`.
    Otherwise it holds one array of its own length for each series.
    """
    integration_error: np.ndarray
    ok: np.ndarray
    """Whether each series could be analysed."""
    problems: dict[int, str]
    """Why, for each series that could not."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __len__(self) -> int:
        return len(self.ok)

    def __repr__(self) -> str:
        lines = [f"Changes in {len(self):,} series, {self.ok.sum():,} of them ok"]
        if self.ok.any():
            tally = np.bincount(self.count_probs.argmax(axis=1)[self.ok])
            shown = np.sort(np.argsort(-tally, kind="stable")[:_SHOWN_COUNTS])
            parts = [f"{count} in {tally[count]:,} series" for count in shown if tally[count]]
            if others := tally.sum() - tally[shown].sum():
                parts.append(f"another in {others:,}")
            lines.append(f"Likeliest number of changes: {', '.join(parts)}")
        if self.problems:
            first = min(self.problems)
            lines.append(f"First problem, in series {first}: {self.problems[first]}")
        return "\n".join(lines)


def detect_many(
    series: Any,
    family: str | Family = "trend",
    *,
    changes: int | range | None = None,
    min_size: int | None = None,
    times: Any = None,
    dtype: Any = "float64",
    seed: int = 0,
) -> ChangepointBatch:
    """The posterior of `detect` for each of many series, in memory that does not grow with them.

    A bad series does not stop the rest: it gets `ok = False` and an entry in `problems`.

    Args:
        series: an array of shape (series, points) or (series, points, columns), which is
            fastest, or a list of series of any lengths.
        times: time stamps that all the series share, in place of their own indexes.
        dtype: "float64" or "float32", for the work that follows centring and scaling.
        family, changes, min_size, seed: as for `detect`.

    >>> counts = [[0, 1, 0, 9, 8, 9], [7, 8, 0, 1, 0]]
    >>> batch = detect_many(counts, "poisson", changes=1)
    >>> batch.changepoints.tolist()
    [[3], [2]]
    >>> batch
    Changes in 2 series, 2 of them ok
    Likeliest number of changes: 1 in 2 series
    """
    family = resolve_family(family)
    prior = partition_prior(changes, min_size, family)
    name = dtype if isinstance(dtype, str) else np.dtype(dtype).name
    job = Job(family, prior, one_of("dtype", name, ["float64", "float32"]), random_seed(seed))
    batch = Batch(series, family, prior, times)

    total, longest = len(batch.lengths), int(batch.lengths.max())
    most = max(prior.most_changes(longest), 0)
    fixed = prior.counts[0] if prior.counts is not None and len(prior.counts) == 1 else None
    location_probs = np.zeros((total, longest), job.dtype)
    count_probs = np.zeros((total, 1), job.dtype)
    log_evidence, errors = np.full(total, np.nan), np.full(total, np.nan)
    changepoints = np.empty(total, object) if fixed is None else np.full((total, fixed), -1)
    if fixed is None:
        changepoints.fill(np.array([], dtype=np.int64))

    for positions, rows in batch.groups():
        for finished, solution, _ in solve_rows(job, rows):
            at = positions[finished]
            places, counts = (
                solution.location_probs[:, :longest],
                solution.count_probs[:, : most + 1],
            )
            if (extra := counts.shape[1] - count_probs.shape[1]) > 0:
                count_probs = np.pad(count_probs, ((0, 0), (0, extra)))
            location_probs[at, : places.shape[1]] = places
            count_probs[at, : counts.shape[1]] = counts
            log_evidence[at], errors[at] = solution.log_evidence, solution.integration_error
            best = np.asarray(solution.changepoints, dtype=np.int64)
            if fixed is None:
                for position, row in zip(at, best, strict=True):
                    changepoints[position] = row[row > 0]
            else:
                changepoints[at] = best[:, :fixed]

    ok = np.isfinite(log_evidence)
    location_probs[~ok] = count_probs[~ok] = log_evidence[~ok] = np.nan
    problems = {int(at): _problem(batch, int(at), family) for at in np.flatnonzero(~ok)}
    if problems:
        first = min(problems)
        warn(
            f"{len(problems):,} of {total:,} series could not be analysed and have ok=False; "
            f"see .problems. Series {first}: {problems[first]}"
        )
    if (rough := errors > family.tolerance).any():
        message = rough_integration_message(family, errors[rough].max())
        warn(f"In {rough.sum():,} of {total:,} series (see .integration_error): {message}")
    return ChangepointBatch(
        location_probs=location_probs,
        count_probs=count_probs,
        log_evidence=log_evidence,
        changepoints=changepoints,
        integration_error=errors,
        ok=ok,
        problems=problems,
    )


def _problem(batch: Batch, position: int, family: Family) -> str:
    if position in batch.problems:
        return batch.problems[position]
    series = batch.series(position)
    try:
        check_values(series, family)
    except ValueError as error:
        return str(error)
    with jax.enable_x64(True):
        return explain_failure(series, family)
