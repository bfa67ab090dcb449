"""What release 0.1.0 (commit 3336e35) stored and computed, through its public names alone.

    PYTHONPATH=<a checkout of the release> python tests/released/record.py write [PATTERN]
    PYTHONPATH=. python tests/released/record.py compare [PATTERN]

`write` makes the samples and the rows of results.json whose names match the regular expression.
`compare` prints each row's largest difference, which is 0 where no bit has changed.
"""

import argparse
import contextlib
import io
import json
import math
import re
import runpy
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import bayesjax as bj
from bayesjax.cli import main

HERE = Path(__file__).parent
RESULTS = HERE / "results.json"

# Tolerances, each for the paths in a result that match its pattern. A difference is absolute below
# 1 and relative above. A value that matches no pattern need only be there.
ROUNDING = {"": 1e-9}
# After an optimiser, or importance sampling that adapts. Pareto's k is found in float32.
ITERATED = {"^(?!pareto_k)": 1e-6, "^pareto_k": 2e-3}
# Other nodes give other sums, within the tolerance that the family states.
RULED = {"^(?!pareto_k)": 1e-2}
RULED_CHANGES = RULED | {"^(segments|changepoints)": 1e-6}
FLOAT32 = {"^(?!ess|pareto_k)": 2e-3}
# Rounding can send a chain down another path, so these are 4 or more Monte Carlo standard errors.
SAMPLED = {"^(location|count)_probs": 0.15, "^log_evidence": 0.01, "^(family|method|level)": 0}
SAMPLED_MOMENTS = {r"^(summary|parameters|estimates).*\b(mean|median|bayes)$": 0.03}
# Sentences may be reworded, and times vary.
UNCOMPARED = re.compile(r"\b(warnings|notes|verdict|problems|folder|\w*seconds?|rank)$")


class Row(NamedTuple):
    compute: Callable
    tolerances: dict = ROUNDING
    write_sample: Callable | None = None
    slow: bool = False


def plain(value):
    if isinstance(value, pd.DataFrame):
        return {str(name): plain(column) for name, column in value.items()}
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if isinstance(value, int | str | None) else str(value)


def attributes(result, names):
    return {name: getattr(result, name) for name in names.split()}


def series(family, length=24):
    """One change, halfway, and a missing value. RandomState never changes its stream."""
    rng, late = np.random.RandomState(0), np.arange(length) >= length // 2
    if family == "poisson":
        values = rng.poisson(2 + 5 * late)
    elif family in ("exponential", "weibull"):
        values = 0.01 + rng.weibull(1.5, length) * (1 + 7 * late)
    elif family.startswith("multivariate"):
        values = rng.normal(size=(length, 2)) + np.outer(late, [4, -3])
    else:
        values = 3 + rng.normal(size=length) + 4 * late
    values = values.round(3).astype(float)
    values[5] = np.nan
    return values


def labelled(values, index):
    if values.ndim == 1:
        return pd.Series(values, index, name="y")
    return pd.DataFrame(values, index, ["a", "b"])


CLOSED_FORMS = "trend normal autoregressive multivariate_normal poisson exponential".split()  # noqa: SIM905
INTEGRATED = ["weibull", "noncentral_t", "student_t", "gev"]
WITH_NUTS = ["trend", "normal", "poisson", "exponential", "noncentral_t", "student_t"]
OIL = bj.datasets.load("oil_disruptions_reconstructed")


def detect(family, method, **options):
    y = labelled(series(family), pd.RangeIndex(1990, 2014, name="year"))
    post = bj.detect(y, family, method=method, **options)
    return post.to_dict() | {"regime_start_probs": post.regime_start_probs, "top": post.top(n=3)}


def detect_oil(method):
    return bj.detect(OIL, "weibull", changes=1, method=method).to_dict()


