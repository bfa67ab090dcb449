"""How a result shows itself in a notebook."""

import dataclasses
import html
from typing import Any

import pandas as pd

_MAX_ROWS, _MAX_COLUMNS = 20, 30
# Jupyter, and MathJax itself, leave text inside these classes alone: $ starts no formula.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


class NotebookDisplay:
    """For a dataclass with a printed summary: that summary, then its tables folded away."""

    def _repr_html_(self: Any) -> str:
        heading, _, rest = html.escape(repr(self)).partition("\n")
        rest = rest.lstrip("\n")
        parts = [f"<strong>{heading}</strong>"]
        if rest:
            parts.append(f'<pre style="overflow-x: auto; white-space: pre">{rest}</pre>')
        for field in dataclasses.fields(self):
            table = getattr(self, field.name)
            if isinstance(table, pd.DataFrame) and len(table) and not field.name.startswith("_"):
                shown = table.to_html(max_rows=_MAX_ROWS, max_cols=_MAX_COLUMNS, border=0)
                parts.append(
                    f"<details><summary><code>.{field.name}</code></summary>{shown}</details>"
                )
        return f'<div class="{_NO_MATHS}">{"".join(parts)}</div>'
