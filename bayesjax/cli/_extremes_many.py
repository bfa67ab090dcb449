"""`bayesjax extremes --grid` and `--pool`."""

import argparse
import sys
from pathlib import Path
from typing import Any

from bayesjax._runtime.extras import import_extra
from bayesjax.cli import _shared
from bayesjax.cli._extremes_flags import BLOCK_OPTIONS, conditions, refuse
from bayesjax.cli._turns import in_batch

_FOR_ONE_SERIES = (
    *("threshold", "quantile", "run_length", "events", "rate", "regime", "min_size"),
    *("historical", "range", "lower", "upper"),
    *("mean_recurrence", "return_period", "attribution", "against", "compare", "mle"),
)
_OF_THE_FIT = (
    *("distribution", "pool", "prior", "method", "loc", "scale", "fixed_dispersion"),
    *("minima", "per_year", "positive", "zeros", "resolution", "draws", "level", "seed"),
)
_MOST_ROWS = 60


def _open_grid(options: argparse.Namespace, covariates: list[str]) -> Any:
    if options.file is None:
        raise ValueError("--grid needs a NetCDF FILE, not an --example.")
    refuse(options, ("by", "where", "replace"), "is for a table, not for --grid")
    xarray = import_extra("xarray", extra="xarray", purpose="--grid")
    with _shared.file_errors("read", options.file):
        Path(options.file).stat()
        try:
            grid = xarray.open_dataset(options.file)
        except ValueError:
            raise ValueError(
                f"Cannot open {options.file} as NetCDF; if it is that, install netCDF4 and cftime."
            ) from None
    for name in {*options.column, *covariates} - set(grid.variables):
        raise ValueError(f"There is no variable {name!r}; there are {', '.join(grid.data_vars)}.")
    return grid[[*options.column, *covariates]] if options.column else grid


def _stations(options: argparse.Namespace, covariates: list[str]) -> Any:
    """A column a station."""
    from bayesjax._data.times import is_dated
    from bayesjax.extremes import block_maxima
    from bayesjax.extremes._data.years import holds_maxima

    wider = vars(options) | {"column": options.column and options.column + covariates}
    table = _shared.read_input(argparse.Namespace(**wider), panel=True)
    for name in set(covariates) - set(table):
        raise ValueError(f"There is no column {name!r}; there are {', '.join(map(str, table))}.")
    stations, blocks = table.drop(columns=covariates), _shared.given(options, *BLOCK_OPTIONS)
    if blocks or (is_dated(table.index) and not (options.per_year or holds_maxima(table.index))):
        blocks |= {"minima": options.minima, "blank": options.blank}
        stations = {name: block_maxima(column, **blocks) for name, column in stations.items()}
    return stations, table[covariates] if covariates else None


def _cells(options: argparse.Namespace, covariates: list[str]) -> tuple[Any, Any, Any]:
    from bayesjax.extremes import block_maxima

    grid, dim = _open_grid(options, covariates), options.time and options.time[0]
    held = {name: grid[name] for name in covariates} or None
    grid, blocks = grid.drop_vars(covariates), _shared.given(options, *BLOCK_OPTIONS, "blank")
    if options.missing:
        grid = grid.where(~grid.isin([float(code) for code in options.missing]))
    if blocks:
        grid = block_maxima(grid, dim=dim, minima=options.minima, **blocks)
    return grid, held, dim


def fit_or_join(options: argparse.Namespace) -> Any:
    """`fit_extremes`; among many series, return levels are left to a batch."""
    from bayesjax.extremes import fit_extremes, fit_extremes_many
    from bayesjax.extremes._result.report import PERIODS

    if any(it is not False for it in _shared.given(options, *_FOR_ONE_SERIES).values()):
        return fit_extremes
    asked = {"periods": options.periods or PERIODS, "at": conditions(options.at)}
    return in_batch(options, fit_extremes, fit_extremes_many, **asked)


def run_many(options: argparse.Namespace) -> None:
    from bayesjax._output.plain import versioned
    from bayesjax.extremes import fit_extremes_many
    from bayesjax.extremes._result.report import PERIODS

    refuse(options, _FOR_ONE_SERIES, "is for one series, not for --grid or --pool")
    if options.save is not None and not Path(options.save).parent.is_dir():
        raise ValueError(f"Cannot write {options.save}: its folder does not exist.")
    if (
        options.save is not None
        and Path(options.save).resolve() == Path(options.file or "").resolve()
    ):
        raise ValueError("--save would overwrite the data; name another file.")
    named = [*dict.fromkeys([*(options.loc or []), *(options.scale or [])]).keys() - {"time"}]
    data, covariates, dim = (
        _cells(options, named) if options.grid else (*_stations(options, named), None)
    )
    periods = options.periods or (None if named and not options.at else PERIODS)
    settings = _shared.given(options, *_OF_THE_FIT)
    settings["at"] = conditions(options.at)
    fits = fit_extremes_many(data, dim=dim, covariates=covariates, periods=periods, **settings)
    if options.save is not None:
        with _shared.file_errors("write", options.save):
            fits.to_xarray().to_netcdf(options.save)
        print(f"Saved the results to {options.save}.", file=sys.stderr)
    table = fits.to_frame()
    shown = [name for name in table if name in fits.parameters or name.startswith("return_level")]
    shown = [
        name for name in shown if not name.endswith(("_lower", "_upper")) or name in shown[-2:]
    ]
    text = table[shown].to_string(max_rows=_MOST_ROWS, float_format="{:.4g}".format)
    population = None if fits.population is None else fits.population.to_dict("index")
    fields = {"series": table.reset_index(), "population": population} if options.json else {}
    _shared.write_output(options, fits, f"{fits!r}\n\n{text}", versioned(fields))