def detect_many(family, **options):
    y = series(family)
    many = bj.detect_many([y, y[:2:-1], np.full_like(y, np.inf)], family, **options)
    return attributes(many, "location_probs count_probs log_evidence changepoints ok")


def changepoint_rows():
    for family in CLOSED_FORMS:
        yield f"exact/{family}", Row(partial(detect, family, "exact"))
        yield f"filter/{family}", Row(partial(detect, family, "filter"), slow=family != "normal")
        yield f"batch/{family}", Row(partial(detect_many, family), slow=family != "normal")
    for family in INTEGRATED:
        tolerances = RULED_CHANGES if family in ("student_t", "gev") else ITERATED
        yield f"exact/{family}", Row(partial(detect, family, "exact"), tolerances, slow=True)
    yield "exact/one_change", Row(partial(detect, "normal", "exact", changes=1))
    yield "exact/some_changes", Row(partial(detect, "normal", "exact", changes=range(1, 4)))
    yield "batch/weibull", Row(partial(detect_many, "weibull", changes=1), ITERATED, slow=True)
    yield "batch/float32", Row(partial(detect_many, "normal", dtype="float32"), FLOAT32, slow=True)
    # With several counts allowed, NUTS starts from the program that Metropolis has compiled.
    short = {"changes": range(3), "warmup": 200, "draws": 600}
    for family in [*WITH_NUTS, "gev", "multivariate_t"]:
        for method in ["metropolis", "nuts"] if family in WITH_NUTS else ["metropolis"]:
            compute = partial(detect, family, method, **short)
            yield f"{method}/{family}", Row(compute, SAMPLED, slow=True)
    # The edge of the support makes each of these draws take hundreds of steps.
    few = partial(detect, "gev", "nuts", changes=1, chains=2, warmup=30, draws=30)
    yield "nuts/gev", Row(few, {"^changepoints": 0, "^log_evidence": 0.02}, slow=True)
    for method in ["metropolis", "nuts", "gibbs"]:
        yield f"{method}/weibull", Row(partial(detect_oil, method), SAMPLED, slow=True)
    yield "gibbs/fit_weibull", Row(fit_weibull, SAMPLED_MOMENTS, slow=True)


def fit_weibull():
    return bj.fit_weibull(OIL, changepoints=[11]).to_dict()


POINTS, WARMUP = 60, 20
LABELS = {
    "none": None,
    "years": pd.RangeIndex(1950, 1950 + POINTS, name="year"),
    "days": pd.date_range("2024-03-01", periods=POINTS, name="day"),
    "zoned": pd.date_range("2024-03-01", periods=POINTS, tz="Europe/Berlin"),
    "months": pd.period_range("2001-01", periods=POINTS, freq="M"),
    "text": pd.Index([f"lot {number}" for number in range(POINTS)]),
}
# The labels of the detector that is saved in its warm-up, and of the one saved after it.
STREAMS = {
    "trend": ("years", "days"),
    "normal": ("zoned", "none"),
    "autoregressive": ("none", "years"),
    "multivariate_normal": ("none", "zoned"),
    "poisson": ("days", "months"),
    "exponential": ("none", "text"),
}
SAVED_AT = {"warming": 18, "warm": 37}


def stream(family, labels, part):
    values, index = series(family, POINTS)[part], LABELS[labels]
    return values if index is None else labelled(values, index[part])


def new_detector(family):
    return bj.OnlineDetector(family, warmup=WARMUP, lag=4, slots=32)


def described(update):
    found = attributes(update, "size provisional change_prob log_evidence moved_mass positions")
    for name in ["change_probs", "start_probs"]:
        found |= {name: getattr(update, name), f"{name}_labels": getattr(update, name).index}
    return found | {"interval": update.predictive.interval(0.9)}


def follow(detector, family, labels, start):
    now = described(detector.update([]))
    return {
        "now": now,
        "later": described(detector.update(stream(family, labels, slice(start, None)))),
    }


