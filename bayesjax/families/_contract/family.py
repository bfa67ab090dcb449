"""What the engines need from a segment model, and what it declares that it can do."""

import abc
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeVar, dataclass_transform

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from bayesjax import families
from bayesjax._data.inputs import Inputs
from bayesjax._math.shapes import RandomKey
from bayesjax._runtime.options import one_of
from bayesjax.families._contract.draws import (
    Law,
    Parameters,
    Scene,
    Stretch,
)
from bayesjax.families._contract.misfit import SegmentFit, autocorrelation_warnings
from bayesjax.families._contract.model import SegmentModel
from bayesjax.families._contract.segments import ListedSegments, Segments
from bayesjax.families._contract.series import Description, Evidence, Integration, Prepared, Series


class Family(abc.ABC):
    """A model for the points of one segment, with a prior for its parameters.

    Only the constructors of families are public. A family is a pytree: its numeric settings can
    be differentiated, and new values of them do not recompile.
    """

    name: ClassVar[str]
    inputs: ClassVar[tuple[str, ...]] = ()  # the fields of `Inputs` that it takes
    columns: ClassVar[str] = "one"  # or "several", or "any"
    discrete: ClassVar[bool] = False  # whether its values are whole numbers from 0 up
    support: ClassVar[str] = ""  # completes "the family needs ..."
    uses_times: ClassVar[bool] = False
    model: ClassVar[type[SegmentModel] | None] = None  # for the samplers
    conjugate: ClassVar[bool] = False  # whether it can draw from a segment's posterior
    adapts_nodes: ClassVar[bool] = False
    samples_from: ClassVar[float] = math.inf  # the effort at which importance sampling starts
    has_halves: ClassVar[bool] = False  # whether, until then, two estimates can be made apart
    centre_by_point: ClassVar[bool] = False
    default_min_size: ClassVar[int] = 2
    smallest_min_size: ClassVar[int] = 1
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
    def describe(self, data: Prepared, segments: ListedSegments, key: RandomKey) -> Description:
        """Each segment's parameters."""

    @property
    def engines(self) -> tuple[str, ...]:
        """The methods of `detect` that it takes, the best first, and "stream" if it follows one."""
        return ("exact",) if self.model is None else self.model.methods

    @property
    def periods(self) -> tuple[float, ...]:
        """The lengths of its seasons. With any, it gets its times in the series' own steps."""
        return ()

    @property
    def shared_size(self) -> int:
        """How many parameters the segments share. The engines average over them."""
        return 0

    @property
    def needs_pilot(self) -> bool:
        """Whether its nodes are good only once a first pass has found the segments that matter."""
        return self.adapts_nodes and not self.samples_from

    @property
    def tolerance(self) -> float:
        """The integration error that is accepted without a warning."""
        return 0.0

    def efforts(self, size: int) -> tuple[int, ...]:
        """The efforts to try in turn, until the error is within tolerance."""
        return (1,)

    def working_size(self, columns: int) -> int:
        """About how many numbers one segment's statistics hold. Covariates count as columns."""
        return 4

    def cancelled(self, data: Prepared) -> Array | float:
        """About the largest term that cancels within a segment's evidence, if one can be large."""
        return 0.0

    def require_columns(self, columns: int) -> None:  # noqa: B027
        """Refuse settings that do not suit this many columns."""

    def require_inputs(self, inputs: Inputs) -> None:
        """Refuse inputs that the family would ignore."""
        for name in inputs.given:
            if name not in self.inputs:
                takers = names_where(lambda family: name in family.inputs)  # noqa: B023
                raise ValueError(f"The {self.name} family takes no {name}; choose from {takers}.")

    def unsupported(
        self, values: Float[Array, " *shape"], inputs: Inputs
    ) -> Bool[Array, " *shape"]:
        """Marks impossible values, but not NaN. It is also given NumPy arrays."""
        return (values < 0) | (values % 1 > 0) if self.discrete else abs(values) < 0

    def require_analysable(self, series: Series) -> None:  # noqa: B027
        """On the host: say why `prepare` would give this series an offset of NaN, if it would."""

    def impossible_rows(self, values: np.ndarray) -> Int[np.ndarray, " rows"]:
        """Rows to blame when the evidence has come out as zero."""
        return np.array([], dtype=int)

    def column_suffixes(self, parameter: str, names: list[str]) -> list[str]:
        """What tells apart the entries of a parameter that has several in each segment."""
        return [""]

    @property
    def draws_parameters(self) -> bool:
        return type(self).law is not Family.law

    @property
    def draws_values(self) -> bool:
        return self.draws_parameters

    def draw_parameters(self, data: Prepared, stretch: Stretch) -> Parameters:
        """From the prior; or, if it is `conjugate` and the points are given, the posterior."""
        raise NotImplementedError

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        """Of each point given those before it. The parameters have a row a point."""
        raise NotImplementedError

    def draw_values(self, key: RandomKey, parameters: Parameters, scene: Scene) -> Array:
        return self.law(parameters, scene).sample(key)

    def named(self, names: Sequence[str], values: Any, shared: Any = None) -> Parameters:
        """From what its `model` gives, with the names along the last axis."""
        return {name: values[..., at] for at, name in enumerate(names)}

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


def named_families() -> dict[str, Family]:
    """Every family that has a name, with its default settings."""
    return {name: resolve_family(name) for name in families._CLASS_NAMES}


def names_where(able: Callable[[Family], object]) -> str:
    """The families that can do something, listed for a message."""
    return ", ".join(name for name, family in named_families().items() if able(family))


def resolve_family(family: str | Family, **settings: Any) -> Family:
    """The `settings` that are not None replace its own."""
    if isinstance(family, str):
        family = getattr(
            families, families._CLASS_NAMES[one_of("family", family, families._CLASS_NAMES)]
        )()
    if not isinstance(family, Family):
        raise TypeError(
            f"family must be a name such as 'normal', or an object such as "
            f"bayesjax.families.Normal(), not {family!r}."
        )
    given = {name: value for name, value in settings.items() if value is not None}
    if foreign := sorted(given.keys() - vars(family).keys()):
        takers = names_where(lambda other: foreign[0] in vars(other))
        raise ValueError(f"The {family.name} family takes no {foreign[0]}; choose from {takers}.")
    return dataclasses.replace(family, **given) if given else family  # type: ignore[type-var]
