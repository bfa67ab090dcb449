"""The families again, with their parameters left in: what a sampler or a maximiser needs."""

from bayesjax._runtime.options import one_of
from bayesjax.families._contract.closed_form import ClosedFormFamily
from bayesjax.families._contract.family import Family
from bayesjax.families._contract.model import SegmentModel
from bayesjax.families._contract.registry import CLOSED_FORMS
from bayesjax.families._gaussian.model import NormalModel, TrendModel
from bayesjax.families._integrated.model import IntegratedModel
from bayesjax.families._rates.model import ExponentialModel, PoissonModel
from bayesjax.families._t.multivariate_model import MultivariateTModel
from bayesjax.families._t.noncentral_model import NoncentralTModel
from bayesjax.families._weibull.model import WeibullModel

METHODS = ("auto", "exact", "filter", "metropolis", "nuts", "gibbs")
MODELS: dict[str, type[SegmentModel]] = {
    "trend": TrendModel,
    "normal": NormalModel,
    "poisson": PoissonModel,
    "exponential": ExponentialModel,
    "weibull": WeibullModel,
    "noncentral_t": NoncentralTModel,
    "student_t": IntegratedModel,
    "gev": IntegratedModel,
    "custom": IntegratedModel,
    "multivariate_t": MultivariateTModel,
}


def methods_of(name: str) -> tuple[str, ...]:
    """The methods that a family takes, the best first."""
    return MODELS[name].methods if name in MODELS else ("exact",)


def resolve_method(method: str, family: Family) -> str:
    usable = methods_of(family.name) + ("filter",) * isinstance(family, ClosedFormFamily)
    if one_of("method", method, METHODS) == "auto":
        return usable[0]
    if method in usable:
        return method
    others = [name for name in MODELS if method in methods_of(name)]
    elsewhere = f" The families that {method!r} samples are: {', '.join(others)}."
    if method == "filter":
        elsewhere = f" The families with a filter are: {', '.join(CLOSED_FORMS)}."
    raise ValueError(
        f"method={method!r} cannot be used with the {family.name} family; use "
        f"{' or '.join(map(repr, usable))}.{elsewhere * (method != 'exact')}"
    )
