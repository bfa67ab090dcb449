"""A backtest as text for people, and as plain values for programs."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesjax._output.numbers import (
    chance_text,
    percent_text,
)
from bayesjax._output.plain import attributes, versioned
from bayesjax._output.text import (
    aligned,
    paragraph,
    remarks,
    span_text,
)
from bayesjax.direction._baselines import SURE
from bayesjax.direction._metrics import BASELINE

if TYPE_CHECKING:
    from bayesjax.direction._result import DirectionForecast

_FEWEST_OF_A_KIND = 10  # ups, and downs, for a verdict
_MEANINGS = {"average": "above its 3-period exponential average", "change": "above its last value"}
_BASELINES = {
    BASELINE: "momentum",
    "scaled_momentum": "momentum scaled by volatility",
    "last_year": "the same period last year",
    "seasonal": "the usual move for the season",
}


def as_dict(run: "DirectionForecast") -> dict[str, Any]:
    fields = {
        "target": str(run.target),
        **attributes(run, "mode", "label", "level", "next"),
        "report": run.report.reset_index(),
        "baselines": run.baselines.reset_index(),
        "on_change": run.on_change.to_dict(),
        "periods": run.scores.index,
        **attributes(run, "scores", "outcomes"),
        "probabilities": run.probabilities.to_dict("list"),
        "graph": run.graph.to_dict("list"),
        "grid": run.grid.melt(value_name="auc", ignore_index=False).reset_index(),
        "verdict": verdict(run),
        **attributes(run, "warnings", "notes"),
    }
    return versioned(fields)


def verdict(run: "DirectionForecast") -> str:
    """Whether the first model's AUC is above every baseline's, by more than chance explains."""
    ups, name, first = int(run.outcomes.sum()), run.report.index[0], run.report.iloc[0]
    downs = len(run.outcomes) - ups
    if min(ups, downs) < _FEWEST_OF_A_KIND:
        return f"Too few test periods of one kind to judge skill: {ups} up and {downs} down."
    if first["difference_upper"] < 0:
        return f"No skill beyond momentum: the {name} model is worse than that baseline."
    if not first["difference_lower"] > 0:
        return f"No skill beyond momentum is shown: the {name} model is within chance of it."
    # A baseline below 1/2 is as easily followed backwards.
    momentum = run.report.loc[BASELINE, "auc"]
    if momentum < 0.5 and not first["lower"] > 1 - momentum:
        return (
            f"No skill beyond momentum is shown: the target tends to reverse, and the {name} model "
            f"does not clearly beat the opposite of momentum, whose AUC is {1 - momentum:.3f}."
        )
    closest = run.baselines["lead_lower"].idxmin()
    if not (rival := run.baselines.loc[closest])["lead_lower"] > 0:
        area = 1 - rival["auc"] if rival["reversed"] else rival["auc"]
        return (
            f"No skill is shown: the {name} model is ahead of plain momentum, but not clearly of "
            f"{'the opposite of ' * bool(rival['reversed'])}{_BASELINES[closest]}, whose AUC is "
            f"{area:.3f} with no model."
        )
    if run.mode == "nowcast":
        return "The graph beats momentum, but it sees the period that it predicts: no forecast can."
    return (
        "The combined model beats momentum and every other baseline. Its AUC without the graph is "
        f"{run.report.loc['own_indicators', 'auc']:.3f}, and with it {first['auc']:.3f}."
    )


def _span(middle: float, lower: float, upper: float, sign: str = "") -> str:
    if pd.isna(middle):
        return "undefined"
    return f"{middle:{sign}.3f} ({lower:{sign}.3f} to {upper:{sign}.3f})"


def _table(run: "DirectionForecast") -> list[str]:
    interval = f"AUC ({percent_text(run.level)} interval)"
    cells = [["model", interval, "less momentum's", "accuracy", "Brier"]]
    for row in run.report.itertuples():
        area = _span(row.auc, row.lower, row.upper)
        gain = _span(row.difference, row.difference_lower, row.difference_upper, "+")
        scores = f"{row.accuracy:.3f}", f"{row.brier:.3f}"
        cells.append([row.Index, area, "" if row.Index == BASELINE else gain, *scores])
    return aligned(cells)


def _baseline_table(run: "DirectionForecast") -> list[str]:
    cells = [["baseline", "AUC", f"the {run.report.index[0]} model's lead"]]
    for row in run.baselines.itertuples():
        lead = _span(row.lead, row.lead_lower, row.lead_upper, "+")
        area = _span(row.auc, row.lower, row.upper)
        cells.append([row.Index, area, lead + " over its opposite" * row.reversed])
    return aligned(cells)


def _meaning(run: "DirectionForecast") -> list[str]:
    if run.label == "change":
        return []
    record = run.on_change
    sure = (
        f" Of the {record['sure_calls']:,.0f} periods with P(up) over {SURE}, it rose in "
        f"{record['rose_when_sure']:.0%}, against {record['rose']:.0%} of all."
    )
    text = (
        f"Up does not mean that {run.target} rises: it can fall and stay above its average, so up "
        "is largely known a period ahead. On whether it rose from its last value, these forecasts "
        f"have an AUC of {_span(*record[['auc', 'lower', 'upper']])}, where 0.5 is chance."
        f"{sure * bool(record['sure_calls'])} To predict a rise, use label='change' "
        "(--label change)."
    )
    return ["", paragraph(text)]


def as_text(run: "DirectionForecast") -> str:
    index, first = run.scores.index, next(run.report.itertuples())
    last, next_mode = run._next
    isolated = run.graph["isolated"].sum()
    notes = [f"The graph gave the base rate in {isolated} periods, for want of a neighbour."]
    lines = [
        f"Direction of {run.target}, {run.mode} from {len(run._graph_inputs.names)} series; "
        f"up means {_MEANINGS[run.label]}",
        f"Tested on {len(index):,} periods, {span_text(index)}, "
        f"of which {run.outcomes.sum():,} were up",
        "",
        *_table(run),
        "",
        *_baseline_table(run),
        "",
        f"The {first.Index} model called {first.true_up} of {first.true_up + first.false_down} ups "
        f"and {first.true_down} of {first.true_down + first.false_up} downs.",
        paragraph(verdict(run)),
        *_meaning(run),
        "",
        f"{next_mode.capitalize()} for the period after {last}: P(up) {chance_text(run.next)}",
        *remarks(run.warnings, [*notes[:isolated], *run.notes]),
    ]
    return "\n".join(lines)
