"""The examples, the manual's snippets and the docstrings' examples all run."""

import ast
import doctest
import importlib
import inspect
import io
import re
import shlex
import tokenize
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import bayesjax as bj
from bayesjax.cli._main import build_parser
from docs._shown import CONSOLE, PYTHON, agrees

pytestmark = pytest.mark.usefixtures("searched_once")
ROOT = Path(__file__).parents[1]
MANUAL = {
    page.stem: page.read_text("utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
DOCUMENTED = [
    path for path in sorted(ROOT.glob("bayesjax/**/*.py")) if ">>>" in path.read_text("utf-8")
]
GALLERY = {Path(it["code"]).stem: it["shown"] for it in CONSOLE.finditer(MANUAL["examples"])}


@pytest.mark.parametrize("name", ["coal_mine_disasters", "own_likelihood", "simulation_study"])
def test_example(name, run_example):
    printed = run_example(name)
    assert agrees(GALLERY[name], printed), printed


def test_the_gallery_has_every_example():
    named = re.findall(r"examples/(\w+\.py)", MANUAL["examples"])
    assert set(named) == {path.name for path in ROOT.glob("examples/*.py")}


def test_every_other_example_is_run_beside_its_own_package():
    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/**/*.py"))
    scripts = [path.stem for path in ROOT.glob("examples/*.py")]
    assert not [name for name in scripts if not re.search(rf'["/]{name}(\.py)?"', tests)]


def blocks(language, page):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL[page], re.DOTALL)


def commands(page):
    """The arguments of each `bayesjax` line in a page's shell snippets."""
    script = "".join(blocks("sh", page)).replace("\\\n", " ")
    lines = re.findall(r"(?m)(?:^|\| )bayesjax ([^|<>\n]*)", script)
    return [shlex.split(line, comments=True) for line in lines]


def numbers(text):
    return re.findall(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]\d+)?", text)


def shows(value, figures):
    """Whether the figures are among the value's numbers, in order and rounded as they are."""
    if isinstance(value, pd.Series | pd.DataFrame):
        value = value.to_csv()
    found = map(float, numbers(str(value.tolist() if hasattr(value, "tolist") else value)))
    return all(
        any(round(number, len(figure.partition(".")[2])) == float(figure) for number in found)
        for figure in figures
    )


def run_snippet(code, names):
    """A number in a comment must come from the statement, or else from its value."""
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    comments = {token.start[0]: token.string for token in tokens if token.type == tokenize.COMMENT}
    tree, claims, unchecked = ast.parse(code), {}, set()
    statements = [node for node in ast.walk(tree) if isinstance(node, ast.stmt)]
    for line, comment in comments.items():
        around = [node for node in statements if node.lineno <= line <= node.end_lineno]
        given = numbers(ast.unparse(around[-1])) if around else []
        claims[line] = [figure for figure in numbers(comment) if figure not in given]
        if claims[line]:
            unchecked.add(line)
            if around and getattr(around[-1], "value", None):
                _check_value(around[-1], line)

    def check(value, line):
        assert shows(value, claims[line]), f"{comments[line]!r} is not true of {value}"
        unchecked.discard(line)
        return value

    names["_check"] = check
    exec(compile(ast.fix_missing_locations(tree), "snippet", "exec"), names)
    assert not [comments[line] for line in unchecked], "These figures are of no value."


def _check_value(statement, line):
    def checked(node):
        return ast.Call(ast.Name("_check", ast.Load()), [node, ast.Constant(line)], [])

    if ast.unparse(statement).startswith("print("):
        statement.value.args[0] = checked(statement.value.args[0])
    else:
        statement.value = checked(statement.value)


@pytest.mark.parametrize("page", [page for page in MANUAL if blocks("python", page)])
def test_snippets(page, capsys):
    names = {}
    for block in PYTHON.finditer(MANUAL[page]):
        run_snippet(block["code"], names)
        printed = capsys.readouterr().out
        assert block["shown"] is None or agrees(block["shown"], printed), printed
    pyplot.close("all")


@pytest.mark.parametrize(
    ("shown", "right"),
    [
        ("It fell by 2.50 in 1899.\nP 1.2e-05\n", True),
        ("It  fell by 2.51 in 1899.\n...\n", True),
        ("It fell by 2.50 in 1899.\n", False),
        ("It rose by 2.50 in 1899.\n...\n", False),
        ("It fell by 2.60 in 1899.\n...\n", False),
        ("It fell by 2.50 in 1898.\n...\n", False),
        ("It fell by 2.50 in 1899.\nP 1.5e-05\n", False),
    ],
)
def test_a_stale_output_is_noticed(shown, right):
    assert agrees(shown, "It fell by 2.50 in 1899.\nP 1.2e-05\n") == right


@pytest.mark.parametrize(
    "code",
    ["2 / 3  # 0.66", "x = [1 / 4, 1 / 2]  # 0.5, 0.25", "print(1 - 3)  # 2", "x = 1\n# so 2"],
)
def test_a_wrong_figure_in_a_comment_fails(code):
    with pytest.raises(AssertionError):
        run_snippet(code, {})


def stand_in(command):
    """The reader's own file, in a size that other tests compile."""
    if command == "extremes":
        days = pd.date_range("1971", "2010-12-31", name="date")
        return pd.Series(np.random.default_rng(0).gamma(0.5, 20, len(days)), days, name="rain")
    if command == "direction":
        return bj.datasets.load("us_macro").rename(columns={"unemp": "wti"})
    return bj.datasets.load("nile" if command == "detect" else "seoul_water")


def shrink(command, options):
    """The two studies would take minutes at their printed sizes."""
    if command == "sweep":
        options.replicates = 20
    if command == "compare":
        vars(options).update(targets=options.targets[-1:], sampler=["metropolis"], repeats=1)
        options.draws = options.draws and options.draws[:1]


@pytest.mark.parametrize("page", [page for page in MANUAL if commands(page)])
def test_shell_snippets(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for arguments in commands(page):
        options = build_parser().parse_args(arguments)
        source = str(getattr(options, "file", None))
        if source == "-":
            data = stand_in(arguments[0]).to_csv(header=False, index=False).encode()
            monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
        elif source.endswith(".csv"):
            table = pd.DataFrame(stand_in(arguments[0]))
            table.rename(columns=dict(zip(table, options.column, strict=False))).to_csv(source)
        shrink(arguments[0], options)
        options.run(options)
        assert capsys.readouterr().out
        assert options.plot is None or options.plot.stat().st_size


def test_the_reference_has_every_public_name():
    """`make docs` also looks for each of them, and their members, in the built pages."""
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    entries = [getattr(bj, name) for name in re.findall(r"(?m)^::: bayesjax\.(\w+)$", pages)]
    packages = filter(inspect.ismodule, entries)
    members = [getattr(package, name) for package in packages for name in package.__all__]
    assert not [name for name in bj.__all__ if getattr(bj, name) not in entries + members]


def test_the_readme_links_to_every_page():
    assert {*re.findall(r"\(docs/([\w-]+)\.md", MANUAL["README"]), "README"} == set(MANUAL)


@pytest.mark.parametrize("path", DOCUMENTED, ids=lambda path: path.stem)
def test_docstrings(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    assert doctest.testmod(module).failed == 0
