"""Labels decide which covariate, and how much time, goes with each value."""

import numpy as np
import pandas as pd
import pytest

import bayesjax as bj
from bayesjax.extremes import peaks_over_threshold
from bayesjax.extremes._data.read import read_record
from bayesjax.extremes._result.return_levels import Forecaster

Y = np.random.default_rng(0).gumbel(size=120)


def test_dates_and_years_held_as_text_are_read():
    months = pd.period_range("1901-01", periods=120, freq="M").astype(str)
    assert read_record(pd.Series(Y, months)).per_year == 12
    with pytest.raises(ValueError, match="oldest first"):
        bj.extremes.fit_current_regime(pd.Series(Y, map(str, range(2020, 1900, -1))))


def test_undated_peaks_keep_their_own_covariates_and_years():
    table = pd.DataFrame({"y": Y, "z": np.cos(Y)}, range(1901, 2021))
    peaks = peaks_over_threshold(table.y, 1, run=0, per_year=1)
    record, over = read_record(peaks, scale=["z", "time"], covariates=table[["z"]]), table[Y > 1]
    np.testing.assert_array_equal(record.covariates[0], over.z)
    np.testing.assert_array_equal(record.first_year + record.covariates[1], over.index)


def test_a_bare_number_never_sets_a_covariate():
    record = read_record(Y, loc="soi", covariates={"soi": np.cos(Y)})
    with pytest.raises(ValueError, match="is a year"):
        Forecaster(record, None, None, None, 1).conditions(2030)


def test_peaks_warn_when_the_step_of_the_record_changes():
    times = pd.date_range("2000", periods=50).append(
        pd.date_range("2000-02-20", periods=70, freq="h")
    )
    with pytest.warns(bj.BayesjaxWarning) as caught:
        peaks_over_threshold(pd.Series(Y, times), 1)
    assert any("longer step" in str(warning.message) for warning in caught)


def test_monthly_maxima_by_packed_days_and_with_a_season():
    months = pd.date_range("2001", periods=36, freq="ME")
    packed = months.strftime("%Y%m%d").astype(int)
    alike = pd.Series(np.random.default_rng(0).gumbel(size=36), packed)
    fit = bj.fit_extremes(alike)
    assert fit.to_dict()["per_year"] == 12
    assert "time of year" not in str(fit)
    assert "time of year" in str(bj.fit_extremes(alike + 9 * np.cos(months.month.to_numpy() / 2)))
