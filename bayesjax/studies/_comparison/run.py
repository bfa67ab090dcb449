"""Samplers against a posterior whose answer is known."""

import functools
import itertools
import math
import time
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import pandas as pd

from bayesjax._runtime.options import one_of, random_seed, whole_number
from bayesjax._runtime.progress import progress
from bayesjax.studies._comparison.bundled import load_target
from bayesjax.studies._comparison.measure import measure
from bayesjax.studies._comparison.target import GENERAL_SAMPLERS, Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL_CHAINS = 4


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


def compare_samplers(
    target: str | Target,
    samplers: Any = None,
    *,
    draws: int | Iterable[int] = 1000,
    warmup: int = 1000,
    chains: int | Mapping[str, int] = _USUAL_CHAINS,
    repeats: int = 5,
    seed: int = 0,
    uncompiled: Iterable[str] = (),
) -> pd.DataFrame:
    """Run samplers from the same starts, in float64, and measure them against the exact answer.

    Each entry of the statistic may miss by 4 to 5 of its own standard errors, plus the target's
    `tolerance`. That allowance grows for short chains, and on the side of a heavy tail.

    Args:
        target: a `Target`, or "weibull", "noncentral_t", "two_modes", "three_changes",
            "gev_change", "gev", "eight_schools", "eight_schools_noncentred" or "funnel".
        samplers: a list of names and functions, or a dict of them by name; by default all that
            the target knows. A function is called as `sampler(log_density, key, starts, warmup,
            draws)`, with one row of `starts` a chain, and returns a `SamplerRun`.
        draws: kept from each chain. Give several numbers to see the error fall with time.
        warmup: the same for every sampler.
        chains: the starts that a sampler gets; or a dict of that by name, with 4 for the rest.
        repeats: the runs of each sampler, with different keys and starts.
        seed: of those keys and starts.
        uncompiled: the names of samplers that must run outside `jax.jit`.

    Returns:
        A row for each sampler and number of draws. `error` is the largest miss of an exact value,
        as a root mean square over the runs. `ess` is the least bulk ESS of any coordinate, and
        `r_hat` the worst in any run. `flag` is "stuck", "chains disagree" or "wrong answer" if
        any run was so. `rank` orders the unflagged rows of equal draws by `ess_per_second`.
        `z` is the worst miss in its own standard errors, of the statistic's `entry`; `reference`
        says what it was measured against.
    """
    given: Any = (list(draws) if isinstance(draws, Iterable) else []) or [draws]
    sizes = sorted({whole_number("draws", size, lowest=20) for size in given})
    warmup = whole_number("warmup", warmup, lowest=0)
    repeats, seed = whole_number("repeats", repeats, lowest=1), random_seed(seed)
    rows = []
    with jax.enable_x64(True):
        target = target if isinstance(target, Target) else load_target(target)
        named = _named_samplers(samplers, target)
        names = [uncompiled] if isinstance(uncompiled, str) else uncompiled
        plain = {one_of("uncompiled sampler", name, named) for name in names}
        counts = _chain_counts(chains, named)
        inputs = {count: _inputs(target, seed, repeats, count) for count in set(counts.values())}
        with progress("Comparing samplers", len(sizes) * len(named)) as advance:
            for size, (name, sampler) in itertools.product(sizes, named.items()):
                run, own = (
                    functools.partial(_call, sampler, target, warmup, size),
                    inputs[counts[name]],
                )
                run, seconds = (run, math.nan) if name in plain else _compile(name, run, own[0])
                measured = measure(target, name, run, own, size)
                rows.append(
                    {"sampler": name, "draws": size, **measured, "compile_seconds": seconds}
                )
                advance(1)
    table = pd.DataFrame(rows)
    table = table.assign(z=table.pop("z"), entry=table.pop("entry"), reference=target.reference)
    speeds = table["ess_per_second"].where(table["flag"] == "").groupby(table["draws"])
    table.insert(2, "rank", speeds.rank(method="first", ascending=False).astype("Int64"))
    table.insert(0, "target", target.name)
    return table.sort_values(
        ["draws", "rank", "error"], ascending=[False, True, True], ignore_index=True
    )


def _chain_counts(chains: int | Mapping[str, int], named: Mapping[str, Any]) -> dict[str, int]:
    given = chains if isinstance(chains, Mapping) else dict.fromkeys(named, chains)
    return dict.fromkeys(named, _USUAL_CHAINS) | {
        one_of("sampler", name, named): whole_number("chains", count, lowest=1)
        for name, count in given.items()
    }


def _inputs(target: Target, seed: int, repeats: int, chains: int) -> list[Any]:
    """A key and the starts, for each run."""
    keys = jax.random.split(jax.random.key(seed), (repeats, 1 + chains))
    return list(zip(keys[:, 0], target._draw_starts(keys[:, 1:]), strict=True))


def _call(sampler: Any, target: Target, warmup: int, draws: int, key: Any, starts: Any) -> Any:
    return sampler(target.log_density, key, starts, warmup, draws)


def plot_comparison(
    table: pd.DataFrame, *, figure: "Figure | None" = None, axes: Any = None
) -> "Figure":
    """Error against run time, from the tables of `compare_samplers`. `axes` is one a target."""
    from bayesjax.plots._comparison import plot_errors

    return plot_errors(table, figure, axes)
