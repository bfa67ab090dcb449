"""Names from a file are drawn as they were typed."""

import argparse
import io
from types import SimpleNamespace

import matplotlib
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

import bayesjax as bj
from bayesjax.cli._shared import add_output_options, write_output
from bayesjax.plots._style import plain_text, style_axes

KOREAN = "강수"


def draw(text, figure):
    axes = figure.subplots()
    axes.semilogy([1, 1000], label=text)
    style_axes(axes, x=text, y=text)
    axes.set_title(text, loc="left")
    plain_text(axes.legend(title=text))
    return figure


@pytest.fixture
def fonts(monkeypatch):
    """Only the fonts that come with Matplotlib, none of which has Korean."""
    manager = font_manager.fontManager
    own = [font for font in manager.ttflist if font.fname.startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(manager, "ttflist", own)
    return manager


def test_dollar_signs_are_not_mathtext():
    svg = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        draw(r"$\nosuch$", Figure()).savefig(svg, format="svg")
    assert svg.getvalue().count(r">$\nosuch$</text>") == 5


@pytest.mark.filterwarnings("error:Glyph")
def test_an_installed_font_supplies_korean(fonts, tmp_path):
    builder = FontBuilder(1000)
    builder.setupGlyphOrder([".notdef", "letter"])
    builder.setupCharacterMap(dict.fromkeys(map(ord, KOREAN), "letter"))
    builder.setupGlyf({name: TTGlyphPen(None).glyph() for name in (".notdef", "letter")})
    builder.setupHorizontalMetrics(dict.fromkeys((".notdef", "letter"), (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Blank Korean", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(tmp_path / "korean.ttf")
    fonts.addfont(tmp_path / "korean.ttf")

    before = list(matplotlib.rcParams["font.family"])
    figure = draw(KOREAN, Figure())
    figure.axes[0].set_xticks([0], [KOREAN])
    figure.savefig(io.BytesIO())
    assert "Blank Korean" in figure.axes[0].xaxis.label.get_fontfamily()
    assert matplotlib.rcParams["font.family"] == before


def test_without_a_font_the_command_warns_once(fonts, tmp_path):
    result = SimpleNamespace(plot=lambda figure: draw(KOREAN, figure))
    add_output_options(parser := argparse.ArgumentParser())
    with pytest.warns(bj.BayesjaxWarning, match="install one") as caught:
        write_output(parser.parse_args(["--plot", str(tmp_path / "a.png")]), result, "")
    assert len(caught) == 1
