"""A MkDocs hook: the page of examples is written from the scripts themselves."""

import ast
from pathlib import Path
from typing import Any

EXAMPLES = Path(__file__).parents[1] / "examples"
MARK = "<!-- gallery -->"


def _section(script: Path) -> str:
    source = script.read_text("utf-8")
    tree = ast.parse(source)
    about = ast.get_docstring(tree)
    if about is None:
        raise ValueError(f"{script} needs a docstring, which introduces it in the manual.")
    code = "\n".join(source.splitlines()[tree.body[0].end_lineno :]).strip()
    title = script.stem.replace("_", " ").capitalize()
    return f'## {title}\n\n{about}\n\n```python title="examples/{script.name}"\n{code}\n```'


def on_page_markdown(markdown: str, **_: Any) -> str:
    if MARK not in markdown:
        return markdown
    scripts = sorted(EXAMPLES.glob("*.py"), key=lambda path: (path.stat().st_size, path.name))
    return markdown.replace(MARK, "\n\n".join(map(_section, scripts)))
