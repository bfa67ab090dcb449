"""What is known of each point besides its value. The engines carry it, so it is free of pandas."""

from collections import OrderedDict
from typing import NamedTuple

from jaxtyping import Float

from bayesjax._math.shapes import AnyArray


class Inputs(NamedTuple):
    """A pytree of arrays with one entry a point. None is what was not given."""

    # By name. JAX would sort the keys of a plain dict.
    covariates: OrderedDict[str, Float[AnyArray, "*batch points"]] | None = None
    trials: Float[AnyArray, "*batch points"] | None = None
    exposure: Float[AnyArray, "*batch points"] | None = None

    @property
    def sizes(self) -> Float[AnyArray, "*batch points"] | None:
        """What each count is out of: its trials, or its exposure."""
        return self.exposure if self.trials is None else self.trials

    @property
    def given(self) -> list[str]:
        return [name for name, value in self._asdict().items() if value is not None]


NO_INPUTS = Inputs()
