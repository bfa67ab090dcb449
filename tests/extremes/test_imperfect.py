"""Old floods, ranges, rounding, zeros, and minima that cannot be negative."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import special, stats

import bayesjax as bj
from bayesjax.extremes import Historical, peaks_over_threshold
from bayesjax.extremes._data.read import read_record
from tests.extremes.grid import Grid, gev_draws, maxima

Warned = bj.BayesjaxWarning
ROUNDED = pd.Series((2 * maxima(0.1, 20)).round() / 2, range(2000, 2020))
RANGES = {2003: (0.0, 2.0), 2020: (None, 0.2), 2021: (3.0, None), 2022: 1.1}
HISTORY = [
    Historical(start=1900, end=1949, threshold=6, events={1910: (5, 9)}),
    Historical(start=1950, end=2001, threshold=4, events={1960: 4.5, 1970: (4, None)}),
]


@pytest.fixture(scope="module")
def censored():
    return bj.fit_extremes(ROUNDED, resolution=0.5, ranges=RANGES, historical=HISTORY)


@pytest.fixture(scope="module")
def censored_grid():
    kept = ROUNDED.drop(2003)
    typical = np.array([*kept, 1.0, 0.2, 3.0, 1.1])
    grid = Grid(typical, (-0.9, 1.3), (0.4, 2.4), (-0.5, 0.7), sizes=(32, 30, 36))
    each = grid.distributions()
    ends = [*((y - 0.25, y + 0.25) for y in kept), (0, 2), (-np.inf, 0.2), (3, np.inf)]
    chances = [each.cdf(high) - each.cdf(low) for low, high in [*ends, (5, 9), (4, np.inf)]]
    with np.errstate(divide="ignore"):
        quiet = [49 * each.logcdf(6), 48 * each.logcdf(4)]
        grid.terms = np.array([*np.log(chances), *quiet, each.logpdf(1.1), each.logpdf(4.5)])
    return grid


def test_every_kind_of_censoring_agrees_with_a_grid(censored, censored_grid):
    mean, sd = censored_grid.moments()
    np.testing.assert_allclose((censored.summary()["mean"] - mean) / sd, 0, atol=0.02)
    np.testing.assert_allclose(censored.summary()["sd"], sd, rtol=0.02)
    assert censored.log_evidence == pytest.approx(censored_grid.log_evidence(), abs=0.02)
    assert "History adds 100 years, 1900 to 1999, with 3 event(s)" in " ".join(
        str(censored).split()
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "metropolis"])
def test_the_samplers_take_censored_values(method, censored_grid):
    fit = bj.fit_extremes(ROUNDED, resolution=0.5, ranges=RANGES, historical=HISTORY, method=method)
    mean, sd = censored_grid.moments()
    np.testing.assert_allclose((fit.summary()["mean"] - mean) / sd, 0, atol=0.06)


def test_censored_minima_mirror_maxima(censored):
    def mirrored(known):
        table = pd.DataFrame(
            {year: np.broadcast_to(x, 2) for year, x in known.items()}, dtype=float
        )
        return -table.T.set_axis(["upper", "lower"], axis=1)

    history = [
        Historical(start=h.start, end=h.end, threshold=-h.threshold, events=mirrored(h.events))
        for h in HISTORY
    ]
    options = {"resolution": 0.5, "ranges": mirrored(RANGES), "historical": history}
    low = bj.fit_extremes(-ROUNDED, minima=True, **options)
    np.testing.assert_allclose(-low.return_level()["median"], censored.return_level()["median"])


def test_old_floods_are_plotted_at_the_periods_that_the_whole_history_gives(censored):
    levels, _ = censored.plot(panels=["return_level", "time"], figure=Figure()).axes
    assert levels.lines[2].get_xydata()[-1] == pytest.approx([23 + 100 + 1, 7])


@pytest.mark.parametrize("label", [2003, "2003-06-01"])
def test_a_range_replaces_the_dated_maximum_of_its_year(label):
    dated = ROUNDED.set_axis(pd.date_range("2000", periods=20, freq="YE"))
    ranges = read_record(dated, ranges={label: (7, 9)}).ranges
    assert (len(ranges.lower), ranges.lower[3], ranges.upper[3]) == (20, 7, 9)


def test_the_kamp(external):
    gauged = pd.read_csv(external("kamp_zwettl.csv"), index_col=0).iloc[:, 0]
    old = pd.read_csv(external("kamp_historic.csv"), index_col=0)
    history = Historical(start=1600, end=1950, threshold=300, events=old)
    fit = bj.fit_extremes(gauged, historical=history, level=0.9)
    best = fit.maximum_likelihood()
    np.testing.assert_allclose(best.estimates["estimate"], [42.680, 21.478, 0.2807], rtol=1e-4)
    assert best.return_level(100).item() == pytest.approx(244.5, abs=0.05)
    # Viglione et al. (2013) have another prior.
    np.testing.assert_allclose(fit.return_level(100)[["lower", "upper"]], [[197, 331]], rtol=0.025)
    with pytest.warns(Warned, match="Before 1951 .* gaps.* historical="):
        bj.fit_extremes(pd.concat([old["best"], gauged]))


def test_only_extreme_values_among_gaps_pass_for_old_floods():
    gauged = pd.Series(maxima(0), range(1980, 2018))
    table = pd.DataFrame(
        {name: pd.concat([pd.Series({1900: x}), gauged]) for name, x in {"a": 0.3, "b": 9}.items()}
    )
    with pytest.warns(Warned, match="1 of 2 series .* 'b': Before 1980 .* historical="):
        bj.fit_extremes_many(table)


def test_rounded_peaks_agree_with_a_grid():
    values = (80 + np.random.default_rng(0).exponential(5, 5000)).round()
    peaks = peaks_over_threshold(values, 100, run=0, per_year=365)
    with pytest.warns(Warned, match="rounded to steps of 1.* resolution=1 "):
        bj.fit_extremes(peaks)
    fit, excess = bj.fit_extremes(peaks, resolution=1), peaks.values.to_numpy() - 100.5
    scale, shape = np.meshgrid(np.geomspace(2, 11, 40), np.linspace(-0.5, 0.9, 50))
    each, ends = stats.genpareto(shape, scale=scale), excess[:, None, None]
    with np.errstate(divide="ignore"):
        log_weights = np.log(each.sf(ends - 0.5) - each.sf(ends + 0.5)).sum(axis=0)
    weights = special.softmax(
        log_weights - np.log(scale / np.median(excess)) ** 2 / 4.5 - 2 * shape**2
    )
    means = [(weights * scale).sum(), (weights * shape).sum()]
    np.testing.assert_allclose(fit.summary()["mean"][:2], means, atol=0.004)


@pytest.mark.parametrize("dry", [12, 16, 25])
def test_years_of_zero_have_a_mass_of_their_own(dry):
    wet = 80 + 30 * maxima(0.1, 50 - dry)
    y = np.append(wet, np.zeros(dry))
    with pytest.raises(Warned, match=f"{dry} of the 50 maxima.* zeros=True"):
        bj.fit_extremes(y)
    fit, alone = bj.fit_extremes(y, zeros=True), bj.fit_extremes(wet)
    pd.testing.assert_frame_equal(fit.summary()[:3], alone.summary())
    binomial = special.betaln(dry + 0.5, 50.5 - dry) - np.log(np.pi)
    assert fit.log_evidence == pytest.approx(alone.log_evidence + binomial)
    each, drawn = gev_draws(fit, 4000)
    expected = np.quantile(each.isf(0.01 / (1 - drawn["zero_prob"])), [0.5, 0.025, 0.975])
    np.testing.assert_allclose(fit.return_level(100).iloc[0, :3], expected, rtol=0.05)
    assert fit.return_level(1.05).to_numpy().max() == 0


@pytest.mark.parametrize("minima", [False, True])
@pytest.mark.parametrize("positive", [False, True])
def test_the_predictive_with_zeros_is_that_of_simulated_years(minima, positive):
    y = np.append(np.exp(1 + maxima(0, 30) * (-0.3 if minima else 0.3)), np.zeros(4))
    fit = bj.fit_extremes(y, zeros=True, minima=minima, positive=positive)
    drawn, rng, sign = fit.sample(20_000), np.random.default_rng(0), -1 if minima else 1
    each = stats.genextreme(-drawn["shape"], sign * drawn["loc"], drawn["scale"])
    years = sign * each.rvs((2, 20_000), random_state=rng)
    years = np.exp(years) if positive else years.clip(0)
    years *= rng.uniform(size=years.shape) > drawn["zero_prob"].to_numpy()
    simulated, predictive = sign * (sign * years).max(axis=0), fit.predict(years=2)
    x = np.array([-1, 0, 1.5, 2.5, 4])
    for sample in (simulated, predictive.sample(20_000)):
        np.testing.assert_allclose(predictive.cdf(x), (sample[:, None] <= x).mean(0), atol=0.012)
    assert predictive.cdf(predictive.quantile(0.6)) == pytest.approx(0.6)
    assert predictive.quantile(0.005) == 0
    assert predictive.pdf(2.5) == pytest.approx(
        np.diff(predictive.cdf([2.499, 2.501]))[0] / 0.002, 1e-3
    )


def test_low_flows_stay_positive():
    flows = 10 * np.random.default_rng(0).weibull(1.6, 40)
    with pytest.warns(Warned, match="negative.* positive=True"):
        bj.fit_extremes(flows, minima=True)
    fit = bj.fit_extremes(flows, minima=True, positive=True)
    logs = bj.fit_extremes(np.log(flows), minima=True)
    np.testing.assert_allclose(fit.return_level(), np.exp(logs.return_level()), rtol=1e-4)
    assert fit.log_evidence == pytest.approx(logs.log_evidence - np.log(flows).sum())
    with pytest.warns(Warned, match="1 of 2 series.* positive=True"):
        bj.fit_extremes_many([flows, flows + 100], minima=True, periods=100)


OLD = {"start": 1900, "end": 1999, "threshold": 4}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resolution": 0}, "must be positive"),
        ({"resolution": 100}, "all overlap"),
        ({"ranges": {2001: (3, 1)}}, "lower end first"),
        ({"ranges": {2001: (None, None)}}, "one end that is finite"),
        ({"ranges": {"May": (1, 2)}}, "not like the labels"),
        ({"ranges": [(1, 2)]}, "takes a dict"),
        ({"zeros": True}, "zeros is for positive values"),
        ({"positive": True}, "positive is for positive values"),
        ({"historical": OLD}, "takes a bj.extremes.Historical"),
        ({"historical": [Historical(**OLD)] * 2}, "Two historical periods hold 1900"),
        ({"historical": Historical(**OLD), "per_year": 12}, "one block a year"),
        ({"historical": Historical(**OLD | {"end": 2005}, events={2001: 5})}, "2001 is both"),
        ({"historical": Historical(**OLD), "loc": "a", "covariates": {"a": ROUNDED}}, "for 1900"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bj.fit_extremes(ROUNDED, **options)


def test_an_event_must_lie_in_its_period():
    with pytest.raises(ValueError, match="but has 1850"):
        Historical(**OLD, events={1850: 5})
