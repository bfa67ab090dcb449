"""Trials, exposure and covariates reach each series of a batch as they reach it alone."""

import re

import numpy as np
import pandas as pd
import pytest

import bayesjax as bj
from bayesjax._data.batch.inputs import split_inputs
from bayesjax._data.batch.read import read_batch
from tests.test_batches import DAYS, stepped, xr

RANDOM = np.random.default_rng(1)
NAMES = stepped().columns
SIZES = pd.DataFrame(RANDOM.integers(100, 900, (30, 3)), DAYS, NAMES)
RATE = np.where(np.arange(30) < 12, 0.05, 0.1)[:, None]
COUNTS = pd.DataFrame(RANDOM.binomial(SIZES, RATE), DAYS, NAMES)
PRICE = pd.DataFrame(RANDOM.normal(size=(30, 3)), DAYS, NAMES)
WARMTH = pd.Series(RANDOM.normal(size=30), DAYS, name="warmth")
SALES = stepped() + 2 * PRICE + WARMTH.to_numpy()[:, None]
TABLES = {name: pd.DataFrame({"price": PRICE[name], "warmth": WARMTH}) for name in NAMES}
pytestmark = pytest.mark.filterwarnings("ignore:(Neighbouring|The counts vary)")


def assert_rows_equal(many, frame, family, option, each):
    for row, name in enumerate(frame):
        post = bj.detect(frame[name], family, **{option: each[name]})
        np.testing.assert_allclose(many.location_probs[row], post.location_probs, atol=1e-8)
        assert many.log_evidence[row] == pytest.approx(post.log_evidence, abs=1e-7)


def shuffled(frame):
    """With the series and the times in another order, and one of each to spare."""
    spare = frame.reindex(frame.index.append(frame.index[-1:].shift(1, "D")), fill_value=1)
    return spare.assign(z=1).iloc[::-1, ::-1]


def numbered(frame):
    return frame.rename(columns=ord).rename_axis(columns=None)


OWN = {
    "frame": lambda: (COUNTS, shuffled(SIZES)),
    "wide": lambda: (COUNTS.T, shuffled(SIZES).T),
    "frame and its array": lambda: (COUNTS, SIZES.to_numpy()),
    "arrays": lambda: (COUNTS.to_numpy().T, SIZES.to_numpy().T),
    "lists": lambda: (COUNTS.to_numpy().T.tolist(), SIZES.to_numpy().T.tolist()),
    "named lists": lambda: ([COUNTS[name] for name in "abc"], [SIZES[name] for name in "cab"]),
    "dicts": lambda: (dict(COUNTS.items()), dict(shuffled(SIZES).items())),
    "dict and frame": lambda: (dict(COUNTS.items()), shuffled(SIZES)),
    "numbers as names": lambda: (numbered(COUNTS), numbered(shuffled(SIZES))),
    "numbers as keys": lambda: (numbered(COUNTS), dict(numbered(shuffled(SIZES)).items())),
    "frame and dataset": lambda: (COUNTS, shuffled(SIZES).to_xarray()),
    "names in a column": lambda: (COUNTS.T.reset_index(), SIZES.T.reset_index()[::-1]),
    "xarray": lambda: (xr.DataArray(COUNTS), xr.DataArray(shuffled(SIZES).T)),
    "datasets": lambda: (COUNTS.to_xarray(), shuffled(SIZES).to_xarray()),
}


@pytest.mark.parametrize("form", OWN)
def test_each_series_gets_its_own_trials(form):
    counts, trials = OWN[form]()
    many = bj.detect_many(counts, "binomial", trials=trials)
    assert_rows_equal(many, COUNTS, "binomial", "trials", SIZES)


@pytest.mark.parametrize("convert", [lambda frame: frame, xr.DataArray, lambda f: dict(f.items())])
def test_exposure_that_is_shared_or_constant(convert):
    by_name, by_year = (
        pd.Series({"c": 4.0, "a": 0.5, "b": 2.0}),
        pd.Series([3.0, 9.0], [2001, 2002]),
    )
    for given, each in [
        (7, dict.fromkeys(NAMES, 7)),
        (SIZES["a"][::-1], dict.fromkeys(NAMES, SIZES["a"])),
        (SIZES["a"].tolist(), dict.fromkeys(NAMES, SIZES["a"])),
        (by_year, dict.fromkeys(NAMES, 3)),
        (by_name, by_name),
        (by_name.to_dict(), by_name),
        ([0.5, 2, 4], by_name),
    ]:
        many = bj.detect_many(convert(COUNTS), "poisson", exposure=given)
        assert_rows_equal(many, COUNTS, "poisson", "exposure", each)


@pytest.mark.slow
def test_each_series_learns_its_own_dispersion():
    noise = np.random.default_rng(2).gamma([2, 10, 200], [0.5, 0.1, 0.005], (30, 3))
    counts = (COUNTS * noise).round()
    many = bj.detect_many(counts, "negative_binomial", exposure=SIZES)
    assert_rows_equal(many, counts, "negative_binomial", "exposure", SIZES)


def test_exposure_is_broadcast_over_a_grid():
    grid = xr.DataArray(COUNTS).expand_dims(run=[1, 2]).transpose("station", "date", "run")
    many = bj.detect_many(grid, "poisson", exposure=xr.DataArray(shuffled(SIZES)))
    flat = bj.detect_many(COUNTS, "poisson", exposure=SIZES)
    np.testing.assert_allclose(many.log_evidence, flat.log_evidence.repeat(2))
    runs = xr.DataArray([5, 2], {"run": [2, 1]})
    found = bj.detect_many(grid, "poisson", exposure=runs).to_xarray()["location_probs"]
    expected = bj.detect(COUNTS["b"], "poisson", exposure=5).location_probs
    np.testing.assert_allclose(found.sel(station="b", run=2), expected, atol=1e-8)


