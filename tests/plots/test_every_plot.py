"""What all plots and all notebook forms share. The fits have the sizes that other tests compile."""

import functools
import io
from html.parser import HTMLParser

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text

import bayesjax as bj
from bayesjax.plots import _style
from bayesjax.plots._changepoint import plot_places, plot_posterior

pytestmark = pytest.mark.usefixtures("searched_once")
NAME = r"_$\no$ <b>&"  # a bad formula, a tag, and a label that legends drop
load = bj.datasets.load


@functools.cache
def result(kind):
    if kind == "posterior":
        return bj.detect(load("nile").rename(NAME).rename_axis(NAME), "trend")
    if kind == "weibull":
        return bj.fit_weibull(load("oil_disruptions_reconstructed").rename(NAME), changepoints=[11])
    if kind == "extremes":
        return bj.fit_extremes(load("port_pirie").rename(NAME))
    if kind == "peaks":
        rain = load("england_rain").rename(NAME)
        return bj.extremes.peaks_over_threshold(rain, 30, per_year=365.25)
    if kind == "trend":
        return bj.fit_trend(load("seoul_water").rename(NAME))
    if kind == "direction":
        return bj.forecast_direction(load("us_macro").rename(columns={"unemp": NAME}), NAME)
    return bj.run_sweep(
        lambda key, **cell: jax.random.normal(key),
        lambda data, **cell: {NAME: data},
        grid={"a": [NAME, "b", "c"], "_b": [NAME, "d"]},
        replicates=4,
    )


def comparison(**where):
    columns = {"target": NAME, "sampler": [NAME, "b"], "draws": 100, "flag": ["", "stuck"]}
    table = pd.DataFrame(columns | {"run_seconds": [1.0, 2.0], "error": [0.1, 0.2]})
    return bj.studies.plot_comparison(table, **where)


PLOTS = {
    "posterior": (3, lambda axes: plot_posterior(result("posterior"), None, axes)),
    "places": (2, lambda axes: plot_places(result("posterior"), 2, None, axes)),
    "weibull": (2, lambda axes: result("weibull").plot(axes=axes)),
    "extremes": (4, lambda axes: result("extremes").plot(axes=axes)),
    "peaks": (3, lambda axes: result("peaks").plot(axes=axes)),
    "trend": (1, lambda axes: result("trend").plot(axes=axes)),
    "direction": (4, lambda axes: result("direction").plot(axes=axes)),
    "sweep": (1, lambda axes: result("sweep").plot(axes=axes)),
    "comparison": (1, lambda axes: comparison(axes=axes)),
}


@pytest.mark.parametrize("kind", PLOTS)
def test_a_plot_fills_the_given_axes_alone_and_keeps_names_as_text(kind, monkeypatch):
    monkeypatch.setattr(_style, "_fallback_fonts", lambda installed: ("DejaVu Serif",))
    count, draw = PLOTS[kind]
    figure, open_before = Figure(), pyplot.get_fignums()
    *panels, spare = figure.subfigures(1, 2)[0].subplots(count + 1)
    assert draw(panels) is figure
    assert all(panel.has_data() or panel.child_axes for panel in panels)
    assert not spare.has_data()
    assert (len(figure.axes), pyplot.get_fignums()) == (count + 1, open_before)

    figure.savefig(io.BytesIO(), format="raw", dpi=20)  # a bad formula would raise here
    named = [text for text in figure.findobj(Text) if NAME in text.get_text()]
    assert named
    assert all("DejaVu Serif" in text.get_fontfamily() for text in named)


def test_the_wrong_axes_are_refused_before_anything_is_drawn():
    figure, fit = Figure(), result("extremes")
    panels = figure.subplots(2, 2)
    with pytest.raises(ValueError, match=r"needs 4 Axes \(return_level; density; .* holds 2"):
        fit.plot(axes=panels[0])
    with pytest.raises(ValueError, match="same Axes twice"):
        fit.plot(axes=[panels[0, 0]] * 4)
    with pytest.raises(ValueError, match="not both"):
        fit.plot(axes=panels, figure=figure)
    with pytest.raises(TypeError, match="pass a Figure as figure="):
        fit.plot(axes=figure)
    with pytest.raises(TypeError, match="pass Axes as axes="):
        fit.plot(figure=panels[0, 0])
    with pytest.raises(ValueError, match="leave out sharex"):
        fit.plot(axes=Figure().subplots(4, sharex=True))
    assert not any(panel.has_data() for panel in panels.flat)


def test_one_axes_or_a_mosaic_will_do():
    alone = Figure().subplots()
    plot_posterior(result("posterior"), None, alone)
    np.testing.assert_array_equal(alone.lines[0].get_ydata(), load("nile"))
    mosaic = Figure().subplot_mosaic("AB")
    result("extremes").plot(panels=["qq", "density"], axes=mosaic)
    assert mosaic["B"].get_ylabel() == "density"


def test_lines_differ_without_their_colours():
    looks = [_style.line_style(number) for number in range(_style.LINE_STYLES)]
    assert len({(look["marker"], look["linestyle"]) for look in looks}) == len(looks)
    curves = result("direction").plot(figure=Figure()).axes[0].lines[1:]
    assert len({line.get_linestyle() for line in curves}) == len(curves) == 3


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("kind", "tables"),
    {"weibull": 2, "extremes": 0, "trend": 0, "direction": 5, "sweep": 0}.items(),
)
def test_a_notebook_shows_the_summary_and_the_tables_with_names_escaped(kind, tables):
    page = Page(result(kind)._repr_html_())
    assert all(line in page.text for line in repr(result(kind)).splitlines())
    assert NAME in page.text
    assert "b" not in page.tags
    assert page.tags.count("table") == tables
