PYTHON ?= python3
BIN := .venv/bin
FLEETS ?= ../shared/data

.PHONY: install demo test test-faults lint docs bench-accuracy bench-read bench-site-wind bench-speed

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev,dask,netcdf]"
	touch $@

demo: install
	env -u WIND_DATA $(BIN)/wind-assets run --lake data_lake

test: lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal

test-faults: install
	KILLS=20 $(BIN)/pytest --numprocesses 2 wind_assets_tests/test_faults.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/python -m wind_assets.reference docs

bench-accuracy: install
	$(BIN)/python -m benchmarks.accuracy $(FLEETS)

bench-read: install
	$(BIN)/python -m benchmarks.reading

bench-speed: install
	$(BIN)/python -m benchmarks.speed

bench-site-wind: install
	$(BIN)/python -m benchmarks.site_wind $(FLEETS)
