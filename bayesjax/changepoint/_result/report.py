"""A posterior as text for people, and as plain values for programs."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesjax._data.steps import spoken_span
from bayesjax._data.times import as_times, label_text, label_value
from bayesjax._math.mixtures import interval_probs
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
from bayesjax.changepoint._averaging.vague import WITHIN

if TYPE_CHECKING:
    from bayesjax.changepoint._result.posterior import ChangepointPosterior

_MAX_ROWS = 20
_SURE, _LIKELY = 0.9, 0.5  # of a change nearby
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
    index, count, lines = posterior._series.index, len(posterior.changepoints), []
    if not count:
        return ["Best configuration: no change"]
    for row in posterior.changes.head(_MAX_ROWS).itertuples():
        here, near = map(chance_text, (posterior.location_probs[row.changepoint], row.probability))
        lines.append(
            f"  {change_text(index, row.changepoint)}: probability {here}"
            + f" ({near} within {WITHIN} points)" * (near != here)
            + f"; {percent_text(posterior.level)} interval for the new segment's start "
            + span_text(index, row.lower, row.upper)
        )
    heading = f"Best configuration: {counted(count, 'change')}"
    return [heading, *_first_rows(lines, count, "changes")]


def _is_slope(posterior: "ChangepointPosterior", parameter: str) -> bool:
    slopes = ["slope", *(f"slope_{name}" for name in posterior._series.names)]
    return parameter in slopes and posterior.family.uses_times


def _slope_text(median: float, lower: float, upper: float) -> str:
    """For a slope that is exactly 0 with some probability."""
    if median != 0:
        return interval_text(median, lower, upper)
    return "flat" if lower == upper else f"probably flat{interval_text(0, lower, upper)[1:]}"


def _spoken_unit(posterior: "ChangepointPosterior", parameter: str) -> tuple[str, float]:
    """The words after a value from this column of the segments, and the factor that they ask."""
    if not _is_slope(posterior, parameter):
        return "", 1
    words, length = spoken_span(as_times(posterior._series.index))
    return words and f" {words}", length


def _sentence(posterior: "ChangepointPosterior", row: Any) -> str:
    """It claims no direction, date or change that the posterior leaves open."""
    index, (per, factor) = posterior._series.index, _spoken_unit(posterior, row.parameter)
    columns, (quantity, _, column) = posterior._series.names, row.parameter.partition("_")
    name = f"{quantity} of {column}" if column in columns else row.parameter
    name = row.kind if len(columns) == 1 else name
    when = change_text(index, row.changepoint)
    if row.lower < row.upper:
        span = span_text(index, row.lower, row.upper)
        when = f"around {label_text(index, row.changepoint)} ({span})"
    sizes = factor * np.array([row.size, row.size_lower, row.size_upper])
    doubt = int(row.probability < _SURE) + int(row.probability < _LIKELY)
    if not (sizes[1] > 0 or sizes[2] < 0):
        verb = ("changed", "probably changed", "may have changed")[doubt]
        return paragraph(
            f"Something {verb} {when}, but it is not clear what: the difference in the {name} is "
            f"{interval_text(*sizes)}{per}."
        )
    past, participle = ("rose", "risen") if sizes[0] > 0 else ("fell", "fallen")
    verb = (past, f"probably {past}", f"may have {participle}")[doubt]
    size, *ends = np.abs(sizes)
    return f"The {name} {verb} by {interval_text(size, *sorted(ends))}{per} {when}."


def _story(posterior: "ChangepointPosterior") -> list[str]:
    """In words: what was learned, and what changed."""
    sentences = [
        _sentence(posterior, row) for row in posterior.changes.head(_MAX_ROWS).itertuples()
    ]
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
    for at in range(3, segments.shape[1], 3):
        name, rows = segments.columns[at], segments.iloc[:, at : at + 3].to_numpy()
        per, factor = _spoken_unit(posterior, name)
        may_be_flat = bool(posterior.model) and _is_slope(posterior, name)
        if rows.any() or not may_be_flat:
            text = _slope_text if may_be_flat else interval_text
            columns[name + per] = [text(*row) for row in factor * rows]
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
    levels = interval_probs(level) * probs.sum()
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
