"""Segment models. Pass one by name, or as an object to change its settings and priors."""

import re
from typing import TYPE_CHECKING

from bayesjax._runtime.lazy import lazy_attributes

_HOMES = {
    "Auto": "_auto.family",
    "Trend": "_gaussian.trend",
    "Normal": "_gaussian.normal",
    "Autoregressive": "_gaussian.autoregressive",
    "MultivariateNormal": "_gaussian.multivariate_normal",
    "Regression": "_gaussian.regression",
    "Binomial": "_rates.binomial",
    "Poisson": "_rates.poisson",
    "NegativeBinomial": "_rates.negative_binomial",
    "Exponential": "_rates.exponential",
    "Weibull": "_weibull.family",
    "GEV": "_integrated.gev",
    "StudentT": "_integrated.student_t",
    "NoncentralT": "_t.noncentral",
    "MultivariateT": "_t.multivariate",
}
# A family's name is its class's, in snake case. The command's help reads these without JAX.
_CLASS_NAMES = {re.sub(r"(?<=[a-z])(?=[A-Z])", "_", kind).lower(): kind for kind in _HOMES}

if TYPE_CHECKING:
    from bayesjax.families._auto.family import Auto
    from bayesjax.families._contract import Family
    from bayesjax.families._gaussian.autoregressive import Autoregressive
    from bayesjax.families._gaussian.multivariate_normal import MultivariateNormal
    from bayesjax.families._gaussian.normal import Normal
    from bayesjax.families._gaussian.regression import Regression
    from bayesjax.families._gaussian.trend import Trend
    from bayesjax.families._integrated.custom import Custom
    from bayesjax.families._integrated.gev import GEV
    from bayesjax.families._integrated.student_t import StudentT
    from bayesjax.families._rates.binomial import Binomial
    from bayesjax.families._rates.exponential import Exponential
    from bayesjax.families._rates.negative_binomial import NegativeBinomial
    from bayesjax.families._rates.poisson import Poisson
    from bayesjax.families._t.multivariate import MultivariateT
    from bayesjax.families._t.noncentral import NoncentralT
    from bayesjax.families._weibull.family import Weibull
else:
    __getattr__, __dir__ = lazy_attributes(
        __name__, _HOMES | {"Custom": "_integrated.custom", "Family": "_contract"}
    )

__all__ = [
    "GEV",
    "Auto",
    "Autoregressive",
    "Binomial",
    "Custom",
    "Exponential",
    "Family",
    "MultivariateNormal",
    "MultivariateT",
    "NegativeBinomial",
    "NoncentralT",
    "Normal",
    "Poisson",
    "Regression",
    "StudentT",
    "Trend",
    "Weibull",
]