def begun(family, labels, size):
    detector = new_detector(family)
    detector.update(stream(family, labels, slice(size)))
    return detector


def stream_rows():
    def rows(family, stage, labels):
        size, path = SAVED_AT[stage], HERE / "detectors" / f"{family}_{stage}.npz"
        begin = partial(begun, family, labels, size)
        yield f"stream/{family}_{stage}", Row(lambda: follow(begin(), family, labels, size))
        yield (
            f"saved_detector/{family}_{stage}",
            Row(
                lambda: follow(bj.OnlineDetector.load(path), family, labels, size),
                write_sample=lambda: begin().save(path),
            ),
        )

    for family, both in STREAMS.items():
        for stage, labels in zip(SAVED_AT, both, strict=True):
            yield from rows(family, stage, labels)


TURN = (5 - 0.2 * abs(np.arange(26) - 17) + np.random.RandomState(0).normal(0, 0.1, 26)).round(3)
WAVE = np.cos(np.arange(29)).round(3)
YEARS = pd.RangeIndex(1980, 2009, name="year")
RANGES = {"prior_ranges": [(4.5, 5.5), (-0.5, 0.5)]}
# The release called this model "auto".
PIECEWISE = "piecewise" if hasattr(bj, "fit_trend_many") else "auto"
TRENDS = {
    "plain": (pd.RangeIndex(29), {}),
    "ranges": (YEARS, RANGES | {"start": 1997, "noise_variance": 0.02}),
    "normal_prior": (
        YEARS,
        {"prior_mean": [2, 0], "prior_cov": [4, 1], "noise_variance": 0.5, "noise_df": 3},
    ),
    "earlier_noise": (YEARS, {"start": 1997, "noise_variance": "earlier", "noise_df": math.inf}),
    "auto": (YEARS, {"start": PIECEWISE}),
    "dates": (LABELS["days"][:29], {"start": "2024-03-18", "time_unit": "week"}),
    "zoned": (LABELS["zoned"][20:49], {"degree": 2}),
    "seasons": (LABELS["months"][:29], {"time_unit": "month", "period": 12, "harmonics": 2}),
    "durations": (pd.to_timedelta(np.arange(29), "h"), {"time_unit": "hour"}),
    "regressors": (YEARS, {"regressors": pd.DataFrame({"x": WAVE}, YEARS)}),
    "basis": (YEARS, {"basis": {"root": np.cbrt}}),
}


def fit_trend(kind):
    index, options = TRENDS[kind]
    y = pd.Series(TURN, index[:26], name="demand")
    return bj.fit_trend(y.mask(np.arange(26) == 3), **options)


def carried_on(fit, kind):
    index, options = TRENDS[kind]
    given = {name: options[name] for name in options.keys() & {"regressors"}}
    later = fit.update(pd.Series([3.1], index[26:27]), **given)
    return fit.to_dict() | {
        "forecast": fit.forecast(index[26:], **given).reset_index(),
        "updated": later.forecast(index[27:], **given).reset_index(),
    }


def trend_rows():
    def rows(kind):
        path, basis = HERE / "trends" / f"{kind}.json", TRENDS[kind][1].get("basis")
        tolerances = ITERATED if kind == "auto" else ROUNDING
        yield f"trend/{kind}", Row(lambda: carried_on(fit_trend(kind), kind), tolerances)
        yield (
            f"saved_trend/{kind}",
            Row(
                lambda: carried_on(bj.trend.load_trend(path, basis=basis), kind),
                tolerances,
                lambda: fit_trend(kind).save(path),
            ),
        )

    for kind in TRENDS:
        yield from rows(kind)


MAXIMA = pd.Series(np.random.RandomState(0).gumbel(80, 30, 38).round(1), range(1980, 2018))


def fit_extremes(values=MAXIMA, **options):
    fit = bj.fit_extremes(values, **options)
    return fit.to_dict() | {"in_50_years": fit.predict(years=50).median()}


