PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lowest lint docs gallery bench

# Install, then map zinc by the Meuse.
demo: $(VENV)/installed
	$(BIN)/quantfield demo

# Many tests start a new Python, which should not have to compile the sources each time.
test: $(VENV)/installed-test
	$(BIN)/python -m compileall -q src
	$(BIN)/python -m pytest -n 2 --dist loadfile

# Tests that between them reach the dependencies. Only one kills a worker: the oldest Dask leaves it dead.
LOWEST_TESTS ?= tests/cli/test_commands.py tests/cli/test_handing_on.py tests/compiled tests/data \
	tests/io tests/mapping/test_map_files.py tests/mapping/test_on_workers.py::test_tiles tests/sklearn

# Install a wheel beside the lowest version of each dependency that pyproject.toml allows.
lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	grep -oE '"[A-Za-z][][A-Za-z0-9-]*>=[0-9.]+' pyproject.toml \
		| sed -E 's/"|\[.*\]//g; s/>=/==/' > $(VENV)-lowest/constraints.txt
	$(VENV)-lowest/bin/python -m pip install --quiet -c $(VENV)-lowest/constraints.txt ".[test]"
	$(VENV)-lowest/bin/python -m pytest -n 2 --dist loadfile $(LOWEST_TESTS)

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site, from build/site/index.html. A broken link or docstring fails it.
docs: $(VENV)/installed-docs
	$(BIN)/mkdocs build

# Run the gallery's pages, and renew their pictures and printed output.
gallery: $(VENV)/installed-all
	$(BIN)/python -m docs.site.gallery

bench: $(VENV)/installed-bench
	$(BIN)/python -m benchmarks $(JOBS)

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
