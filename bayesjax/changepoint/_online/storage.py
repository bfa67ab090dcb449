"""A detector as a NumPy archive with no pickles. Its entries:

- header: JSON with `format`, `format_version`, the options, the size, and the family's settings
  as given and as in force.
- filtered: the points that the arrays account for: the size, rounded down to a multiple of 16.
- values, times, covariates, trials, exposure: the points since then and 32 before them; during
  the warm-up, all. The header names the covariates.
- logits: the grid, as log odds of a change at one position.
- starts, log_probs, moved: each candidate start; its log probability given each rate; the share
  and the mean distance moved to it.
- statistic_0, ...: each candidate's count, mean and scatter of (value - mean) / noise, with its
  time or lags first; for a regression, its count and the products of its whitened terms and value;
  or its sums: count and total for waits, in units of `rate`; exposure, total and the excess over a
  reference rate for Poisson counts; successes, failures and that excess for the others.
- recent: for each of the last `lag` positions and each rate, the probabilities of the lengths up
  to `lag` of a run that ended there.
- log_evidence, lane_evidence, lane_weights: the log evidence; that given each rate, relative to
  it; each rate's weight.
- alarms.*: the test's fit, moments and scores by start, its pending rows, and the count of alarms.
- labels, label_positions: the labels that later results may need.
"""

import io
import json
import zipfile
import zlib
from collections import OrderedDict
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from bayesjax._data.inputs import Inputs
from bayesjax._math.shapes import Tree
from bayesjax._output.files import Format, write_atomically
from bayesjax.changepoint._online.alarms.monitor import Monitor, Watch, no_watch
from bayesjax.changepoint._online.hazards import LOGITS
from bayesjax.changepoint._online.labels import Labels
from bayesjax.changepoint._online.options import Options, read_options
from bayesjax.changepoint._online.runs import BLOCK, Runs, Slots
from bayesjax.changepoint._online.step import Points
from bayesjax.changepoint._online.stream import Stream, blank, filtered
from bayesjax.families._contract import Family, as_closed_form, resolve_family

_FORMAT = Format("bayesjax.online", 2, "detector", "feed a new detector")
_INPUTS = ("trials", "exposure")
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError)


class State(NamedTuple):
    options: Options
    stream: Stream | None = None
    labels: Labels | None = None
    columns: list[str] | None = None
    watch: Watch | None = None


def _entries(runs: Runs) -> dict[str, Tree]:
    statistics = {f"statistic_{at}": field for at, field in enumerate(runs.slots.statistics)}
    return {
        "filtered": runs.size,
        "starts": runs.slots.starts,
        "log_probs": runs.slots.log_probs,
        "moved": runs.slots.moved,
        "recent": runs.recent,
        "lane_evidence": runs.rate_evidence,
        "lane_weights": runs.rate_weights,
        "log_evidence": runs.log_evidence,
        **statistics,
    }


def _require_like(arrays: dict[str, Tree], like: dict[str, Tree]) -> None:
    for name, expected in like.items():
        if (arrays[name].shape, arrays[name].dtype) != (expected.shape, expected.dtype):
            raise ValueError(f"{name} does not suit the options")


def _watch_entries(watch: Watch) -> dict[str, np.ndarray]:
    return {
        "alarms" + jax.tree_util.keystr(path): np.asarray(leaf)
        for path, leaf in jax.tree.leaves_with_path(watch.monitor._replace(run=watch.run))  # type: ignore[arg-type]
    }


def _watch(options: Options, stream: Stream, arrays: dict[str, np.ndarray]) -> Watch:
    """Format 1 has none, so one begins with the points that the file holds."""
    empty = no_watch(options, stream.points)
    if "alarms.seen" not in arrays:
        return empty.then(stream.points, stream.size)
    like = _watch_entries(empty)
    _require_like(arrays | {"alarms.waiting": arrays["alarms.waiting"][:0]}, like)
    *run, waiting, scaling, seen, raised = (arrays[name] for name in like)
    monitor = Monitor(np.concatenate(run, axis=None), waiting, scaling, int(seen), int(raised))
    return Watch(options, empty.shape, monitor)


def _runs(arrays: dict[str, Tree], like: Runs) -> Runs:
    _require_like(arrays, _entries(like))
    structure = jax.tree.structure(like.slots.statistics)
    fields = [arrays[f"statistic_{at}"] for at in range(len(like.slots.statistics))]
    statistics = jax.tree.unflatten(structure, fields)
    return Runs(
        size=arrays["filtered"],
        slots=Slots(arrays["starts"], statistics, arrays["log_probs"], arrays["moved"]),
        recent=arrays["recent"],
        rate_evidence=arrays["lane_evidence"],
        rate_weights=arrays["lane_weights"],
        log_evidence=arrays["log_evidence"],
    )


