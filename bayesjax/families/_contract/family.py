"""What the engine needs from a segment model."""

import abc
import dataclasses
from collections import OrderedDict
from typing import Any, ClassVar, NamedTuple, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._math.marginals import Marginal
from bayesjax.families._contract.residuals import SegmentFit, autocorrelation_warnings
from bayesjax.families._contract.segments import ListedSegments, Segments


class Series(NamedTuple):
    """A series padded with missing values beyond `length`."""

    values: Any
    times: Any
    length: Any

    @property
    def observed(self) -> Array:
        return ~jnp.isnan(self.values).reshape(len(self.values), -1).any(axis=1)


class Prepared(NamedTuple):
    """A standardised series. The engine may lower the precision of `points` and `prior`."""

    points: Any
    prior: Any
    units: Any  # what turns standardised results back into the user's
    offset: Array  # the part of the log evidence that every configuration shares
    length: Array


class Integration(NamedTuple):
    """How hard, and where, a family without a closed form should look."""

    effort: int | Array  # batches of nodes
    key: Array
    focus: Array | None  # (2, windows): starts and ends of segments that matter


class Evidence(NamedTuple):
    log_value: Array
    error: Array | None  # of log_value; None for a closed form


class Description(NamedTuple):
    """The posterior within consecutive segments, in the user's units."""

    parameters: OrderedDict[str, Marginal]  # one entry a segment
    centre: Marginal | None  # the fitted curve: by point if `centre_by_point`, else by segment


class Family(abc.ABC):
    """A model for the points of one segment, with a prior for its parameters.

    Only the constructors of families are public. A family is a pytree: its numeric settings can
    be differentiated, and new values of them do not recompile.
    """

    name: ClassVar[str]
    default_min_size: ClassVar[int] = 2
    smallest_min_size: ClassVar[int] = 1
    columns: ClassVar[str] = "one"  # or "several", or "any"
    uses_times: ClassVar[bool] = False
    centre_by_point: ClassVar[bool] = False
    adapts_nodes: ClassVar[bool] = False
    support: ClassVar[str] = ""  # completes "the family needs ..."
    # The longest series for a table of all segments, and for at most one change.
    max_points: ClassVar[tuple[int, int]] = (5_000, 2_000_000)
    max_columns: ClassVar[int] = 64

    @abc.abstractmethod
    def prepare(self, series: Series) -> Prepared:
        """Standardise the data and fill in the default prior."""

    @abc.abstractmethod
    def evidence(self, data: Prepared, segments: Segments, integration: Integration) -> Evidence:
        """log ∫ p(segment | θ) p(θ) dθ for each segment, less its share of `data.offset`."""

    @abc.abstractmethod
    def describe(self, data: Prepared, segments: ListedSegments, key: Array) -> Description:
        """Each segment's parameters."""

    @property
    def tolerance(self) -> float:
        """The integration error that is accepted without a warning."""
        return 0.0

    def efforts(self, size: int) -> tuple[int, ...]:
        """The efforts to try in turn, until the error is within tolerance."""
        return (1,)

    def working_size(self, columns: int) -> int:
        """About how many numbers one segment's statistics hold."""
        return 4

    def require_columns(self, columns: int) -> None:  # noqa: B027
        """Refuse settings that do not suit this many columns."""

    def unsupported(self, values: Any) -> Any:
        """Marks impossible values, but not NaN, in a NumPy or a JAX array."""
        return abs(values) < 0

    def impossible_rows(self, values: np.ndarray) -> np.ndarray:
        """Rows to blame when the evidence has come out as zero."""
        return np.array([], dtype=int)

    def column_suffixes(self, parameter: str, names: list[str]) -> list[str]:
        """What tells apart the entries of a parameter that has several in each segment."""
        return [""]

    def misfit(self, fits: list[SegmentFit]) -> list[str]:
        """Warnings about the best segmentation."""
        return autocorrelation_warnings(fits, detrend=self.uses_times)

    def remarks(self, fits: list[SegmentFit]) -> list[str]:
        """What a reader of the segments should know, but is no sign of a wrong segmentation."""
        return []


def static(**options: Any) -> Any:
    """A setting that fixes the computation's structure."""
    return dataclasses.field(metadata={"static": True}, **options)


FamilyType = TypeVar("FamilyType", bound=Family)


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
def family_class(cls: type[FamilyType]) -> type[FamilyType]:
    """Make a family a frozen dataclass and a pytree."""
    made: Any = dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls)
    fixed = [field.name for field in dataclasses.fields(made) if field.metadata.get("static")]
    traced = [field.name for field in dataclasses.fields(made) if field.name not in fixed]

    def flatten(family: Family) -> tuple[list[Any], tuple[Any, ...]]:
        settings = vars(family)
        return [settings[name] for name in traced], tuple(settings[name] for name in fixed)

    def unflatten(structure: tuple[Any, ...], leaves: Any) -> Family:
        # JAX rebuilds pytrees around placeholders, which the constructor's checks would reject.
        family = object.__new__(made)
        vars(family).update(zip(fixed + traced, (*structure, *leaves), strict=True))
        return family

    jax.tree_util.register_pytree_node(made, flatten, unflatten)
    return made
