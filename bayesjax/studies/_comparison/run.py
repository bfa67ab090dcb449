"""Samplers against a posterior whose answer is known."""

import functools
import itertools
import math
import time
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from bayesjax._runtime.options import one_of, random_seed, whole_number
from bayesjax._runtime.progress import progress
from bayesjax.samplers import diagnose
from bayesjax.studies._comparison.bundled import load_target
from bayesjax.studies._comparison.target import GENERAL_SAMPLERS, SamplerRun, Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_R_HAT = 1.1
_MAX_STANDARD_ERRORS = 6
_FLAGS = ("stuck", "chains disagree", "wrong answer")


def _named_samplers(samplers: Any, target: Target) -> dict[str, Callable[..., Any]]:
    known = {**GENERAL_SAMPLERS, **target.samplers}
    if samplers is None:
        return known
    if isinstance(samplers, str) or callable(samplers):
        samplers = [samplers]
    if not isinstance(samplers, Mapping):
        listed = list(samplers)
        samplers = {getattr(entry, "__name__", str(entry)): entry for entry in listed}
        if len(samplers) < len(listed):
            raise ValueError("Two samplers share a name; give a dict from names to samplers.")
    if not samplers:
        raise ValueError(f"Name at least one sampler, from {', '.join(known)}.")
    return {
        name: entry if callable(entry) else known[one_of(f"sampler of {target.name}", entry, known)]
        for name, entry in samplers.items()
    }


def _compile(name: str, run: Callable[..., Any], arguments: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    try:
        compiled = jax.jit(run).lower(*arguments).compile()
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            f"The sampler {name!r} cannot be compiled by JAX; if it is written in NumPy or plain "
            f"Python, pass uncompiled=[{name!r}]. The cause: {str(error).splitlines()[0]}"
        ) from error
    return compiled, time.perf_counter() - start


def _score_run(target: Target, run: SamplerRun, statistics: np.ndarray) -> dict[str, Any]:
    table = diagnose({"draws": run.draws}).table
    size, r_hat = table["ess_bulk"].min(), table["r_hat"].max()
    with np.errstate(invalid="ignore"):
        gaps = abs(statistics.mean(axis=(0, 1)) - np.asarray(target.exact))
        # A sampler's wild draws must not widen its own allowance.
        clipped = np.clip(statistics, *np.quantile(statistics, [0.005, 0.995], axis=(0, 1)))
        noise = clipped.std(axis=(0, 1)).max() / math.sqrt(max(size, 1))
    error = np.nan_to_num(gaps, nan=math.inf).max()
    faults = (
        size == 0,
        r_hat > _MAX_R_HAT,
        not error <= _MAX_STANDARD_ERRORS * noise + target.tolerance,
    )
    return {
        "error": error,
        "ess": size,
        "r_hat": r_hat,
        "evaluations": np.sum(run.evaluations),
        "divergences": np.sum(run.divergences),
        "fault": faults.index(True) if any(faults) else len(_FLAGS),
    }


def _measure(
    target: Target, name: str, run: Callable[..., Any], inputs: list[Any], shape: tuple[int, ...]
) -> dict[str, Any]:
    statistic = jax.jit(lambda draws: jax.lax.map(jax.vmap(target.statistic), draws))
    trials, earlier = [], np.empty(0)
    for arguments in inputs:
        start = time.perf_counter()
        result = jax.block_until_ready(run(*arguments))
        seconds = time.perf_counter() - start
        result = jax.device_get(result if isinstance(result, SamplerRun) else SamplerRun(result))
        if getattr(result.draws, "shape", None) != shape:
            raise ValueError(
                f"The sampler {name!r} must return a SamplerRun whose draws have shape {shape}: "
                "(chains, draws, dimensions)."
            )
        result = result._replace(draws=np.asarray(result.draws, float))
        if np.array_equal(result.draws, earlier) and np.ptp(result.draws, axis=1).any():
            raise ValueError(
                f"The sampler {name!r} gave the same draws for two keys; take its randomness from "
                f"the key, or pass uncompiled=[{name!r}] if it uses NumPy's."
            )
        earlier = result.draws
        trials.append(
            _score_run(target, result, np.asarray(statistic(earlier))) | {"seconds": seconds}
        )
    found = pd.DataFrame(trials)
    size, seconds = found["ess"].median(), found["seconds"].median()
    return {
        "flag": (*_FLAGS, "")[found["fault"].min()],
        "error": math.sqrt((found["error"] ** 2).mean()),
        "ess": size,
        "ess_per_second": size / seconds,
        "ess_per_evaluation": size / (found["evaluations"].mean() or math.nan),
        "r_hat": found["r_hat"].max(),
        "divergences": found["divergences"].mean(),
        "run_seconds": seconds,
    }


