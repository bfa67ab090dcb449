"""A large file takes a quicker way, which must give the same table or the same error."""

import warnings

import numpy as np
import pandas as pd
import pytest

from bayesjax._data.text_dates import date_readings
from bayesjax.io import _arrow, _bulk, _read
from tests.io.test_twins import read

ROWS = 60
TIMES = pd.date_range("2001-01-13", periods=ROWS, freq="7h", name="time")
NOISE = np.random.default_rng(0).normal(900, 50, ROWS)
FRAME = pd.DataFrame({"a": NOISE.round(2), "n": NOISE.astype(int), "site": "007"}, TIMES)
FILES = {
    "commas": "Title\n\n" + FRAME.to_csv() + "Source: none\n",
    "continental": FRAME.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "spaces": FRAME.reset_index(drop=True).to_string().partition("\n")[2],
    "parts": pd.DataFrame(
        {"year": 2001, "month": TIMES.month, "day": TIMES.day, "hour": TIMES.hour, "a": FRAME["a"]}
    ).to_csv(index=False, sep="\t"),
    "one column": FRAME["a"].to_csv(index=False),
    "tabs": FRAME[["n"]].set_axis(range(1901, 1901 + ROWS)).to_csv(sep="\t"),
}
# What happens to the last number of a line in the middle, or is put above that line.
FAULTS = ["", "null", "T", "1.120", "-9999", '"1\n2"', "\n", "\n# moved", "\nHEADER"]


def outcome(content):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = read(content)
        except ValueError as error:
            return str(error)
    return table.to_csv(), table.index.dtype, table.attrs, [str(it.message) for it in caught]


@pytest.mark.parametrize("name", FILES)
def test_both_ways_agree(name, monkeypatch):
    lines, taken = FILES[name].splitlines(), []
    middle = lines[30]
    cell = next(
        it for it in reversed(middle.replace(";", " ").replace("\t", " ").split()) if it != "007"
    )
    cell = cell.split(",")[-2] if name == "commas" else cell
    contents = []
    for fault in FAULTS:
        extra = fault.replace("HEADER", lines[2 * (name == "commas")])
        line = middle + extra if fault.startswith("\n") else fault.join(middle.rsplit(cell, 1))
        contents.append("\n".join([*lines[:30], line, *lines[31:]]))
    expected = list(map(outcome, contents))

    for module, setting, value in [
        (_bulk, "LEAST_BYTES", 0),
        (_bulk, "_HEAD_BYTES", [10]),
        (_bulk, "_TAIL_BYTES", 10),
        (_arrow, "_CHUNK_BYTES", 200),
        (_arrow, "_COLUMN_BYTES", 1),
    ]:
        monkeypatch.setattr(module, setting, value)
    monkeypatch.setattr(
        _read, "read_bulk", lambda *a: taken.append(_bulk.read_bulk(*a)) or taken[-1]
    )
    assert list(map(outcome, contents)) == expected
    assert taken[1].text.dtypes.eq(float).any()


@pytest.mark.parametrize(
    "layout",
    ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%d/%m/%Y %I:%M %p", "%a, %b %d, %Y, %H:%M +0900"],
)
def test_a_long_column_of_dates_is_read_as_pandas_reads_it(layout):
    texts = pd.date_range("2001-01-13", periods=1200, freq="77min").strftime(layout)
    expected = pd.to_datetime(texts, format=layout.replace("+0900", "%z").replace("Z", "%z"))
    (found,) = date_readings(pd.Series(texts))
    assert found.tolist() == expected.tolist()
