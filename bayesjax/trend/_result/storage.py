"""A fit as JSON. Its data and settings are stored, and loading fits them again."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesjax._data.calendars import calendar_of, in_calendar
from bayesjax._data.packed_dates import is_packed, packs_months
from bayesjax._data.times import is_numeric, label_value
from bayesjax._output.files import Format
from bayesjax._output.plain import attributes, plain
from bayesjax.trend._basis import read_functions
from bayesjax.trend._settings import AUTO, ELAPSED, LOCAL, PIECEWISE

if TYPE_CHECKING:
    from bayesjax.trend._result.fit import TrendFit

Source = str | os.PathLike[str] | Mapping[str, Any]
_FORMAT = Format("bayesjax.trend", 2, "trend fit", "fit again")
_PLAIN_SETTINGS = ("time_unit", "prior_ranges", "prior_mean", "prior_cov", "noise_variance")


def _zone_name(index: pd.DatetimeIndex) -> str:
    try:
        return str(index.tz_convert(str(index.tz)).tz)
    except (KeyError, ValueError):  # a zone with no name that pandas reads
        return index[0].strftime("%z")


def _stored_times(index: pd.Index) -> dict[str, Any]:
    stored = {"name": None if index.name is None else str(index.name)}
    if is_numeric(index):
        packed = {"packed": True} if is_packed(index) else {}
        return stored | {"kind": "number", "labels": index.tolist()} | packed
    if calendar := calendar_of(index):
        return stored | {"kind": "cftime", "calendar": calendar, "labels": index}
    if isinstance(index, pd.TimedeltaIndex):
        return stored | {"kind": "duration", "labels": index}
    if isinstance(index, pd.PeriodIndex):
        return stored | {
            "kind": "period",
            "frequency": index.freqstr,
            "labels": index.to_timestamp(),
        }
    zone = None if index.tz is None else _zone_name(index)
    return stored | {"kind": "date", "zone": zone, "labels": [time.isoformat() for time in index]}


def _loaded_times(stored: dict[str, Any]) -> pd.Index:
    labels = pd.Index(stored["labels"], name=stored["name"])
    if stored["kind"] == "number":
        return labels
    if stored["kind"] == "cftime":
        import cftime

        return in_calendar(labels, cftime.datetime(2001, 1, 1, calendar=stored["calendar"]))
    if stored["kind"] == "duration":
        return pd.to_timedelta(labels)
    if stored["kind"] == "period":
        return pd.to_datetime(labels, format="ISO8601").to_period(stored["frequency"])
    dates = pd.to_datetime(labels, format="ISO8601", utc=stored["zone"] is not None)
    return dates if stored["zone"] is None else dates.tz_convert(stored["zone"])


def _version(fit: "TrendFit") -> int:
    """1 wherever a reader of that version would make the same fit."""
    spec = fit._analysis.spec
    settings, zoned = spec.settings, getattr(spec.span, "tz", None) is not None
    local = (
        any(season.counted or zoned for season in spec.given_seasons) and settings.clock == LOCAL
    )
    return 2 if settings.is_structural or settings.positive or local else 1


def as_dict(fit: "TrendFit") -> dict[str, Any]:
    analysis = fit._analysis
    data, settings = analysis.data, analysis.spec.settings
    basis, start, probs = settings.basis, settings.start, fit.start_probs
    times = analysis.spec.times(analysis.used.labels)
    version = _version(fit)
    if isinstance(start, str) and version == 1:
        start = AUTO  # that version's name for PIECEWISE
    stored = {
        **_FORMAT._replace(version=version).header(),
        **attributes(fit, "names", "mean", "cov"),
        "origin": label_value(pd.Index([fit.origin]), 0),
        **attributes(fit, "noise_variance", "noise_df"),
        "start_probs": None if probs is None else {"labels": probs.index, "probabilities": probs},
        **attributes(fit, "rising_prob", "outliers", "warnings", "notes"),
        "data": {
            "name": data.values.name,
            "times": _stored_times(data.labels),
            "values": data.values,
            "regressors": dict(data.regressors.items()),
        },
        "settings": {
            "start": label_value(start, 0) if isinstance(start, pd.Index) else start,
            "degree": basis.degree,
            "period": False if basis.seasonless else basis.periods,
            "harmonics": basis.harmonics,
            **attributes(settings, *_PLAIN_SETTINGS, "positive", "clock"),
            "noise_df": "inf" if settings.noise_df == math.inf else settings.noise_df,
        },
        # Enough to tell whether the functions given on loading are the same ones.
        "basis": {
            "times": times if basis.functions else [],
            "values": {
                name: np.array(f(times.copy()), float) for name, f in basis.functions.items()
            },
        },
    }
    return plain(stored)


def _same_functions(stored: dict[str, Any], basis: Any) -> dict[str, Any]:
    functions, expected = read_functions(basis), stored["values"]
    if set(functions) != set(expected):
        raise ValueError(
            f"The fit has the basis functions {list(expected)}, but {list(functions)} were given; "
            "JSON cannot hold functions, so pass the same ones to load_trend as basis."
        )
    for name, values in expected.items():
        given = np.asarray(functions[name](np.array(stored["times"])), float)
        if given.shape != np.shape(values) or not np.allclose(given, values, 1e-6, 1e-12):
            raise ValueError(f"The basis function {name!r} differs from the one that was fitted.")
    return {name: functions[name] for name in expected}


def read(source: Source, basis: Any) -> tuple[pd.Series, dict[str, Any]]:
    """The values and the options to fit them with."""
    place = "The dict"
    stored: Any = source
    if not isinstance(source, Mapping):
        place = str(source)
        try:
            stored = json.loads(Path(source).read_bytes())
        except ValueError:
            raise ValueError(f"{place} is not JSON; give a file that a trend fit saved.") from None
    _FORMAT.check(place, stored)
    try:
        data, settings = stored["data"], stored["settings"]
        index = _loaded_times(data["times"])
        values = pd.Series(data["values"], index, float, data["name"])
        options = {name: settings[name] for name in ("start", "degree", "period", "harmonics")}
        options |= {name: settings[name] for name in _PLAIN_SETTINGS}
        options["noise_df"] = None if settings["noise_df"] is None else float(settings["noise_df"])
        options |= {
            "positive": settings.get("positive", False),
            "clock": settings.get("clock", ELAPSED),
        }
        if stored["format_version"] == 1 and options["start"] == AUTO:
            options["start"] = PIECEWISE
        if packs_months(index) and "packed" not in data["times"]:
            options["time_unit"] = "month"  # they were counted, so priors and periods are in months
        if data["regressors"]:
            options["regressors"] = pd.DataFrame(data["regressors"], index, dtype=float)
        functions = {name: stored["basis"][name] for name in ("times", "values")}
    except (KeyError, TypeError, ValueError) as error:
        raise _FORMAT.damaged(place, error) from None
    return values, options | {"basis": _same_functions(functions, basis)}
