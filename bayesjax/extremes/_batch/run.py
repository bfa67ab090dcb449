"""Filling a batch's results, first in compiled chunks and then one series at a time."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from bayesjax._runtime.progress import progress
from bayesjax.extremes._batch.chunks import Fitted, chunk_levels, fit_chunk, in_chunks
from bayesjax.extremes._batch.maxima import ManyMaxima
from bayesjax.extremes._batch.pooling import Population
from bayesjax.extremes._core.importance import ENOUGH_DRAWS
from bayesjax.extremes._core.model import Layout
from bayesjax.extremes._core.priors import Prior
from bayesjax.extremes._data.checks import tie_warnings
from bayesjax.extremes._data.years import TIME
from bayesjax.extremes._fit import assemble
from bayesjax.extremes._pure import moments
from bayesjax.extremes._result.conditions import each_condition, far_conditions
from bayesjax.extremes._result.fit import ExtremesFit
from bayesjax.extremes._result.misfit import NEGATIVE_LEVELS
from bayesjax.extremes._sampling import (
    DEFAULT_DRAWS,
    Draws,
    Settings,
    draw_posterior,
    from_weighted,
    model_of,
)

_TRIES = 3


class Plan(NamedTuple):
    """What is asked of every series."""

    layout: Layout
    options: dict[str, Any]  # of `read_record`
    prior: Prior
    settings: Settings
    periods: np.ndarray
    conditions: Any  # as `condition_table` gives them; without time, each series' own next year
    keep_fits: bool
    dtype: str

    @property
    def names(self) -> list[str]:
        return self.layout.names + ["zero_prob"] * self.options["zeros"]


@dataclass
class Results:
    """Each array has a row a series."""

    mean: np.ndarray
    sd: np.ndarray
    ess: np.ndarray
    pareto_k: np.ndarray
    levels: np.ndarray  # (series, conditions, periods, 3)
    fits: np.ndarray
    doubtful: np.ndarray
    problems: dict[int, str]
    warnings: list[tuple[int, str]]  # about some of the doubtful ones

    @classmethod
    def empty(cls, size: int, plan: Plan) -> "Results":
        mean, sd = np.full((2, size, len(plan.names)), np.nan)
        ess, pareto_k = np.full((2, size), np.nan)
        levels = np.full((size, len(plan.conditions), len(plan.periods), 3), np.nan)
        return cls(
            mean, sd, ess, pareto_k, levels, np.full(size, None), np.zeros(size, bool), {}, []
        )

    def take_in(self, part: "Results", rows: np.ndarray) -> None:
        for name, values in vars(part).items():
            if isinstance(values, np.ndarray):
                getattr(self, name)[rows] = values
        self.problems |= {int(rows[row]): text for row, text in part.problems.items()}
        self.warnings += [(int(rows[row]), text) for row, text in part.warnings]


class _Run:
    def __init__(self, batch: ManyMaxima, plan: Plan, population: Population | None) -> None:
        self.batch, self.plan, self.population = batch, plan, population
        self.results = Results.empty(len(batch), plan)
        self.results.problems |= batch.problems

    def _zero_counts(self, rows: np.ndarray) -> np.ndarray:
        return self.batch.counts[rows].T + 0.5

    def _levels(self, rows: np.ndarray, fitted: Fitted) -> np.ndarray:
        batch, plan = self.batch, self.plan
        names, zero = plan.layout.loc + plan.layout.scale, None
        covariates = np.zeros((len(rows), len(names), len(plan.conditions)))
        for at, name in enumerate(names):
            stated = np.asarray(plan.conditions.get(name, batch.next_year[rows, None]))
            covariates[:, at] = stated - batch.first_year[rows, None] * (name == TIME)
        intensities = -np.log1p(-1 / plan.periods) / batch.per_year[rows, None]
        if plan.options["zeros"]:
            draws = fitted.draws.weights.shape[1]
            seeds = (np.random.default_rng([plan.settings.seed, n]) for n in batch.numbers[rows])
            pairs = zip(seeds, self._zero_counts(rows).T, strict=True)
            zero = np.array([generator.beta(a, b, draws) for generator, (a, b) in pairs])
        levels = np.array([1, 1 - plan.settings.level, 1 + plan.settings.level]) / 2
        fixed = plan.layout, batch.sign < 0, plan.options["positive"]
        with jax.enable_x64(True):
            return np.asarray(chunk_levels(fitted, (covariates, intensities, zero), levels, *fixed))

    def _moments(self, rows: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> list[np.ndarray]:
        """With those of the chance of zero, if there is one."""
        if not self.plan.options["zeros"]:
            return [mean, sd]
        counts = self._zero_counts(rows)
        share, total = counts[0] / counts.sum(axis=0), counts.sum(axis=0)
        return [np.c_[mean, share], np.c_[sd, np.sqrt(share * (1 - share) / (total + 1))]]

    def _whole_fit(self, row: int, draws: Draws | Settings) -> ExtremesFit:
        """From draws, or from the settings by which to make them."""
        record, prior = self.batch.record(row), self.plan.prior
        if self.population is not None and isinstance(prior, dict):
            prior = prior | {"shape": self.population.prior(row)}
        model = model_of(record, prior)
        if isinstance(draws, Settings):
            draws = draw_posterior(model, draws, self.batch.numbers[row])
        return assemble(record, model, draws, self.plan.settings)

    def _keep(self, row: int, draws: Any) -> None:
        draws = jax.tree.map(lambda part: part.astype(float), draws)
        draws = from_weighted(draws._replace(weights=draws.weights / draws.weights.sum()))
        self.results.fits[row] = self._whole_fit(row, draws)

    def quickly(self, size: int, rows: np.ndarray, attempt: int) -> np.ndarray:
        """Fit rows of one padded size, and give back those whose draws fell short."""
        batch, plan, results, draws = self.batch, self.plan, self.results, self.plan.settings.draws
        settings = batch.sign, plan.prior, plan.layout, draws, plan.dtype

        def work(own: np.ndarray, real: np.ndarray) -> np.ndarray:
            chunk = batch.chunk(own, real, size)
            if self.population is not None:
                chunk = chunk._replace(shape_prior=self.population.priors(own))
            fitted = fit_chunk(chunk, plan.settings.seed, attempt, *settings)
            found: Any = fitted.draws
            ess, pareto_k, mean, sd = map(np.asarray, (found.ess, found.pareto_k, *fitted[2:]))
            good = real & found._replace(ess=ess, pareto_k=pareto_k).trusted()
            good &= ess >= min(ENOUGH_DRAWS, 0.8 * draws)
            done = own[good]
            results.mean[done], results.sd[done] = self._moments(done, mean[good], sd[good])
            results.ess[done], results.pareto_k[done] = ess[good], pareto_k[good]
            if len(plan.periods) and good.any():
                results.levels[done] = self._levels(own, fitted)[good]
            if plan.keep_fits:
                found = jax.device_get(found)
                for at in np.flatnonzero(good):
                    self._keep(own[at], jax.tree.map(lambda part, at=at: part[at], found))
            return own[real & ~good]

        return np.sort(np.concatenate(list(in_chunks(work, rows, draws))))

    def carefully(self, row: int, settings: Settings) -> None:
        plan, results = self.plan, self.results
        try:
            if self.batch.degenerate[row] and settings.method == "auto":
                raise ValueError(*tie_warnings(self.batch.record(row)))
            fit = self._whole_fit(row, settings)
            for at, one in enumerate(each_condition(plan.conditions)) if len(plan.periods) else ():
                table = fit._forecaster.levels(plan.periods, one, settings.level, False)
                results.levels[row, at] = table.to_numpy()[:, :3]
        except ValueError as error:
            results.problems[row] = str(error)
            return
        parameters = np.array(list(fit._parameters.values()))
        results.mean[row], results.sd[row] = moments(parameters, fit._draws.weights)
        results.ess[row] = fit.ess
        results.pareto_k[row] = np.nan if fit.pareto_k is None else fit.pareto_k
        results.fits[row] = fit if plan.keep_fits else None
        if fit._draws.problems:
            results.problems[row] = " ".join(fit._draws.problems)


def fit_rows(batch: ManyMaxima, plan: Plan, population: Population | None = None) -> Results:
    """The result's warnings are those that reading the batch could not give."""
    run, settings = _Run(batch, plan, population), plan.settings
    weighted = settings.method in ("auto", "importance")
    if weighted:
        settings = settings._replace(draws=max(settings.draws, DEFAULT_DRAWS[settings.method]))
    for size, rows in batch.groups():
        for attempt in range(_TRIES * weighted):
            rows = run.quickly(size, rows, attempt) if len(rows) else rows
        with progress("Sampling", len(rows)) as advance:
            for row in rows.tolist():
                run.carefully(row, settings)
                advance(1)
    results = run.results
    results.doubtful = batch.unsigned & (batch.sign < 0) & (results.levels < 0).any(axis=(1, 2, 3))
    results.warnings = [(int(row), NEGATIVE_LEVELS) for row in np.flatnonzero(results.doubtful)[:1]]
    fitted = np.isfinite(results.ess)
    if fitted.any() and (stated := plan.conditions).size:
        row = int(fitted.argmax())
        far = far_conditions(batch.record(row), {name: x.to_numpy() for name, x in stated.items()})
        results.doubtful |= fitted & bool(far)
        results.warnings += [(row, text) for text in far]
    return results
