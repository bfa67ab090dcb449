import json
import os
import shlex
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest

import bayesjax as bj
from bayesjax._math.numerics import positive_log, quick_exp
from bayesjax._runtime import extras

pytestmark = pytest.mark.newest

FRESH_PROCESS = """
import json, sys, warnings, jax, pandas, scipy.optimize, scipy.special
before = dict(jax.config.values), list(warnings.filters)
import bayesjax as bj
post = bj.detect(bj.datasets.load("nile"))
assert before == (dict(jax.config.values), list(warnings.filters))
assert not {"numpyro", "matplotlib", "cftime", "xarray"} & set(sys.modules)
print(json.dumps(post.to_dict()))
"""


def test_a_fit_changes_no_global_state_and_ignores_the_x64_flag(x64):
    as_for_users = os.environ | {"XLA_FLAGS": "", "JAX_DISABLE_MOST_OPTIMIZATIONS": "0"}
    command = [sys.executable, "-c", FRESH_PROCESS]
    done = subprocess.run(command, capture_output=True, text=True, env=as_for_users)
    assert done.returncode == 0, done.stderr
    here = bj.detect(bj.datasets.load("nile")).location_probs
    np.testing.assert_allclose(json.loads(done.stdout)["location_probs"], here, atol=1e-12)
    assert jax.config.jax_enable_x64


def test_a_missing_extra_names_its_packages_and_never_bayesjax(monkeypatch):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    monkeypatch.setattr(sys, "executable", "/my env/python")
    for extra in ["arviz", "dask", "sklearn", "xarray"]:
        with pytest.raises(ImportError) as caught:
            extras.import_extra("absent.module", extra=extra, purpose="This")
        python, *words = shlex.split(str(caught.value).partition("install it with: ")[2])
        assert python == sys.executable
        assert words == [
            "-m",
            "pip",
            "install",
            *project["project"]["optional-dependencies"][extra],
        ]
    monkeypatch.setitem(sys.modules, "pip", None)
    with pytest.raises(ImportError, match='uv pip install --python "/my env/python" "distributed'):
        extras.import_extra("absent", extra="dask", purpose="This")


@pytest.mark.parametrize("package", [bj, bj.direction, bj.distributions, bj.studies])
def test_completion_offers_the_public_names_and_no_others(package):
    assert {name for name in dir(package) if not name.startswith("_")} == set(package.__all__)


def test_a_deprecated_call_in_bayesjax_fails_the_tests():
    with pytest.raises(DeprecationWarning):
        warnings.warn_explicit("old", DeprecationWarning, "_fit.py", 1, "bayesjax.trend._fit")


@pytest.mark.optimised  # as users run it: fused multiply-adds save an ulp
def test_the_vectorised_log_equals_numpys(x64):
    rng = np.random.default_rng(0)
    x = np.exp(np.concatenate([rng.uniform(-708, 709, 5000), rng.normal(0, 0.3, 5000), [0, 1e-12]]))
    np.testing.assert_allclose(jax.jit(positive_log)(x), np.log(x), rtol=1e-15)
    assert jax.grad(positive_log)(4.0) == 0.25


def test_the_quick_exponential_equals_numpys(x64):
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(-708, 709, 5000), rng.normal(0, 1, 5000), [np.nan]])
    np.testing.assert_allclose(jax.jit(quick_exp)(x), np.exp(x), rtol=1e-15)
    assert jax.jit(quick_exp)(np.array([0, -709, -1e300, -np.inf])).tolist() == [1, 0, 0, 0]
    assert jax.jit(jax.grad(jax.grad(quick_exp)))(1.0) == pytest.approx(np.e, rel=1e-15)
