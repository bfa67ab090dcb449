PYTHON ?= python3
VENV ?= .venv
MARKS ?= not slow
BIN := $(VENV)/bin
# Compiling makes and frees millions of small objects; glibc then keeps their memory at hand.
MALLOC := glibc.malloc.hugetlb=1:glibc.malloc.tcache_count=1000:glibc.malloc.top_pad=0x4000000
MALLOC := $(MALLOC):glibc.malloc.mmap_threshold=0x2000000:glibc.malloc.trim_threshold=0x40000000
PYTEST := GLIBC_TUNABLES=$(MALLOC) OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal
INSTALL := $(BIN)/python .ci/install.py --editable
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-newest install-newest test-install lint docs benchmark

demo: $(VENV)/.installed
	$(BIN)/bayesjax detect bayesjax/datasets/data/nile.csv --plot nile.png

# XLA's idle threads would spin on the other worker's core. The slow tests keep them, as users do.
test: $(VENV)/.installed-test
	PJRT_NPROC=1 $(PYTEST) -m "$(MARKS)"

test-slow: $(VENV)/.installed-test
	$(PYTEST) -m slow

# A newer Python brings the newer JAX and ArviZ.
test-newest: GOAL = test MARKS=newest
install-newest: GOAL = $(VENV)-newest/.installed-test
test-newest install-newest:
	@newest=$$($(PYTHON) .ci/newest_python.py) || exit; \
	if [ -z "$$newest" ]; then echo "Skipped: this machine has no Python 3.12 or later."; \
	else $(MAKE) $(GOAL) PYTHON="$$newest" VENV=$(VENV)-newest; fi

test-install: $(VENV)/.installed-test
	$(PYTEST) .ci/test_install.py

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build --strict

benchmark: $(VENV)/.installed-benchmark
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[$*]"
	touch $@