def fit_peaks():
    rain = bj.datasets.load("england_rain")
    return fit_extremes(bj.extremes.peaks_over_threshold(rain, 30, run=1, per_year=365))


def fit_blocks():
    days = pd.date_range("1980-01-01", "2017-12-31")
    daily = pd.Series(np.random.RandomState(0).exponential(size=len(days)).round(2), days)
    maxima = bj.block_maxima(daily, block="water_year")
    return {"labels": maxima.index, "maxima": maxima}


def fit_extremes_many(**options):
    rows = np.stack([MAXIMA, MAXIMA**1.5, np.full(38, np.nan)])
    batch = bj.fit_extremes_many(rows, periods=[100], **options)
    return attributes(batch, "mean sd ess pareto_k ok return_levels")


def extremes_rows():
    for name, compute in {
        "importance": fit_extremes,
        "minima": partial(fit_extremes, -MAXIMA, minima=True),
        "peaks": fit_peaks,
        "blocks": fit_blocks,
        "likelihood": lambda: bj.fit_extremes(MAXIMA).maximum_likelihood().to_dict(),
        "batch": fit_extremes_many,
    }.items():
        yield f"extremes/{name}", Row(compute, ITERATED)
    for name, (compute, tolerances) in {
        "hierarchical": (partial(fit_extremes, prior="hierarchical"), ITERATED),
        "trend": (partial(fit_extremes, loc="time"), ITERATED),
        # So many draws put the Monte Carlo error well inside the tolerance.
        "regime": (lambda: bj.extremes.fit_current_regime(MAXIMA, draws=400_000).to_dict(), RULED),
        "float32": (partial(fit_extremes_many, dtype="float32"), FLOAT32),
        "nuts": (partial(fit_extremes, method="nuts", draws=12_000), SAMPLED_MOMENTS),
        "metropolis": (partial(fit_extremes, method="metropolis"), SAMPLED_MOMENTS),
    }.items():
        yield f"extremes/{name}", Row(compute, tolerances, slow=True)


def forecast_direction(**options):
    panel = bj.datasets.load("us_macro")
    return bj.forecast_direction(panel, target="unemp", test_start="2005Q1", **options).to_dict()


def command(line):
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        status = main([*line.split(), "--json"])
    assert status == 0, line
    return json.loads(out.getvalue())


COMMANDS = {
    "detect": ("detect --example nile --family trend", ROUNDING),
    "extremes": ("extremes --example port_pirie --mle", ITERATED),
    "trend": (
        "trend --example seoul_water --range level=4.5,5.5 --noise-variance 0.0206 --until 2003 "
        "--learning-curve --capacity 4.2 --shortage-cost 9 --excess-cost 1",
        ITERATED,
    ),
    "direction": ("direction --example us_macro --target unemp --test-start 2005Q1", ITERATED),
    "compare": (
        "compare two_modes --sampler metropolis --draws 200 --warmup 200 --repeats 2",
        {"(format_version|target|sampler)$": 0},
    ),
}
STUDIES = {
    "weibull": None,
    "noncentral_t": {"length": 5},
    "bivariate_t": {"length": 8, "sweeps": 160},
    "gev": None,
    "trend": {"earlier": 2},
    "direction": {"series": 4, "training": 30, "testing": 150, "label": "change"},
}


def run_study(name, replicates, out):
    options = {"grid": STUDIES[name], "seed": 1, "out": out, "progress": False}
    return bj.studies.run_study(name, replicates=replicates, **options)


def write_study(name):
    shutil.rmtree(HERE / "sweeps" / name, ignore_errors=True)
    run_study(name, 2, HERE / "sweeps" / name)
    (HERE / "sweeps" / name / ".lock").unlink(missing_ok=True)


@contextlib.contextmanager
def copy_of_study(name):
    with tempfile.TemporaryDirectory() as folder:
        yield shutil.copytree(HERE / "sweeps" / name, Path(folder) / name)


