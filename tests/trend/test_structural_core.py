"""The filter, the shocks and the mixtures, against dense algebra and SciPy."""

import jax
import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

from bayesjax.trend import Predictive
from bayesjax.trend._core.structural.dynamics import DIFFUSE
from bayesjax.trend._core.structural.forecast import predictive
from bayesjax.trend._core.structural.kalman import JUMP, LATE_TURN, OUTLIER, TURN
from bayesjax.trend._core.structural.sampling import select
from bayesjax.trend._distribution import Bent
from bayesjax.trend._outlook import outlook_of, units_of
from bayesjax.trend._structural_engine import ONE_ENGINE

RNG = np.random.default_rng(0)
TIMES = np.append(0, np.cumsum(RNG.choice([0.5, 1, 1, 2.5], 31)))  # the last two are forecast
TERMS = np.c_[np.sin(TIMES), np.cos(TIMES), RNG.normal(size=32)]
PERIODS = np.array([2 * np.pi, 2 * np.pi, 0])
Y = (TERMS @ [3, 1, 2] - 0.8 * abs(TIMES - 22) + 6 * (TIMES > 9) + RNG.normal(0, 0.6, 32))[:30]


@pytest.fixture(scope="module")
def engine():
    return ONE_ENGINE(TIMES[:30], TERMS[:30], PERIODS, np.array([1.0, 1, 0]))


@pytest.fixture(scope="module")
def fitted(engine):
    return engine.fit(Y, np.zeros(2))


def signature(point, way):
    start = (TIMES[point - 1] + TIMES[point if way == LATE_TURN else point - 1]) / 2
    after = np.arange(32) >= point
    return {OUTLIER: np.arange(32) == point, JUMP: after}.get(way, after * (TIMES - start)) * 1.0


def dense(engine, fitted, particle):
    """The mean and covariance of all the values, and the covariance of the level alone."""
    fit = fitted.posterior
    scale, node = divmod(fit.model[particle], len(engine.nodes.reset))
    noise, wander, drift, slope, rate, memory, fading = (d[node] for d in engine.nodes.dynamics)
    variance, moves = (part[:, fitted.screened.options[scale]] for part in engine.options)
    first, apart = np.minimum.outer(TIMES, TIMES), abs(TIMES[:, None] - TIMES)
    faded = np.exp(-rate * TIMES)
    twice_integrated = 2 * rate * first + faded[:, None] + faded - 1 - np.exp(-rate * apart)
    level = DIFFUSE + wander * first + drift * np.outer(TIMES, TIMES)
    level += slope * twice_integrated / rate**2
    rest = noise * np.eye(32) + memory * np.exp(-fading * apart)
    rest += (TERMS * variance) @ TERMS.T + first * ((TERMS * moves) @ TERMS.T)
    mean = np.zeros(32)
    for point, way, size, shift, _ in zip(*(part[:, particle] for part in fit.shocks), strict=True):
        if point >= 0:
            x = signature(point, way)
            mean += shift * x
            level, rest = (
                part + size * np.outer(x, x) * (wild == (way == OUTLIER))
                for part, wild in ((level, False), (rest, True))
            )
    return mean, level + rest, level


def test_each_particle_is_the_gaussian_process_that_it_stands_for(engine, fitted):
    fit, scales = fitted.posterior, fitted.screened.scales
    assert {JUMP, TURN} <= set(fit.shocks.way[fit.shocks.point > 0].tolist())
    units = units_of(engine, fitted, Y, positive=False)
    outlook = outlook_of(engine, fitted, units, Y, TIMES[29], 0)
    found = predictive(outlook, TIMES[30:] - TIMES[29], TERMS[30:])
    levels = engine.history(fitted).level[:30]
    others, variances = (part[:30] for part in engine.leave_one_out(fitted))
    for particle in range(len(fit.model)):
        mean, cov, level = dense(engine, fitted, particle)
        left = scales.values[:30, 0] - mean[:30]
        solved = linalg.solve(cov[:30, :30], np.c_[left, cov[:30, 30:]], assume_a="pos")
        assert fit.squares[particle] == pytest.approx(left @ solved[:, 0], rel=1e-5)
        ahead = scales.first + scales.unit * (mean[30:] + cov[30:, :30] @ solved[:, 0])
        np.testing.assert_allclose(found.loc[:, particle], ahead, atol=1e-4)
        variance = np.diag(cov[30:, 30:] - cov[30:, :30] @ solved[:, 1:])
        unit = outlook.cov[0, 0, particle] / fit.cov[0, 0, particle]
        np.testing.assert_allclose(found.scale[:, particle] ** 2, unit * variance, rtol=1e-4)
        smoothed = mean[:30] + level[:30, :30] @ solved[:, 0]
        np.testing.assert_allclose(levels[:, particle], smoothed, atol=1e-4)
        alone = 1 / np.diag(linalg.inv(cov[:30, :30]))
        np.testing.assert_allclose(variances[:, particle], alone, rtol=1e-4)
        expected = scales.values[:30, 0] - alone * solved[:, 0]
        np.testing.assert_allclose(others[:, particle], expected, atol=1e-4)


