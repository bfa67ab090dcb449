"""Segment models. Pass one by name, or as an object to change its settings and priors."""

from bayesjax.families._contract.family import Family
from bayesjax.families._gaussian.autoregressive import Autoregressive
from bayesjax.families._gaussian.multivariate_normal import MultivariateNormal
from bayesjax.families._gaussian.normal import Normal
from bayesjax.families._gaussian.trend import Trend
from bayesjax.families._integrated.custom import Custom
from bayesjax.families._integrated.gev import GEV
from bayesjax.families._integrated.student_t import StudentT
from bayesjax.families._rates.exponential import Exponential
from bayesjax.families._rates.poisson import Poisson
from bayesjax.families._t.multivariate import MultivariateT
from bayesjax.families._t.noncentral import NoncentralT
from bayesjax.families._weibull.family import Weibull

__all__ = [
    "GEV",
    "Autoregressive",
    "Custom",
    "Exponential",
    "Family",
    "MultivariateNormal",
    "MultivariateT",
    "NoncentralT",
    "Normal",
    "Poisson",
    "StudentT",
    "Trend",
    "Weibull",
]
