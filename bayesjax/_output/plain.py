"""Results as the plain values that strict JSON takes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.times import label_value


def plain(value: Any) -> Any:
    """Dicts, lists, text and Python numbers, with None for what is not finite.

    An Index gives its labels, a Series its values, and a DataFrame a dict for each row.
    """
    if isinstance(value, pd.DataFrame):
        columns = {name: plain(column) for name, column in value.items()}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if isinstance(value, pd.Series | pd.Index) and value.dtype.kind not in "biuf":
        index = pd.Index(value)
        value = [label_value(index, position) for position in range(len(index))]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and np.isfinite(value).all():
        return value.tolist()  # at once, since it may hold millions
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    absent = value is pd.NA or (isinstance(value, float) and not math.isfinite(value))
    return None if absent else value


def versioned(fields: Mapping[str, Any], version: int = 1) -> dict[str, Any]:
    """What every `to_dict` gives. Adding a key keeps the version; any other change raises it."""
    return {"format_version": version, **plain(fields)}


def attributes(result: object, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}
