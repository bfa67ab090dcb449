"""The defaults on real series.

The Turing Change Point Dataset holds real series with the changes that five people marked in each
(van den Burg and Williams, 2020, arXiv:2003.06222). The table scores the defaults by that paper's
covering and F1, with a margin of 5. The default prior was chosen with these series in view, so the
scores are not out of sample.

The data are not bundled. Set `BAYESJAX_DATA` to a folder whose `annotated/` holds the data set's
`annotations.json` and the series' JSON files. Without them this benchmark and its test are skipped.
"""

import itertools
import json

import numpy as np
import pandas as pd

import bayesjax as bj
from benchmarks import Skipped
from benchmarks._external import EXTERNAL

FOLDER = EXTERNAL / "annotated"
MARGIN = 5


def covering(marks: list[list[int]], found: list[int], n: int) -> float:
    """The best overlap of each marked segment with a found one, by length, over annotators."""

    def overlap(a: int, b: int, c: int, d: int) -> float:
        return max(0, min(b, d) - max(a, c)) / (max(b, d) - min(a, c))

    segments = list(itertools.pairwise([0, *found, n]))
    total = sum(
        (end - start) * max(overlap(start, end, *segment) for segment in segments)
        for marked in marks
        for start, end in itertools.pairwise([0, *sorted(marked), n])
    )
    return total / n / len(marks)


def _matches(marked: set[int], found: set[int]) -> int:
    unused = set(found)
    for mark in sorted(marked):
        near = [(abs(place - mark), place) for place in unused if abs(place - mark) <= MARGIN]
        if near:
            unused.remove(min(near)[1])
    return len(found) - len(unused)


def f1_score(marks: list[list[int]], found: list[int]) -> float:
    """Precision against all marks, recall by annotator; position 0 counts as a change."""
    ours, theirs = {0, *found}, [{0, *marked} for marked in marks]
    precision = _matches(set().union(*theirs), ours) / len(ours)
    recall = np.mean([_matches(marked, ours) / len(marked) for marked in theirs])
    return float(2 * precision * recall / (precision + recall))


def score_defaults() -> pd.DataFrame:
    annotations = json.loads((FOLDER / "annotations.json").read_text())
    files = {name: FOLDER / f"{name}.json" for name in annotations}
    series = {
        name: json.loads(path.read_text())["series"][0]["raw"]
        for name, path in files.items()
        if path.exists()
    }
    rows = {}
    for name, values in series.items():
        found = bj.detect_many([values]).changepoints[0].tolist()
        marks = list(annotations[name].values())
        rows[name] = len(found), covering(marks, found, len(values)), f1_score(marks, found)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["changes", "covering", "f1"])


def run() -> pd.DataFrame:
    if not FOLDER.is_dir():
        raise Skipped("set BAYESJAX_DATA to the folder that holds annotated/")
    scores = score_defaults()
    scores.loc["mean"] = scores.mean()
    return scores