def open_study(name):
    study = bj.studies.open_sweep(HERE / "sweeps" / name)
    return study.to_dict() | {"folder": None, "table": study.table}


def resume_study(name):
    with copy_of_study(name) as folder:
        return {"table": run_study(name, 3, folder).table}


def other_rows():
    yield "direction/nowcast", Row(partial(forecast_direction, mode="nowcast"), ITERATED)
    for name, (line, tolerances) in COMMANDS.items():
        yield f"command/{name}", Row(partial(command, line), tolerances)
    for name in STUDIES:
        writer = partial(write_study, name)
        yield f"saved_sweep/{name}", Row(partial(open_study, name), write_sample=writer)
        yield f"resumed_sweep/{name}", Row(partial(resume_study, name), ITERATED, slow=True)
    yield "command/sweep", Row(summarise_study)


def summarise_study():
    with contextlib.chdir(HERE):
        return command("sweep sweeps/trend") | {"folder": None}


ROWS = {
    name: row
    for rows in (stream_rows, trend_rows, changepoint_rows, extremes_rows, other_rows)
    for name, row in rows()
}


def computed(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bj.BayesjaxWarning)
        return plain(ROWS[name].compute())


def differences(old, new, path=""):
    """Each path in `old` with how far `new` is from it: None if it is gone. Keys may be added."""
    if UNCOMPARED.search(path):
        yield path, 0.0 if isinstance(new, list) == isinstance(old, list) else None
    elif isinstance(old, dict):
        for key, value in old.items():
            below = f"{path}.{key}".lstrip(".")
            there = isinstance(new, dict) and key in new
            yield from differences(value, new[key], below) if there else [(below, None)]
    elif isinstance(old, list):
        if not isinstance(new, list):
            yield path, None
            return
        yield path, 0.0 if len(old) == len(new) else math.inf
        for at, pair in enumerate(zip(old, new, strict=False)):
            yield from differences(*pair, f"{path}[{at}]")
    elif {type(old), type(new)} <= {int, float}:
        yield path, abs(new - old) / max(1, abs(old))
    else:
        yield path, 0.0 if new == old else math.inf


def faults(old, new, tolerances):
    return {
        path: "is gone" if gap is None else gap
        for path, gap in differences(old, new)
        if gap is None
        or any(gap > most for key, most in tolerances.items() if re.search(key, path))
    }


def released():
    return json.loads(RESULTS.read_text()) if RESULTS.exists() else {}


def write(name):
    if ROWS[name].write_sample:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bj.BayesjaxWarning)
            ROWS[name].write_sample()
    result = computed(name)
    table = sorted((released() | {name: result}).items())
    lines = [f'"{key}":{json.dumps(row, separators=(",", ":"))}' for key, row in table]
    RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(name, flush=True)


def compare(name):
    old, new = released()[name], computed(name)
    gaps = {path: math.inf if gap is None else gap for path, gap in differences(old, new)}
    worst, found = max(gaps, key=gaps.get), faults(old, new, ROWS[name].tolerances)
    verdict = f"  FAILS: {dict(list(found.items())[:3])}" if found else ""
    print(f"{name:44}{gaps[worst]:8.2g}  {worst if gaps[worst] else ''}{verdict}", flush=True)
    return bool(found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=["write", "compare"])
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--optimise", action="store_true", help="compile as for a user")
    options = parser.parse_intermixed_args()
    # As the tests compile, since optimising changes the last bits. By its path, because the
    # release has a folder of tests too.
    compiling = runpy.run_path(str(HERE.parent / "compiling.py"))
    compiling["compile_quickly"]()
    compiling["keep_programs"]()
    jax.config.update("jax_disable_most_optimizations", not options.optimise)
    act = write if options.action == "write" else compare
    sys.exit(any([act(name) for name in ROWS if re.search(options.pattern, name)]))  # noqa: C419
