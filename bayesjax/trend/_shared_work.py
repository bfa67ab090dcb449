"""What fits to the same times need to work out only once."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import pandas as pd

from bayesjax._data.packed_dates import is_packed
from bayesjax.trend._clock import Clock
from bayesjax.trend._design import DesignSpec, StructuralSpec, seasons_in_values
from bayesjax.trend._observations import Observations
from bayesjax.trend._settings import LOCAL, Settings
from bayesjax.trend._structural import Layout, layout_of
from bayesjax.trend._structural_engine import ONE_ENGINE, Engines

Result = TypeVar("Result")


def _key(labels: pd.Index) -> Hashable:
    values = labels.asi8 if hasattr(labels, "asi8") and labels.asi8 is not None else labels.values
    return (
        str(labels.dtype),
        labels.name,
        tuple(values) if values.dtype == object else values.tobytes(),
    )


class SharedWork:
    """For fits with the same options and the same regressors at each time."""

    def __init__(self, engines: Engines = ONE_ENGINE) -> None:
        self.engines = engines
        self._kept: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], Result]) -> Result:
        if key not in self._kept:
            self._kept.setdefault(key, make())  # of two threads' answers, the first stands
        return self._kept[key]

    def spec(self, settings: Settings, span: pd.Index, labels: pd.Index) -> DesignSpec:
        def make() -> DesignSpec:
            clock = Clock(span, is_packed(labels), settings.time_unit, settings.clock == LOCAL)
            return DesignSpec(settings, clock)

        return self.once(_key(span), make)

    def layout(self, spec: DesignSpec, used: Observations) -> tuple[StructuralSpec, Layout]:
        clock, basis, rows = spec.clock, spec.settings.basis, _key(used.labels)
        found: tuple = ()
        if not (basis.periods or basis.seasonless):
            found = self.once((spec, rows), lambda: clock.calendar_seasons(used.labels))
            found = found or seasons_in_values(clock, used.values)
        full = self.once(
            (spec, "seasons", found), lambda: StructuralSpec(spec.settings, clock, found)
        )
        return full, self.once((full, rows), lambda: layout_of(full, full.design(used.regressors)))
