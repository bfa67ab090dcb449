"""How often: the rate of peaks, and the share of blocks that are zero. On the host.

The likelihood of each is a factor apart from that of the sizes, so their draws are independent.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesjax.extremes._core.priors import LOG_SLOPE_SPREAD
from bayesjax.extremes._data.record import Arrivals, Record

_NODES = 4096
_CELL = 0.02  # times whose covariates agree to this many standard deviations are merged


class Frequency(NamedTuple):
    rate: Any  # blocks a year; or for each draw the peaks a year, where every covariate is `means`
    log_evidence: float = 0.0  # or the log-likelihood; of arrivals, against a steady rate
    slopes: np.ndarray | None = None  # (covariates, draws), of the log rate
    means: np.ndarray | None = None
    zero: np.ndarray | None = None  # for each draw, the chance that a block is zero

    def rates(self, covariates: np.ndarray) -> Any:
        """Shape (columns of covariates, draws), if the rate follows any."""
        if self.slopes is None:
            return self.rate
        return self.rate * np.exp((covariates.T - self.means) @ self.slopes)

    def parameters(self, record: Record) -> dict[str, np.ndarray]:
        if record.peaks is None:
            return {} if self.zero is None else {"zero_prob": self.zero}
        names = [f"log_rate_{name}" for name in record.rate_names]
        slopes = {} if self.slopes is None else dict(zip(names, self.slopes, strict=True))
        return {"rate": np.ravel(self.rates(np.zeros((len(names), 1))))} | slopes


class _Process:
    """A Poisson process whose log rate is linear in standardised covariates."""

    def __init__(self, arrivals: Arrivals) -> None:
        shares = arrivals.years / arrivals.years.sum()
        self.means = arrivals.watched @ shares
        centred = arrivals.watched.T - self.means
        self.spreads = np.sqrt(shares @ centred**2)
        design = centred / self.spreads
        table = pd.DataFrame(np.column_stack([shares, design * shares[:, None]]))
        cells = table.groupby(list(np.round(design / _CELL).T)).sum().to_numpy()
        self.shares, self.design = cells[:, 0], cells[:, 1:] / cells[:, :1]
        self.total = ((arrivals.at_peaks.T - self.means) / self.spreads).sum(axis=0)

    def log_exposure(self, slopes: np.ndarray) -> np.ndarray:
        """The log of the mean rate over the record, less that at the covariates' means."""
        parts = np.array_split(slopes, 1 + len(slopes) * len(self.design) // 2**21)
        return np.concatenate(
            [special.logsumexp(part @ self.design.T, axis=1, b=self.shares) for part in parts]
        )

    def peak(self, count: float, precision: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The best slopes, their covariance, and the gradient of `log_exposure` there."""

        def derivatives(slopes: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
            weights = special.softmax(self.design @ slopes + np.log(self.shares))
            mean = weights @ self.design
            spread = ((self.design - mean).T * weights) @ (self.design - mean)
            value = count * self.log_exposure(slopes[None])[0] - self.total @ slopes
            return (
                value + precision * slopes @ slopes / 2,
                count * mean - self.total + precision * slopes,
                count * spread + precision * np.eye(len(slopes)),
                mean,
            )

        from scipy import optimize  # slow to import

        best = optimize.minimize(
            lambda slopes: derivatives(slopes)[:2],
            np.zeros(len(self.total)),
            method="trust-exact",
            jac=True,
            hess=lambda slopes: derivatives(slopes)[2],
        ).x
        *_, curvature, mean = derivatives(best)
        return best, np.linalg.inv(curvature), mean


def draw_frequency(record: Record, draws: int, seed: int) -> Frequency:
    """Under Jeffreys's priors, and for the slopes of the rate the weak prior of the scale's."""
    generator, size = np.random.default_rng(seed), len(record.series)
    if record.zeros is not None:
        counts = record.size - size + 0.5, size + 0.5
        log_evidence = special.betaln(*counts) - special.betaln(0.5, 0.5)
        return Frequency(record.per_year, log_evidence, zero=generator.beta(*counts, draws))
    if record.peaks is None:
        return Frequency(record.per_year)
    rate = generator.gamma(size + 0.5, 1 / record.peaks.years, draws)
    if record.arrivals is None:
        return Frequency(rate)

    from scipy import stats  # slow to import

    # With the rate integrated out, the slopes' posterior is log-concave and nearly normal.
    process = _Process(record.arrivals)
    best, covariance, _ = process.peak(size + 0.5, LOG_SLOPE_SPREAD**-2)
    proposal = stats.multivariate_t(best, covariance, df=6)
    cube = stats.qmc.Halton(len(best) + 1, seed=generator).random(_NODES)
    variates = special.ndtri(cube[:, 1:]) * np.sqrt(6 / stats.chi2.ppf(cube[:, :1], 6))
    nodes = best + variates @ np.linalg.cholesky(covariance).T
    log_exposure = process.log_exposure(nodes)
    log_weights = nodes @ process.total - (size + 0.5) * log_exposure - proposal.logpdf(nodes)
    log_weights += stats.norm.logpdf(nodes, scale=LOG_SLOPE_SPREAD).sum(axis=1)
    picked = generator.choice(_NODES, draws, p=special.softmax(log_weights))
    return Frequency(
        rate=rate * np.exp(-log_exposure[picked]),
        log_evidence=float(special.logsumexp(log_weights) - np.log(_NODES)),
        slopes=(nodes[picked] / process.spreads).T,
        means=process.means,
    )


def likeliest_frequency(record: Record) -> tuple[Frequency, list[float]]:
    """By maximum likelihood, as a single draw; and the standard errors of its `parameters`."""
    size = len(record.series)
    if record.zeros is not None:
        counts = np.array([record.size - size, size])
        shares = counts / counts.sum()
        found = Frequency(record.per_year, special.xlogy(counts, shares).sum(), zero=shares[:1])
        return found, [np.sqrt(shares.prod() / counts.sum())]
    if record.arrivals is None:
        errors = [] if record.peaks is None else [record.per_year / np.sqrt(size)]
        return Frequency(record.per_year), errors
    process = _Process(record.arrivals)
    best, covariance, mean = process.peak(size, 0.0)
    log_exposure = process.log_exposure(best[None])
    found = Frequency(
        rate=record.per_year * np.exp(-log_exposure),
        log_evidence=float(best @ process.total - size * log_exposure[0]),
        slopes=(best / process.spreads)[:, None],
        means=process.means,
    )
    lever = mean + process.means / process.spreads
    of_rate = found.parameters(record)["rate"][0] * np.sqrt(1 / size + lever @ covariance @ lever)
    return found, [of_rate, *np.sqrt(np.diag(covariance)) / process.spreads]
