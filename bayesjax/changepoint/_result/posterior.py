"""What `detect` returns."""

import functools
import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesjax._output.notebook import NotebookDisplay
from bayesjax._runtime.lazy import Deferred
from bayesjax._runtime.options import flag, probability, random_seed, whole_number
from bayesjax.changepoint._input import LabelledSeries
from bayesjax.changepoint._mcmc.draws import Draws
from bayesjax.changepoint._partitions import PartitionPosterior
from bayesjax.changepoint._prior import PartitionPrior
from bayesjax.changepoint._result import report, states
from bayesjax.changepoint._result.changes import changes_table
from bayesjax.changepoint._result.fitted import fitted_table, segment_means
from bayesjax.changepoint._result.segments import Describer
from bayesjax.changepoint._result.windows import likely_windows
from bayesjax.families import Family
from bayesjax.families._contract import Steps
from bayesjax.samplers import Diagnostics

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ChangepointPosterior(NotebookDisplay):
    """The posterior over changes in one series. Print it for a summary.

    The filter ranks only configurations of the likeliest places, and `sample` may draw too seldom
    some counts that hold 0.001 together. A sampler's probabilities are shares of its draws. Its 32
    most visited configurations are also weighed by importance sampling, which ranks them and gives
    `log_evidence`.
    """

    changepoints: np.ndarray
    """The most probable configuration. Its count need not be the most probable count.

    The auto family adds any change that is likelier than not within some 11 positions.
    """
    labels: pd.Index
    """The same as index labels: the first label of each new segment."""
    location_probs: np.ndarray
    """Entry t is P(a new segment starts at t); entry 0 is 0."""
    count_probs: np.ndarray
    """Entry k is P(k changes). Counts past its end hold less than 1e-12 together.

    The filter gives 0 for counts of negligible probability, on both sides.
    """
    log_evidence: float
    """log p(y) in the data's units, with every prior normalised."""
    integration_error: float
    """The estimated error of `log_evidence`; if exact, also a guide to the probabilities'."""
    dropped_mass: float = 0.0
    """The most probability that the filter left out around any one point; 0 for other methods."""
    intervals: Deferred[pd.DataFrame] = Deferred()  # noqa: RUF009
    """For each change, a credible interval given the best configuration's count.

    The filter's are given that configuration's other changes. `changes` has the printed ones.
    """
    segments: Deferred[pd.DataFrame] = Deferred()  # noqa: RUF009
    """Each best segment's first and last label, size, and parameters' medians and intervals.

    `noise` is a standard deviation, `level` is at the segment's mean time, and `slope` is for one
    unit of the index, or for a day. A parameter that the segments share is repeated in every row.
    """
    family: Family
    method: str
    """The one that was used: "exact", "filter", "metropolis", "nuts" or "gibbs"."""
    diagnostics: Diagnostics | None
    """R-hat, effective sample sizes, acceptance and divergences; None without a sampler."""
    level: float
    """The probability inside every interval."""
    warnings: tuple[str, ...]
    """The text of each warning that was raised."""
    notes: Deferred[tuple[str, ...]] = Deferred()  # noqa: RUF009
    """What to know in reading it, such as where the prior weighs heavily."""
    model: dict[str, Any]
    """What the auto family learned, for several columns by name; empty for other families.

    `likelihood`, `transform`, `slope`, `memory`, `persistence`, `period` (a list, in steps),
    `outliers` (their number), `heavy_tails`, `local_level`, `shared_noise`, and the
    `probabilities` of these.
    """
    outliers: np.ndarray
    """The positions that the auto family took for outliers."""
    _phrases: tuple[str, ...]
    _series: LabelledSeries
    _describer: Describer
    _steps: Steps | None
    _curve: np.ndarray | None
    _configurations: PartitionPosterior
    _prior: PartitionPrior
    _draws: Draws | None

    def __post_init__(self) -> None:
        for array in (self.changepoints, self.location_probs, self.count_probs, self.outliers):
            array.flags.writeable = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            name: getattr(self, name) for name in ("intervals", "segments", "notes")
        }

    @functools.cached_property
    def changes(self) -> pd.DataFrame:
        """What changed at each of `changepoints`: the clearest difference between its segments.

        Columns: `changepoint`, `label`, the `probability` of a change within 5 positions, `kind`
        ("level", "slope", "noise", "rate", or another of the family's parameters), the `parameter`
        as `segments` names it, `direction`, its value `before` and `after`, and their difference
        `size`, with `size_lower` and `size_upper`. `lower` and `upper`, with `lower_label` and
        `upper_label`, are an interval for this change's place, over all counts.
        """
        return changes_table(self)

    @functools.cached_property
    def fitted(self) -> pd.DataFrame:
        """The fitted curve's `mean`, `lower` and `upper` at each point, with any season.

        It is averaged over 200 drawn configurations, or over fewer beyond 5,000 points.
        """
        return fitted_table(self)

    def _means(self, changepoints: np.ndarray) -> np.ndarray:
        """One configuration's curve and interval."""
        curve = None if self._curve is None else self._describer.curve(changepoints)
        return (
            segment_means(self._series.values, changepoints, self.level) if curve is None else curve
        )

    @property
    def regime_start_probs(self) -> np.ndarray:
        """Entry t is P(the last segment starts at t); entry 0 is P(no change)."""
        return self._configurations.last_start_probs()[: len(self.location_probs)]

    @property
    def _held_counts(self) -> list[int]:
        counts, faintest = self._configurations.counts, self._configurations.faintest_count
        if not faintest:
            return counts
        clear = {*np.flatnonzero(self.count_probs >= faintest), len(self.changepoints)}
        return [count for count in counts if count in clear]

    def _held(self, changes: int | None) -> int:
        """A count that this posterior holds; by default that of the best configuration."""
        if changes is None:
            return len(self.changepoints)
        changes, counts = whole_number("changes", changes, lowest=0), self._held_counts
        if changes not in counts:
            span = str(counts[0]) if len(counts) == 1 else f"from {counts[0]} to {counts[-1]}"
            raise ValueError(
                f"This posterior holds counts {span}, and not {changes}; "
                f"call detect with changes={changes}."
            )
        return changes

    def top(self, *, changes: int | None = None, n: int = 10) -> pd.DataFrame:
        """The `n` most probable configurations, of one count or of any.

        Columns: `changepoints` and `labels` (tuples), `probability` (given the count, if
        `changes` names one), and `log_posterior` (never given the count).
        """
        counts = self._configurations.counts if changes is None else [self._held(changes)]
        ranked = self._configurations.ranked(counts)
        rows = []
        for places, overall, given_count in itertools.islice(
            ranked, whole_number("n", n, lowest=1)
        ):
            chance = min(np.exp(overall if changes is None else given_count), 1.0)
            rows.append((places, tuple(self._series.index[list(places)]), chance, overall))
        return pd.DataFrame(
            rows, columns=["changepoints", "labels", "probability", "log_posterior"]
        )

    def likely_changes(self, *, within: int = 5, threshold: float = 0.5) -> pd.DataFrame:
        """Places with more than `threshold` changes expected `within` so many positions of them.

        Unlike `changepoints`, this lists a change whose probability is spread over several places.
        Columns: `changepoint`, `label`, and `expected`, the sum of `location_probs` over the
        window. Where a window holds several changes, each is listed with its own part.
        No probability is counted twice.
        """
        within = min(whole_number("within", within, lowest=0), len(self.location_probs))
        threshold = probability("threshold", threshold)
        places, masses = likely_windows(self.location_probs, within, threshold)
        columns = {"changepoint": places, "label": self._series.index[places], "expected": masses}
        return pd.DataFrame(columns).rename_axis("change")

    def best_states(self, *, changes: int | None = None, n: int = 10) -> pd.DataFrame:
        """The `n` best sets of places and parameters, for one count (the best, by default).

        A sampler gives its draws of highest `log_posterior`. The exact method gives the
        configurations of highest `log_likelihood`, each at its maximum; it does so for the weibull
        and noncentral_t families. `log_posterior` is the log of likelihood × prior, given the
        count. `bic` counts the continuous parameters, and not the places.
        """
        return states.best_states(self, self._held(changes), whole_number("n", n, lowest=1))

    def compare_counts(self) -> pd.DataFrame:
        """For each count: its `probability`, `log_evidence` and most probable `changepoints`.

        For weibull and noncentral_t, also the highest `log_likelihood`, its `bic`, and the
        `likeliest_changepoints`. For multivariate_t those are the best draw's, a little short of
        the maximum, where a count has 5,000 draws. A sampler omits counts that it never visited,
        and the filter those of a probability under 0.001.
        """
        return states.compare_counts(self)

    def profile_probs(self, *, changes: int | None = None) -> np.ndarray:
        """Like `location_probs` for one count, but with each segment's parameters maximised.

        This profile likelihood, normalised over the placements, ignores the parameters' priors
        and uncertainty. It is offered for the weibull and noncentral_t families.
        """
        count = self._held(changes)
        return states.make_profile(self, count).location_probs(count)

    def sample(self, draws: int = 1000, *, seed: int = 0) -> list[tuple[int, ...]]:
        """Configurations drawn from the posterior: exactly, or from among a sampler's draws."""
        generator = np.random.default_rng(random_seed(seed))
        return self._configurations.draw(whole_number("draws", draws, lowest=1), generator)

    def plot(self, *, figure: "Figure | None" = None, axes: Any = None) -> "Figure":
        """The data and fitted segments, the probability of a change, and that of each count.

        `axes` takes three (one more for each further column), or one for the data alone.

        Above 5,000 points it shows the range of each stretch, and the changes expected in it.
        """
        from bayesjax.plots._changepoint import plot_posterior

        return plot_posterior(self, figure, axes)

    def plot_places(
        self, *, changes: int | None = None, figure: "Figure | None" = None, axes: Any = None
    ) -> "Figure":
        """A histogram of each change's place, for one count (the best, by default).

        `axes` takes one for each change.
        """
        from bayesjax.plots._changepoint import plot_places

        return plot_places(self, self._held(changes), figure, axes)

    def to_datatree(self, *, pointwise: bool | None = None) -> Any:
        """The draws as an xarray DataTree that ArviZ reads; it needs the extra `arviz`.

        Without a sampler it holds 4 chains of 1,000 independent draws.

        Args:
            pointwise: whether to add each point's log-likelihood and the data drawn again, with
                the parameters that they need. By default, if they take under 270 MB each.
        """
        from bayesjax.changepoint._workflow import to_datatree

        return to_datatree(self, None if pointwise is None else flag("pointwise", pointwise))

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values that `json.dumps` accepts, with a `format_version`."""
        return report.as_dict(self)

    def __repr__(self) -> str:
        return report.as_text(self)
