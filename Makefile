PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

# For test-versions. A Python is a version, which uv finds or fetches, or the path of one.
PYTHONS := $(shell sed -n 's/.*Python :: \(3\.[0-9]*\)".*/\1/p' pyproject.toml)
OLDEST_PYTHON ?= $(firstword $(PYTHONS))
NEWEST_PYTHON ?= $(lastword $(PYTHONS))
VERSIONS ?= .venv-versions
PYTEST_ARGS ?= -n 2 --dist loadfile
UV := $(VERSIONS)/uv/bin/uv --quiet

.PHONY: replicate test test-slow test-versions test-lowest test-newest lint benchmark

replicate: $(VENV)/.installed
	$(BIN)/entropy-jax replicate all --out results --overwrite

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -m slow

test-versions: test-lowest test-newest

# The lower bounds are resolved first and alone, since the tools of the tests have none.
test-lowest: $(VERSIONS)/uv/bin/uv
	$(UV) venv --allow-existing --python $(OLDEST_PYTHON) $(VERSIONS)/lowest
	$(UV) pip compile --python $(VERSIONS)/lowest --resolution lowest-direct --extra dask \
		pyproject.toml > $(VERSIONS)/lowest.txt
	$(UV) pip install --python $(VERSIONS)/lowest --constraint $(VERSIONS)/lowest.txt --editable '.[dev]'
	$(VERSIONS)/lowest/bin/python -m pytest $(PYTEST_ARGS)

test-newest: $(VERSIONS)/uv/bin/uv
	$(UV) venv --allow-existing --python $(NEWEST_PYTHON) $(VERSIONS)/newest
	$(UV) pip install --python $(VERSIONS)/newest --upgrade --editable '.[dev]'
	$(VERSIONS)/newest/bin/python -m pytest $(PYTEST_ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.installed-dev
	$(BIN)/python -m experiments.benchmarks $(PARTS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ $(VENV)/.installed

$(VERSIONS)/uv/bin/uv:
	$(PYTHON) -m venv $(VERSIONS)/uv
	$(VERSIONS)/uv/bin/python -m pip install --quiet uv
