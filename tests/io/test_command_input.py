"""The file options that every command shares."""

import argparse
import inspect
import io

import numpy as np
import pytest

import bayesjax as bj
from bayesjax.cli._shared import add_file_options, read_input

PANEL = "date,station,a,b\n2020-01-01,108,1,\n2020-01-02,108,-999,4\n2020-01-02,108,3,5\n"


@pytest.fixture
def parse(monkeypatch):
    def parse(*flags):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(PANEL.encode())))
        parser = argparse.ArgumentParser()
        add_file_options(parser)
        return parser.parse_args(flags)

    return parse


def test_a_panel_from_standard_input(parse, capsys):
    table = read_input(parse("-", "--missing", "-999"), panel=True, repeats="keep")
    np.testing.assert_array_equal(table, [[1, np.nan], [np.nan, 4], [3, 5]])
    assert capsys.readouterr().err.startswith("Read 3 rows of 'a', 'b', by 'date'")


def test_the_flag_overrides_the_commands_rule(parse):
    options = parse("-", "--column", "B", "--repeats", "sum")
    np.testing.assert_array_equal(read_input(options, repeats="keep")["b"], [np.nan, 9])


def test_examples(parse):
    assert read_input(parse("--example", "nile"), panel=True).shape == (100, 1)
    with pytest.raises(ValueError, match="--date-format describes a FILE"):
        read_input(parse("--example", "nile", "--date-format", "%Y"))


def test_every_argument_has_a_flag(parse):
    assert set(inspect.signature(bj.read_table).parameters) - set(vars(parse("-"))) == {"source"}


@pytest.mark.parametrize("name", ["Obs", "rownames"])
def test_row_numbers_are_no_series(parse, tmp_path, name):
    (path := tmp_path / "counted.csv").write_text(f"{name},y,year\n1,5,2001\n2,3,2002\n3,4,2003\n")
    assert read_input(parse(str(path)), panel=True).columns.tolist() == ["y"]
    assert bj.read_table(path).columns.tolist() == [name, "y"]
