"""The defaults on real series.

Means over 13 series of the Turing Change Point Dataset, in each of which five people marked the
changes (van den Burg and Williams, 2020, arXiv:2003.06222). F1 has a margin of 5. The defaults of
`auto` and `trend` were chosen with these series in view, so the scores are not out of sample.

The data are not bundled. Set `BAYESJAX_DATA` to a folder whose `annotated/` holds the data set's
`annotations.json` and the series' JSON files. Without them this benchmark and its test are skipped.
"""

import json

import pandas as pd

import bayesjax as bj
from bayesjax.changepoint import covering, f1
from benchmarks import Skipped
from benchmarks._external import EXTERNAL

FOLDER = EXTERNAL / "annotated"


def scores_of(family: str) -> pd.DataFrame:
    annotations = json.loads((FOLDER / "annotations.json").read_text())
    files = {name: FOLDER / f"{name}.json" for name in annotations}
    series = {
        name: json.loads(path.read_text())["series"][0]["raw"]
        for name, path in files.items()
        if path.exists()
    }
    rows = {}
    for name, values in series.items():
        found = bj.detect_many([values], family).changepoints[0].tolist()
        marks = list(annotations[name].values())
        scores = covering(marks, found, len(values)), f1(marks, found, count_start=True)
        rows[name] = len(found), *scores
    return pd.DataFrame.from_dict(rows, orient="index", columns=["changes", "covering", "f1"])


def run() -> pd.DataFrame:
    if not FOLDER.is_dir():
        raise Skipped("set BAYESJAX_DATA to the folder that holds annotated/")
    scores = scores_of("auto").join(scores_of("trend").add_prefix("`trend`: "))
    scores.loc["mean"] = scores.mean()
    return scores
