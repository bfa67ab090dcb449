"""Log-densities, distribution functions, quantiles and draws: pure JAX, and as NumPyro classes."""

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
