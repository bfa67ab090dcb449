"""A GEV posterior by brute force on a grid, with SciPy alone."""

import numpy as np
from scipy import special, stats


def weak_priors(y):
    centre, unit = np.median(y), stats.median_abs_deviation(y)
    return stats.cauchy(centre, 3 * unit), stats.lognorm(1.5, scale=unit), stats.norm(0, 0.5)


class Grid:
    def __init__(self, y, locs, scales, shapes, *, priors=None, sizes=(60, 44, 44)):
        axes = [
            np.linspace(*locs, sizes[0]),
            np.geomspace(*scales, sizes[1]),
            np.linspace(*shapes, sizes[2]),
        ]
        self.nodes = np.array(np.meshgrid(*axes, indexing="ij")).reshape(3, -1)
        cell = np.diff(axes[0])[0] * np.diff(np.log(axes[1]))[0] * np.diff(axes[2])[0]
        pairs = zip(priors or weak_priors(y), self.nodes, strict=True)
        self.log_prior = sum(p.logpdf(x) for p, x in pairs) + np.log(cell * self.nodes[1])
        loc, scale, shape = self.nodes
        with np.errstate(all="ignore"):
            t = np.exp(-np.log1p(shape * (y[:, None] - loc) / scale) / shape)
            terms = (1 + shape) * np.log(t) - t - np.log(scale)
        self.terms = np.where(np.isfinite(terms), terms, -np.inf)

    def log_evidence(self, start=0, end=None):
        return special.logsumexp(self.log_prior + self.terms[start:end].sum(axis=0))

    def weights(self, start=0):
        return special.softmax(self.log_prior + self.terms[start:].sum(axis=0))

    def moments(self):
        weights = self.weights()
        mean = np.average(self.nodes, axis=1, weights=weights)
        return mean, np.average((self.nodes.T - mean) ** 2, axis=0, weights=weights) ** 0.5

    def distributions(self):
        return stats.genextreme(-self.nodes[2], self.nodes[0], self.nodes[1])


def gev_draws(fit, count=20_000):
    """SciPy's distribution under each of a fit's draws, and the draws."""
    drawn = fit.sample(count)
    return stats.genextreme(-drawn["shape"], drawn["loc"], drawn["scale"]), drawn


def maxima(shape, size=38, seed=0):
    return stats.genextreme(-shape).rvs(size, random_state=seed)
