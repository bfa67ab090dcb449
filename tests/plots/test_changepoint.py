import dataclasses
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from matplotlib.figure import Figure

import bayesjax as bj

Y = np.repeat([0.0, 5.0], [12, 8]) + np.random.default_rng(0).normal(0, 0.5, 20)


def test_the_panels_show_the_posterior_and_draw_a_change_between_its_two_points():
    post = bj.detect(pd.Series(Y, range(2000, 2020), name="$ a_b_c $"), "trend")
    figure = post.plot()
    figure.canvas.draw()
    data, places, counts = figure.axes
    assert data.collections[-1].get_segments()[0][0, 0] == 2011.5
    tops = np.array([segment[1] for segment in places.collections[0].get_segments()])
    assert tops[tops[:, 1].argmax()].tolist() == [2011.5, post.location_probs[12]]
    assert max(bar.get_height() for bar in counts.patches) == post.count_probs[1]
    pyplot.close(figure)


def test_the_fitted_line_follows_the_segments_table():
    post = bj.detect(Y, "trend")
    curve = post.plot(figure=Figure()).axes[0].lines[1].get_xydata()
    assert np.isnan(curve[12]).all()
    x, line = curve[13:].T
    segment = post.segments.iloc[1]
    np.testing.assert_allclose(line, segment.level + segment.slope * (x - x.mean()))


@pytest.mark.filterwarnings("ignore:Neighbouring")
def test_dates_and_several_columns():
    table = pd.DataFrame(
        {"a": Y, "b": Y[::-1] ** 2}, pd.period_range("2020-01", periods=20, freq="M")
    )
    figure = bj.detect(table, "multivariate_normal", changes=1, min_size=9).plot(figure=Figure())
    assert [axes.get_ylabel() for axes in figure.axes[:2]] == ["a", "b"]
    assert figure.axes[0].lines[0].get_xdata()[0] == pytest.approx(dates.datestr2num("2020-01-01"))


def lengthened(changes, length=200_000):
    """A short posterior, with the arrays of a long series."""
    post, generator = bj.detect(Y, "trend"), np.random.default_rng(0)
    places = np.linspace(0, length, changes + 2, dtype=int)[1:-1]
    levels = np.searchsorted(places, np.arange(length), side="right") % 2.0
    values = levels + generator.normal(0, 0.1, length)
    values[[1234, 5678]], values[10_000:12_000] = (9, -7), np.nan
    location_probs, count_probs = np.zeros(length), np.zeros(changes + 500)
    location_probs[places], count_probs[changes : changes + 2] = 1, 0.5
    return dataclasses.replace(
        post,
        changepoints=places,
        location_probs=location_probs,
        count_probs=count_probs,
        _series=post._series._replace(values=values, index=pd.RangeIndex(length)),
        _curve=np.repeat(levels[:, None, None], 3, axis=2),
    )


@pytest.mark.parametrize("changes", [3, 10_000])
def test_a_long_series_is_thinned_without_losing_a_spike_or_a_change(changes):
    data, places, counts = lengthened(changes).plot(figure=Figure()).axes
    drawn = [path.vertices for shapes in data.collections for path in shapes.get_paths()]
    assert len(data.get_children()) < 20
    assert sum(map(len, drawn)) < 10_000
    assert np.quantile(np.concatenate(drawn)[:, 1], [0, 1]).tolist() == [-7, 9]
    assert places.patches[0].get_data().values.sum() == changes
    assert changes - 2 < counts.get_xlim()[0] < counts.get_xlim()[1] < changes + 5


def test_segments_without_a_curve_show_their_quartiles():
    post = dataclasses.replace(bj.detect(Y, "trend"), _curve=None)
    line = post.plot(figure=Figure()).axes[0].lines[1].get_ydata()
    np.testing.assert_allclose(line[[0, -1]], [np.median(Y[:12]), np.median(Y[12:])])


@pytest.mark.parametrize(
    ("index", "label", "last", "offset"),
    [
        (pd.to_timedelta(range(0, 240, 12), "h"), "days", 9.5, ""),
        (pd.RangeIndex(20), "position", 19, ""),
        (pd.Index(1.7e9 + np.arange(20), name="stamp"), "stamp", 1.7e9 + 19, "+1.7e9"),
    ],
)
def test_the_time_axis_is_in_the_index_s_units(index, label, last, offset):
    figure = bj.detect(pd.Series(Y, index), "trend").plot(figure=Figure())
    figure.draw_without_rendering()
    data, places, _ = figure.axes
    assert data.lines[0].get_xdata()[-1] == last
    assert (places.get_xlabel(), places.xaxis.get_offset_text().get_text()) == (label, offset)


def test_each_place_in_a_long_series_gets_its_own_span():
    probs = np.zeros((2, 200_000))
    probs[0, 500:502], probs[1, 100_000:150_000] = 0.5, 1 / 50_000
    held = SimpleNamespace(place_probs=lambda count: probs)
    post = dataclasses.replace(lengthened(2), _configurations=held)
    sharp, vague = (axes.patches[0].get_data() for axes in post.plot_places(figure=Figure()).axes)
    assert sharp.edges[:-1][sharp.values > 0].tolist() == [499, 500]
    assert len(sharp.values) < 30
    assert len(vague.values) <= 400
    assert vague.values.sum() == pytest.approx(1, abs=1e-3)
