"""A detector's options, checked."""

from typing import Any, NamedTuple

from bayesjax._runtime.options import real_number, whole_number
from bayesjax.changepoint._prior import partition_prior
from bayesjax.families._contract import (
    ClosedFormFamily,
    as_closed_form,
    names_where,
    resolve_family,
)

_LONGEST_LAG = 256  # time and memory grow with its square
_LEAST_PATIENCE = 10_000


class Options(NamedTuple):
    family: ClosedFormFamily  # as it was given
    min_size: int
    lag: int
    warmup: int
    slots: int
    false_alarm_rate: float

    @property
    def learns_prior(self) -> bool:
        return any(getattr(self.family, name) is None for name in self.family.scaled_settings)

    @property
    def patience(self) -> int:
        """The positions after which the warm-up ends, even if it has seen too little."""
        return max(_LEAST_PATIENCE, 10 * self.warmup)


def read_options(
    family: Any, min_size: Any, lag: Any, warmup: Any, slots: Any, false_alarm_rate: Any = 1e-4
) -> Options:
    family = resolve_family(family)
    if "stream" not in family.engines:
        usable = names_where(lambda other: "stream" in other.engines)
        lack = "has fixed terms" if family.shared_size else "has no closed form"
        raise ValueError(
            f"The {family.name} family {lack}, so it cannot follow a stream; "
            f"choose from {usable}, or use detect."
        )
    min_size = partition_prior(None, min_size, family).min_size
    whole_number("min_size for a stream", min_size, lowest=1, highest=_LONGEST_LAG)
    lag = whole_number(
        "lag", max(10, min_size) if lag is None else lag, lowest=1, highest=_LONGEST_LAG
    )
    if lag < min_size:
        raise ValueError(
            f"With min_size={min_size} no run has only lag={lag} point(s), so every change "
            "probability would be 0; raise lag, or lower min_size."
        )
    warmup = whole_number("warmup", warmup, lowest=2, highest=1_000_000)
    slots = whole_number("slots", slots, lowest=32, highest=65_536)
    rate = real_number("false_alarm_rate", false_alarm_rate)
    if not 1e-100 <= rate <= 0.1:
        raise ValueError(
            "false_alarm_rate is the false alarms for each point, from 1e-100 to 0.1, not "
            f"{rate:g}; for one in 10,000 points give 1e-4."
        )
    return Options(as_closed_form(family), min_size, lag, warmup, slots, rate)
