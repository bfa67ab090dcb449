"""What the caller asked of the reader, and how to name each option in a message."""

import dataclasses
import io
import numbers
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

from bayesjax._runtime.options import flag, one_of, real_number, whole_number

REPEATS = ("refuse", "keep", "first", "last", "min", "max", "mean", "sum")
SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "none": ""}


def _texts(name: str, value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    items = tuple(value) if several else (value,)
    if not all(isinstance(item, str | numbers.Real) and item is not True for item in items):
        raise TypeError(f"{name} must be text, a number or a list of them, not {value!r}.")
    return tuple(str(item).strip() for item in items)


def _mapping(name: str, value: Any, example: str) -> dict[str, Any]:
    if not isinstance(value, Mapping | None):
        raise TypeError(f"{name} must be a dict like {example}, not {value!r}.")
    return {str(key).strip(): item for key, item in (value or {}).items()}


@dataclasses.dataclass
class Request:
    """The options of `read_table`, checked."""

    column: Any = None
    time: Any = None
    missing: Any = None
    repeats: str = "refuse"
    date_format: str | None = None
    decimal: str | None = None
    separator: str | None = None
    header: int | None = None
    sheet: str | None = None
    encoding: str | None = None
    where: Any = None
    by: Any = None
    stack: bool | None = None
    replace: Any = None
    single: bool = False  # one value column is wanted, unless more are named
    as_flags: bool = False
    repeats_given: bool = True  # and not a command's own rule, which must not merge series
    x_repeats: bool = False  # numbers that are not years may repeat, whatever `repeats` says
    inputs: tuple[str, ...] = ()  # columns to come after the values; the time may be among them
    lenient: bool = False  # a series with a cell that is no number is reported, and the rest go on
    blank_is_zero: bool = False  # in the columns of values; NA and codes stay missing

    def __post_init__(self) -> None:
        self.column = _texts("column", self.column)
        self.time = _texts("time", self.time)
        self.missing = _texts("missing", self.missing)
        self.by = _texts("by", self.by)
        where = _mapping("where", self.where, "{'country': 'Chile'}")
        self.where = {name: _texts("where", wanted) for name, wanted in where.items()}
        self.replace = {
            word: real_number(f"The value of {word!r} in {self.name('replace')}", value)
            for word, value in _mapping("replace", self.replace, "{'T': 0}").items()
        }
        if self.stack is not None:
            self.stack = flag("stack", self.stack)
        one_of(f"{self.name('repeats')} rule", self.repeats, REPEATS)
        for name in ("date_format", "decimal", "separator", "sheet", "encoding"):
            if not isinstance(getattr(self, name), str | None):
                raise TypeError(f"{name} must be text, not {getattr(self, name)!r}.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"{self.name('decimal')} must be '.' or ',', not {self.decimal!r}.")
        if self.header is not None:
            self.header = whole_number(self.name("header"), self.header, lowest=0)
        if self.separator is not None:
            self.separator = SEPARATOR_NAMES.get(self.separator, self.separator)
            if len(self.separator) > 1 or self.separator in ('"', "\n", "\r"):
                raise ValueError(
                    f"{self.name('separator')} must be one character such as ';', or 'tab', "
                    f"'space' or 'none', not {self.separator!r}."
                )
        if self.encoding is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), self.encoding)
            except (LookupError, ValueError):
                raise ValueError(
                    f"{self.spell('encoding', self.encoding)} is unknown; give one like cp1251."
                ) from None

    @property
    def words(self) -> tuple[str, ...]:
        """What may stand in place of a number."""
        return (*self.missing, *self.replace)

    @property
    def named(self) -> tuple[str, ...]:
        """Every column that an option names."""
        time = () if self.time == ("none",) else self.time
        return (*self.column, *self.inputs, *time, *self.by, *self.where)

    def name(self, option: str) -> str:
        return "--" + option.replace("_", "-") if self.as_flags else option

    def spell(self, option: str, value: Any = None) -> str:
        """The option as the caller would type it."""
        if not self.as_flags:
            return f"{option}=" if value is None else f"{option}={value!r}"
        if value is None or value is True:
            return self.name(option)
        if isinstance(value, list):
            return " ".join(self.spell(option, item) for item in value)
        if isinstance(value, dict):
            return self.spell(option, [f"{key}={item}" for key, item in value.items()])
        text = shlex.quote(str(value))
        return self.name(option) + ("=" if text[0] == "-" and text[-1].isalpha() else " ") + text
