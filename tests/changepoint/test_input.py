import datetime
import json

import numpy as np
import pandas as pd
import pytest

import bayesjax as bj

Y = [1.0, 2.0, 1.0, 2.0, 8.0, 9.0, 8.0, 9.0]
YEARS = range(2000, 2008)


def with_value(value):
    return pd.Series([*Y[:3], value, *Y[4:]], YEARS)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([np.nan] * 8, {}, "Every value is missing"),
        (with_value(np.inf), {}, r"row 3 \(2003\) is inf"),
        (with_value(0), {"family": "weibull"}, r"row 3 \(2003\) is 0, .*'exponential'"),
        (with_value(-1), {"family": "weibull"}, "row 3 .* is -1, .*'normal'"),
        (with_value(-1), {"family": "exponential"}, "row 3 .* is -1, .*'normal'"),
        (with_value(1.5), {"family": "poisson"}, "row 3 .* is 1.5, .*'exponential'"),
        (with_value("x"), {}, "row 3 is 'x', not a number"),
        (np.array(Y) * 1j, {}, "real numbers"),
        (pd.Series(pd.date_range("2020", periods=8)), {}, "real numbers"),
        ("nile.csv", {}, "not str"),
        (5, {}, "not int"),
        ([[1, 2], [3]], {}, "detect_many"),
        (np.ones((8, 2)), {"family": "trend"}, "'multivariate_normal'"),
        (np.ones((8, 100)), {"family": "multivariate_normal"}, "at most 64 columns"),
        (np.ones((2, 2, 2)), {}, "detect_many"),
        (Y, {"times": YEARS[::-1]}, r"row 1 \(2006\) follows 2007"),
        (Y, {"times": [0, 1, 2, np.nan, 4, 5, 6, 7]}, "time at row 3 is missing"),
        (Y, {"times": [1, 2]}, "2 entries"),
        (Y, {"family": "normal", "times": pd.date_range("2020", periods=8)[::-1]}, "must rise"),
        (Y, {"family": "Weibul"}, "did you mean 'weibull'"),
        (Y, {"family": bj.families.Normal}, "an object such as"),
        (Y, {"changes": -1}, "at least 0"),
        (Y, {"changes": 1.0}, "None, a whole number or a range"),
        (Y, {"changes": True}, "None, a whole number or a range"),
        (Y, {"changes": range(0)}, "at least one count"),
        (Y, {"changes": 10**30}, "needs at least"),
        (Y, {"min_size": 0}, "at least 1"),
        (Y, {"family": "noncentral_t", "min_size": 1}, "at least 2"),
        (Y, {"level": 95}, "between 0 and 1"),
        (Y, {"seed": -1}, "seed"),
        (Y, {"method": "pelt"}, "Unknown method"),
        (np.zeros(10**6), {"method": "exact"}, "at most 5,000 points.*at most one change"),
    ],
)
def test_bad_input_is_named(y, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bj.detect(y, **options)


def test_every_container_and_spelling_of_missing_gives_the_same_posterior():
    expected = bj.detect([*Y, np.nan], "trend").location_probs
    for y in (
        (*Y, None),
        iter([*Y, np.nan]),
        np.ma.masked_equal([*Y, -999], -999),
        pd.Series([*Y, pd.NA], dtype="Int64"),
        pd.DataFrame({"a": pd.array([*Y, None], dtype="Float32")}),
        pd.Series([*Y, np.nan], list("abcdefghi")),
    ):
        np.testing.assert_array_equal(bj.detect(y, "trend").location_probs, expected)


@pytest.mark.parametrize(
    ("index", "before", "after"),
    [
        (pd.Index(YEARS), "2003", 2004),
        (pd.MultiIndex.from_product([["a", "b"], list("wxyz")]), "('a', 'z')", "('b', 'w')"),
        (pd.CategoricalIndex(list("abcdefgh")), "d", "e"),
        (pd.to_timedelta(range(8), "h"), "0 days 03:00:00", "0 days 04:00:00"),
        (pd.Index(np.arange(8) / 4), "0.75", 1),
        (
            pd.Index(1_700_000_000 * 10**9 + np.arange(8)),
            "1700000000000000003",
            1700000000000000004,
        ),
        (pd.period_range("2001-01", periods=8, freq="M"), "2001-04", "2001-05"),
        (pd.date_range("2020-03-01", periods=8), "2020-03-04", "2020-03-05"),
        ([datetime.date(2020, 3, day) for day in range(1, 9)], "2020-03-04", "2020-03-05"),
        (
            pd.date_range("2020-10-24 23:00", periods=8, freq="h", tz="Europe/Berlin"),
            "2020-10-25 02:00:00+02:00",
            "2020-10-25 02:00:00+01:00",
        ),
    ],
)
def test_labels_reach_the_text_and_the_json(index, before, after):
    post = bj.detect(pd.Series(Y, index), "trend", changes=1)
    assert f"between {before} and {after}:" in str(post)
    plain = json.loads(json.dumps(post.to_dict(), allow_nan=False))
    assert (
        plain["labels"]
        == [plain["intervals"][0]["label"]]
        == [plain["segments"][1]["start"]]
        == [after]
    )


def test_a_result_is_frozen_and_apart_from_its_input():
    y = np.array(Y)
    post = bj.detect(y, "trend")
    y[:] = np.nan
    assert "missing" not in str(post)
    with pytest.raises(ValueError, match="read-only"):
        post.location_probs[0] = 1
    with pytest.raises(AttributeError):
        post.log_evidence = 0


def test_a_change_forced_into_a_gap_is_reported():
    with pytest.warns(bj.BayesjaxWarning, match="only missing values"):
        bj.detect([*[np.nan] * 8, 1, 2, 1, 2, 1, 2], "exponential", changes=1)


def test_data_that_a_family_cannot_use_are_reported(step):
    table = np.column_stack([step[:20], step[20:40]])
    table[4, 1] = np.nan
    with pytest.warns(bj.BayesjaxWarning, match="first at row 4"):
        bj.detect(table, "multivariate_normal", changes=range(2))
    step[::2] = np.nan
    with pytest.warns(bj.BayesjaxWarning, match="Only 0 of 10 points"):
        bj.detect(step[:20], "autoregressive", changes=range(2))
