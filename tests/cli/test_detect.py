import json
import re
import subprocess
import sys

import pytest

import bayesjax as bj
from bayesjax.cli import main
from bayesjax.families._contract import named_families

NILE = bj.datasets.load("nile")
CSV = NILE.to_csv(lineterminator="\n")


@pytest.fixture
def run(tmp_path, capsys):
    def run(content, *flags):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        try:
            code = main(["detect", str(path), *flags])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


def test_the_nile_from_a_file_with_a_plot(run, tmp_path):
    code, out, err = run(CSV, "--plot", str(tmp_path / "nile.png"))
    assert code == 0
    assert "between 1898 and 1899" in out
    assert "Read 100 rows of 'flow', by 'year'" in err
    assert (tmp_path / "nile.png").read_bytes().startswith(b"\x89PNG")


def test_json_is_alone_on_standard_output(capsys):
    assert main(["detect", "--example", "nile", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out) == bj.detect(NILE).to_dict()
    assert "Cobb" in err


def test_a_setting_or_a_method_chooses_between_auto_and_trend(run):
    def family(*flags):
        return json.loads(run(CSV, "--json", *flags)[1])["family"]

    assert family("--set", "memory=false") == "auto"
    assert family("--set", "noise=90") == family("--method", "exact") == "trend"


def test_options_reach_the_analysis(run):
    flags = "--family normal --set noise=90 --changes 0-1 --min-size 5 --level 0.8 --json"
    expected = bj.detect(
        NILE, bj.families.Normal(noise=90), changes=range(2), min_size=5, level=0.8
    )
    assert json.loads(run(CSV, *flags.split())[1]) == expected.to_dict()


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (("Nile\n" + NILE[::-1].to_csv(sep=";")).encode("utf-16"), []),
        (NILE.reset_index().assign(x=NILE.values**2).to_csv(), ["--column", "FLOW"]),
    ],
    ids=["saved otherwise", "several columns"],
)
def test_other_layouts_give_the_same_result(run, content, flags):
    assert json.loads(run(content, "--json", *flags)[1]) == bj.detect(NILE).to_dict()


def test_dates_and_blank_cells(run):
    values = ["1", "2", "", "1", "2", "9", "8", "NA", "9", "8"]
    dated = "".join(f"2020-03-{day + 10},{value}\n" for day, value in enumerate(values))
    assert "between 2020-03-14 and 2020-03-15" in run(dated, "--changes", "1")[1]
    assert "between 2020-03-14 and" in run(dated.replace("-", ""), "--changes", "1")[1]
    assert "between 4 and 5" in run("\n".join(["y", *values]), "--changes", "1")[1]


def test_warnings_go_to_standard_error_once(run):
    code, out, err = run("".join(f"{(t % 50) ** 2}\n" for t in range(100)), "--family", "trend")
    assert code == 0
    assert err.count("warning: Neighbouring points") == 1
    assert "Neighbouring" not in out


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("", [], "is empty"),
        (CSV.replace("1873,963", "1873,x"), [], "Line 4 has 'x' in column 'flow'"),
        (CSV.replace("1873,963", "1873,inf"), [], "row 2 (1873) is inf"),
        (CSV.replace("1873,", "1872,"), [], "--repeats keep"),
        ("date,y\n01/02/2020,1\n02/02/2020,2\n", [], "--date-format %d/%m/%Y"),
        ("a,b\n3,1\n1,2\n2,3\n", [], "'a', 'b' holds the values; name it with --column"),
        (CSV, ["--column", "flw"], "did you mean 'flow'"),
        (CSV, ["--family", "cauchy"], "Unknown family"),
        (CSV, ["--set", "memroy=1"], "did you mean 'memory'"),
        (CSV, ["--changes", "3-1"], "span like 0-3"),
        (CSV, ["--plot", "out.doc"], ".png"),
        (CSV, ["--plot", "no/such/out.png"], "does not exist"),
        (CSV, ["--example", "nile"], "not allowed with"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else None,
)
def test_bad_input_exits_2_with_one_line(run, content, flags, message):
    code, out, err = run(content, *flags)
    assert (code, out) == (2, "")
    (line,) = (line for line in err.splitlines() if not line.startswith("Read "))
    assert message in line


def test_a_missing_file(capsys):
    assert main(["detect", "no-such-file.csv"]) == 2
    assert "Cannot read no-such-file.csv" in capsys.readouterr().err


def test_help_names_every_family_and_imports_no_jax():
    command = [sys.executable, "-X", "importtime", "-m", "bayesjax", "detect", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(name in done.stdout for name in named_families())
    assert not re.search(r"\| +(jax|pandas)", done.stderr)