COVARIATES = {
    "dict of tables": lambda: (SALES, dict(reversed(TABLES.items()))),
    "table of tables": lambda: (SALES, pd.concat(TABLES, axis=1)),
    "own and shared": lambda: (SALES, {"price": shuffled(PRICE), "warmth": WARMTH}),
    "array": lambda: (SALES.to_numpy().T, np.array([*TABLES.values()])),
    "dataset": lambda: (
        xr.DataArray(SALES),
        xr.Dataset({"price": xr.DataArray(PRICE.T), "warmth": WARMTH}),
    ),
}


@pytest.mark.parametrize("form", COVARIATES)
def test_each_series_gets_its_own_covariates(form):
    sales, covariates = COVARIATES[form]()
    many = bj.detect_many(sales, "regression", covariates=covariates, times=DAYS)
    assert_rows_equal(many, SALES, "regression", "covariates", TABLES)


@pytest.mark.parametrize("convert", [pd.DataFrame.to_xarray, xr.DataArray])
def test_xarray_covariates_with_the_series_names_are_their_own(convert):
    batch = read_batch(SALES.rename_axis(columns=None), None, for_one="")
    (own,) = split_inputs(batch, covariates=convert(PRICE.iloc[:, ::-1]))["covariates"].values()
    np.testing.assert_array_equal(own.values, PRICE.T)


@pytest.mark.parametrize("convert", [lambda frame: frame, lambda frame: dict(frame.items())])
def test_seasons_are_counted_in_steps(convert):
    months = pd.date_range("2001", periods=33, freq="MS").delete([7, 8, 20])
    sales = SALES.set_axis(months)
    many = bj.detect_many(convert(sales), "regression", period=3)
    assert_rows_equal(many, sales, "regression", "period", dict.fromkeys(NAMES, 3))


@pytest.mark.parametrize("convert", [lambda frame: frame, lambda frame: dict(frame.items())])
@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("regression", {"covariates": {"warmth": WARMTH, "twice": 2 * WARMTH}}),
        ("regression", {"covariates": WARMTH[1:]}),
        ("regression", {}),
        ("poisson", {"exposure": -1}),
        ("normal", {"trials": 5}),
        ("normal", {"period": 7}),
    ],
)
def test_what_suits_no_series_raises_the_error_of_one(family, options, convert):
    with pytest.raises(ValueError, match=r"\w") as alone:
        bj.detect(COUNTS["b"], family, **options)
    with pytest.raises(ValueError, match=re.escape(str(alone.value))):
        bj.detect_many(convert(COUNTS.assign(a=np.nan)), family, **options)


def test_shared_covariates():
    for table in (TABLES["a"][::-1], TABLES["a"].to_numpy(), TABLES["a"].to_xarray()):
        many = bj.detect_many(SALES, "regression", covariates=table)
        assert_rows_equal(
            many, SALES, "regression", "covariates", dict.fromkeys(NAMES, TABLES["a"])
        )


@pytest.mark.parametrize(
    ("value", "problem"),
    [(-3, "from 0 up"), (500.5, "whole numbers"), (np.inf, "is inf"), (1, "with trials 1")],
)
def test_a_bad_input_costs_only_its_series(value, problem):
    trials = SIZES.astype(float)
    trials.iloc[4, 1] = value
    with pytest.warns(bj.BayesjaxWarning, match=f"1 of 3 series .* Series 'b': .*{problem}"):
        many = bj.detect_many(COUNTS, "binomial", trials=trials)
    assert many.ok.tolist() == [True, False, True]


def test_a_missing_input_and_a_constant_covariate_name_their_series():
    price = PRICE.assign(c=1.0)
    price.iloc[4, 0] = np.nan
    with pytest.warns(bj.BayesjaxWarning) as caught:
        many = bj.detect_many(SALES, "regression", covariates={"price": price, "warmth": WARMTH})
    assert many.ok.tolist() == [True, True, False]
    assert "price" in many.problems[2]
    assert "Series 'a': The covariate 'price' is missing at row 4" in str(caught[1].message)


@pytest.mark.parametrize(
    ("data", "family", "options", "message"),
    [
        (np.ones((9, 9)), "poisson", {"exposure": np.ones(9)}, "two ways"),
        (pd.DataFrame(np.ones((9, 9))), "poisson", {"exposure": np.ones((9, 9))}, "two ways"),
        (np.ones((9, 9)), "regression", {"covariates": np.eye(9)}, "two ways"),
        (SALES, "regression", {"covariates": PRICE.to_numpy()}, "two ways"),
        (COUNTS, "poisson", {"exposure": np.ones(7)}, "3 series of 30 points"),
        (COUNTS, "poisson", {"exposure": SIZES[["a"]]}, "nothing for the series 'b'"),
        (COUNTS, "poisson", {"exposure": SIZES.add_prefix("n_")}, "names that the series have"),
        (COUNTS, "poisson", {"exposure": SIZES[1:]}, "no row for 2001-01-01"),
    ],
)
def test_inputs_that_do_not_fit_are_refused(data, family, options, message):
    with pytest.raises(ValueError, match=message):
        bj.detect_many(data, family, **options)
