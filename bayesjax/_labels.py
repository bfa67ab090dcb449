"""Index labels as text."""

from typing import Any

import numpy as np
import pandas as pd


def label_value(index: pd.Index, position: int) -> Any:
    """A label as a number or a string, fit for JSON."""
    label = index[position]
    if isinstance(label, pd.Timestamp):
        return label.date().isoformat() if index.is_normalized else label.isoformat(sep=" ")
    if isinstance(label, np.integer | np.floating):
        label = label.item()
    return label if isinstance(label, int | float) else str(label)


def label_text(index: pd.Index, position: int) -> str:
    label = label_value(index, position)
    return f"{label:.15g}" if isinstance(label, float) else str(label)
