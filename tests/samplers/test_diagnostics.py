import json

import arviz
import numpy as np
import pytest
from scipy import signal

from bayesjax.samplers import StepInfo, diagnose

RNG = np.random.default_rng(0)
NOISE = RNG.normal(size=(4, 2000))
CHAINS = {
    "independent": NOISE,
    "sticky": signal.lfilter([1], [1, -0.9], NOISE),
    "heavy": RNG.standard_cauchy((4, 2000)),
    "one_wider": NOISE * [[1], [1], [1], [3]],
    "one_apart": NOISE + np.array([[0], [0], [0], [1]]),
    "counts": RNG.poisson(3, (4, 2000)),
}


@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.newest
def test_figures_equal_arvizs(name):
    draws = CHAINS[name]
    row = diagnose({name: draws}).table.loc[name]
    assert row["r_hat"] == pytest.approx(float(arviz.rhat(draws)), abs=1e-9)
    assert row["ess_bulk"] == pytest.approx(float(arviz.ess(draws, method="bulk")), rel=0.02)
    tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
    assert row["ess_tail"] == pytest.approx(float(tail), rel=0.02)


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        (CHAINS["one_wider"], "disagree"),
        (np.repeat([[3], [3], [9], [9]], 100, axis=1), "disagree"),
        (NOISE * [[1], [1], [1], [0]], "never moved"),
        (np.zeros((4, 100)), "never moved"),
        (np.where(NOISE > 3, np.nan, NOISE), "NaN"),
        (NOISE[:1, :300], "worth only"),
    ],
)
def test_poor_chains_are_named(draws, message):
    found = diagnose({"x": draws})
    assert message in found.problems[0]
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["format_version"] == 1


def test_a_certain_integer_is_no_problem_but_a_divergence_is():
    draws = {"place": np.full((4, 2000, 2), 7), "x": NOISE}
    assert diagnose(draws).problems == ()
    info = StepInfo(NOISE, {"x": 0 * NOISE + 0.8}, NOISE.max() == NOISE, 0 * NOISE)
    found = diagnose(draws, info)
    assert found.table.index.tolist() == ["place[0]", "place[1]", "x"]
    assert found.acceptance == pytest.approx({"x": 0.8})
    assert found.problems[0].startswith("1 of 8,000 transitions diverged")
    impossible = info._replace(log_density=NOISE - np.inf)
    assert "not finite" in diagnose(draws, impossible).problems[0]
