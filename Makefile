PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo docs-figures golden test test-long test-checked test-minimums lint install

demo: install  ## Compare four policies as cars pass a mast, and write the report.
	$(BIN)/lte-sim run drive-by --out results/demo --overwrite --report

docs-figures: install  ## Measure the docs' tables and figures again. JOBS="modes winner" picks some.
	$(BIN)/python analysis/regenerate.py $(JOBS)

golden: .venv/with-dev  ## Write the golden runs' tables again, after a change that is meant.
	$(BIN)/python tests/golden/golden_runs.py

test: .venv/with-dev  ## Run the unit, property and golden tests.
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not long"

test-long: .venv/with-dev  ## Run the rest: long statistical checks, cold compilations and clusters.
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m long

# Less optimisation makes the kernels compile sooner.
test-checked: .venv/with-dev  ## Make short runs with Numba's checks of types and bounds on.
	LTE_SIM_CHECKED=1 NUMBA_OPT=1 NUMBA_LOOP_VECTORIZE=0 \
		$(BIN)/pytest -q tests/compiled/test_short_runs.py

test-minimums:  ## Run the tests with every dependency at the minimum that pyproject.toml states.
	$(PYTHON) -m venv --clear build/minimums
	grep -oE '"[a-z][^" ]*>=[0-9.]+' pyproject.toml \
		| sed -E 's/"//; s/(\[.*\])?>=/==/' | sort -u > build/minimums/pins.txt
	build/minimums/bin/python -m pip install -q -c build/minimums/pins.txt -e '.[dev]'
	build/minimums/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/installed

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/with-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[dev]'
	touch $@ .venv/installed

$(BIN)/python:
	$(PYTHON) -m venv .venv
