"""A posterior as text for people, and as plain values for programs."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesjax._data.times import label_text
from bayesjax._output.plain import chance_text, finite_or_none, plain_values, records

if TYPE_CHECKING:
    from bayesjax.changepoint._result.posterior import ChangepointPosterior

FORMAT_VERSION = 1
_MAX_ROWS = 20
_WIDTH = 100


def as_dict(posterior: "ChangepointPosterior") -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "family": posterior.family.name,
        "method": posterior.method,
        "changepoints": posterior.changepoints.tolist(),
        "labels": plain_values(posterior._series.index, posterior.changepoints),
        "location_probs": posterior.location_probs.tolist(),
        "count_probs": posterior.count_probs.tolist(),
        "log_evidence": finite_or_none(posterior.log_evidence),
        "integration_error": finite_or_none(posterior.integration_error),
        "dropped_mass": posterior.dropped_mass,
        "diagnostics": posterior.diagnostics and posterior.diagnostics.to_dict(),
        "level": posterior.level,
        "intervals": records(posterior.intervals),
        "segments": records(posterior.segments),
        "warnings": list(posterior.warnings),
        "notes": list(posterior.notes),
    }


def _estimate(median: float, lower: float, upper: float) -> str:
    """A median and its interval, with enough digits to tell them apart."""
    if not np.isfinite(median):
        return "unknown"
    width = upper - lower
    extra = math.log10(abs(median) / width) if median and 0 < width < math.inf else 0
    digits = int(np.clip(3 + math.floor(extra), 3, 15))

    def text(value: float) -> str:
        rounded = float(f"{value:.{digits}g}")
        return f"{rounded:.{max(digits, 7)}g}"

    return f"{text(median)} ({text(lower)} to {text(upper)})"


def _first_rows(lines: list[str], total: int, attribute: str) -> list[str]:
    return lines + [f"  ... and {total - _MAX_ROWS:,} more in .{attribute}"] * (total > _MAX_ROWS)


def _change_lines(posterior: "ChangepointPosterior") -> list[str]:
    index, count = posterior._series.index, len(posterior.changepoints)
    if not count:
        return ["Best configuration: no change"]
    lines = [
        f"  between {label_text(index, row.changepoint - 1)} and "
        f"{label_text(index, row.changepoint)}: probability {chance_text(row.probability)}; "
        f"{100 * posterior.level:g}% interval for the new segment's start "
        f"{label_text(index, row.lower)} to {label_text(index, row.upper)}"
        for row in posterior.intervals.head(_MAX_ROWS).itertuples()
    ]
    heading = f"Best configuration: {count:,} change{'s' * (count > 1)}"
    return [heading, *_first_rows(lines, count, "intervals")]


def _segment_lines(posterior: "ChangepointPosterior") -> list[str]:
    index, segments = posterior._series.index, posterior.segments.head(_MAX_ROWS)
    ends = segments["size"].cumsum()
    columns = {
        "from": [label_text(index, start) for start in ends - segments["size"]],
        "to": [label_text(index, end - 1) for end in ends],
        "size": segments["size"].astype(str).tolist(),
    }
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    for at in range(3, segments.shape[1], 3):
        name = segments.columns[at]
        if name == "slope" and dated and posterior.family.uses_times:
            name = "slope a day"
        columns[name] = [_estimate(*row) for row in segments.iloc[:, at : at + 3].to_numpy()]
    aligned = [
        [cell.ljust(max(map(len, [name, *cells]))) for cell in [name, *cells]]
        for name, cells in columns.items()
    ]
    lines = ["  " + "  ".join(row).rstrip() for row in zip(*aligned, strict=True)]
    heading = f"Segments, with medians and {100 * posterior.level:g}% intervals"
    return [heading, *_first_rows(lines, len(posterior.segments), "segments")]


def _count_text(probs: np.ndarray, level: float) -> str:
    likely = sorted(k for k in np.argsort(-probs)[:6] if probs[k] >= min(0.005, probs.max()))
    if probs[likely].sum() > 0.75:
        return ", ".join(f"P({k}) {chance_text(probs[k])}" for k in likely)
    levels = np.array([1, 1 - level, 1 + level]) / 2 * probs.sum()
    median, lower, upper = np.searchsorted(np.cumsum(probs), levels)
    return f"about {median:,} ({100 * level:g}% interval {lower:,} to {upper:,})"


def as_text(posterior: "ChangepointPosterior") -> str:
    series = posterior._series
    length = len(series.values)
    missing = length - series.observed.sum()
    error, sampled = posterior.integration_error, posterior.diagnostics is not None
    filtered = posterior.method == "filter"
    source = "sampling" if sampled else "pruning" if filtered else "integration"
    health = f"Sampled by {posterior.method}: {posterior.diagnostics}"
    lines = [
        f"Changes in {', '.join(series.names)}: {length:,} points"
        f"{f' ({missing:,} missing)' if missing else ''}, {posterior.family.name} family",
        "",
        *_change_lines(posterior),
        "",
        f"Number of changes: {_count_text(posterior.count_probs, posterior.level)}",
        "",
        *_segment_lines(posterior),
        "",
        f"Log evidence: {posterior.log_evidence:.2f}"
        + f" ({source} error about {error:.1g})" * bool(error),
        *[f"Probability dropped by the filter: about {posterior.dropped_mass:.1g}"] * filtered,
        *[textwrap.fill(health, _WIDTH)] * sampled,
        *(textwrap.fill(f"Warning: {message}", _WIDTH) for message in posterior.warnings),
        *(textwrap.fill(f"Note: {message}", _WIDTH) for message in posterior.notes),
    ]
    return "\n".join(lines)