def _stored_labels(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    about = {"name": None if index.name is None else str(index.name)}
    if isinstance(index, pd.PeriodIndex):
        return index.asi8, about | {"frequency": index.freqstr}
    if getattr(index, "tz", None) is not None:
        try:
            zone = str(index.tz_convert(str(index.tz)).tz)
        except (KeyError, ValueError):  # a zone with no name that pandas reads
            zone = "UTC"
        return index.tz_convert(None).to_numpy(), about | {"zone": zone}
    return index.to_numpy(str if index.dtype.kind == "O" else None), about


def _loaded_labels(array: np.ndarray, about: dict[str, Any]) -> pd.Index:
    if "frequency" in about:
        return pd.PeriodIndex.from_ordinals(array, freq=about["frequency"], name=about["name"])
    index = pd.Index(array, object if array.dtype.kind == "U" else None, name=about["name"])
    return index.tz_localize("UTC").tz_convert(about["zone"]) if "zone" in about else index


def _settings(family: Family) -> dict[str, Any]:
    """A Custom family's are functions, which `load` is given again."""
    settings = {} if family.name == "custom" else vars(family)
    return {name: x.tolist() if isinstance(x, np.ndarray) else x for name, x in settings.items()}


def write(path: Path, state: State) -> None:
    (family, *_), stream, arrays = state.options, state.stream, {}
    header: dict[str, Any] = _FORMAT.header() | state.options._asdict()
    header |= {"family": family.name, "settings": _settings(family), "columns": state.columns}
    if stream is not None:
        flags = {name: getattr(stream, name) for name in ("warming_up", "guessed", "change_prob")}
        header["stream"] = {"size": stream.size, "settings": _settings(stream.family), **flags}
        values, times, inputs = stream.points
        arrays = {"values": values, "times": times, "logits": LOGITS} | _entries(stream.runs)
        arrays |= {name: getattr(inputs, name) for name in _INPUTS if name in inputs.given}
        if inputs.covariates is not None:
            header["stream"]["covariates"] = list(inputs.covariates)
            arrays["covariates"] = np.stack(list(inputs.covariates.values()))
    if state.watch is not None:
        arrays |= _watch_entries(state.watch.settled)
    if state.labels is not None:
        arrays["labels"], header["labels"] = _stored_labels(state.labels.names)
        arrays["label_positions"] = state.labels.positions
    content = io.BytesIO()
    np.savez_compressed(content, header=np.bytes_(json.dumps(header)), **arrays)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist; make it first.")
    write_atomically(path, content.getbuffer())


def _stream(options: Options, stored: dict[str, Any], arrays: dict[str, np.ndarray]) -> Stream:
    values, times = arrays["values"], arrays["times"]
    covariates = zip(stored.get("covariates", ()), arrays.get("covariates", ()), strict=True)
    points = Points(
        values, times, Inputs(OrderedDict(covariates) or None, *map(arrays.get, _INPUTS))
    )
    family = resolve_family(options.family, **stored["settings"])
    empty = blank(options, as_closed_form(family), points)
    waiting = stored["size"] - arrays["filtered"]
    if not (waiting == stored["size"] % BLOCK and waiting <= len(values) == len(times)):
        raise ValueError("the points do not suit the size")
    stream = empty._replace(
        runs=_runs(arrays, empty.runs),
        size=stored["size"],
        points=points,
        warming_up=stored["warming_up"],
        guessed=stored["guessed"],
        change_prob=stored["change_prob"],
    )
    return filtered(stream, points.part(0, 0))[0]


def _state(header: dict[str, Any], arrays: dict[str, np.ndarray], custom: Family | None) -> State:
    family = custom or type(resolve_family(header["family"]))(**header["settings"])
    options = read_options(
        family, **{key: header[key] for key in Options._fields[1:] if key in header}
    )
    stream = labels = watch = None
    if "stream" in header:
        with jax.enable_x64(True):
            stream = _stream(options, header["stream"], arrays)
        watch = _watch(options, stream, arrays)
    if "labels" in header:
        names = _loaded_labels(arrays["labels"], header["labels"])
        labels = Labels(arrays["label_positions"], names)
    return State(options, stream, labels, header["columns"], watch)


def read(path: Path, custom: Family | None) -> State:
    content = path.read_bytes()
    if not content.startswith(b"PK"):
        raise _FORMAT.foreign(path)
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            if archive.zip.testzip() is not None:
                raise ValueError("a checksum is wrong")
            arrays = dict(archive)
        header = json.loads(arrays["header"].item()) if "header" in arrays else {}
    except _UNREADABLE as error:
        raise _FORMAT.damaged(path, error) from None
    _FORMAT.check(path, header)
    if (header.get("family") == "custom") != (custom is not None):
        remedy = "give the same one as family=" if custom is None else "leave family= out"
        raise ValueError(f"{path} holds a detector of the {header.get('family')} family; {remedy}.")
    try:
        return _state(header, arrays, custom)
    except (ArithmeticError, KeyError, TypeError, ValueError) as error:
        raise _FORMAT.damaged(path, error) from None
