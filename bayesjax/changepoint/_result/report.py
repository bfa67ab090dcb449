"""A posterior as text for people, and as plain values for programs."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesjax._data.times import as_times, is_dated, label_text, label_value
from bayesjax._output.numbers import (
    chance_text,
    interval_text,
    percent_text,
)
from bayesjax._output.plain import attributes, versioned
from bayesjax._output.text import (
    aligned,
    change_text,
    counted,
    paragraph,
    remarks,
    span_text,
)

if TYPE_CHECKING:
    from bayesjax.changepoint._result.posterior import ChangepointPosterior

_MAX_ROWS = 20
_WIDEST_TABLE = 140  # a wider one gets a row a parameter, if that is narrower


def as_dict(posterior: "ChangepointPosterior") -> dict[str, Any]:
    names = ("location_probs", "count_probs", "log_evidence", "integration_error", "dropped_mass")
    fields = {
        "family": posterior.family.name,
        "method": posterior.method,
        "changepoints": posterior.changepoints,
        "labels": [label_value(posterior._series.index, at) for at in posterior.changepoints],
        **attributes(posterior, *names),
        "diagnostics": posterior.diagnostics and posterior.diagnostics.to_dict(),
        **attributes(posterior, "level", "intervals", "segments", "warnings", "notes"),
        **attributes(posterior, "changes", "model", "outliers"),
    }
    return versioned(fields)


def _first_rows(lines: list[str], total: int, attribute: str) -> list[str]:
    return lines + [f"  ... and {total - _MAX_ROWS:,} more in .{attribute}"] * (total > _MAX_ROWS)


def _change_lines(posterior: "ChangepointPosterior") -> list[str]:
    index, count = posterior._series.index, len(posterior.changepoints)
    if not count:
        return ["Best configuration: no change"]
    lines = [
        f"  {change_text(index, row.changepoint)}: probability {chance_text(row.probability)}; "
        f"{percent_text(posterior.level)} interval for the new segment's start "
        f"{span_text(index, row.lower, row.upper)}"
        for row in posterior.intervals.head(_MAX_ROWS).itertuples()
    ]
    heading = f"Best configuration: {counted(count, 'change')}"
    return [heading, *_first_rows(lines, count, "intervals")]


def _story(posterior: "ChangepointPosterior") -> list[str]:
    """In words: what was learned, and what changed."""
    index, sentences = posterior._series.index, []
    for row in posterior.changes.head(_MAX_ROWS).itertuples():
        name = row.kind if len(posterior._series.names) == 1 else row.parameter
        falls = row.direction == "down"
        size, *ends = np.array([row.size, row.size_lower, row.size_upper]) * (-1 if falls else 1)
        per = " a day" * (row.kind == "slope" and is_dated(as_times(index)))
        verb = (
            "did not clearly change"
            if row.direction == "none"
            else f"{'fell' if falls else 'rose'} by {interval_text(size, *sorted(ends))}{per}"
        )
        sentences.append(f"The {name} {verb} {change_text(index, row.changepoint)}.")
    if posterior.model:
        learned = ", ".join(posterior._phrases) or "independent noise, with no season or outliers"
        sentences.insert(0, paragraph(f"Learned: {learned}."))
    return [*sentences, ""] * bool(sentences)


def _segment_lines(posterior: "ChangepointPosterior") -> list[str]:
    index, segments = posterior._series.index, posterior.segments.head(_MAX_ROWS)
    ends = segments["size"].cumsum()
    columns = {
        "from": [label_text(index, start) for start in ends - segments["size"]],
        "to": [label_text(index, end - 1) for end in ends],
        "size": segments["size"].astype(str).tolist(),
    }
    dated = isinstance(as_times(index), pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    for at in range(3, segments.shape[1], 3):
        name = segments.columns[at]
        if name == "slope" and dated and posterior.family.uses_times:
            name = "slope a day"
        columns[name] = [interval_text(*row) for row in segments.iloc[:, at : at + 3].to_numpy()]
    shared = []
    if posterior.family.shared_size and len(segments) > 1:
        names = [name for name in list(columns)[3:] if len(set(columns[name])) == 1]
        shared = [[name, columns.pop(name)[0]] for name in names]
    lines = aligned([list(columns), *zip(*columns.values(), strict=True)])
    by_parameter = aligned([[name, *cells] for name, cells in columns.items()])
    if len(lines[0]) > max(_WIDEST_TABLE, len(by_parameter[0])):
        lines = by_parameter
    heading = f"Segments, with medians and {percent_text(posterior.level)} intervals"
    lines = [heading, *_first_rows(lines, len(posterior.segments), "segments")]
    return [*lines, "The same in every segment", *aligned(shared)] if shared else lines


def _count_text(probs: np.ndarray, level: float) -> str:
    likely = sorted(k for k in np.argsort(-probs)[:6] if probs[k] >= min(0.005, probs.max()))
    if probs[likely].sum() > 0.75:
        return ", ".join(f"P({k}) {chance_text(probs[k])}" for k in likely)
    levels = np.array([1, 1 - level, 1 + level]) / 2 * probs.sum()
    median, lower, upper = np.searchsorted(np.cumsum(probs), levels)
    return f"about {median:,} ({percent_text(level)} interval {lower:,} to {upper:,})"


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
        *_story(posterior),
        *_change_lines(posterior),
        "",
        f"Number of changes: {_count_text(posterior.count_probs, posterior.level)}",
        "",
        *_segment_lines(posterior),
        "",
        f"Log evidence: {posterior.log_evidence:.2f}"
        + f" ({source} error about {error:.1g})" * bool(error),
        *[f"Probability dropped by the filter: about {posterior.dropped_mass:.1g}"] * filtered,
        *[paragraph(health)] * sampled,
        *remarks(posterior.warnings, posterior.notes),
    ]
    return "\n".join(lines)
