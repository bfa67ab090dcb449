"""Times counted in the series' own steps, in which a season's length is given."""

import numpy as np
import pandas as pd

from bayesjax._data.times import Timeline, is_dated


def in_steps(timeline: Timeline, *, skip_weekends: bool) -> np.ndarray:
    """The steps since the first label. A month is one step whatever its length, and gaps count.

    With `skip_weekends`, daily data that have only weekdays take one step from Friday to Monday.
    """
    gaps, stamps = np.diff(timeline.elapsed), timeline.stamps
    if not (lengths := np.sort(np.abs(gaps[gaps != 0]))).size:
        return np.zeros(len(stamps))
    median = lengths[(len(lengths) - 1) // 2]
    unit = lengths[np.abs(lengths - median) < median / 4].mean()
    if skip_weekends and is_dated(stamps) and round(unit, 1) == 1:
        dates = stamps.to_timestamp() if isinstance(stamps, pd.PeriodIndex) else stamps
        days = dates.tz_localize(None).to_numpy().astype("datetime64[D]")
        if np.is_busday(days).all():
            return np.busday_count(days[0], days).astype(float)
    steps = gaps / unit
    regular = np.mean(np.abs(steps - steps.round()) < 0.25) > 0.9
    return np.append(0, np.cumsum(steps.round() if regular else steps))
