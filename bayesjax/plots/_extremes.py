"""The figure of a GEV or GPD fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesjax._math.mixtures import interval_probs
from bayesjax._output.numbers import percent_text
from bayesjax._runtime.options import one_of
from bayesjax.extremes import ExtremesFit, Predictive
from bayesjax.extremes._result.mixture import growth
from bayesjax.plots._extremes_time import DOTS, draw_time, log_if_heavy, typical_events
from bayesjax.plots._figure import canvas
from bayesjax.plots._style import BAND, CHANGE, COLOURS, FIT, legend_above, style_axes

_PANELS = ("return_level", "density", "qq", "time", "trace")
_LONGEST_PERIOD = 500
_TRACE_POINTS = 1000


class _Data(NamedTuple):
    """The values that the fit describes, mildest first, without any that have a mass at zero."""

    values: np.ndarray
    predictive: Predictive  # of such a value
    label: str


def _comparable_data(fit: ExtremesFit, at: Any) -> _Data:
    forecaster = fit._forecaster
    record, units = forecaster.record, forecaster.units
    values, label = record.series.to_numpy(), record.noun
    if fit.changes is not None and len(fit.changes.changepoints):
        values = values[fit.changes.changepoints[-1] :]
        label += " of the last regime"
    predictive = replace(fit.predict(at=at), _zero=None)
    if record.slope_names:
        typical = forecaster._replace(theta=(forecaster.theta @ forecaster.weights)[:, None])
        loc, scale = typical.parameters(record.covariates[:, : len(values)])
        residuals = ((record.transformed(values) - units.centre) / units.unit - loc.T) / scale.T
        target = typical.predictive(None, at)
        values = target._user(target._loc.item() + target._scale.item() * residuals[0])
        stated = forecaster.conditions(at).items()
        label += " moved to " + ", ".join(f"{name} {value[0]:g}" for name, value in stated)
    return _Data(record.sign * np.sort(record.sign * values), predictive, label)


def _plotting_positions(fit: ExtremesFit, data: _Data) -> tuple[np.ndarray, np.ndarray]:
    """The values, and the chance of a more extreme one: rank / (n + 1), or its product-limit form
    where quiet historical years count for the values beyond their threshold."""
    record, values, quiet = fit._forecaster.record, data.values, np.zeros(0)
    values = np.append(values, np.zeros(record.size - len(record.series)))
    if record.history is not None and not record.slope_names:
        events = typical_events(record.history)
        values = np.append(values, events)
        ends = record.history.loc[~record.history["event"], "upper" if record.sign > 0 else "lower"]
        # An event that was noted shows that one of its size would have been.
        quiet = np.sort(np.fmin(record.sign * ends.to_numpy(), (record.sign * events).min()))
    rising = np.sort(record.sign * values)
    milder = np.arange(1, len(values) + 1) + np.searchsorted(quiet, rising, side="right")
    return record.sign * rising, 1 - np.cumprod((milder / (milder + 1))[::-1])[::-1]


def _draw_return_levels(axes: Axes, fit: ExtremesFit, data: _Data, at: Any) -> None:
    forecaster, (values, beyond) = fit._forecaster, _plotting_positions(fit, data)
    record = forecaster.record
    intensity = -np.log1p(-beyond) if record.peaks is None else beyond
    periods = -1 / np.expm1(-forecaster.typical_rate(at) * intensity)
    shortest = max(1.1, periods.min())
    grid = np.geomspace(shortest, max(_LONGEST_PERIOD, 2 * periods.max()), 30)
    levels = forecaster.levels(grid, at, fit.level, False)
    band = f"median, {percent_text(fit.level)} band"
    axes.fill_between(grid, levels["lower"], levels["upper"], **BAND)
    axes.plot(grid, levels["median"], color=FIT, linewidth=1.8, label=band)
    axes.plot(grid, levels["predictive"], "--", color=CHANGE, linewidth=1.3, label="predictive")
    axes.plot(periods, values, "o", label=data.label, **DOTS)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))

    # A heavy tail's band must not flatten the data.
    low, high = np.quantile([*values, *levels["median"]], [0, 1])
    if log_if_heavy(axes, fit, low, high):
        limits = low / 1.2, high * 3
        limits = limits if record.sign > 0 else (max(low, values.min() / 30) / 3, high * 1.2)
    else:
        below, above = (0.05, 0.8)[:: record.sign]
        limits = low - below * (high - low), high + above * (high - low)
    axes.set_ylim(*np.clip(axes.get_ylim(), *limits))
    legend_above(axes)
    style_axes(axes, x="return period (years)", y=str(record.series.name))


def _draw_density(axes: Axes, fit: ExtremesFit, data: _Data, at: Any) -> None:
    record, predictive = fit._forecaster.record, data.predictive
    low, high = np.quantile([*data.values, *predictive.quantile([0.01, 0.99])], [0, 1])
    # Dense where the probability is, however far the largest value lies.
    x = np.union1d(np.linspace(low, high, 100), np.quantile(data.values, np.linspace(0, 1, 50)))
    bins = int(np.clip(2 * len(data.values) ** 0.5, 5, 40))
    label = "data" if record.zeros is None else "data above zero"
    axes.hist(data.values, bins, density=True, color="0.82", edgecolor="white", label=label)
    axes.plot(x, predictive.pdf(x), color=CHANGE, linewidth=1.8, label="predictive")
    legend_above(axes)
    style_axes(axes, x=str(record.series.name), y="density")


def _draw_qq(axes: Axes, fit: ExtremesFit, data: _Data, at: Any) -> None:
    """Each value against the same rank's in records simulated from the posterior."""
    predictive, generator = data.predictive, np.random.default_rng(0)
    picked = generator.choice(len(predictive._weights), 500, p=predictive._weights)
    draw = generator.gumbel if fit._forecaster.record.peaks is None else generator.exponential
    u = np.sort(draw(size=(len(data.values), len(picked))), axis=0)
    loc, scale = predictive._loc[0, picked], predictive._scale[0, picked]
    records = predictive._user(loc + scale * growth(u, predictive._shape[picked]))
    middle, lower, upper = np.quantile(records, interval_probs(fit.level), 1)
    band = f"{percent_text(fit.level)} of simulated records"
    axes.fill_between(middle, lower, upper, label=band, **BAND)
    axes.plot(middle, middle, color=FIT, linewidth=1.2)
    axes.plot(middle, data.values, "o", **DOTS)
    low, high = np.quantile([*data.values, *middle], [0, 1])
    if log_if_heavy(axes, fit, low, high, "xy"):
        axes.set_ylim(low / 1.3, high * 1.3)
    else:
        axes.set_ylim(low - (high - low) / 10, high + (high - low) / 10)
    legend_above(axes)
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
    data = None if set(names) <= {"time", "trace"} else _comparable_data(fit, at)
    columns = 2 if len(names) > 2 else 1

    def lay_out(figure: Figure) -> list[Axes]:
        grid = figure.add_gridspec(-(-len(names) // columns), columns)
        return [figure.add_subplot(grid[number]) for number in range(len(names))]

    sheet = canvas(figure, axes, names, lay_out)
    painters = {"return_level": _draw_return_levels, "density": _draw_density, "qq": _draw_qq}
    sheet.require_own_x(*range(len(names)))
    for panel, name in zip(sheet.panels, names, strict=True):
        if name == "time":
            draw_time(panel, fit)
        elif data is None or name == "trace":
            _draw_traces(panel, fit, sheet.borrowed)
        else:
            painters[name](panel, fit, data, at)
    return sheet.figure
