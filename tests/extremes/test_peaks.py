"""Lists of events, rates that vary, records of a season, and the choice of a threshold."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayesjax as bj
from bayesjax.extremes import compare, peaks_from_events, peaks_over_threshold
from bayesjax.extremes._data.read import read_record

Warned = bj.BayesjaxWarning
DAYS = pd.date_range("1960", "2019-12-31")
NOISE = pd.Series(np.random.default_rng(0).gumbel(0, 0.1, len(DAYS)), DAYS)


@pytest.fixture(scope="module")
def drifting():
    return peaks_over_threshold(NOISE + 0.004 * (DAYS.year - 1960), 0.62)


def test_a_drifting_rate_is_noted_and_may_follow_time(drifting):
    steady, fit = bj.fit_extremes(drifting), bj.fit_extremes(drifting, rate="time")
    assert "rate='time'" in str(steady)
    assert "Note" not in str(fit)
    assert fit.return_level(10)["median"].item() == pytest.approx(1.06, abs=0.02)

    # The slope's posterior by quadrature over every day, with the rate integrated out.
    years = (DAYS - DAYS.mean()).days.to_numpy() / 365.25
    at_peaks, slopes = years[DAYS.isin(drifting.values.index)], np.linspace(0.01, 0.07, 40)
    exposure = special.logsumexp(slopes[:, None] * years, axis=1) - np.log(len(years))
    log_weights = slopes * at_peaks.sum() - (len(at_peaks) + 0.5) * exposure
    weights = np.exp(log_weights) * stats.norm(0, 1 / years.std()).pdf(slopes)
    assert fit.summary().loc["log_rate_time", "mean"] == pytest.approx(
        np.average(slopes, weights=weights), rel=0.005
    )
    gain = compare({"steady": steady, "trend": fit})["log_evidence"].diff().iloc[1]
    assert gain == pytest.approx(np.log(np.trapezoid(weights, slopes)), abs=0.02)

    drawn = fit.sample(4000)
    ahead = 2020 + np.arange(20)[:, None] - fit._forecaster.record.first_year
    expected = (drawn["rate"].to_numpy() * np.exp(ahead * drawn["log_rate_time"].to_numpy())).sum(0)
    each = stats.genpareto(drawn["shape"], 0.62, drawn["scale"])
    assert fit.predict(years=20).cdf(1.2) == pytest.approx(
        np.exp(-expected * each.sf(1.2)).mean(), abs=0.01
    )


def test_a_rate_that_follows_a_covariate_is_a_poisson_regression(drifting):
    warmth = pd.Series(np.linspace(0, 1, 60) ** 2, range(1960, 2020), name="warmth")
    fit = bj.fit_extremes(drifting, rate="warmth", covariates=warmth)
    counts = np.bincount(drifting.values.index.year - 1960, minlength=60)
    found = optimize.minimize(
        lambda b: -stats.poisson.logpmf(counts, np.exp(b[0] + b[1] * warmth)).sum(), [0, 0]
    )
    best = fit.maximum_likelihood()
    rows = best.estimates.loc[["rate", "log_rate_warmth"]]
    np.testing.assert_allclose(rows["estimate"], [np.exp(found.x[0]), found.x[1]], rtol=0.003)
    design = np.vander(warmth, 2, increasing=True)
    information = design.T * np.exp(design @ found.x) @ design
    errors = np.sqrt(np.diag(np.linalg.inv(information))) * [np.exp(found.x[0]), 1]
    np.testing.assert_allclose(rows["se"], errors, rtol=0.005)
    levels = fit.return_level(50, at={"warmth": [0, 1]})["median"]
    change = fit.attribution(levels[1, 50], at={"warmth": 1}, against={"warmth": 0})["median"]
    assert change["intensity_change"] == pytest.approx(levels.diff().iloc[1], rel=0.05)


@pytest.mark.parametrize("step", [1, 7])
def test_a_record_of_one_season_counts_its_years(step):
    day = 100 * DAYS.month + DAYS.day
    summers = NOISE[::step][((day >= 515) & (day <= 1015))[::step] | (DAYS[700] == DAYS)[::step]]
    assert peaks_over_threshold(summers, 0.3).years == pytest.approx(60, rel=0.01)


def test_a_list_of_storms(external):
    storms = pd.read_csv(external("battery_peaks.csv"), index_col=0, parse_dates=True).iloc[:, 0]
    with pytest.warns(Warned, match="peaks_from_events"):
        peaks_over_threshold(storms, 1.34)
    for events in (storms, storms.to_numpy(np.float32)):
        peaks = peaks_from_events(events, threshold=1.35, years=93.2)
        assert (len(peaks), peaks.years) == (112, 93.2)
    assert bj.fit_extremes(peaks).summary().loc["rate", "mean"] == pytest.approx(
        112.5 / 93.2, 0.003
    )


def test_listed_peaks_fit_as_those_of_the_record_do(drifting):
    listed = peaks_from_events(drifting.values[::-1], threshold=0.62, years=60)
    assert len(listed) == len(drifting)
    ours, theirs = (
        bj.fit_extremes(peaks, rate="time").return_level() for peaks in (listed, drifting)
    )
    np.testing.assert_allclose(ours, theirs, rtol=0.02)
    sizes = read_record(listed, scale="size", covariates={"size": listed.values.to_numpy()})
    np.testing.assert_array_equal(sizes.covariates[0], drifting.values[::-1])
    undated = drifting.values.to_numpy()
    with pytest.warns(Warned, match="100% of the values .* peaks_from_events"):
        peaks_over_threshold(undated, 0.62, per_year=3)
    with pytest.raises(ValueError, match="need dates"):
        read_record(peaks_from_events(undated, years=60), rate="time")
    with pytest.warns(Warned, match="years is 6;"):
        peaks_from_events(drifting.values, years=6)


def test_a_threshold_by_quantile_or_by_rule():
    assert len(peaks_over_threshold(NOISE, quantile=0.99, run=0)) == 220
    # Uniform up to 1, where an exponential tail takes over.
    rng = np.random.default_rng(0)
    values = np.append(rng.uniform(size=3800), 1 + rng.exponential(0.5, 200))
    found = [
        peaks_over_threshold(s * values, "auto", run=0, per_year=100, minima=s < 0) for s in (1, -1)
    ]
    assert found[0].threshold == -found[1].threshold == pytest.approx(1.1, abs=0.12)
    with pytest.raises(ValueError, match="one of threshold and quantile"):
        peaks_over_threshold(NOISE, 0.5, quantile=0.99)
    with pytest.raises(ValueError, match="needs 30 peaks"):
        peaks_over_threshold(NOISE[:200], "auto")


@pytest.mark.parametrize(("step", "run"), [("MS", 31), ("W", 7)])
def test_spells_that_the_run_is_too_short_to_merge_get_a_warning(step, run):
    noise = pd.Series(NOISE.to_numpy()[:600], pd.date_range("1960", periods=600, freq=step))
    peaks_over_threshold(noise, quantile=0.9)
    spells = noise.rolling(4, min_periods=1).mean()
    with pytest.warns(Warned, match=f"run={run} "):
        apart = peaks_over_threshold(spells, quantile=0.9)
    starts = np.diff(1 * (spells > apart.threshold), prepend=0) == 1
    assert len(peaks_over_threshold(spells, quantile=0.9, run=run)) == starts.sum() < len(apart)
    assert len(peaks_over_threshold(spells, quantile=0.9, run=0)) == len(apart)
