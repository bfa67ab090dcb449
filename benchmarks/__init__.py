"""Speed and accuracy beside peers. Run `python -m benchmarks` on an otherwise idle machine.

Each public module here is a part, which runs in its own process. `_excerpts.py` says what
docs/performance.md shows of it. A part has:

- a docstring: the section's title, then its method in Markdown, with no measured figure. The page
  has only the method's first paragraph;
- `run()`, which gives a DataFrame, or a dict of them by caption, or raises `Skipped`;
- `PEERS`, optionally: the distributions whose versions the page should state;
- `COMPARED`, optionally: `min` or `max` for each column in which a peer could win, whichever picks
  the better value. The first row named "bayesjax..." is held against every row with another name.
  The name is the index's last level, and rows that differ in the other levels are not compared;
- `ON_REQUEST = True`, optionally, if it is to run only when it is named.

The first table of `scaling` is also plotted. results.json keeps every part's latest tables.
"""


class Skipped(Exception):
    """A part cannot run here. The message says what it needs."""
