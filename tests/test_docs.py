"""The examples, the manual's snippets and the docstrings' examples all run."""

import doctest
import importlib
import re
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text("utf-8")
]
DOCUMENTED = [
    path for path in sorted(ROOT.glob("bayesjax/**/*.py")) if ">>>" in path.read_text("utf-8")
]
EXPECTED = {
    "coal_mine_disasters": "between 1891 and 1892",
    "own_likelihood": "between 17 and 18",
    "simulation_study": "Exact in 1",
}


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(script, capsys):
    runpy.run_path(str(script))
    assert EXPECTED[script.stem] in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_snippets(page):
    snippets = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    assert snippets
    exec("\n".join(snippets), {})
    pyplot.close("all")


@pytest.mark.parametrize("path", DOCUMENTED, ids=lambda path: path.stem)
def test_docstrings(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    assert doctest.testmod(module).failed == 0
