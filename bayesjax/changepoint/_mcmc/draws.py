"""Draws as named quantities of fixed shape, for diagnostics and for ArviZ."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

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

    def kept_segments(self, by_segment: np.ndarray) -> np.ndarray:
        """While the count varies, only the first and the last segment exist in every draw."""
        if self.fixed_count is not None:
            return by_segment[:, :, : self.fixed_count + 1]
        ends = np.stack([0 * self.counts, self.counts], axis=-1)
        return np.take_along_axis(by_segment, ends[(..., *[None] * (by_segment.ndim - 3))], axis=2)

    def quantities(self) -> tuple[dict[str, np.ndarray], dict[str, list[str]]]:
        """The arrays, and the names of their further axes."""
        counts = self.counts
        found: dict[str, tuple[np.ndarray, list[str]]] = {}
        if self.fixed_count is None:
            sizes = np.diff(self.places, prepend=0, append=self.length)
            found["n_changes"] = counts, []
            found["segment_size"] = self.kept_segments(sizes), ["segment"]
        else:
            found["changepoints"] = self.places[..., : self.fixed_count], ["change"]
            if not self.fixed_count:
                found = {"n_changes": (counts, [])}
        if self.states is not None:
            values = self.kept_segments(self.states.values)
            found["log_likelihood"] = self.states.log_likelihood, []
            if self.states.shared is not None:
                found["scale_matrix"] = self.states.shared, ["row", "column"]
            for entry, name in enumerate(self.names):
                found[name + "_" * (name in found)] = values[..., entry], ["segment"]
        arrays = {name: array for name, (array, _) in found.items()}
        return arrays, {name: axes for name, (_, axes) in found.items()}
