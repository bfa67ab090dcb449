"""A regression's columns in standard units, once they are known not to be collinear."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

_EPSILON = np.finfo(float).eps


class Scaling(NamedTuple):
    """Standard columns are (column - centre) / spread."""

    centre: np.ndarray
    spread: np.ndarray

    def apply(self, design: Any) -> np.ndarray:
        return (np.asarray(design) - self.centre) / self.spread

    def to_coefficients(self) -> np.ndarray:
        """The matrix from the standard columns' coefficients to the original ones."""
        matrix = np.diag(1 / self.spread)
        matrix[0] -= self.centre / self.spread
        return matrix


def standard_columns(
    columns: np.ndarray, names: Sequence[str], *, has_level: bool, tolerance: float = 1e-10
) -> Scaling:
    """Refuses collinear columns, once there are enough rows to tell."""
    centre = columns.mean(axis=0) if has_level else np.zeros(columns.shape[1])
    centre[0] = 0
    size, spread = np.abs(columns).max(axis=0), np.abs(columns - centre).max(axis=0)
    spread = np.where(spread > 8 * _EPSILON * size, spread, np.where(size > 0, size, 1))
    scaling = Scaling(centre, spread)
    if len(columns) >= columns.shape[1]:
        _, strengths, directions = np.linalg.svd(scaling.apply(columns), full_matrices=False)
        # A column far from zero has lost digits to rounding, which must not pass for variation.
        rounding = _EPSILON * np.abs(directions) @ (size / spread)
        if (flat := strengths <= strengths[0] * np.maximum(tolerance, rounding)).any():
            involved = [
                names[at] for at in np.flatnonzero(np.abs(directions[flat][-1]) > 1e-4).tolist()
            ]
            raise ValueError(
                f"The terms {involved} are collinear over the observed times, so their effects "
                "cannot be told apart; drop one, or add data."
                if len(involved) > 1
                else f"The term {involved[0]!r} is constant over the observed times, so it is "
                "collinear with the level or has no effect; drop it, or add data."
            )
    return scaling
