"""The columns of the regression, and their standardisation."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._runtime.options import real_number, whole_number

_HIGHEST_DEGREE = 10


class Basis(NamedTuple):
    degree: int | None
    periods: tuple[float, ...]
    harmonics: int
    functions: dict[str, Callable[[np.ndarray], Any]]
    seasonless: bool = False  # whether start="auto" is told to look for no season

    def waves(self, period: float, times: np.ndarray) -> dict[str, tuple[Callable, float]]:
        """A season's terms that these times can show, each with its cycle's length."""
        steps = np.diff(np.unique(times))
        shortest = 2 * steps.min() if len(steps) else 0
        waves: dict[str, tuple[Callable, float]] = {}
        for harmonic in range(1, self.harmonics + 1):
            cycle = period / harmonic
            if cycle < shortest * (1 - 1e-9):
                raise ValueError(
                    f"Harmonic {harmonic} of period {period:g} is shorter than two steps of "
                    f"{shortest / 2:g}; lower harmonics, or check the period's unit, which "
                    "for dates is days unless time_unit says otherwise."
                )
            # At two steps to a cycle, the sine is zero at every time.
            if not shortest or cycle > shortest * (1 + 1e-9) or _between_zeros(times, cycle):
                waves[f"sin{harmonic}_{period:g}"] = (np.sin, cycle)
            waves[f"cos{harmonic}_{period:g}"] = (np.cos, cycle)
        return waves

    def design(
        self,
        times: np.ndarray,
        regressors: pd.DataFrame,
        phases: list[tuple[np.ndarray, np.ndarray]],
    ) -> pd.DataFrame:
        """One named column a coefficient, for a fit with these `phases`.

        They are each season's own times: of these rows, and of the fit's.
        """
        powers = range(0 if self.degree is None else self.degree + 1)
        columns = [(("level", "slope")[p] if p < 2 else f"power{p}", times**p) for p in powers]
        for period, (phase, fitted) in dict(zip(self.periods, phases, strict=True)).items():
            for name, (wave, cycle) in self.waves(period, fitted).items():
                columns.append((name, wave(2 * np.pi * (phase % cycle) / cycle)))
        for name, function in self.functions.items():
            columns.extend(_evaluate(name, function, times))
        columns.extend((name, column.to_numpy()) for name, column in regressors.items())
        names = pd.Index([name for name, _ in columns])
        if not len(names):
            raise ValueError("With degree=None there is no term; give a basis or regressors.")
        if names.has_duplicates:
            raise ValueError(f"Two terms are named {names[names.duplicated()][0]!r}; rename one.")
        return pd.DataFrame(np.column_stack([column for _, column in columns]), columns=names)


def _between_zeros(times: np.ndarray, cycle: float) -> bool:
    return bool(np.abs(np.sin(2 * np.pi * (times % cycle) / cycle)).max() > 1e-6)


def _evaluate(name: str, function: Callable, times: np.ndarray) -> list[tuple[str, np.ndarray]]:
    with np.errstate(all="ignore"):
        values = np.asarray(function(times.copy()), dtype=float)
    if values.ndim == 0:
        values = np.full(len(times), values)
    if values.ndim > 2 or len(values) != len(times):
        raise ValueError(
            f"The basis function {name!r} gave shape {values.shape} for {len(times)} time(s); it "
            "must take an array of times and give one value, or one row, for each."
        )
    if not np.isfinite(values).all():
        time = times[np.argwhere(~np.isfinite(values))[0, 0]]
        raise ValueError(
            f"The basis function {name!r} is not finite at t = {time:g}; t is the time since the "
            "first label, so it starts at 0."
        )
    if values.ndim == 1:
        return [(name, values)]
    return [(f"{name}_{at}", column) for at, column in enumerate(values.T)]


def read_functions(basis: Any) -> dict[str, Callable]:
    if not isinstance(basis, Mapping):
        listed = [] if basis is None else basis if isinstance(basis, list | tuple) else [basis]
        basis = {f"basis{at}": function for at, function in enumerate(listed)}
    for function in basis.values():
        if not callable(function):
            raise TypeError(
                f"basis takes functions of time, not {function!r}; see also degree, period and "
                "regressors."
            )
    return {str(name): function for name, function in basis.items()}


def read_basis(degree: Any, period: Any, harmonics: Any, basis: Any) -> Basis:
    if degree is not None:
        degree = whole_number("degree", degree, lowest=0, highest=_HIGHEST_DEGREE)
    seasonless, period = period is False, None if period is False else period
    periods = [] if period is None else period if pd.api.types.is_list_like(period) else [period]
    harmonics = whole_number("harmonics", harmonics, lowest=1, highest=500)
    if harmonics > 1 and not len(periods):
        raise ValueError("harmonics needs a period; give one, or leave harmonics out.")
    lengths = tuple(real_number("period", length, positive=True) for length in periods)
    return Basis(degree, lengths, harmonics, read_functions(basis), seasonless)
