"""A grid to a map.

`fit_extremes_many` takes a DataArray of 40 yearly maxima a cell, and gives the 100-year level with
its interval. The peak is of a process that fits daily values which Dask makes as it goes.

The *bare batch* is an array, fitted for the parameters alone. Dask's daily values come in chunks of
250 cells.
"""

import functools
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayesjax as bj
from benchmarks._measure import in_fresh_processes, peak_megabytes, race

SIDE, YEARS, CHUNK = 100, 40, 250
DAILY_CELLS = (2_000, 8_000, 32_000)


def _map(grid: object, periods: tuple[int, ...] = (100,)) -> object:
    return bj.fit_extremes_many(grid, periods=periods).to_xarray()


def _speed() -> pd.DataFrame:
    import xarray

    values = stats.genextreme(-0.1, 80, 30).rvs((YEARS, SIDE, SIDE), random_state=0)
    years = {"time": pd.date_range("1981", periods=YEARS, freq="YS")}
    grid = xarray.DataArray(values, years, ("time", "lat", "lon"))
    rows = np.ascontiguousarray(values.reshape(YEARS, -1).T)
    timings = race(
        {
            "bare batch": functools.partial(bj.fit_extremes_many, rows),
            "grid": functools.partial(_map, grid),
            "grid, three periods": functools.partial(_map, grid, (10, 50, 100)),
            "grid on Dask, 10 chunks": functools.partial(_map, grid.chunk(lat=SIDE // 10)),
        }
    )
    table = pd.DataFrame({name: (t.cold, t.warm) for name, t in timings.items()}).T
    table = table.set_axis(["cold s", "warm s"], axis=1).rename_axis(f"{len(rows):,} cells")
    rates = len(rows) / table["warm s"]
    return table.assign(**{"series a second": rates, "share of bare": rates / rates.iloc[0]})


def _memory(cells: int) -> dict[str, float]:
    import dask.array
    import xarray

    days = pd.date_range("1981", f"{1980 + YEARS}-12-31")
    rain = dask.array.random.default_rng(0).exponential(5, (len(days), cells), chunks=(-1, CHUNK))
    with warnings.catch_warnings(action="ignore", category=bj.BayesjaxWarning):
        _map(xarray.DataArray(rain, {"time": days}, ("time", "cell")))
    return {"data MB": rain.nbytes / 1e6, "peak MB": peak_megabytes()}


def run() -> dict[str, pd.DataFrame]:
    memory = in_fresh_processes(_memory, DAILY_CELLS)
    return {"Speed": _speed(), "Memory": pd.DataFrame(memory, pd.Index(DAILY_CELLS, name="cells"))}
