"""The paper's five comparison models, refitted as the backtest moves on."""

import warnings
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayesjax._runtime.extras import import_extra
from bayesjax.direction._backtest import Backtest, Predictors, base_rate, lagged

_PURPOSE = "Fitting the comparison models"
_ORDER = 3  # of the autoregression
_FOLDS = 3
_FEWEST_PERIODS_A_FIT, _FITS_A_TRAINING_SPAN = 12, 4


def require_sklearn() -> None:
    import_extra("sklearn", extra="sklearn", purpose=_PURPOSE)


def _candidates(seed: int) -> dict[str, tuple[Any, dict[str, list[float]]]]:
    from sklearn.linear_model import LogisticRegression
    from sklearn.neural_network import MLPClassifier
    from sklearn.svm import SVC

    costs = {"C": [0.01, 0.1, 1.0, 10.0]}
    network = MLPClassifier((8,), "tanh", solver="lbfgs", max_iter=100, random_state=seed)
    logistic = LogisticRegression()
    # scikit-learn 1.10 replaced this model's C with alpha = 1 / C.
    penalties = {"alpha": [1 / cost for cost in costs["C"]]}
    return {
        "logistic": (logistic, penalties if "alpha" in logistic.get_params() else costs),
        "mlp": (network, {"alpha": [1.0, 3.0, 10.0]}),
        "svm_rbf": (SVC(kernel="rbf"), costs),
        "svm_polynomial": (SVC(kernel="poly", coef0=1), costs),
    }


def _classify(
    candidate: tuple[Any, Any], inputs: np.ndarray, outcomes: np.ndarray, spans: list[range]
) -> np.ndarray:
    """Tune by cross-validation at the first fit, and refit before each span."""
    from sklearn.calibration import CalibratedClassifierCV
    from sklearn.model_selection import GridSearchCV

    model, grid = candidate
    probabilities, tuned = base_rate(outcomes), False
    for span in spans:
        past = np.flatnonzero(~np.isnan(outcomes[: span.start]))
        x, y = inputs[past], outcomes[past]
        if min(y.sum(), (1 - y).sum()) < _FOLDS:
            continue
        if not tuned:
            search = GridSearchCV(model, grid, scoring="roc_auc", cv=_FOLDS, refit=False)
            model.set_params(**search.fit(x, y).best_params_)
            if not hasattr(model, "predict_proba"):
                model = CalibratedClassifierCV(model, cv=_FOLDS, ensemble=False)
            tuned = True
        probabilities[span] = model.fit(x, y).predict_proba(inputs[span])[:, 1]
    return probabilities


def _autoregress(predictors: Predictors, outcomes: np.ndarray, spans: list[range]) -> np.ndarray:
    """A Gaussian autoregression of the move whose sign is the label."""
    lags = [np.ones(len(outcomes)), predictors.momentum]
    for _ in range(_ORDER - 1):
        lags.append(np.nan_to_num(lagged(lags[-1])))
    design, probabilities = np.column_stack(lags), base_rate(outcomes)
    for span in spans:
        past = np.flatnonzero(~np.isnan(outcomes[: span.start]))
        moves = predictors.momentum[past + 1]
        beta = np.linalg.lstsq(design[past], moves)[0]
        if noise := np.std(moves - design[past] @ beta, ddof=len(beta)):
            probabilities[span] = ndtr(design[span] @ beta / noise)
    return probabilities


def comparison_models(
    predictors: Predictors, backtest: Backtest, rows: range, seed: int
) -> dict[str, np.ndarray]:
    """P(up) on `rows`. The classifiers see every label, feature and indicator that ours do."""
    from sklearn.exceptions import ConvergenceWarning

    threads = import_extra("threadpoolctl", extra="sklearn", purpose=_PURPOSE)
    outcomes = predictors.training_outcomes
    every = max(
        _FEWEST_PERIODS_A_FIT, np.sum(predictors.present[: rows.start]) // _FITS_A_TRAINING_SPAN
    )
    spans = [range(first, min(first + every, rows.stop)) for first in rows[::every]]
    # All the nodes' features together weigh as much as one input, or they would drown the rest.
    features = np.nan_to_num(predictors.features).reshape(len(outcomes), -1)
    inputs = np.hstack([predictors.own, backtest.labels, features / np.sqrt(features.shape[1])])
    fitted = {"ar": _autoregress(predictors, outcomes, spans)}
    # On matrices this small, BLAS threads only wait for each other.
    with warnings.catch_warnings(), threads.threadpool_limits(1):
        warnings.simplefilter("ignore", ConvergenceWarning)  # the MLP is stopped early on purpose
        for name, candidate in _candidates(seed).items():
            fitted[name] = _classify(candidate, inputs, outcomes, spans)
    rate = base_rate(outcomes)
    return {name: np.where(predictors.present, column, rate) for name, column in fitted.items()}
