"""What the performance page shows of each part, in the page's order.

A part that is not named here is only listed there. `python -m benchmarks --recorded NAME` prints
the whole of any part.
"""

from typing import NamedTuple


class Excerpt(NamedTuple):
    """Of one table. Both patterns are regular expressions."""

    table: int = 0
    rows: str = ""  # searched for in each row as it is shown, with its cells joined by " | "
    without: str = ""  # the whole names of the columns to leave out


EXCERPTS: dict[str, list[Excerpt]] = {
    "automatic": [
        Excerpt(),
        Excerpt(1, r"^(growing season|random walk, (in noise|drift)|mean)"),
        Excerpt(2, "^mean"),
        Excerpt(3),
        Excerpt(4, r"^(independent \| 1 |memory|random)"),
    ],
    "automatic_speed": [Excerpt(without="auto, cold s")],
    "annotated": [Excerpt(rows="^mean", without=".*changes")],
    "long_series": [Excerpt(rows="^(?!.*best config)", without="CPU s")],
    "scaling": [Excerpt(rows=r"^bayesjax.*\| 1,000,000 ", without="dropped_mass|times the row.*")],
    "unknown_count": [Excerpt(rows="bayesjax|threads", without="warm s|ratio")],
    "weibull_batch": [Excerpt(without="series|warm s")],
    "gev_and_t": [
        Excerpt(rows="plain|regime", without=r"0\.1\.0.*|estimate|gap in.*|our lead"),
        Excerpt(1, "bayesjax|NUTS", "series"),
    ],
    "online": [Excerpt(without="warm s")],
    "alarms": [
        Excerpt(rows=r"10,000 \| (bayesjax normal|CUSUM)", without="found.*|delay, 2 sd"),
        Excerpt(1, r"^(normal|Cauchy|log-normal|85%|AR\(1\), 0\.9)"),
    ],
    "samplers": [Excerpt(rows="^(weibull|two_modes)", without="ESS an.*|.* s|divergences")],
    "extremes": [Excerpt(rows="^(?!.*NUTS on one)", without="series|warm s|least ESS|diverged")],
    "extremes_calibration": [Excerpt(rows=r"^-?0(\.[46])? ", without="NUTS.*")],
    "extremes_records": [Excerpt(without="median / truth")],
    "extremes_pooling": [Excerpt(without="pooled / separate")],
    "trend_competitions": [Excerpt(without="MASE of the mean")],
    "trend_turn": [Excerpt(rows="^(as Seoul|no turn)"), Excerpt(1)],
    "trend_many": [Excerpt(without="series|MASE.*")],
    "direction_backtest": [Excerpt(rows="^(?!.*network)", without=".* s|lower|upper|mean over.*")],
    "sweep_speed": [Excerpt(rows="of 64|bayesjax", without="replicates|warm s|largest.*")],
    "start_up": [Excerpt(rows="import|detect --example nile`|extremes|trend", without="ratio")],
    "reading": [Excerpt(without="(pandas )?(s|MB)|same table")],
}
