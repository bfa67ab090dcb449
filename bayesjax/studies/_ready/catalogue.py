"""The ready-made studies, by name."""

import dataclasses
import importlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
from jax import Array

from bayesjax._math.shapes import RandomKey, Tree
from bayesjax._runtime.options import one_of, whole_number

QUANTILES = (0.5, 0.025, 0.975)  # the median, and the ends of a 95% interval
_MODELS = {
    "weibull": ("weibull", "Weibull"),
    "noncentral_t": ("t", "NoncentralT"),
    "bivariate_t": ("t", "BivariateT"),
    "gev": ("gev", "GEV"),
    "gev_change": ("changes", "GEVChange"),
    "student_t_change": ("changes", "StudentTChange"),
    "trend": ("trend", "Trend"),
    "direction": ("direction", "Direction"),
}


def _as_type_of(default: Any, name: str, value: Any) -> Any:
    """`value` in the type of the setting's default."""
    if isinstance(default, tuple):
        if not (isinstance(value, tuple) and len(value) == len(default)):
            raise ValueError(
                f"Each value of {name} must hold {len(default)} parts, like {list(default)}, not "
                f"{value!r}; in a grid, write [{list(default)}]."
            )
        return tuple(
            _as_type_of(part, name, given) for part, given in zip(default, value, strict=True)
        )
    if isinstance(default, int):
        return whole_number(name, value, lowest=0)
    if isinstance(default, float):
        if type(value) not in (int, float) or abs(value) == float("inf"):
            raise TypeError(f"{name} must be a finite number, not {value!r}.")
        return float(value)
    return value


@dataclass(frozen=True)
class ReadyStudy:
    """A model is a dataclass of settings, with `check`, `simulate`, `analyse` and `truth`.

    Its `static` names the settings that fix a shape or choose a branch.
    """

    name: str
    model: Any

    @property
    def static(self) -> tuple[str, ...]:
        return self.model.static

    def complete(self, cell: dict[str, Any]) -> dict[str, Any]:
        """Every setting is stored, so that a later grid may vary one that this did not."""
        defaults = dataclasses.asdict(self.model())
        given = {
            name: _as_type_of(defaults[one_of(f"{self.name} setting", name, defaults)], name, value)
            for name, value in cell.items()
        }
        self.model(**given).check()
        return defaults | given

    def simulate(self, key: RandomKey, **cell: Any) -> Tree:
        return self.model(**cell).simulate(key)

    def analyse(self, data: Tree, **cell: Any) -> dict[str, Array]:
        return self.model(**cell).analyse(data)

    def truth(self, **cell: Any) -> dict[str, Tree]:
        with jax.enable_x64(True):
            return jax.device_get(self.model(**cell).truth())


@cache
def _load(name: str) -> ReadyStudy:
    module, model = _MODELS[name]
    return ReadyStudy(name, getattr(importlib.import_module(f"{__package__}.{module}"), model))


def ready_made(name: str) -> ReadyStudy:
    return _load(one_of("study", name, _MODELS))


def study_name(simulate: Callable[..., Any]) -> str | None:
    owner = getattr(simulate, "__self__", None)
    return owner.name if isinstance(owner, ReadyStudy) else None


def require_positive(model: Any, *names: str) -> None:
    for name in names:
        if min(jax.tree.leaves(getattr(model, name))) <= 0:
            raise ValueError(f"{name} must be positive, not {getattr(model, name)}.")


def require_at_least(model: Any, **lowest: int) -> None:
    for name, least in lowest.items():
        whole_number(name, getattr(model, name), lowest=least)


def require_two_segments(model: Any) -> None:
    require_at_least(model, min_size=2, n=2 * model.min_size)
    whole_number("place", model.place, lowest=model.min_size, highest=model.n - model.min_size)


def require_correlation(model: Any, name: str) -> None:
    if not -1 < getattr(model, name) < 1:
        raise ValueError(f"{name} must lie between -1 and 1, not {getattr(model, name)}.")


def with_interval(name: str, estimate: Array, lower: Array, upper: Array) -> dict[str, Array]:
    return {name: estimate, f"{name}_lower": lower, f"{name}_upper": upper}