def test_a_wild_last_value_is_shared_out_as_enumeration_does_it(engine):
    """Over the nodes, and every shock at that point; earlier shocks change the odds little."""
    y = (TERMS @ [3, 1, 2] + np.random.default_rng(5).normal(size=32))[:30] + 40 * (
        TIMES[29] == TIMES
    )[:30]
    fitted = engine.fit(y, np.zeros(2))
    fit, nodes = fitted.posterior, engine.nodes
    z, sizes = fitted.screened.scales.values[:30, 0], fit.kinds.variance[..., 0]
    none = fit.shocks._replace(point=fit.shocks.point * 0 - 1)
    masses = np.full((2, len(nodes.reset), 4, 2), -np.inf)
    for scale, node in np.ndindex(masses.shape[:2]):
        bare = fit._replace(model=[scale * len(nodes.reset) + node], shocks=none)
        plain = dense(engine, fitted._replace(posterior=bare), 0)[1][:30, :30]
        for way, size in np.ndindex(4, 2):
            x = signature(29, way)[:30]
            cov = plain + sizes[way, size] * np.outer(x, x)
            fit_term = engine.df * np.log(z @ linalg.solve(cov, z, assume_a="pos"))
            prior = nodes.log_prior[scale, node] + np.log(nodes.shock_odds[way, size, node])
            masses[scale, node, way, size] = prior - (np.linalg.slogdet(cov)[1] + fit_term) / 2
    first_shock = fit.shocks.way[0] == OUTLIER
    expected = special.softmax(masses)[:, :, OUTLIER].sum()
    assert 0.2 < expected < 0.8
    assert fit.weights @ first_shock == pytest.approx(expected, abs=0.15)


def test_resampling_keeps_heavy_entries_once_and_the_weight_of_every_stretch():
    weights = RNG.random((10, 4, 5)).astype("float32")
    weights[3, 1, 2], weights[7] = 500, 0
    picks, log_chance = map(np.asarray, jax.jit(select, static_argnums=1)(weights, 20))
    new = weights.ravel()[picks] / np.exp(log_chance)
    assert len(set(picks)) == 20
    assert new[picks == 67] == pytest.approx(500)
    running = np.cumsum(np.bincount(picks, new, 200)) - np.cumsum(weights)
    assert abs(running).max() < 0.51 * np.median(new)


@pytest.mark.parametrize(("df", "floor"), [(4.5, -np.inf), (4.5, 0), (300, -np.inf)])
def test_a_bent_mixture_equals_integration(df, floor):
    weights, loc, scale, knee = np.array([[0.3, 0.7], [2, 6], [3, 2.5], [0, 8]])
    mixture = Bent(
        Predictive(weights[None], loc[None], scale[None], np.full((1, 2), df)), knee, floor
    )
    first, second = stats.t(df, 2, 3), stats.t(df, 6, 2.5)

    def cdf(y):
        u = -np.inf if y <= 0 else y if y > 8 else 8 + 8 * np.log(y / 8)
        return (y >= floor) * (0.3 * first.cdf(y) + 0.7 * second.cdf(u))

    def area(function, low, high):
        return integrate.quad(function, low, high)[0] if low < high else 0

    found = {name: column[0] for name, column in mixture.columns(0.5).items()}
    assert [cdf(found[name]) for name in ("lower", "median", "upper")] == pytest.approx(
        [0.25, 0.5, 0.75], abs=1e-8
    )
    assert 1 - cdf(mixture.upper_quantiles(1e-6)[0]) == pytest.approx(1e-6, rel=1e-4)
    assert mixture.chance_above(3)[0] == pytest.approx(1 - cdf(3))
    mean = area(lambda y: 1 - cdf(y), 0, np.inf) - area(cdf, floor, 0)
    square = area(lambda y: 2 * y * (1 - cdf(y)), 0, np.inf) - area(
        lambda y: 2 * y * cdf(y), floor, 0
    )
    assert [found["mean"], found["sd"]] == pytest.approx([mean, (square - mean**2) ** 0.5], 3e-3)
    loss = 3 * area(lambda y: 1 - cdf(y), 5, np.inf) + area(cdf, floor, 0) + area(cdf, 0, 5)
    assert mixture.expected_loss(5, 3, 1) == pytest.approx(loss, rel=1e-3)
