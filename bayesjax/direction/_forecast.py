"""The entry point."""

from collections.abc import Hashable, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from bayesjax._data.times import label_text
from bayesjax._output.text import counted, listed
from bayesjax._runtime.options import one_of, probability, random_seed, whole_number
from bayesjax._runtime.progress import progress
from bayesjax._runtime.warnings import warn
from bayesjax.direction._backtest import (
    MODELS,
    Backtest,
    Predictors,
    Settings,
    gather_predictors,
    run_backtest,
)
from bayesjax.direction._baselines import baseline_rankings, change_record
from bayesjax.direction._comparison import comparison_models, require_sklearn
from bayesjax.direction._indicators import WINDOWS
from bayesjax.direction._metrics import BASELINE, auc, compare_rankings, score_models
from bayesjax.direction._panel import Panel, read_panel, scored_rows, skipped_periods
from bayesjax.direction._result import DirectionForecast, GraphInputs

NEIGHBOURS = (2, 3, 4, 5)
MU = (0.01, 0.1, 0.3, 0.5, 0.7, 1.0, 10.0, 100.0)
_LARGEST_MU = 1e8  # beyond it, rounding swamps the identity in I + mu L


def forecast_direction(
    panel: Any,
    target: Hashable,
    *,
    test_start: Any = None,
    test_end: Any = None,
    mode: str = "forecast",
    label: str = "average",
    reduction: str = "pca",
    components: int = 3,
    neighbours: int | Sequence[int] | None = None,
    radius: float | Sequence[float] | None = None,
    mu: float | Sequence[float] = MU,
    compare: bool = False,
    level: float = 0.95,
    seed: int = 0,
) -> DirectionForecast:
    """Predict whether one series of a panel goes up, and test that on the panel's later periods.

    Everything behind a prediction is fitted on earlier periods. The method is that of Park, Hou and
    Shin (2011): series are nodes of a graph, which spreads their labels to the target.

    - A series is a node when it has a value, from its 13th period on.
    - A period whose target is missing is not scored, and the next gets the base rate.
    - A series that stops after a rise stays above its average, and so counts as up.
    - If dates are skipped, each row counts as one period, with a warning; add rows of NaN.

    Args:
        panel: a DataFrame, dict or array, one row a period and one column a series. NaN is missing.
        target: the column to predict.
        test_start: the first period to test on; by default the later half is tested.
        test_end: the last period to test on.
        mode: "forecast" uses nothing from the period that it predicts. "nowcast", the paper's
            protocol, sees which way the other series went in that period.
        label: what "up" means: above the series' 3-period exponential "average", as in the paper,
            or a positive "change".
        reduction: "pca", "network" or "none", for the six windows of each indicator.
        components: how many values the reduction keeps, from 1 to 6.
        neighbours: the sizes of nearest-neighbour graph to choose from; by default 2 to 5.
        radius: radii to choose from, in place of `neighbours`; see `radius_graph`.
        mu: the smoothing weights to choose from.
        compare: also test the paper's five comparison models, which needs scikit-learn.
        level: the probability inside every interval.
        seed: for the bootstrap and the networks.

    Raises:
        ValueError, TypeError: naming the value or option that cannot be used.

    >>> import bayesjax as bj
    >>> bj.forecast_direction(bj.datasets.load("us_macro"), "unemp").next > 0.5
    True
    """
    mode, level = one_of("mode", mode, MODELS), probability("level", level)
    settings = Settings(
        one_of("label", label, ["average", "change"]),
        one_of("reduction", reduction, ["pca", "network", "none"]),
        whole_number("components", components, lowest=1, highest=len(WINDOWS)),
        *_graph_sizes(neighbours, radius),
        _positive_numbers("mu", mu, highest=_LARGEST_MU),
        random_seed(seed),
    )
    if compare:
        require_sklearn()
    data = read_panel(panel, target)
    rows = scored_rows(data, test_start, test_end)

    following = data.last + 1
    with jax.enable_x64(True), progress("Backtesting"):
        predictors = gather_predictors(data, rows.start, settings)
        backtest = run_backtest(predictors, data.target, mode)
        # A nowcast of the next period needs the other series' values in it.
        next_mode = "forecast" if backtest.isolated[following] else mode
        ahead = backtest if next_mode == mode else run_backtest(predictors, data.target, next_mode)

    models = dict(backtest.probabilities)
    if compare:
        with progress("Fitting the comparison models"):
            models |= comparison_models(predictors, backtest, rows, settings.seed)
    kept = np.array(rows)[~np.isnan(predictors.outcomes[rows])]
    index, up = data.index[kept], predictors.outcomes[kept] == 1
    probabilities = pd.DataFrame({name: p[kept] for name, p in models.items()}, index)
    graph = _graph_table(backtest, settings, kept).set_axis(index)
    # Refitting a calibration blurs a ranking, which must not make a rival easier to beat.
    rankings = probabilities.assign(**{BASELINE: predictors.momentum[kept]})
    if mode == "forecast":
        rankings["graph"] = graph["score"]
    areas = [auc(column, up) for column in backtest.scores[kept].T]
    first = MODELS[mode][0]
    rivals = baseline_rankings(data, predictors, settings.label, rows.start).iloc[kept]

    messages = _warnings(data, up, backtest.isolated[kept])
    warn(*messages)
    return DirectionForecast(
        scores=probabilities[first].rename("p_up"),
        outcomes=pd.Series(up, index, name="up"),
        probabilities=probabilities,
        report=score_models(probabilities, rankings, up, level, settings.seed),
        baselines=compare_rankings(rivals, rankings[first].to_numpy(), up, level, settings.seed),
        on_change=change_record(data, kept, probabilities[first].to_numpy(), level, settings.seed),
        next=float(ahead.probabilities[MODELS[next_mode][0]][following]),
        graph=graph,
        grid=pd.DataFrame(
            np.reshape(areas, (len(settings.sizes), -1)),
            pd.Index(settings.sizes, name=settings.graph),
            pd.Index(settings.mu, name="mu"),
        ),
        target=data.names.tolist()[data.target],
        mode=mode,
        label=settings.label,
        level=level,
        warnings=tuple(messages),
        notes=tuple(_notes(data, predictors, kept, ahead.isolated[following])),
        _rankings=rankings,
        _next=(label_text(data.index, data.last), next_mode),
        _graph_inputs=GraphInputs(
            data.names,
            data.target,
            predictors.features[kept],
            predictors.influence[kept, backtest.chosen[kept]],
            backtest.labels[kept],
        ),
    )


