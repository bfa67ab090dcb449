"""What turns labels into the rows of a model."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesjax.families._contract import SegmentFit, residuals, seasonal_lag
from bayesjax.trend._clock import Clock, Season
from bayesjax.trend._settings import Settings

STEPS = "(steps)"
_SHARP_HARMONICS = 84  # all those of a week in hours
_SMOOTH_HARMONICS = 26  # all those of a year in weeks


@dataclass(frozen=True, eq=False)
class DesignSpec:
    settings: Settings
    clock: Clock

    @property
    def span(self) -> pd.Index:
        return self.clock.span

    def times(self, labels: pd.Index) -> np.ndarray:
        return self.clock.times(labels)

    @functools.cached_property
    def given_seasons(self) -> list[Season]:
        eagerly = self.settings.is_structural
        return [self.clock.season(one, eagerly=eagerly) for one in self.settings.basis.periods]

    def design(self, regressors: pd.DataFrame) -> pd.DataFrame:
        labels, phase = regressors.index, self.clock.season_times
        phases = [(phase(labels, one), phase(self.span, one)) for one in self.given_seasons]
        return self.settings.basis.design(self.times(labels), regressors, phases)


@dataclass(frozen=True, eq=False)
class StructuralSpec(DesignSpec):
    """After the named columns come the seasons' other harmonics, and last the time in steps."""

    found_seasons: tuple[Season, ...]

    @property
    def seasons(self) -> list[Season]:
        return [*self.given_seasons, *self.found_seasons]

    @functools.cached_property
    def waves(self) -> dict[str, tuple[Season, int]]:
        """Each seasonal column, named or not, with its season and harmonic."""
        waves: dict[str, tuple[Season, int]] = {}
        cycles: set[float] = set()
        for season in sorted(self.seasons, key=lambda season: season.steps):
            given = season in self.given_seasons
            named = self.settings.basis.harmonics * given
            nested = any(abs(season.steps / cycle % 1) < 1e-9 for cycle in cycles if cycle >= 12)
            sharp = nested or (season.steps % 1 == 0 and season.steps <= 2 * _SHARP_HARMONICS)
            most = min(season.steps // 2, _SHARP_HARMONICS if sharp else _SMOOTH_HARMONICS)
            for harmonic in range(1, max(int(most), named) + 1):
                cycle = round(season.steps / harmonic, 6)
                if harmonic <= named or cycle not in cycles:
                    name = f"{harmonic}_{season.period:g}" + ("" if given else f" {season.unit}")
                    for wave in ("sin", "cos")[cycle == 2 and harmonic > named :]:
                        waves[wave + name] = (season, harmonic)
                cycles.add(cycle)
        return waves

    def design(self, regressors: pd.DataFrame) -> pd.DataFrame:
        labels, named = regressors.index, super().design(regressors)
        cycles = {one: self.clock.season_times(labels, one) / one.period for one in self.seasons}
        others = {
            name: getattr(np, name[:3])(2 * np.pi * (harmonic * cycles[season] % 1))
            for name, (season, harmonic) in self.waves.items()
            if name not in named and not (name[0] == "s" and season.steps == 2 * harmonic)
        }
        others[STEPS] = self.clock.steps(labels)
        columns = np.column_stack([named.to_numpy(), *others.values()])
        return pd.DataFrame(columns, columns=[*named, *others])

    def is_named(self, column: str) -> bool:
        if column not in self.waves:
            return column != STEPS
        season, harmonic = self.waves[column]
        return season in self.given_seasons and harmonic <= self.settings.basis.harmonics


def repeating_lag(values: np.ndarray, steps: np.ndarray) -> int | None:
    """The steps after which the values repeat, about a line or from one to the next."""
    places = (steps - steps[0]).round().astype(int)
    if len(values) < 12 or places[-1] > 2 * len(values) or np.diff(places).min() < 1:
        return None
    grid = np.full(places[-1] + 1, np.nan)
    grid[places] = values
    for series in (np.diff(grid), grid):
        whole = SegmentFit(series[:, None], np.arange(len(series), dtype=float), {})
        if lag := seasonal_lag(residuals([whole], detrend=True)):
            return lag
    return None


def seasons_in_values(clock: Clock, values: pd.Series) -> tuple[Season, ...]:
    """For labels that are not dates. A cycle of years is seldom regular enough to be a season."""
    if clock.is_timed or clock.is_yearly:
        return ()
    lag = repeating_lag(values.to_numpy(), clock.steps(values.index))
    return (Season(float(lag), lag, True, "step"),) if lag else ()
