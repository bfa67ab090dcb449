"""Run as a module: what the batches compute on each of four CPU devices, at a GPU's widths."""

import json
import sys
from collections import Counter

import jax
import numpy as np

jax.config.update("jax_num_cpu_devices", 4)

import bayesjax as bj  # noqa: E402
from bayesjax.changepoint._exact import driver  # noqa: E402
from bayesjax.extremes._batch import chunks, run  # noqa: E402
from bayesjax.trend import _structural_engine  # noqa: E402


def count(module, name, rows_in):
    """The rows that a compiled function gives, by the device that holds them."""
    function, calls = getattr(module, name), []

    def counting(*arguments, **options):
        result = function(*arguments, **options)
        (device,) = jax.tree.leaves(result)[0].devices()
        calls.append((device.id, rows_in(result)))
        return result

    setattr(module, name, counting)
    return calls


def compare(calls, work):
    spread, rows = work(), Counter()
    for device, size in calls:
        rows[device] += size
    calls.clear()
    with jax.default_device(jax.devices()[2]):
        equal = np.array_equal(work(), spread)
    chosen = sorted({device for device, _ in calls})
    return {"rows": [rows[device] for device in range(4)], "equal": equal, "chosen": chosen}


def changes():
    driver.on_cpu = lambda: False
    calls = count(driver, "_solve_chunk", lambda result: len(result[0].log_evidence))
    batch = np.random.default_rng(0).exponential(size=(9001, 12))
    return compare(calls, lambda: bj.detect_many(batch, "exponential", changes=1).location_probs)


def extremes():
    """The return levels are counted, so they too are found on the devices."""
    chunks.on_cpu = lambda: False
    calls, batch = count(run, "chunk_levels", len), np.random.default_rng(0).gumbel(size=(30, 38))
    return compare(calls, lambda: bj.fit_extremes_many(batch, periods=100).return_levels)


def trends():
    calls = count(_structural_engine, "_posterior", lambda _: 1)
    batch = np.random.default_rng(0).normal(size=(65, 20)).cumsum(axis=1)
    return compare(calls, lambda: bj.fit_trend_many(batch).forecast(steps=2).to_numpy())


if __name__ == "__main__":
    print(json.dumps({"changes": changes, "extremes": extremes, "trends": trends}[sys.argv[1]]()))