def _positive_numbers(name: str, values: Any, highest: float = np.inf) -> np.ndarray:
    array = np.ravel(values)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number or a list of numbers, not {values!r}.")
    if not array.size or not np.all(np.isfinite(array) & (array > 0) & (array <= highest)):
        limit = f"at most {highest:g}" if np.isfinite(highest) else "finite"
        raise ValueError(f"{name} needs values that are above 0 and {limit}, not {values!r}.")
    return np.unique(array.astype(float))


def _graph_sizes(neighbours: Any, radius: Any) -> tuple[str, np.ndarray]:
    if radius is None:
        sizes = _positive_numbers("neighbours", NEIGHBOURS if neighbours is None else neighbours)
        if (sizes % 1).any():
            raise ValueError(f"neighbours must be whole numbers, not {neighbours!r}.")
        return "neighbours", sizes.astype(int)
    if neighbours is not None:
        raise ValueError("neighbours and radius ask for different graphs; give only one.")
    return "radius", _positive_numbers("radius", radius)


def _graph_table(backtest: Backtest, settings: Settings, rows: np.ndarray) -> pd.DataFrame:
    size, mu = np.divmod(backtest.chosen[rows], len(settings.mu))
    columns = {
        settings.graph: settings.sizes[size],
        "mu": settings.mu[mu],
        "score": backtest.scores[rows, backtest.chosen[rows]],
        "isolated": backtest.isolated[rows],
    }
    return pd.DataFrame(columns)


def _warnings(panel: Panel, up: np.ndarray, isolated: np.ndarray) -> list[str]:
    messages = [*panel.warnings, skipped_periods(panel.index)]
    if up.all() or not up.any():
        messages.append(
            f"The target is {'up in every' if up.all() else 'up in no'} test period, so AUC is "
            "undefined; test on a longer span, or predict a growth rate in place of a level."
        )
    if isolated.mean() > 0.5:
        messages.append(
            f"The target has no labelled neighbour in {isolated.sum()} of {len(up)} test periods, "
            "so the graph mostly gives the base rate; add series, or widen any radius."
        )
    return [message for message in messages if message]


def _notes(
    panel: Panel, predictors: Predictors, rows: np.ndarray, next_isolated: bool
) -> list[str]:
    notes = []
    absent = np.isnan(predictors.features[rows, :, 0])
    for marks, extent in [(absent.all(0), "every"), (absent.any(0) & ~absent.all(0), "some")]:
        if marks.any():
            names = listed([str(name) for name in panel.names[marks]], 5)
            periods = "every test period" if extent == "every" else "some test periods"
            notes.append(f"Missing or too new, and so left out of the graph in {periods}: {names}.")
    if (unused := len(panel.index) - 1 - panel.last) > 0:
        notes.append(
            f"The target ends {counted(unused, 'period')} before the panel, and the next "
            "period is the one after its own last value."
        )
    if next_isolated:
        notes.append("The target has no neighbour for the next period, so the graph adds nothing.")
    return notes
