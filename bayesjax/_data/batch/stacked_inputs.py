"""The inputs of series that share their times, matched to those times once for all of them."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from bayesjax._data.batch.inputs import COVARIATES, map_own
from bayesjax._data.batch.read import Batch
from bayesjax._data.checks import holds_codes
from bayesjax._data.covariates import Points, read_inputs
from bayesjax._data.inputs import Inputs
from bayesjax._data.series import Times
from bayesjax._data.values import complete_rows


def columns_of(inputs: dict[str, Any]) -> list[Any]:
    """In the order of the leaves of `Inputs`."""
    table = inputs.get(COVARIATES, {})
    sizes = [inputs[option] for option in Inputs._fields[1:] if option in inputs]
    return [*(table.values() if isinstance(table, dict) else [table]), *sizes]


def _row_numbers(own: Batch) -> Any:
    """Matched in place of the input, these say where each point's value lies in it."""
    if not own.shape:
        return 0
    numbers = np.arange(own.shape[0])
    return numbers if own.index is None else pd.Series(numbers, own.index)


class StackedInputs:
    def __init__(self, batch: Batch, inputs: dict[str, Any], times: Times) -> None:
        self._columns = columns_of(inputs)
        self.any_own = any(isinstance(column, Batch) for column in self._columns)
        needed = batch.observed if inputs else np.ones(len(times.index), bool)
        points = Points(times.timeline, batch.index, needed)
        matched, self.warnings = read_inputs(points, **map_own(_row_numbers, inputs))
        order = slice(None) if times.rows is None else times.rows
        self.matched: Inputs = jax.tree.map(lambda column: column[order], matched)

    def take(self, rows: np.ndarray) -> Inputs:
        """Each leaf has a row for each of these series, unless they share it."""
        leaves, structure = jax.tree.flatten(self.matched)
        for at, own in enumerate(self._columns):
            if isinstance(own, Batch):
                values, absent = own.take(rows).reshape(len(rows), -1), np.isnan(leaves[at])
                places = np.where(absent, 0, leaves[at]).astype(int)
                leaves[at] = np.where(absent, np.nan, values[:, places])
        return jax.tree.unflatten(structure, leaves)


def screen(values: np.ndarray, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
    """Marks the series that `read_series` would refuse for their own inputs, or warn about."""
    refused, doubtful = np.zeros(len(values), bool), holds_codes(values)
    for own in (leaf for leaf in jax.tree.leaves(inputs) if leaf.ndim == 2):
        seen, bad = complete_rows(values, 1), np.isinf(own)
        is_trials, is_size = own is inputs.trials, own is inputs.sizes
        bad |= (is_size & (own < 0)) | (is_trials & (np.floor(own) < own))
        refused |= bad.any(axis=1)
        doubtful |= holds_codes(np.where(seen, own, np.nan)) | (seen & np.isnan(own)).any(axis=1)
    return refused, doubtful
