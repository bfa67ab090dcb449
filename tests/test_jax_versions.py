"""A JAX without the undocumented mark, or without an option, must give the same numbers."""

import re
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import bayesjax as bj
from bayesjax._runtime import versions
from bayesjax._runtime.compiling import SizedJit
from bayesjax._runtime.loops import fused_jit

pytestmark = pytest.mark.newest

PACKAGE = Path(bj.__file__).parent


@pytest.fixture
def lose_mark(monkeypatch):
    def lose(how):
        if how == "import":
            monkeypatch.setitem(sys.modules, "jax.experimental.xla_metadata", None)
        else:
            monkeypatch.setattr(versions, "FIRST_UNTESTED", jax.__version_info__)
        versions.small_call_mark.cache_clear()
        assert versions.small_call_mark() is None

    yield lose
    versions.small_call_mark.cache_clear()


def running_sums(x):
    return jax.lax.scan(lambda total, item: (total + item,) * 2, 0.0, x)[1]


def test_only_the_guard_imports_an_experimental_part_or_asks_the_version():
    pattern = re.compile(r"jax\.(experimental|_src)|import experimental|jax\.__version_info__")
    found = [file for file in PACKAGE.rglob("*.py") if pattern.search(file.read_text("utf-8"))]
    assert found == [Path(versions.__file__)]


@pytest.mark.parametrize("how", ["import", "version"])
def test_a_stream_gives_the_same_numbers_without_the_mark(how, lose_mark, step):
    marked = bj.OnlineDetector("normal").update(step)
    lose_mark(how)
    plain = bj.OnlineDetector("normal").update(step)
    assert plain.log_evidence == pytest.approx(marked.log_evidence, rel=1e-12)
    np.testing.assert_allclose(plain.change_probs, marked.change_probs, atol=1e-12)


def test_the_filter_gives_the_same_numbers_without_the_mark(lose_mark, step):
    marked = bj.detect(step, "normal", method="filter")
    lose_mark("import")
    plain = bj.detect(step, "normal", method="filter")
    assert plain.log_evidence == pytest.approx(marked.log_evidence, rel=1e-12)
    np.testing.assert_allclose(plain.location_probs, marked.location_probs, atol=1e-12)


@pytest.mark.parametrize("compile_", [fused_jit, SizedJit])
def test_an_option_that_xla_has_dropped_is_left_out(compile_, monkeypatch):
    monkeypatch.setitem(versions.WIDE_VECTORS, "xla_no_such_option", True)
    assert compile_(running_sums)(np.arange(4.0)).tolist() == [0, 1, 3, 6]
