"""The figure of a GEV or GPD fit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesjax._output.numbers import percent_text
from bayesjax._runtime.options import one_of
from bayesjax.extremes import ExtremesFit
from bayesjax.extremes._result.predictive import growth
from bayesjax.plots._figure import canvas
from bayesjax.plots._style import BAND, CHANGE, COLOURS, DATA, FIT, style_axes

_PANELS = ("return_level", "density", "qq", "trace")
_LONGEST_PERIOD = 500
_TRACE_POINTS = 1000
_POINTS: dict[str, Any] = {"color": DATA, "markersize": 4, "markeredgewidth": 0}


class _Data(NamedTuple):
    """The values that the fit describes, mildest first."""

    values: np.ndarray
    beyond: np.ndarray  # plotting positions: the chance that a block or a peak is more extreme
    label: str


def _comparable_data(fit: ExtremesFit, at: Any) -> _Data:
    forecaster = fit._forecaster
    record, units = forecaster.record, forecaster.units
    values, label = record.series.to_numpy(), record.noun
    if fit.changes is not None and len(fit.changes.changepoints):
        values = values[fit.changes.changepoints[-1] :]
        label += " of the likeliest last regime"
    if record.slope_names:
        typical = forecaster._replace(theta=(forecaster.theta @ forecaster.weights)[:, None])
        (loc, scale), target = typical.parameters(record.covariates), typical.predictive(None, at)
        residuals = ((values - units.centre) / units.unit - loc[:, 0]) / scale[:, 0]
        values = target._user(target._loc.item() + target._scale.item() * residuals)
        stated = forecaster.conditions(at).items()
        label += " moved to " + ", ".join(f"{name} {value[0]:g}" for name, value in stated)
    ranks = np.arange(len(values), 0, -1)
    return _Data(record.sign * np.sort(record.sign * values), ranks / (len(values) + 1), label)


def _draw_return_levels(axes: Axes, fit: ExtremesFit, data: _Data, at: Any) -> None:
    record = fit._forecaster.record
    intensity = -np.log1p(-data.beyond) if record.peaks is None else data.beyond
    periods = -1 / np.expm1(-record.per_year * intensity)
    shortest = max(1.1, periods.min())
    grid = np.geomspace(shortest, max(_LONGEST_PERIOD, 2 * periods.max()), 30)
    levels = fit.return_level(grid, at=at)
    band = f"median, with {percent_text(fit.level)} band"
    axes.fill_between(grid, levels["lower"], levels["upper"], **BAND)
    axes.plot(grid, levels["median"], color=FIT, linewidth=1.8, label=band)
    axes.plot(grid, levels["predictive"], "--", color=CHANGE, linewidth=1.3, label="predictive")
    axes.plot(periods, data.values, "o", label=data.label, **_POINTS)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))

    # A heavy tail's band must not flatten the data.
    low, high = np.quantile([*data.values, *levels["median"]], [0, 1])
    bottom, top = axes.get_ylim()
    room = (high - low) * 0.05, (high - low) * 0.8
    below, above = room if record.sign > 0 else room[::-1]
    axes.set_ylim(max(bottom, low - below), min(top, high + above))
    _legend(axes, "upper left" if record.sign > 0 else "lower left")
    style_axes(axes, x="return period (years)", y=str(record.series.name))


def _legend(axes: Axes, place: Any) -> None:
    axes.legend(loc=place, frameon=False, fontsize="small")


def _draw_density(axes: Axes, fit: ExtremesFit, data: _Data, at: Any) -> None:
    record, predictive = fit._forecaster.record, fit.predict(at=at)
    low, high = np.quantile([*data.values, *predictive.quantile([0.01, 0.99])], [0, 1])
    # Dense where the probability is, however far the largest value lies.
    x = np.union1d(np.linspace(low, high, 100), np.quantile(data.values, np.linspace(0, 1, 50)))
    bins = int(np.clip(2 * len(data.values) ** 0.5, 5, 40))
    axes.hist(data.values, bins, density=True, color="0.82", edgecolor="white", label="data")
    axes.plot(x, predictive.pdf(x), color=CHANGE, linewidth=1.8, label="predictive")
    _legend(axes, "upper right" if record.sign > 0 else "upper left")
    style_axes(axes, x=str(record.series.name), y="density")


def _draw_qq(axes: Axes, fit: ExtremesFit, data: _Data, at: Any) -> None:
    """Each value against the same rank's in records simulated from the posterior."""
    predictive, generator = fit.predict(at=at), np.random.default_rng(0)
    picked = generator.choice(len(predictive._weights), 500, p=predictive._weights)
    draw = generator.gumbel if fit._forecaster.record.peaks is None else generator.exponential
    u = np.sort(draw(size=(len(data.values), len(picked))), axis=0)
    loc, scale = predictive._loc[0, picked], predictive._scale[0, picked]
    records = predictive._user(loc + scale * growth(u, predictive._shape[picked]))
    middle, lower, upper = np.quantile(records, np.array([1, 1 - fit.level, 1 + fit.level]) / 2, 1)
    band = f"{percent_text(fit.level)} of simulated records"
    axes.fill_between(middle, lower, upper, label=band, **BAND)
    axes.plot(middle, middle, color=FIT, linewidth=1.2)
    axes.plot(middle, data.values, "o", **_POINTS)
    low, high = np.quantile([*data.values, *middle], [0, 1])
    axes.set_ylim(low - (high - low) / 10, high + (high - low) / 10)
    _legend(axes, "upper left")
    style_axes(axes, x="model quantile", y=f"observed {fit._forecaster.record.series.name}")


