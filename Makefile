PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4
# A release may come without a wheel, as heyoka's do, and its source may need libraries that pip cannot bring.
INSTALL := -m pip install -q --prefer-binary

LOWEST := .venv-lowest
LOWEST_EXTRAS := cluster control gas
# Between them, these reach every dependency and each of those extras.
LOWEST_TESTS := tests/analysis/linear/test_linearise.py tests/compiler/test_listing.py \
    tests/files/test_maps.py tests/files/test_measurements.py tests/files/test_results.py tests/files/test_workbooks.py \
    tests/files/test_large_logs.py tests/files/test_long_layout.py tests/files/test_time_axis.py \
    tests/files/test_text.py tests/gases tests/modeling/test_units.py tests/plots/test_analyses.py \
    tests/identification/test_operating_points.py tests/simulation/start tests/simulation/sweep/test_sweep_cluster.py

.PHONY: demo test test-slow test-lowest lint validate bench docs pictures

demo: .venv/has-base
	$(BIN)/surgeline run examples/centrifugal_surge.toml --out out/centrifugal_surge.csv --plot out/centrifugal_surge.png

test: .venv/has-dev
	$(PYTEST) -m "not slow"

test-slow: .venv/has-dev
	$(PYTEST) -m slow

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/surgeline demo $$(mktemp -d $(LOWEST)/demo.XXXXXX)
	$(LOWEST)/bin/python -m pytest -q -m "not slow" $(LOWEST_TESTS)

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: .venv/has-base
	set -e; for solver in native idas; do for cases in validation/cases/*.json; do \
	    $(BIN)/python -m validation $$cases --solver $$solver; done; done

bench: .venv/has-bench
	$(BIN)/python -m benchmarks

docs: .venv/has-docs
	NO_MKDOCS_2_WARNING=1 PATH=$(BIN):$$PATH mkdocs build

pictures: .venv/has-base
	$(BIN)/python docs/pictures.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-base: pyproject.toml | $(BIN)/python
	$(BIN)/python $(INSTALL) -e .
	$(BIN)/python -m compileall -q surgeline
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python $(INSTALL) -e ".[$*]"
	$(BIN)/python -m compileall -q surgeline
	touch $@

$(LOWEST)/installed: pyproject.toml .ci/lowest_versions.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest_versions.py $(LOWEST_EXTRAS) > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python $(INSTALL) --no-compile -r $(LOWEST)/pins.txt -e . hypothesis openpyxl pandas pytest xarray
	touch $@
