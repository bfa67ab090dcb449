import json

import numpy as np
import pandas as pd
import pytest

from bayesjax._output import numbers
from bayesjax._output.files import Format
from bayesjax._output.plain import versioned


def test_every_kind_of_value_becomes_strict_json():
    table = pd.DataFrame(
        {
            "day": pd.date_range("2001-01-01", periods=2),
            "rank": pd.array([1, None], "Int64"),
            "sure": [True, False],
            "error": [0.5, np.inf],
        }
    )
    fields = {"table": table, "cov": np.array([[1, np.nan]]), "pair": (np.int32(1), np.nan)}
    assert json.loads(json.dumps(versioned(fields), allow_nan=False)) == {
        "format_version": 1,
        "table": [
            {"day": "2001-01-01", "rank": 1, "sure": True, "error": 0.5},
            {"day": "2001-01-02", "rank": None, "sure": False, "error": None},
        ],
        "cov": [[1.0, None]],
        "pair": [1, None],
    }


def test_numbers_keep_the_digits_that_tell_an_interval_apart():
    assert numbers.interval_text(1234.5, 1000.2, 1499.9) == "1230 (1000 to 1500)"
    assert (
        numbers.interval_text(1e7 + 0.5, 1e7, 1e7 + 1.25) == "10000000.5 (10000000 to 10000001.2)"
    )
    assert numbers.number_text(3.14159265) == "3.142"
    assert numbers.number_text(3.14159265, 1e-4) == "3.14159"
    assert numbers.error_text(0.123456, 0.0042) == "0.1235 (0.0042)"


def test_a_format_opens_its_older_versions_and_no_others():
    kind = Format("bayesjax.thing", 2, "thing", "make another")
    kind.check("a.json", kind.header() | {"format_version": 1})
    for version in (3, None, "1"):
        with pytest.raises(ValueError, match=r"a\.json has format version .* upgrade"):
            kind.check("a.json", kind.header() | {"format_version": version})
    with pytest.raises(ValueError, match="not a saved thing"):
        kind.check("a.json", {"format": "other", "format_version": 1})


def test_an_endless_interval_asks_for_no_more_digits():
    assert [numbers.decimal_text(x, np.inf) for x in (23.7854, np.inf)] == ["23.8", "inf"]
