"""Draws as named quantities of fixed shape, for diagnostics and for ArviZ."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Int

if TYPE_CHECKING:
    from bayesjax.changepoint._mcmc.chains import States
    from bayesjax.samplers import StepInfo


class Draws(NamedTuple):
    """The exact engine has only places."""

    places: Int[np.ndarray, "chains draws changes"]  # padded with the length
    length: int
    fixed_count: int | None
    info: "StepInfo | None" = None
    states: "States | None" = None
    names: Sequence[str] = ()

    @property
    def counts(self) -> Int[np.ndarray, "chains draws"]:
        return np.sum(self.places < self.length, axis=-1)

    def quantities(self) -> tuple[dict[str, np.ndarray], dict[str, list[str]]]:
        """The arrays, and the names of their further axes.

        While the count varies, only the first and the last segment exist in every draw.
        """
        counts = self.counts
        found: dict[str, tuple[np.ndarray, list[str]]] = {}
        if self.fixed_count is None:
            segments = np.stack([np.zeros_like(counts), counts], axis=-1)
            sizes = np.diff(self.places, prepend=0, append=self.length)
            found["n_changes"] = counts, []
            found["segment_size"] = np.take_along_axis(sizes, segments, axis=2), ["segment"]
        else:
            segments = np.arange(self.fixed_count + 1)[None, None]
            found["changepoints"] = self.places[..., : self.fixed_count], ["change"]
            if not self.fixed_count:
                found = {"n_changes": (counts, [])}
        if self.states is not None:
            values = np.take_along_axis(self.states.values, segments[..., None], axis=2)
            found["log_likelihood"] = self.states.log_likelihood, []
            if self.states.shared is not None:
                found["scale_matrix"] = self.states.shared, ["row", "column"]
            for entry, name in enumerate(self.names):
                found[name + "_" * (name in found)] = values[..., entry], ["segment"]
        arrays = {name: array for name, (array, _) in found.items()}
        return arrays, {name: axes for name, (_, axes) in found.items()}

    def to_datatree(self, observed: np.ndarray) -> Any:
        from bayesjax.samplers._datatree import as_datatree

        arrays, dims = self.quantities()
        coords = {"segment": ["first", "last"]} if self.fixed_count is None else {}
        return as_datatree(arrays, self.info, dims=dims, coords=coords, observed=observed)