def compare_samplers(
    target: str | Target,
    samplers: Any = None,
    *,
    draws: int | Iterable[int] = 1000,
    warmup: int = 1000,
    chains: int = 4,
    repeats: int = 5,
    seed: int = 0,
    uncompiled: Iterable[str] = (),
) -> pd.DataFrame:
    """Run samplers from the same starts, in float64, and measure them against the exact answer.

    Args:
        target: "weibull", "noncentral_t", "two_modes", "gev", or a `Target`.
        samplers: a list of names and functions, or a dict of them by name; by default all that
            the target knows. A function is called as `sampler(log_density, key, starts, warmup,
            draws)`, with one row of `starts` a chain, and returns a `SamplerRun`.
        draws: kept from each chain. Give several numbers to see the error fall with time.
        warmup, chains: the same for every sampler.
        repeats: the runs of each sampler, with different keys and starts.
        seed: of those keys and starts.
        uncompiled: the names of samplers that must run outside `jax.jit`.

    Returns:
        A row for each sampler and number of draws. `error` is the largest miss of an exact value,
        as a root mean square over the runs. `ess` is the least bulk ESS of any coordinate, and
        `r_hat` the worst in any run. `flag` is "stuck", "chains disagree" or "wrong answer" if
        any run was so. `rank` orders the unflagged rows of equal draws by `ess_per_second`.
    """
    given: Any = (list(draws) if isinstance(draws, Iterable) else []) or [draws]
    sizes = sorted({whole_number("draws", size, lowest=20) for size in given})
    warmup = whole_number("warmup", warmup, lowest=0)
    chains = whole_number("chains", chains, lowest=1)
    repeats, seed = whole_number("repeats", repeats, lowest=1), random_seed(seed)
    rows = []
    with jax.enable_x64(True):
        target = target if isinstance(target, Target) else load_target(target)
        named = _named_samplers(samplers, target)
        names = [uncompiled] if isinstance(uncompiled, str) else uncompiled
        plain = {one_of("uncompiled sampler", name, named) for name in names}
        keys = jax.random.split(jax.random.key(seed), (repeats, 1 + chains))
        starts = target._draw_starts(keys[:, 1:])
        inputs = list(zip(keys[:, 0], starts, strict=True))
        with progress("Comparing samplers", len(sizes) * len(named)) as advance:
            for size, (name, sampler) in itertools.product(sizes, named.items()):
                run = functools.partial(_call, sampler, target, warmup, size)
                run, seconds = (run, math.nan) if name in plain else _compile(name, run, inputs[0])
                measured = _measure(target, name, run, inputs, (chains, size, starts.shape[-1]))
                rows.append(
                    {"sampler": name, "draws": size, **measured, "compile_seconds": seconds}
                )
                advance(1)
    table = pd.DataFrame(rows)
    speeds = table["ess_per_second"].where(table["flag"] == "").groupby(table["draws"])
    table.insert(2, "rank", speeds.rank(method="first", ascending=False).astype("Int64"))
    table.insert(0, "target", target.name)
    return table.sort_values(
        ["draws", "rank", "error"], ascending=[False, True, True], ignore_index=True
    )


def _call(sampler: Any, target: Target, warmup: int, draws: int, key: Any, starts: Any) -> Any:
    return sampler(target.log_density, key, starts, warmup, draws)


def plot_comparison(
    table: pd.DataFrame, *, figure: "Figure | None" = None, axes: Any = None
) -> "Figure":
    """Error against run time, from the tables of `compare_samplers`. `axes` is one a target."""
    from bayesjax.plots._comparison import plot_errors

    return plot_errors(table, figure, axes)
