"""The benchmark command, on fake parts."""

import json
from pathlib import Path

import pandas as pd
import pytest

import benchmarks
from benchmarks._page import render_page, show
from benchmarks._part import peer_wins
from benchmarks._runner import find_parts, run_parts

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


def test_a_run_rewrites_its_own_sections_and_loses_no_other(tmp_path):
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
    section = "[Time against length](#time-against-length-scaling)"
    assert f"| {section} | warm s (points 10) | rival | 0.5 | 2 | 4 |" in wins
    assert "1,000" not in wins
    assert scaling.startswith("Time against length (`scaling`)\n\nHow it is done.")
    assert "| 1,000 | rival | 9 |" in scaling
    assert "(speed.png)" in scaling
    assert "Measured on" in scaling
    assert page.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert "| 1,234 |" in broken
    assert "failed with exit code 1" in broken
    assert "| 1,234 |" in kept
    assert "only when it is named" in kept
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


def test_the_stored_results_make_a_page():
    folder = Path(benchmarks.__file__).parent
    parts, records = find_parts(folder), json.loads((folder / "results.json").read_text())["parts"]
    assert set(records) <= set(parts)
    assert "## Samplers against exact answers (`samplers`)" in render_page(parts, records, "page")
