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
) -> Any:
    """`dims` names the axes after (chain, draw); `observed` is a pandas Series or DataFrame."""
    xarray = import_extra("xarray", extra="arviz", purpose="to_datatree")

    def dataset(arrays: Mapping[str, Any]) -> Any:
        made = xarray.Dataset(
            {
                name: (("chain", "draw", *(dims or {}).get(name, ())), np.array(values))
                for name, values in arrays.items()
            }
        )
        labels = {axis: (coords or {}).get(axis, range(size)) for axis, size in made.sizes.items()}
        return made.assign_coords(labels)

    groups = {"posterior": dataset(draws)}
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
        groups["observed_data"] = xarray.Dataset({"y": (("row", "column")[: values.ndim], values)})
    return xarray.DataTree.from_dict(groups)
