"""Log-densities, distribution functions, quantiles and draws: pure JAX, and as NumPyro classes.

These are the three that NumPyro lacks. They broadcast, work under `jit`, `vmap` and `grad`, and
follow their input's precision.

- `shape` is ξ, positive for a heavy tail; SciPy's `genextreme` uses `c = -ξ`. Values and gradients
  are smooth through 0. The classes call it `concentration`, because `shape` is a NumPyro method.
- Outside the support the log-density is -inf and its gradient 0, so masking a point equals deleting
  it. Only a NaN argument or an invalid parameter gives NaN.
- In float64 the noncentral t's log-density is tested to 1e-8 against mpmath, for `df` from 1 to
  10,000. Its cdf integrates that density and its quantile inverts the cdf, so both cost far more.
"""

from typing import TYPE_CHECKING

from bayesjax._runtime.lazy import lazy_attributes
from bayesjax.distributions._extreme import (
    gev_cdf,
    gev_logpdf,
    gev_quantile,
    gev_sample,
    gpd_cdf,
    gpd_logpdf,
    gpd_quantile,
    gpd_sample,
)
from bayesjax.distributions._noncentral_t import (
    noncentral_t_cdf,
    noncentral_t_logpdf,
    noncentral_t_quantile,
    noncentral_t_sample,
)

if TYPE_CHECKING:
    from bayesjax.distributions._classes import GEV, GPD, NoncentralT
else:
    __getattr__, __dir__ = lazy_attributes(
        __name__, dict.fromkeys(["GEV", "GPD", "NoncentralT"], "_classes")
    )

__all__ = [
    "GEV",
    "GPD",
    "NoncentralT",
    "gev_cdf",
    "gev_logpdf",
    "gev_quantile",
    "gev_sample",
    "gpd_cdf",
    "gpd_logpdf",
    "gpd_quantile",
    "gpd_sample",
    "noncentral_t_cdf",
    "noncentral_t_logpdf",
    "noncentral_t_quantile",
    "noncentral_t_sample",
]