def _split(host: Axes, count: int, borrowed: bool) -> list[Axes]:
    """A stack of panels in the place of one. The user's Axes stays, to hold them."""
    if borrowed:
        host.set_axis_off()
        height = 1 / (count - 0.15)
        tops = 1 - height * np.arange(count)
        panels = [host.inset_axes((0, top - 0.85 * height, 1, 0.85 * height)) for top in tops]
    else:
        cell: Any = host.get_subplotspec()
        host.remove()
        panels = list(cell.subgridspec(count, 1).subplots(squeeze=False).flat)
    for panel in panels[:-1]:
        panel.sharex(panels[-1])
        panel.tick_params(labelbottom=False)
    return panels


def _draw_traces(host: Axes, fit: ExtremesFit, borrowed: bool) -> None:
    chains = fit._chains()
    panels = _split(host, len(chains), borrowed)
    for axes, (name, values) in zip(panels, chains.items(), strict=True):
        steps = np.arange(0, values.shape[1], -(-values.shape[1] // _TRACE_POINTS))
        for chain, colour in zip(values, COLOURS, strict=False):
            axes.plot(steps, chain[steps], color=colour, linewidth=0.4, alpha=0.7)
        style_axes(axes, y=name)
        if len(chains) > 3:
            axes.yaxis.label.set(rotation=0, ha="right", va="center", size="small")
    panels[-1].set_xlabel("independent draw" if fit.diagnostics is None else "draw in each chain")


def plot_fit(
    fit: ExtremesFit, panels: str | Sequence[str], at: Any, figure: Figure | None, axes: Any
) -> Figure:
    names = [one_of("panel", name, _PANELS) for name in np.atleast_1d(panels).tolist()]
    if not names:
        raise ValueError(f"panels is empty; choose from {', '.join(_PANELS)}.")
    data = None if set(names) == {"trace"} else _comparable_data(fit, at)
    columns = 2 if len(names) > 2 else 1

    def lay_out(figure: Figure) -> list[Axes]:
        grid = figure.add_gridspec(-(-len(names) // columns), columns)
        return [figure.add_subplot(grid[number]) for number in range(len(names))]

    sheet = canvas(figure, axes, names, lay_out)
    painters = {"return_level": _draw_return_levels, "density": _draw_density, "qq": _draw_qq}
    sheet.require_own_x(*range(len(names)))
    for panel, name in zip(sheet.panels, names, strict=True):
        if data is None or name == "trace":
            _draw_traces(panel, fit, sheet.borrowed)
        else:
            painters[name](panel, fit, data, at)
    return sheet.figure
