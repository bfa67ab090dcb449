"""The order of the rows, for analyses in which it matters."""

import numpy as np

from bayesjax._data.times import Timeline, are_years, is_dated, is_numeric, label_text


def require_known(timeline: Timeline) -> None:
    """Refuses a missing or infinite time."""
    stamps = timeline.stamps
    unknown = stamps.isna()
    if is_numeric(stamps):
        unknown = ~np.isfinite(stamps.to_numpy(float, na_value=np.nan))
    if unknown.any():
        raise ValueError(
            f"The time at row {unknown.argmax()} is missing or infinite; drop the row or date it."
        )


def step_back(timeline: Timeline, *, name_row: bool = True) -> str | None:
    """Where the times first fall, if they do."""
    index, stamps = timeline.index, timeline.stamps
    if not timeline.is_timed or stamps.is_monotonic_increasing:
        return None
    row = int(np.argmax(stamps[1:] < stamps[:-1])) + 1
    label = f"row {row} ({label_text(index, row)})" if name_row else label_text(index, row)
    return f"{label} follows {label_text(index, row - 1)}"


def _remedy(timeline: Timeline) -> str:
    if timeline.stamps.is_monotonic_decreasing:
        return "put the oldest first by reversing the rows, with [::-1]"
    if timeline.index.inferred_type == "string" or timeline.index.dtype == "category":
        convert = "to_datetime" if is_dated(timeline.stamps) else "to_numeric"
        return f"convert the labels with pandas.{convert}, then sort by time, with .sort_index()"
    return "sort by time, oldest first, with .sort_index()"


def require_rising(timeline: Timeline, otherwise: str = "", *, name_row: bool = True) -> None:
    """Times may repeat, but not fall. Names pass."""
    if timeline.is_timed:
        require_known(timeline)
    if fall := step_back(timeline, name_row=name_row):
        raise ValueError(f"Times must rise, but {fall}; {_remedy(timeline)}{otherwise}.")


def in_sequence(timeline: Timeline) -> list[str]:
    """For a model that takes the rows as they come: dates must rise, and numbers are only names."""
    if is_dated(timeline.stamps):
        require_rising(timeline, ", or drop the index if it is not time")
    elif are_years(timeline.stamps) and (fall := step_back(timeline)):
        return [
            f"The labels look like years, but {fall}, and the rows were taken as they stand; "
            f"{_remedy(timeline)}, or drop the index if it is not time."
        ]
    return []


def sorting_rows(timeline: Timeline, *, is_index: bool) -> np.ndarray | None:
    """For a model of y against x: the stable order of a numeric x, unless it rises already.

    Dates and years out of order are a slip. An unnamed index of whole numbers may be what is left
    of the row numbers after a table was sorted, and then the order to keep is the rows' own.
    """
    stamps = timeline.stamps
    if not timeline.is_timed:
        return None
    require_known(timeline)
    if stamps.is_monotonic_increasing:
        return None
    if is_dated(stamps) or are_years(stamps):
        require_rising(timeline, ", or drop the index if it is not time")
    if is_index and stamps.name is None and stamps.dtype.kind in "iu":
        require_rising(timeline, ", or call .reset_index(drop=True) if these are old row numbers")
    return np.argsort(stamps.to_numpy(), kind="stable")


def sorted_warning(timeline: Timeline) -> str:
    name = "the times" if timeline.index.name is None else repr(timeline.index.name)
    return (
        f"The rows were sorted by {name}, since {step_back(timeline)}; positions refer to the "
        "sorted series."
    )
