"""However a table was saved, it reads as its clean twin does."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesjax as bj

YEARS, FLOWS = [1871, 1872, 1873, 1874], [1120.5, 963.0, -12.25, 1234567.75]
ROWS = "1871,1120.5\n1872,963\n1873,-12.25\n1874,1234567.75\n"
CSV = "year,flow\n" + ROWS
GERMAN = CSV.replace(",", ";").replace(".", ",")
nan = np.nan


def read(content, **options):
    raw = content if isinstance(content, bytes) else content.encode()
    return bj.read_table(io.BytesIO(raw), **options)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def archive(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


SHEET = [["year", "flow"], *map(list, zip(YEARS, FLOWS, strict=True))]
FRAME = pd.DataFrame({"year": YEARS, "flow": FLOWS})
TWINS = {
    "clean": CSV,
    "bom and crlf": "\ufeff" + CSV.replace("\n", "\r\n"),
    "old mac": CSV.replace("\n", "\r"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "pipes": CSV.replace(",", " | "),
    "plain columns": "  " + CSV.replace(",", "    ").replace("\n", " \n  "),
    "savetxt": "# made by a script\n# " + CSV.replace(",", " "),
    "decimal commas": GERMAN,
    "plain with decimal commas": GERMAN.replace(";", "  "),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands commas": CSV.replace("1120.5", '"1,120.5"').replace("1234567.75", '"1,234,567.75"'),
    "thousands points": GERMAN.replace("1120", "1.120").replace("1234567", "1.234.567"),
    "thousands spaces": GERMAN.replace("1120", "1\u00a0120").replace("1234567", "1 234 567"),
    "thousands apostrophes": CSV.replace("1120", "1'120").replace("1234567", "1'234'567"),
    "typographic": CSV.replace("-", "\u2212").replace("963", "\uff19\uff16\uff13"),
    "units in cells": "year,flow\n" + ROWS.replace("\n", " mm\n"),
    "currency": "year,flow\n" + ROWS.replace(",", ",$").replace("$-", "-$"),
    "titles": "Flow, at Aswan, Egypt\nStation,108\nExported: 2020-01-01\n\n" + CSV,
    "title touching": "Station,108\n" + CSV,
    "units row": "year,flow\n,(m3)\n" + ROWS,
    "units dash": "year,flow\n,-\n" + ROWS,
    "group row": "when,what\n" + CSV,
    "notes": CSV + "Source: Cobb, 1978\n\n1) provisional\nPrinted,2020\n",
    "total": CSV + "Total,1236639\n",
    "comment": CSV.replace("1873", "# gauge moved, 1873\n1873"),
    "blank rows": "\n\n" + CSV.replace("\n1873", "\n\n,\n   \n1873") + ",\n,\n",
    "trailing separators": CSV.replace("\n", ",,\n"),
    "indented": "year,flow\n\t" + ROWS.replace("\n", "\n\t"),
    "excel hint": "sep=;\n" + GERMAN,
    "newest first": FRAME[::-1].to_csv(index=False),
    "columns swapped": FRAME[["flow", "year"]].to_csv(index=False),
    "row numbers": FRAME.to_csv(),
    "station": FRAME.assign(station=108, name="Aswan 2")[["station", "name", *FRAME]].to_csv(
        index=False
    ),
    "remarks": FRAME.assign(remark=["", "wet; see\nbelow", "", 'a "b"']).to_csv(index=False),
    "years with points": FRAME.astype(float).to_csv(index=False),
    "xlsx": workbook(notes=[["Read me"]], data=[["Title"], [], *([None, *row] for row in SHEET)]),
    "a year as the title": "2020\n" + CSV,
    "details above": "lat,lon\n24.1,32.9\n\n" + CSV,
    "prose": "The flow\n\nA mean of 4\nday by day\nover 6 hours\n\n" + CSV.replace(",", " "),
    "pages": CSV.replace("1873", "\nyear,flow\n1873"),
    "field formats": "year,flow\n4n,10n\n" + ROWS,
    "marks": CSV.replace("963", "963*").replace("1874", "1874 (p)").replace("12.25", "12.25 e"),
    "across": FRAME.set_index("year").T.rename_axis("year").to_csv(),
    "gzip": gzip.compress(CSV.encode(), mtime=0),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": archive({"Metadata.csv": "code,n\na,1\n", "nile/flow.csv": CSV}),
    **{
        f"json by {shape}": FRAME.to_json(orient=shape)
        for shape in ("records", "columns", "index", "split", "table")
    },
    "json lines": FRAME.to_json(orient="records", lines=True),
    "json within": json.dumps({"units": {"flow": "m3"}, "yearly": FRAME.to_dict("list")}),
    "parquet": FRAME.to_parquet(),
    "parquet with index": FRAME.set_index("year").to_parquet(),
}


@pytest.mark.parametrize("name", TWINS)
def test_a_file_reads_as_its_clean_twin(name):
    pd.testing.assert_frame_equal(read(TWINS[name]), FRAME.set_index("year"), check_exact=True)


@pytest.mark.parametrize("title", ["", "Flow of the Nile\n", "Nile\n"])
@pytest.mark.parametrize("mark", ", \t")
def test_without_a_header_columns_are_numbered(title, mark):
    table = read(title + ROWS.replace(",", mark))
    assert table.to_dict() == {"2": dict(zip(YEARS, FLOWS, strict=True))}


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp949", "연도,유량"),
        ("cp949", "일시,기온(℃)"),
        ("cp932", "年,流量"),
        ("cp932", "日付,気温(℃)"),
        ("cp932", "年,データ"),
        ("cp1252", "date,temp (°C)"),
        ("cp1252", "Datum,Überschuß"),
        ("cp1252", "année,Informações €"),
    ],
)
def test_short_headers_in_code_pages(encoding, names):
    table = read(f"{names}\n{ROWS}".encode(encoding))
    assert [table.index.name, *table] == names.split(",")


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("y\n1\n\n3\nNA\n", [1, nan, 3, nan]),
        ("NA\n1\n#N/A\n-\n", [nan, 1, nan, nan]),
        ("y\n\n1\n\n2\n\n3\n", [1, 2, 3]),
        ("sea level\n3,5\n2,25\n4,1\n", [3.5, 2.25, 4.1]),
        ("3,5\n2\n4,1\n", [3.5, 2, 4.1]),
        ("flow\n1,120\n963\n1,210\n874\n", [1120, 963, 1210, 874]),
        ("flow\n1 120\n963\n1 210\n", [1120, 963, 1210]),
        ("y\n1.250\n2\n1.375\n", [1.25, 2, 1.375]),
        ("y\n0.30000000000000004\n+1E3\n.5\n", [0.1 + 0.2, 1000, 0.5]),
        ("year;y\n2001;1.120\n2002;963\n2003;874\n", [1120, 963, 874]),
        ("year;y\n2001;1,120\n2002;0,963\n", [1.12, 0.963]),
        ("year;y;z\n2001;1.120;2,5\n2002;1.963;3\n", [1120, 1963]),
        ("year,y\n2001,\n2002,n/a\n2003,4\n2004\n", [nan, nan, 4, nan]),
        ("year,y\n2001,4\n", [4]),
        (",0\n0,5\n1,7\n2,6\n", [5, 7, 6]),
        ("year,1,2\n2001,5,6\n2002,7,8\n", [5, 7]),
        ("name,y\nA,5\nB,7\nC,6\nTotal,18\n", [5, 7, 6]),
        ("trial,time\n1,0.5\n2,0.3\n3,0.6\n4,0.2\n", [0.5, 0.3, 0.6, 0.2]),
        ("id,date,month,y\n1,2001-01-01,1,5\n2,2001-02-01,2,7\n", [5, 7]),
        ("when,y\n18800101,5\n18791201,7\n18791101,6\n", [6, 7, 5]),
        ("name,y\n#1,5\nB,7\nMax Planck,6\n", [5, 7, 6]),
        ("Station,108\n\n2001,108,5\n2002,108,7\n2003,108,6\n", [5, 7, 6]),
        ("name,y,Year\nA,5,1973\nB,7,1949\nC,6,1960\nD,8,1973\nE,1,1950\n", [5, 7, 6, 8, 1]),
        ("name,X1856,X1860,X1864\nA,5,1,2\nB,7,3,4\n", [5, 7]),
        ("a,b,c\n1.5,3,1\n2.7,1,2\n3.1,2,0\n", [1.5, 2.7, 3.1]),
    ],
)
def test_values(content, values):
    np.testing.assert_array_equal(read(content).iloc[:, 0], values)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("1907.10.1", "1907.10.2", "1907-10-01"),
        ("1907. 10. 1.", "1907. 10. 2.", "1907-10-01"),
        ("1907/10/01", "1907/10/02", "1907-10-01"),
        ("01.12.1998", "31.12.1998", "1998-12-01"),
        ("1/12/1998", "31/12/1998", "1998-12-01"),
        ("1/12/1998", "1/13/1998", "1998-01-12"),
        ("01/01/1998", "01/01/1999", "1998-01-01"),
        ("2001-05", "2001-06", "2001-05-01"),
        ("05/2001", "06/2001", "2001-05-01"),
        ("2001M05", "2001M06", "2001-05-01"),
        ("May 2001", "June 2001", "2001-05-01"),
        ("2001Q2", "2001-Q3", "2001-04-01"),
        ("3-May-2001", "4 Sept. 2001", "2001-05-03"),
        ("May-3-2001", "May-4-2001", "2001-05-03"),
        ("May 3, 2001", "May 4, 2001", "2001-05-03"),
        ("2001년 5월 3일", "2001年5月4日", "2001-05-03"),
        ("200105", "200106", "2001-05-01"),
        ("20010503", "20010504", "2001-05-03"),
        ("2001050307", "2001050308", "2001-05-03 07:00"),
        ("2001-05-03T07:08:09.25", "2001-05-04", "2001-05-03 07:08:09.25"),
        ("2001/5/3 24:00", "2001/5/4 1:00", "2001-05-04"),
        ("5/13/2001 12:30 AM", "5/13/2001 1:30 PM", "2001-05-13 00:30"),
        ("2001-05-03 07:00Z", "2001-05-04 07:00Z", "2001-05-03 07:00+00:00"),
        ("2001-01-01T00:00+09:00", "2001-01-02T00:00+0900", "2001-01-01 00:00+09:00"),
        ("2021-11-07 01:00-04:00", "2021-11-07 01:00-05:00", "2021-11-07 05:00+00:00"),
    ],
)
def test_dates(first, second, expected):
    table = read(f'when,y\n"{first}",1\n"{second}",2\n')
    assert table.index[0].isoformat() == pd.Timestamp(expected).isoformat()
    assert table["y"].tolist() == [1, 2]


@pytest.mark.parametrize(
    "content",
    [
        "Year,Month,Day,Hour,y\n2001,5,3,7,1\n2001,5,3,8,2\n",
        "date,time,y\n2001-05-03,07:00,1\n2001-05-03,08:00,2\n",
        "date,hour,y\n2001-05-03,7,1\n2001-05-03,8,2\n",
        "2001-05-03 07:00 1\n2001-05-03 08:00 2\n",
        workbook(a=[["t", "y"], *([datetime.datetime(2001, 5, 3, 6 + n), n] for n in (1, 2))]),
    ],
    ids=["parts", "clock", "hour", "plain", "xlsx"],
)
def test_times_of_day(content):
    table = read(content)
    assert table.index.tolist() == list(pd.date_range("2001-05-03 07:00", periods=2, freq="h"))
    assert table.to_numpy().tolist() == [[1], [2]]


def test_nanosecond_stamps_stay_exact():
    assert read("time,y\n1700000000000000001,1\n1700000000000000002,2\n").index[0] % 10 == 1


def test_parquet_keeps_its_zone_and_its_floats():
    index = pd.date_range("2021-11-07", periods=4, freq="h", tz="America/New_York", name="at")
    frame = pd.DataFrame({"a": np.float32([0.1, nan, 1e-30, 3]), "b": [True, False] * 2}, index)
    table = read(frame.to_parquet())
    assert (table.index.tz, list(table.index)) == (index.tz, list(index))
    np.testing.assert_array_equal(table, frame.astype(float))


def test_names_match_in_any_case_and_spacing():
    table = read(" YEAR ,Sea Level ,x\n2001,1,2\n", column="sea_level", time="year")
    assert table.to_dict() == {"Sea Level": {2001: 1}}


def test_the_description_tells_what_was_read_and_left_out():
    content = "Title\nyear,id,y,note\n2003,8,1,a\n2002,8,,b\n2001,8,3,\nTotal,,4,\n"
    assert read(content).attrs["description"] == (
        "Read 3 rows of 'y', by 'year', oldest first. Missing values: 1. Skipped 1 line above and "
        "1 line below the data. Left out 'id' (constant). Left out 'note' (text). "
        "The newest row came first."
    )


def test_seouls_rain_in_both_of_the_agencys_layouts(external):
    rain = bj.read_table(external("seoul_rain_1907_2021.csv"))
    recent = bj.read_table(external("seoul_rain_2000_2018_cp949.csv"))
    paper = rain.loc["1973":"2011", "강수량(mm)"]
    assert (len(paper), paper.isna().sum()) == (14_244, 8_689)
    pd.testing.assert_frame_equal(recent, rain.loc["2000":"2018"])


def test_the_typhoon_table(external):
    table = bj.read_table(external("typhoons_monthly_cp932.csv"))
    assert table.iloc[:, :12].sum(axis=1).to_dict() == table["年間"].to_dict()
    assert table.loc[:2008, "年間"].to_dict() == bj.datasets.load("typhoons").to_dict()


def test_a_plain_file_from_standard_input_needs_no_heavy_library():
    code = (
        "import sys, bayesjax; print(bayesjax.read_table('-').to_csv(), end='');"
        "assert not {'jax', 'openpyxl', 'charset_normalizer', 'pyarrow.parquet'} & set(sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], input=GERMAN, capture_output=True, text=True
    )
    assert (done.stderr, done.stdout) == ("", FRAME.to_csv(index=False))
