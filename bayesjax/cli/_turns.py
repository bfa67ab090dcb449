"""One series' turn through a command, under `--by` or `--each`."""

import argparse
import dataclasses
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pandas as pd

EACH = "(each)"  # stands for the column of values, until there is one
_LONGEST_IN_BATCH = 5000  # beyond this, one series alone has a quicker engine


class Call(NamedTuple):
    batch: Callable[..., Any]
    data: Any
    arguments: dict[str, Any]
    rows: "Callable[[Any], pd.DataFrame] | None"


class Diversion(Exception):
    """Stops a command that has given what was wanted of it."""

    def __init__(self, call: Call | None = None) -> None:
        self.call = call


@dataclasses.dataclass
class Turn:
    """Without a `table` this is the first turn, which only reads the file and makes the others."""

    table: "pd.DataFrame | None" = None
    problem: str = ""
    where: dict[str, str] = dataclasses.field(default_factory=dict)  # its rows, in another file
    target: str | None = None
    may_wait: bool = True
    result: Any = None
    turns: Any = None
    command: Any = None  # the options as they were given

    def options(self, given: argparse.Namespace) -> argparse.Namespace:
        self.command = given
        own: dict[str, Any] = {"turn": self, "column": list(given.column)}
        if given.each and hasattr(given, "target"):
            own["target"] = self.target or EACH
        elif given.each:
            own["column"] = [EACH]
        return argparse.Namespace(**vars(given) | own)


def in_batch(
    options: argparse.Namespace,
    single: Callable[..., Any],
    batch: Callable[..., Any],
    rows: "Callable[[Any], pd.DataFrame] | None" = None,
    **more: Any,
) -> Callable[..., Any]:
    """`single`; but among many series, a call that `batch` takes too is left to that.

    `more` are further arguments of `batch`. From its result, `rows` gives as many rows for each
    good series as for any other; by default they are those of `to_frame`.
    """
    if options.turn is None or not options.turn.may_wait:
        return single

    def call(*args: Any, **kwargs: Any) -> Any:
        own, taken = inspect.signature(single), inspect.signature(batch).parameters
        (_, data), *rest = own.bind(*args, **kwargs).arguments.items()
        plain = (type(None), str, bool, int, float)
        arguments = {
            name: value
            for name, value in rest
            if not (isinstance(value, plain) and value == own.parameters[name].default)
        }
        if not arguments.keys() <= taken.keys() or not hasattr(data, "iloc"):
            return single(*args, **kwargs)
        if len(data) > _LONGEST_IN_BATCH:
            return single(*args, **kwargs)
        raise Diversion(Call(batch, data, more | arguments, rows))

    return call
