PYTHON ?= python3
BIN := .venv/bin
FLEETS ?= ../shared/data

.PHONY: install demo test lint docs bench-accuracy bench-read

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev,netcdf]"
	touch $@

demo: install
	env -u WIND_DATA $(BIN)/wind-assets run --lake data_lake

test: lint
	$(BIN)/pytest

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
