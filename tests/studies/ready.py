"""One small run of each ready-made study, shared by the tests that need it."""

import contextlib
import functools

import jax
import numpy as np

import bayesjax as bj
from bayesjax.studies._ready.catalogue import ready_made

SIZES = {
    "weibull": (None, 512),
    "noncentral_t": ({"length": 5}, 24),
    "bivariate_t": ({"length": 8, "sweeps": 160}, 16),
    "gev": (None, 128),
    "trend": ({"earlier": 2}, 512),
    "direction": ({"series": 4, "training": 30, "testing": 150, "label": "change"}, 48),
}


@contextlib.contextmanager
def quick_compilation():
    """These runs are so small that optimising them would take most of their time."""
    flag = "jax_disable_most_optimizations"
    before = jax.config.values[flag]
    jax.config.update(flag, True)
    try:
        yield
    finally:
        jax.config.update(flag, before)


def settings(name):
    return ready_made(name).complete(SIZES[name][0] or {})


@functools.cache
@quick_compilation()
def small_study(name):
    """With each replicate's data beside its outputs, so that tests can analyse them again."""
    design = ready_made(name)

    def analyse(data, **cell):
        keyed = isinstance(data, tuple)
        kept = {"data": data[0], "key": jax.random.key_data(data[1])} if keyed else {"data": data}
        return design.analyse(data, **cell) | kept

    options = {"replicates": SIZES[name][1], "static": design.static, "progress": False}
    return bj.run_sweep(design.simulate, analyse, grid=[settings(name)], **options)


def stored_data(row, dtype="float64"):
    values = np.array(row["data"].tolist(), dtype)
    return (
        (values, jax.random.wrap_key_data(row["key"].astype("uint32"))) if "key" in row else values
    )
