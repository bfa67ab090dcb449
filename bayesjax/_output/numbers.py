"""Numbers as text, with the digits that their uncertainty calls for."""

import math

_MOST_DIGITS = 15


def percent_text(level: float) -> str:
    return f"{100 * level:g}%"


def chance_text(probability: float) -> str:
    if probability > 0.995:
        return ">0.99"
    return "<0.01" if probability < 0.005 else f"{probability:.2f}"


def _digits(value: float, difference: float, fewest: int) -> int:
    """The significant digits of `value` that reach the second digit of `difference`, or nearly."""
    if not 0 < difference < abs(value) < math.inf:
        return fewest
    return int(min(max(2 + math.log10(abs(value) / difference), fewest), _MOST_DIGITS))


def _rounded(value: float, digits: int) -> str:
    """With no exponent below ten million."""
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 7)}g}"


def number_text(value: float, difference: float = math.inf, *, fewest: int = 4) -> str:
    """The `fewest` digits, or as many more as it takes to show that `difference`."""
    return "-" if math.isnan(value) else _rounded(value, _digits(value, difference, fewest))


def interval_text(median: float, lower: float, upper: float) -> str:
    """A median and its interval, with enough digits to tell them apart."""
    if not math.isfinite(median):
        return "unknown"
    digits = _digits(median, (upper - lower) / 10, fewest=3)
    return "{} ({} to {})".format(*(_rounded(value, digits) for value in (median, lower, upper)))


def decimal_text(value: float, width: float) -> str:
    """To the third digit of an interval's width, so that a row's numbers have equal decimals."""
    if width == math.inf:
        return number_text(value, fewest=3)
    if not 1e-6 < width < 1e9:
        return f"{value:.6g}"
    return f"{value:.{max(2 - math.floor(math.log10(width)), 0)}f}"


def error_text(value: float, error: float) -> str:
    """The value to the second digit of its error, which follows in brackets."""
    if math.isnan(value):
        return ""
    if not 0 < error < math.inf:
        return f"{value:.6g}"
    decimals = 1 - math.floor(math.log10(error))
    if abs(decimals) <= 7:
        rounded = (f"{round(part, decimals):,.{max(decimals, 0)}f}" for part in (value, error))
        return "{} ({})".format(*rounded)
    digits = decimals + math.floor(math.log10(max(abs(value), error)))
    return f"{value:.{min(digits, _MOST_DIGITS)}e} ({error:.1e})"
