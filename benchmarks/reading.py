"""Reading files.

The ratios are of `read_table`, which finds the layout itself, to `pandas.read_csv`, which is told
it. Memory is the rise in the process's peak.

pandas has its default engine. Each reading has a fresh process, which first reads a small file of
its kind. Times are the least of three. The goal for both ratios is at most 2.
"""

import tempfile
import time
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesjax as bj
from benchmarks._measure import in_fresh_processes, peak_megabytes

PEERS = ["pandas", "pyarrow"]
ROWS = 1_000_000
_DOTTED = "%d.%m.%Y %H:%M"
_DATED = {"parse_dates": ["time"]}  # far quicker than parsing the index
# For each kind of file: its rows and columns, how it is written, and what pandas is told.
CASES: dict[str, tuple[int, int, dict[str, Any], dict[str, Any]]] = {
    "ISO times and 1 column": (ROWS, 1, {}, _DATED),
    "ISO times and 10 columns": (ROWS, 10, {}, _DATED),
    "day first, with decimal commas": (
        ROWS,
        1,
        {"sep": ";", "decimal": ",", "date_format": _DOTTED},
        {"sep": ";", "decimal": ",", "date_format": _DOTTED, **_DATED},
    ),
    "3 columns between spaces, no times": (ROWS, 3, {"sep": " ", "index": False}, {"sep": r"\s+"}),
    "2,000 columns of 1,000 rows": (1000, 1999, {}, _DATED),
}


def _write(path: Path, rows: int, columns: int, options: dict[str, Any]) -> None:
    values = np.random.default_rng(0).normal(50, 10, (rows, columns)).round(4)
    times = pd.date_range("2000-01-13", periods=rows, freq="10min", name="time")
    pd.DataFrame(values, times).add_prefix("x").to_csv(path, **options)


def _read(job: tuple[Path, dict[str, Any] | None]) -> tuple[float, float, int]:
    path, options = job

    def read(path: Path) -> pd.DataFrame:
        if options is None:
            return bj.read_table(path)
        table = pd.read_csv(path, **options)
        return table.set_index("time") if "time" in table else table

    read(path.with_suffix(".small"))
    before, seconds = peak_megabytes(), []
    for _ in range(3):
        start = time.perf_counter()
        table = read(path)
        seconds.append(time.perf_counter() - start)
        if len(seconds) == 1:
            memory = peak_megabytes() - before
        values = table.round(4).to_numpy().tobytes()
    return min(seconds), memory, zlib.crc32(values + table.index.to_numpy().tobytes())


def run() -> pd.DataFrame:
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for name, (rows, columns, writing, reading) in CASES.items():
            _write(path, rows, columns, writing)
            _write(path.with_suffix(".small"), 5000, min(columns, 3), writing)
            ours, peer = in_fresh_processes(_read, [(path, None), (path, reading)])
            found[name] = {
                "s": ours[0],
                "pandas s": peer[0],
                "time ratio": ours[0] / peer[0],
                "MB": ours[1],
                "pandas MB": peer[1],
                "memory ratio": ours[1] / peer[1],
                "same table": ours[2] == peer[2],
            }
    caption = f"file ({ROWS:,} rows unless stated)"
    return pd.DataFrame.from_dict(found, orient="index").rename_axis(caption)
