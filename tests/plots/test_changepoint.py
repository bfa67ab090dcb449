import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from matplotlib.figure import Figure

import bayesjax as bj

Y = np.repeat([0.0, 5.0], [12, 8]) + np.random.default_rng(0).normal(0, 0.5, 20)


def test_the_panels_show_the_posterior_and_draw_a_change_between_its_two_points():
    post = bj.detect(pd.Series(Y, range(2000, 2020), name="$ a_b_c $"))
    figure = post.plot()
    figure.canvas.draw()
    data, places, counts = figure.axes
    assert data.lines[-1].get_xdata()[0] == 2011.5
    tops = np.array([segment[1] for segment in places.collections[0].get_segments()])
    assert tops[tops[:, 1].argmax()].tolist() == [2011.5, post.location_probs[12]]
    assert counts.patches[1].get_height() == post.count_probs[1]
    pyplot.close(figure)


def test_the_fitted_line_follows_the_segments_table():
    post = bj.detect(Y)
    x, line = post.plot(figure=Figure()).axes[0].lines[2].get_data()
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
