"""Draws in the layout that ArviZ reads."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesjax._runtime.extras import import_extra
from bayesjax.samplers._kernel import StepInfo


def as_datatree(
    draws: Mapping[str, Any],
    info: StepInfo | None = None,
    *,
    dims: Mapping[str, Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
    observed: Any = None,
    log_likelihood: Any = None,
    predictive: Any = None,
) -> Any:
    """Each group calls the data `y`, and numbers its points along `row`.

    Args:
        draws: arrays whose first axes are (chain, draw).
        info: a sampler's statistics.
        dims, coords: the names of the draws' further axes, and their labels.
        observed: shape (rows,) or (rows, columns), with NaN where a value is missing.
        log_likelihood: shape (chains, draws, rows): each point's log-density under each draw, in
            the data's units. Rows that are missing, here or in `observed`, are left out.
        predictive: shape (chains, draws, *observed.shape): the data drawn again under each draw.
    """
    xarray = import_extra("xarray", extra="arviz", purpose="to_datatree")

    def dataset(arrays: Mapping[str, Any], dims: Any = None, coords: Any = None) -> Any:
        made = xarray.Dataset(
            {
                name: (("chain", "draw", *(dims or {}).get(name, ())), np.array(values))
                for name, values in arrays.items()
            }
        )
        labels = {axis: (coords or {}).get(axis, range(size)) for axis, size in made.sizes.items()}
        return made.assign_coords(labels)

    groups = {"posterior": dataset(draws, dims, coords)}
    if info is not None:
        rates = np.ma.masked_invalid(np.stack(list(info.acceptance.values())))
        statistics = {
            "lp": info.log_density,
            "acceptance_rate": rates.mean(axis=0).filled(np.nan),
            "diverging": info.diverged,
            "n_steps": info.evaluations,
        }
        groups["sample_stats"] = dataset(statistics)
    if observed is not None:
        # Labels such as time zones and periods have no place in a NetCDF file.
        values = np.array(observed, dtype=float)
        axes, rows = ("row", "column")[: values.ndim], np.arange(len(values))
        groups["observed_data"] = xarray.Dataset({"y": (axes, values)}, {"row": rows})
        if predictive is not None:
            groups["posterior_predictive"] = dataset({"y": predictive}, {"y": axes})
        if log_likelihood is not None:
            seen = ~np.isnan(values).reshape(len(values), -1).any(axis=1)
            seen &= ~np.isnan(log_likelihood).all(axis=(0, 1))
            pointwise = dataset({"y": log_likelihood}, {"y": ["row"]})
            groups["log_likelihood"] = pointwise.isel(row=rows[seen])
    return xarray.DataTree.from_dict(groups)
