"""A batch that Dask holds, fitted where its chunks are. Only the results are gathered."""

import functools
import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.batch.inputs import map_own
from bayesjax._data.batch.layout import Layout
from bayesjax._data.batch.read import Batch
from bayesjax.extremes._batch.maxima import ManyMaxima
from bayesjax.extremes._batch.run import Plan, Results, fit_rows


def _fit_part(
    part: Batch, inputs: dict[str, Any], plan: Plan, rows: np.ndarray, values: np.ndarray
) -> Results:
    batch = replace(part, values=values.reshape(len(rows), -1))
    maxima = ManyMaxima(batch, plan.layout, plan.options, inputs, rows)
    results = fit_rows(maxima, plan)
    results.doubtful |= maxima.doubtful
    results.warnings += maxima.warnings
    return results


def _some(own: Batch, rows: np.ndarray, layout: Layout) -> Batch:
    values = [own[row] for row in rows] if own.shape is None else own.take(rows)
    return Batch(layout, values, own.index)


def fit_on_dask(batch: Batch, inputs: dict[str, Any], plan: Plan) -> Results:
    """A series gets the same draws as it would in memory."""
    import dask

    values, numbers = batch.values.rechunk({-1: -1}), np.arange(len(batch))
    edges = [itertools.pairwise(np.cumsum([0, *sizes])) for sizes in values.chunks[:-1]]
    tasks, places = [], []
    for spans, chunk in zip(itertools.product(*edges), values.to_delayed().flat, strict=True):
        rows = numbers.reshape(batch.layout.shape)[tuple(slice(*span) for span in spans)].ravel()
        if len(rows):
            layout = Layout.of(pd.RangeIndex(len(rows)))
            own = map_own(functools.partial(_some, rows=rows, layout=layout), inputs)
            part = Batch(layout, None, batch.index, batch.attrs)
            fit = functools.partial(_fit_part, part, own, plan, rows)
            tasks.append(dask.delayed(fit, name="fit-extremes", pure=False)(chunk))
            places.append(rows)
    results = Results.empty(len(batch), plan)
    for found, rows in zip(dask.compute(*tasks), places, strict=True):
        results.take_in(found, rows)
    return results
