"""The benchmark command, on fake parts."""

import json
from pathlib import Path

import pandas as pd
import pytest

import benchmarks
from benchmarks._excerpts import EXCERPTS, Excerpt
from benchmarks._page import Part, render_page, render_record, show
from benchmarks._part import peer_wins
from benchmarks._runner import find_parts, load_records, run_parts

SCALING = '''"""Time against length.

How it is done.
"""
import pandas as pd
PEERS = ["pytest"]
COMPARED = {"warm s": min}
def run():
    rows = [(10, "bayesjax", 2.0), (10, "rival", 0.5), (1000, "bayesjax", 3.0), (1000, "rival", 9.)]
    table = pd.DataFrame(rows, columns=["points", "method", "warm s"])
    return table.set_index(["points", "method"])
'''
SKIPPING = '''"""Needs data."""
from benchmarks import Skipped
raise Skipped("fetch the data")
'''


def test_a_run_rewrites_its_own_sections_and_loses_no_other(tmp_path, monkeypatch):
    excerpts = {name: [Excerpt()] for name in ["scaling", "broken", "kept", "needy"]}
    monkeypatch.setattr("benchmarks._runner.EXCERPTS", excerpts)
    folder, page = tmp_path / "fakes", tmp_path / "speed.md"
    folder.mkdir()
    sources = {"scaling": SCALING, "needy": SKIPPING, "broken": '"""Breaks."""\n1 / 0'}
    for name, source in {**sources, "kept": '"""Kept."""\nON_REQUEST = True'}.items():
        (folder / f"{name}.py").write_text(source)
    table = {"caption": "", "columns": ["old"], "rows": [[1234]]}
    old = {"machine": "an abacus", "versions": {}, "tables": [table], "peer_wins": []}
    (folder / "results.json").write_text(json.dumps({"parts": {"kept": old, "broken": old}}))

    assert run_parts(folder, ["broken", "needy", "scaling"], page) == ["broken"]
    head, wins, scaling, broken, kept, needy = page.read_text("utf-8").split("\n## ")
    assert f"pytest {pytest.__version__}" in " ".join(head.split())
    assert "| `scaling` | warm s (points 10) | rival | 0.5 | 2 |" in wins
    assert "1,000" not in wins
    assert scaling.startswith("Time against length (`scaling`)\n\nHow it is done.")
    assert "| 1,000 | rival | 9 |" in scaling
    assert "(speed.png)" in scaling
    assert "Measured on" in scaling
    assert page.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert "| 1,234 |" in broken
    assert "failed with exit code 1" in broken
    assert "| 1,234 |" in kept
    assert "skipped: fetch the data" in needy


def test_only_a_peer_that_beats_our_first_row_wins():
    table = pd.DataFrame(
        {"warm s": [1.0, 0.1, 0.5, 0.4], "cold s": [1, 1, 0.99, None], "F1": [0.9, 1, 0.8, 0.91]},
        index=["bayesjax", "bayesjax, float32", "slow", "quick"],
    )
    assert list(peer_wins(table, {"warm s": min, "cold s": min, "F1": max, "absent": max})) == [
        {"case": "", "measure": "warm s", "peer": "quick", "theirs": 0.4, "ours": 1},
        {"case": "", "measure": "F1", "peer": "quick", "theirs": 0.91, "ours": 0.9},
    ]


def test_numbers_are_shown_to_three_digits():
    values = [262144, 76123.4, 13.649, 0.02412, 9.1e-6, 0.0, None, float("inf"), "a|b"]
    shown = ["262,144", "76,100", "13.6", "0.0241", "9.1e-6", "0", "", "inf", r"a\|b"]
    assert list(map(show, values)) == shown


def test_the_page_has_excerpts_and_every_loss_and_the_record_has_the_rest():
    parts = {"a": Part("A", "First.\n\nSecond.", False), "b": Part("B", "Hidden.", False)}
    table = {"caption": "", "columns": ["", "x", "y"], "rows": [["kept", 1, 2], ["left", 3, 4]]}
    win = {"case": "", "measure": "F1", "peer": "rival", "theirs": 2, "ours": 9}
    record = {"machine": "an abacus", "versions": {}, "tables": [table], "peer_wins": []}
    records = {"a": record, "b": record | {"peer_wins": [win, win | {"measure": "cold s"}]}}
    page = render_page(parts, records, {"a": [Excerpt(rows="^kept", without="x")]}, "page")
    assert "First.\n\n|  | y |\n| --- | --- |\n| kept | 2 |\n\n## Other benchmarks\n\n- `b`" in page
    assert "| `b` | F1 | rival | 2 | 9 |\n\nA peer's first call is also 4.5 to 4.5 times" in page
    assert all(text in render_record(parts["a"], record) for text in ("Second.", "| left | 3 | 4"))


def test_every_excerpt_of_the_stored_results_has_rows():
    folder = Path(benchmarks.__file__).parent
    parts, records = find_parts(folder), load_records(folder)
    assert set(EXCERPTS) <= set(records) <= set(parts)
    page = render_page(parts, records, EXCERPTS, "page")
    assert "## Samplers against exact answers (`samplers`)" in page
    assert "--- |\n\n" not in page
