"""Whether chains can be trusted (Vehtari, Gelman, Simpson, Carpenter and Bürkner, 2021)."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesjax._output.notebook import NotebookDisplay
from bayesjax._output.plain import attributes, versioned
from bayesjax.samplers._kernel import StepInfo

MAX_R_HAT = 1.01
MIN_ESS = 400
FEWEST_DRAWS = 8


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Diagnostics(NotebookDisplay):
    """The health of a set of chains."""

    table: pd.DataFrame
    """Rank-normalised split `r_hat`, `ess_bulk` and `ess_tail` for each quantity.

    A float that never moves in some chain has an infinite `r_hat` and an ESS of 0. An integer
    that has one value in every draw of every chain has NaN.
    """
    acceptance: dict[str, float]
    """The mean acceptance probability of each block."""
    divergences: int
    """Divergent transitions after warm-up."""
    problems: tuple[str, ...]
    """A sentence for each sign that the draws may mislead; empty if there is none."""

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `json.dumps` accepts, with a `format_version`.

        A number that is not finite becomes None.
        """
        others = attributes(self, "acceptance", "divergences", "problems")
        return versioned({"table": self.table.to_dict("index"), **others})

    def __repr__(self) -> str:
        parts = [f"{self.divergences} divergences"]
        if self.table["r_hat"].notna().any():
            worst, least = self.table.max(), self.table.min().fillna(self.table["ess_bulk"].min())
            parts[:0] = [
                f"R-hat at most {worst['r_hat']:.3f}",
                f"ESS at least {least['ess_bulk']:,.0f} (bulk) and {least['ess_tail']:,.0f} (tail)",
            ]
        rates = ", ".join(f"{name} {rate:.2f}" for name, rate in self.acceptance.items())
        return "; ".join(parts + [f"acceptance: {rates}"] * bool(rates))


def _normal_scores(halves: np.ndarray) -> np.ndarray:
    from scipy import special, stats

    ranks = stats.rankdata(halves).reshape(halves.shape)
    return special.ndtri((ranks - 3 / 8) / (halves.size + 1 / 4))


def _effective_size(halves: np.ndarray) -> float:
    from numpyro.diagnostics import effective_sample_size

    if not np.ptp(halves):
        return math.nan
    # Strongly alternating chains make the estimate huge or negative; Stan has the same ceiling.
    size, ceiling = float(effective_sample_size(halves)), halves.size * math.log10(halves.size)
    return size if 0 < size < ceiling else ceiling


def _measure(draws: np.ndarray) -> tuple[float, float, float]:
    from numpyro.diagnostics import gelman_rubin

    continuous, draws = draws.dtype.kind == "f", draws.astype(float)
    if np.isnan(draws).any() or (continuous and (draws == draws[:, :1]).all(axis=1).any()):
        return math.inf, 0.0, 0.0
    if (draws == draws[0, 0]).all():
        return math.nan, math.nan, math.nan
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    scores = _normal_scores(halves)
    with np.errstate(invalid="ignore", divide="ignore"):
        folded = _normal_scores(np.nan_to_num(abs(halves - np.median(halves))))
        r_hat = np.fmax(gelman_rubin(scores), gelman_rubin(folded) if np.ptp(folded) else np.nan)
        tails = [_effective_size(1.0 * (halves <= at)) for at in np.quantile(halves, [0.05, 0.95])]
        return float(r_hat), _effective_size(scores), float(np.fmin.reduce(tails))


def _quantities(draws: Mapping[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    for name, values in draws.items():
        array = np.asarray(values)
        if array.ndim < 2 or array.shape[1] < FEWEST_DRAWS:
            raise ValueError(
                f"{name!r} needs the axes (chains, draws), with at least {FEWEST_DRAWS} draws, "
                f"but has shape {array.shape}."
            )
        for entry in np.ndindex(array.shape[2:]):
            yield name + (str(list(entry)) if entry else ""), array[:, :, *entry]


def _problems(table: pd.DataFrame, diverged: np.ndarray, possible: bool) -> Iterator[str]:
    if not possible:
        yield (
            "The log-density is not finite at some draws, so they cannot be used; start every "
            "chain inside the support."
        )
    r_hat, size = table["r_hat"], table[["ess_bulk", "ess_tail"]].min(axis=1)
    if (size == 0).any():
        yield (
            f"A chain never moved in {size.idxmin()}, or drew NaN, so the draws cannot be used; "
            "check the starting points and the density, or use another method."
        )
    elif r_hat.max() > MAX_R_HAT:
        yield (
            f"The chains disagree: R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}, above "
            f"{MAX_R_HAT}; take more draws and warm-up, or use another method."
        )
    elif size.min() < MIN_ESS:
        yield (
            f"The draws of {size.idxmin()} are worth only {size.min():.0f} independent ones, below "
            f"{MIN_ESS}; take more draws."
        )
    if diverged.any():
        yield (
            f"{diverged.sum():,} of {diverged.size:,} transitions diverged, so part of the "
            "posterior may have been missed; check the result with another method."
        )


def diagnose(draws: Mapping[str, Any], info: StepInfo | None = None) -> Diagnostics:
    """Diagnose named arrays whose first axes are (chains, draws), with their `Chains.info`.

    >>> rng = np.random.default_rng(0)
    >>> diagnose({"x": rng.normal(size=(4, 500))}).problems
    ()
    """
    if not isinstance(draws, Mapping):
        raise TypeError(f"draws must be a dict of arrays by name, not {type(draws).__name__}.")
    rows = {name: _measure(values) for name, values in _quantities(draws)}
    columns = ["r_hat", "ess_bulk", "ess_tail"]
    table = pd.DataFrame(list(rows.values()), list(rows), columns, dtype=float)
    diverged = np.zeros(0, bool) if info is None else np.asarray(info.diverged)
    possible = info is None or bool(np.isfinite(info.log_density).all())
    acceptance = {
        name: float(np.nanmean(rates))
        for name, rates in ({} if info is None else info.acceptance).items()
        if not np.isnan(rates).all()
    }
    return Diagnostics(
        table=table.rename_axis("quantity"),
        acceptance=acceptance,
        divergences=int(diverged.sum()),
        problems=tuple(_problems(table, diverged, possible)),
    )
