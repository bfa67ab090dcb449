PYTHON ?= python3
VENV ?= .venv
MARKS ?= not slow
BIN := $(VENV)/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal
# Python then compiles only the modules that are imported, and each of them once.
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-newest install-newest test-install lint docs benchmark

demo: $(VENV)/.installed
	$(BIN)/bayesjax detect bayesjax/datasets/data/nile.csv --plot nile.png

test: $(VENV)/.installed-test
	$(PYTEST) -m "$(MARKS)"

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
