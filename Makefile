# Everything installs into .venv, at the versions in requirements.lock.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock --editable
BENCHMARKS ?= engine service readers trust watch loops process loads episodes oscillations bridges paper faults

.PHONY: run test test-slow compiled lint bench lock

# Flags for `lagwatch serve` go in ARGS, as in: make run ARGS="--port 8080"
run: .venv/.run
	$(BIN)/lagwatch serve --demo $(ARGS)

# Many tests wait for servers, so three processes keep two cores busy.
test: lint compiled
	$(BIN)/python -m pytest --numprocesses 3 --dist loadfile -m "not slow" $(ARGS)

test-slow: compiled
	$(BIN)/python -m pytest --numprocesses 3 --dist loadfile -m slow $(ARGS)

# The code and the kernels are compiled first, so that the test processes don't each do it.
compiled: .venv/.dev
	$(BIN)/python -m compileall -q engine service harness
	$(BIN)/python -c "import lagwatch; lagwatch.warm_up()"

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# One of them: make bench BENCHMARKS=engine
bench: .venv/.bench
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; done

lock: $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --no-annotate --quiet \
		--custom-compile-command "make lock" --output-file requirements.lock

$(BIN)/python:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Lagwatch needs Python 3.11 or later. Name one, as in: make run PYTHON=python3.12')"
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.run: pyproject.toml requirements.lock | $(BIN)/python
	@echo "Installing into .venv, which takes a minute or so."
	$(INSTALL) .
	touch $@

.venv/.dev: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) ".[dev]"
	touch $@ .venv/.run

.venv/.bench: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) ".[dev,bench]"
	touch $@ .venv/.dev .venv/.run
