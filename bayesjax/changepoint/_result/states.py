"""Tables of the best states, places with parameters, and the choice of a count by BIC."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from bayesjax._runtime.warnings import warn
from bayesjax.changepoint._mcmc.draws import Draws
from bayesjax.changepoint._result.profile import Profile, TooLongError, can_maximise

if TYPE_CHECKING:
    from bayesjax.changepoint._result.posterior import ChangepointPosterior

_FEWEST_DRAWS_FOR_BIC = 5000


class _State(NamedTuple):
    places: tuple[int, ...]
    parameters: dict[str, Any]
    size: int  # the continuous parameters
    log_likelihood: float
    log_prior: float  # given the count


def _log_priors(posterior: "ChangepointPosterior", count: int) -> tuple[float, float]:
    """Of the count, and of one placement given it."""
    prior, length = posterior._prior, len(posterior.location_probs)
    with jax.enable_x64(True):
        of_count, of_placement = jax.device_get(
            prior.as_numbers().log_parts(np.int64(length), prior.most_changes(length))
        )
    return float(of_count[count]), float(of_placement[count])


def _by_name(names: Sequence[str], values: np.ndarray) -> dict[str, Any]:
    return dict(zip(names, map(tuple, values.T.tolist()), strict=True))


def _visited_states(draws: Draws, count: int, log_count: float, by_prior: bool) -> Iterator[_State]:
    states = draws.states
    assert states is not None
    scores = states.log_likelihood + (states.log_prior if by_prior else 0)
    where = np.argwhere(draws.counts == count)
    # A rejected sweep repeats a state.
    _, distinct = np.unique(-scores[draws.counts == count], return_index=True)
    for at in map(tuple, where[distinct]):
        values = states.values[at][: count + 1]
        parameters, size = _by_name(draws.names, values), values.size
        if states.shared is not None:
            parameters["scale_matrix"] = tuple(map(tuple, states.shared[at].tolist()))
            size += values.shape[1] * (values.shape[1] + 1) // 2
        places = tuple(draws.places[at][:count].tolist())
        log_prior = states.log_prior[at] - log_count
        yield _State(places, parameters, size, states.log_likelihood[at], log_prior)


def _fitted_states(profile: Profile, count: int, log_placement: float) -> Iterator[_State]:
    for places, values, log_likelihood, log_prior in profile.best(count):
        parameters = _by_name(profile.names, values)
        yield _State(places, parameters, values.size, log_likelihood, log_prior + log_placement)


def make_profile(posterior: "ChangepointPosterior", most: int) -> Profile:
    return Profile(posterior.family, posterior._series, posterior._prior.min_size, most)


def _bic(posterior: "ChangepointPosterior", state: _State) -> float:
    points = posterior._series.observed.sum()
    return -2 * state.log_likelihood + state.size * np.log(points)


def best_states(posterior: "ChangepointPosterior", count: int, rows: int) -> pd.DataFrame:
    log_count, log_placement = _log_priors(posterior, count)
    if posterior._draws is None:
        states = _fitted_states(make_profile(posterior, count), count, log_placement)
    else:
        states = _visited_states(posterior._draws, count, log_count, by_prior=True)
    return pd.DataFrame(
        {
            "changepoints": state.places,
            "labels": tuple(posterior._series.index[list(state.places)]),
            **state.parameters,
            "log_likelihood": state.log_likelihood,
            "log_posterior": state.log_likelihood + state.log_prior,
            "bic": _bic(posterior, state),
        }
        for state in itertools.islice(states, rows)
    )


def _has_enough_for_bic(draws: Draws, count: int) -> bool:
    """With a shared scale the likelihood has a maximum, which the best of many draws nears."""
    shares_scale = draws.states is not None and draws.states.shared is not None
    return shares_scale and bool(np.sum(draws.counts == count) >= _FEWEST_DRAWS_FOR_BIC)


def compare_counts(posterior: "ChangepointPosterior") -> pd.DataFrame:
    configurations, rows = posterior._configurations, {}
    profile, draws = None, posterior._draws
    if can_maximise(posterior.family):
        try:
            profile = make_profile(posterior, configurations.counts[-1])
        except TooLongError as error:
            warn(f"BIC is left out. {error}")
    for count in posterior._held_counts:
        if (best := next(configurations.ranked([count]), None)) is None:
            continue
        log_count, _ = _log_priors(posterior, count)
        log_chance = best.log_posterior - best.log_posterior_given_count
        rows[count] = {
            "probability": min(np.exp(log_chance), 1.0),
            "log_evidence": posterior.log_evidence + log_chance - log_count,
            "changepoints": best.changepoints,
        }
        states: Iterator[_State] = iter(())
        if profile is not None:
            states = _fitted_states(profile, count, 0)
        elif draws is not None and _has_enough_for_bic(draws, count):
            states = _visited_states(draws, count, log_count, by_prior=False)
        if (state := next(states, None)) is not None:
            rows[count] |= {
                "log_likelihood": state.log_likelihood,
                "bic": _bic(posterior, state),
                "likeliest_changepoints": state.places,
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("changes")
