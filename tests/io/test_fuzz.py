"""Generated files: a right answer or a refusal, never a wrong answer or a crash."""

import datetime
import warnings

import numpy as np
import pandas as pd
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import bayesjax as bj
from bayesjax._data.patterns import matches
from bayesjax.io import _cells
from tests.io.test_twins import TWINS, read

LAYOUTS = ["%Y-%m-%d", "%Y.%m.%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%Y%m%d", "%d %b %Y"]
TITLES = ["", "Rain\n", "Rain at Seoul, 1907 to 2021\n\n", "# id: 108\n", "Station;108\n\n"]
NOTES = ["", "\n", "Source: KMA, 2021\n", "\nValues are provisional.\n"]


@st.composite
def saved_tables(draw):
    pick = lambda choices: draw(st.sampled_from(choices))  # noqa: E731
    size = draw(st.integers(3, 9))
    start = draw(st.dates(datetime.date(1850, 1, 1), datetime.date(2050, 1, 1)))
    index = pd.date_range(start, periods=size, freq=pick(["D", "7D", "MS"]))
    places, separator, point = pick([0, 1, 2, 3, 4]), pick(",;\t| "), pick(".,")
    group = pick(["", {".": ",", ",": "."}[point], " ", "'"])
    # By convention 1.234 alone is a decimal, unless the file is separated by semicolons.
    assume(not (group == "." and places == 0 and separator != ";"))
    numbers = st.integers(-(10**4), 10**4) | st.integers(0, 10**9)
    values = np.array(draw(st.lists(numbers, min_size=size, max_size=size, unique=True)), float)
    values /= 10**places
    marks = str.maketrans({",": group, ".": point})
    cells = [f"{value:,.{places}f}".translate(marks) for value in values]
    if draw(st.booleans()):
        gap = draw(st.integers(0, size - 1))
        values[gap], cells[gap] = np.nan, pick(["NA", "-", "null"] + [""] * (separator != " "))
    rows = [[day, cell] for day, cell in zip(index.strftime(pick(LAYOUTS)), cells, strict=True)]
    rows = [["when", "rain"]] * draw(st.booleans()) + rows[:: pick([1, -1])]
    if draw(st.booleans()):
        rows = [[row[0], "id" if row[0] == "when" else "108", row[1]] for row in rows]
    lines = [
        separator.join(f'"{cell}"' if separator in cell else cell for cell in row) for row in rows
    ]
    text = pick(TITLES) + "".join(line + "\n" for line in lines) + pick(NOTES)
    encoding = pick(["utf-8", "utf-8-sig", "utf-16"])
    return text.replace("\n", pick(["\n", "\r\n"])).encode(encoding), index, values


@given(saved_tables())
def test_a_saved_table_comes_back_or_the_doubt_is_named(saved):
    content, index, values = saved
    try:
        table = read(content)
    except (ValueError, bj.BayesjaxWarning) as doubt:
        named = ["month comes first", "decimals or thousands", "read as", "far from the other"]
        assert any(cause in str(doubt) for cause in named)  # noqa: PT017
    else:
        assert list(table.index) == list(index)
        np.testing.assert_array_equal(table, values[:, None])


def read_or_refuse(content):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bj.BayesjaxWarning)
        try:
            table = read(content)
        except ValueError as error:
            message = str(error)
        else:
            assert not table.empty
            assert (table.dtypes == "float64").all()
            assert table.index.is_monotonic_increasing
            assert table.index.is_unique
            return table
    # The reader's own sentence, not a library's.
    assert message.endswith("."), message
    assert ";" in message or message.startswith("The file"), message
    return None


PIECES = [*',,;\t \n\n\n"#-.:/e', "1", "25", "963", "2001", "1e999", "NA", "year", "date", "é", "٣"]
PIECES += ["2001-05-03", "31.12.1998", "0000-00-00", " 24:00", "+99:00", "Total", "$", " mm", "inf"]


@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join) | st.binary(max_size=40))
@example('""\n""\n')
@example(",,1\n1")
@example("2001-05-03 24:00")
def test_anything_is_read_or_refused(content):
    read_or_refuse(content)


@given(st.sampled_from(sorted(TWINS)), st.floats(0, 1), st.integers(0, 3), st.sampled_from(PIECES))
def test_a_damaged_file_is_read_or_refused(name, place, cut, piece):
    content = TWINS[name] if isinstance(TWINS[name], bytes) else TWINS[name].encode()
    at = int(place * len(content))
    read_or_refuse(content[:at] + piece.encode() + content[at + cut :])


@given(st.integers(0, 4), st.integers(0, 1), st.sampled_from(["", "x", "1x", "<5", "?", "2001*"]))
def test_one_bad_cell_never_costs_a_row(row, column, text):
    rows = [[str(2001 + n), str(n * n + 0.5)] for n in range(5)]
    rows[row][column] = text
    table = read_or_refuse("year,y\n" + "\n".join(map(",".join, rows)))
    assert table is None or len(table) == 5


@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=4).map("".join), min_size=20, max_size=20)
)
@settings(max_examples=10)
def test_long_columns_are_judged_as_short_ones_are(texts):
    short = _cells.clean(pd.Series(texts, dtype=str))
    long = pd.concat([short] * 50)
    for pattern in (_cells.NUMBER, _cells.DATE, _cells.DATUM):
        assert matches(long, pattern)[:20].tolist() == matches(short, pattern).tolist()
