import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import expit
from sklearn import metrics

from bayesjax.direction._metrics import auc, bootstrap_counts, score_models
from bayesjax.direction._walk_forward import MEMORY, best_so_far, calibrate

RNG = np.random.default_rng(0)


def test_the_choice_has_the_best_auc_on_the_rows_before_it(x64):
    scores, outcomes = RNG.normal(size=(256, 32)), RNG.choice([0, 1, np.nan], 256)
    chosen = best_so_far(scores, outcomes)
    for t in (40, 41, 255):
        past = np.flatnonzero(~np.isnan(outcomes[:t]))
        areas = [metrics.roc_auc_score(outcomes[past], column) for column in scores[past].T]
        assert areas[chosen[t]] == pytest.approx(max(areas))


def test_calibration_is_the_logistic_mode_on_the_latest_rows_before_it(x64):
    size = MEMORY + 20
    inputs, scores = RNG.normal(size=(size, 1)), 1e-6 * RNG.normal(size=(size, 2))
    outcomes = 1.0 * (RNG.random(size) < expit(inputs[:, 0] + 1e6 * scores[:, 1]))
    outcomes[::7] = np.nan
    sds, chosen = np.array([[2.5, 0.25], [0, 2.5]]), np.arange(size) % 2
    ours = calibrate(inputs, scores, chosen, outcomes, sds)

    def loss(beta, x, y):
        return np.sum(np.logaddexp(0, x @ beta) - y * (x @ beta)) + beta @ beta / 2

    for t, model in [(30, 0), (31, 1), (size - 1, 0)]:
        past = np.flatnonzero(~np.isnan(outcomes[:t]))
        past = past[past >= t - MEMORY]
        x = np.column_stack([np.ones(size), inputs, scores[:, chosen[t]]])
        x *= [1, *sds[model]] / np.sqrt(np.mean(x[past] ** 2, axis=0))
        beta = minimize(loss, np.zeros(3), (x[past], outcomes[past])).x
        assert ours[t, model] == pytest.approx(expit(x[t] @ beta), abs=1e-5)


@given(st.lists(st.tuples(st.integers(0, 3), st.booleans(), st.integers(1, 3)), max_size=12))
def test_auc_with_ties_and_repeats_equals_scikit_learns(rows):
    scores, up, counts = map(np.array, zip((0, True, 1), (1, False, 2), *rows, strict=True))
    expected = metrics.roc_auc_score(up, scores, sample_weight=counts)
    assert auc(scores, up, counts) == pytest.approx(expected)


def test_resamples_are_even_and_keep_runs_together():
    counts = bootstrap_counts(125, 0)
    assert (counts.sum(axis=1) == 125).all()
    np.testing.assert_allclose(counts.mean(axis=0), 1, atol=0.1)
    # Neighbours share four of the five blocks that hold either.
    assert np.corrcoef(counts[:, 124], counts[:, 0])[0, 1] == pytest.approx(0.8, abs=0.04)


def test_the_interval_has_the_known_width_and_the_difference_is_paired():
    up, noise = RNG.random(600) < 0.5, RNG.random(600)
    scores = pd.DataFrame({"momentum": noise, "same_order": noise**2})
    row = score_models(scores, scores, up, 0.95, 0).loc["same_order"]
    mann_whitney_sd = np.sqrt(601 / (12 * up.sum() * (~up).sum()))
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.96 * mann_whitney_sd, rel=0.2)
    assert row["difference_lower"] == row["difference_upper"] == 0
