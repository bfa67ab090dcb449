"""Codes for a missing value, which can be analysed as numbers and so need a warning."""

from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.containers import is_dataset
from bayesjax._data.times import place

_NINES = [float(f"9.{'9' * nines}e{power}") for nines in range(1, 8) for power in range(2, 38)]
_FILL_VALUES = [
    *(10.0**power for power in (10, 15, *range(20, 39))),
    *(9.96921e36, 9.9692e36, 9.969e36, 9.97e36),  # netCDF's default, and as it is printed
    *(3.4e38, 3.40282e38, 3.402823e38, float(np.finfo(np.float32).max)),
    *(32767, 32768, 65535, 2**31, 2**32, 2**63),  # the ends of the integer types
]
_EITHER_SIGN = [99, 99.9, 99.99, *(code for code in _NINES if code != 990), *_FILL_VALUES]
# What agencies and file formats write in place of a missing value, in single precision.
_NEGATIVE_ONLY = [9.9, 9.99, 9.999, 9.9999, 777, 888, 7777, 8888]
USUAL_CODES = np.unique(
    np.array([*_EITHER_SIGN, *(-code for code in _EITHER_SIGN + _NEGATIVE_ONLY)], "f4")
)
_USUAL_SET = frozenset(USUAL_CODES)
# Long rows of nines round to these in single precision, but a value that is exactly one is no code.
_ROUND_NUMBERS = [10.0**power for power in range(3, 20) if 10.0**power not in _FILL_VALUES]
_NEGATIVE, _LEAST, _LARGEST = -9.89, 99, np.finfo(np.float64).max
_FEW = 10  # values, whose range says little of the next one


def _single(values: np.ndarray) -> np.ndarray:
    """Codes have often passed through single precision."""
    with np.errstate(over="ignore"):
        return values.astype(np.float32)


def equal_to_any(values: np.ndarray, codes: Any) -> np.ndarray:
    """Marks the values that are one of the user's codes, as typed or in single precision."""
    codes = np.asarray(codes, float)
    huge = codes[np.abs(codes) > 1e15]  # are typed with few of their digits
    near = (np.abs(values[..., None] / huge - 1) < 1e-5).any(axis=-1)
    return np.isin(values, [*codes, *_single(codes).astype(float)]) | near


def _are_usual_codes(values: np.ndarray) -> np.ndarray:
    single = _single(values)
    nearest = np.searchsorted(USUAL_CODES[:-1], single)
    found, sizes = USUAL_CODES[nearest] == single, np.abs(values)
    if found.any():
        found[found] = ~np.isin(sizes[found], _ROUND_NUMBERS)
    return found | (sizes == _LARGEST)


def may_be_code(value: float) -> bool:
    """False only if `marks_codes` would not mark it, and far quicker."""
    return abs(value) > 1e38 or np.float32(value) in _USUAL_SET


def marks_codes(values: np.ndarray) -> np.ndarray:
    """Marks the usual codes that lie far from the other values, for series along the last axis."""
    suspect = (values >= _LEAST) | (values <= _NEGATIVE)
    if suspect.any():
        suspect[suspect] = _are_usual_codes(values[suspect])
    if not suspect.any():
        return suspect
    others = ~suspect & np.isfinite(values)
    low = np.where(others, values, np.inf).min(axis=-1, keepdims=True)
    high = np.where(others, values, -np.inf).max(axis=-1, keepdims=True)
    count = others.sum(axis=-1, keepdims=True)
    with np.errstate(over="ignore", invalid="ignore"):
        reach = np.maximum(high - low, np.where(count < _FEW, 5 * np.maximum(high, -low), 0))
        beyond = (values > high + reach) | (values < low - reach) | ((values < 0) & (low >= 0))
    return suspect & np.where(count > 0, beyond, (values <= -999) | (values >= 1e20))


def holds_codes(batch: np.ndarray) -> np.ndarray:
    """Marks the series, one a row, that have a code. Their least or greatest value is then one."""
    low, high = (extreme.reduce(batch, None, initial=0) for extreme in (np.fmin, np.fmax))
    if low > _NEGATIVE and high < _LEAST:
        return np.zeros(len(batch), bool)
    ends = [extreme.reduce(batch, axis=1, initial=np.nan) for extreme in (np.fmin, np.fmax)]
    found = np.asarray(_are_usual_codes(np.stack(ends, axis=1)).reshape(len(batch), -1).any(axis=1))
    marks = marks_codes(np.moveaxis(batch[found], 1, -1))
    found[found] = marks.any(axis=tuple(range(1, batch.ndim)))
    return found


def code_text(code: float) -> str:
    return f"{code:.6g}" if abs(code) > 1e15 else f"{code:.10g}" if code % 1 == 0 else f"{code:.7g}"


def code_warning(code: float, where: str = "", *, takes_missing: bool = False) -> str:
    """`takes_missing` is for a function that has the option `missing`."""
    text = code_text(code)
    remedy = (
        "name it with the option"
        if takes_missing
        else ("replace it with NaN, or read its file with")
    )
    return (
        f"The value {text}{where} looks like a code for a missing value; if it is one, {remedy} "
        f"missing={text} (--missing={text})."
    )


def coded_values(
    values: np.ndarray, index: pd.Index, of: str = "", *, takes_missing: bool = False
) -> list[str]:
    """A warning for each likely code. `of` names an input."""
    table = values.reshape(len(values), -1) if values.size else values.reshape(0, 1)
    marks = marks_codes(table.T).T
    codes, firsts = np.unique(table[marks], return_index=True)
    rows, of = np.nonzero(marks)[0][firsts], of and f" of {of}"
    return [
        code_warning(code, f"{of} at {place(index, row)}", takes_missing=takes_missing)
        for row, code in sorted(zip(rows.tolist(), codes.tolist(), strict=True))
    ]


def declared_codes(variable: Any) -> list[float]:
    found = [np.ravel(variable.attrs.get(name, [])) for name in ("_FillValue", "missing_value")]
    codes = np.concatenate([pd.to_numeric(each, errors="coerce") for each in found])
    return codes[~np.isnan(codes)].tolist()


def without_codes(values: np.ndarray, codes: Any) -> np.ndarray:
    return np.where(equal_to_any(values, codes), np.nan, values.astype(float))


def without_declared_codes(values: np.ndarray, data: Any) -> tuple[np.ndarray, list[str]]:
    """NaN for the fill values that the attributes of undecoded xarray data declare."""
    variables = list(data.data_vars.values()) if is_dataset(data) else [data]
    messages = []
    for column, variable in enumerate(variables):
        for name in ("_FillValue", "missing_value"):
            if name not in getattr(variable, "attrs", {}):
                continue
            codes = pd.to_numeric(np.ravel(variable.attrs[name]), errors="coerce")
            marks = equal_to_any(values, codes) if len(codes) else np.False_
            if len(variables) > 1:
                marks = marks & (np.arange(len(variables)) == column)
            if marks.any():
                messages.append(
                    f"The value {code_text(values[marks][0])} is the data's {name}, a code for a "
                    "missing value, and was taken as missing; to have NaN in its place, open the "
                    "file with mask_and_scale=True."
                )
                values = np.where(marks, np.nan, values)
    return values, messages
