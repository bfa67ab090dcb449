"""Checks on scalar options, with errors that name the option and what it takes."""

import difflib
import math
import numbers
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np


def whole_number(name: str, value: Any, *, lowest: int, highest: int | None = None) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if number < lowest or (highest is not None and number > highest):
        span = f"at least {lowest}" if highest is None else f"from {lowest} to {highest}"
        raise ValueError(f"{name} must be {span}, not {number}.")
    return number


def real_number(name: str, value: Any, *, positive: bool = False, finite: bool = True) -> float:
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if (positive and not number > 0) or (finite and not math.isfinite(number)):
        wanted = " and ".join(["positive"] * positive + ["finite"] * finite)
        raise ValueError(f"{name} must be {wanted}, not {value}.")
    return number


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def random_seed(value: Any) -> int:
    return whole_number("seed", value, lowest=0, highest=2**32 - 1)


def probability(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number between 0 and 1, not {value!r}.")
    if not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    names = list(choices)
    if isinstance(value, str) and value in names:
        return value
    close = difflib.get_close_matches(str(value).lower(), names, n=1)
    guess = f" (did you mean {close[0]!r}?)" if close else ""
    raise ValueError(f"Unknown {name} {value!r}{guess}; choose from {', '.join(names)}.")
