"""Names for the core's arrays that recur. Other shapes are written in place, with jaxtyping."""

from typing import Any, TypeAlias

import numpy as np
from jax import Array
from jaxtyping import Float, Int, Key

Scalar: TypeAlias = Float[Array, ""] | float
Count: TypeAlias = Int[Array, ""] | np.integer | int
RandomKey: TypeAlias = Key[Array, ""]
# On the device, or fetched from it.
AnyArray: TypeAlias = Array | np.ndarray
# A pytree of arrays, whose structure is its owner's to choose.
Tree: TypeAlias = Any
