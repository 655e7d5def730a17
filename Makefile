PYTHON ?= python3
BIN := .venv/bin
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest
FLEETS ?= ../shared/data

.PHONY: install demo test pytest test-slow test-faults test-load soak fuzz lint docs bench-quick bench-steps bench-feeds bench-study bench-peers bench-accuracy bench-read bench-site-wind bench-weather bench-intraday bench-trading bench-energy bench-speed bench-challengers bench-wakes

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev,dask,grib,netcdf,postgres,s3]"
	touch $@

.venv/foundation: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[foundation]"
	touch $@

demo: install
	env -u WIND_DATA $(BIN)/wind-assets run --lake data_lake

test: install
	$(MAKE) --jobs 2 --output-sync lint pytest

pytest: install
	$(PYTEST) --numprocesses 2 --dist worksteal -m "not slow"

test-slow: .venv/foundation
	$(PYTEST) --numprocesses 2 --dist worksteal -m slow

test-faults: install
	KILLS=20 $(PYTEST) --numprocesses 2 wind_assets_tests/cli/test_faults.py

test-load: install
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.under_load

SEEDS ?= 1 2 3
STRIDE_DAYS ?= 7
soak: $(addprefix soak-,$(SEEDS))

soak-%: install
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.soak --seed $* --stride-days $(STRIDE_DAYS)

fuzz: install
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.fuzz_reading $(wildcard ../shared/inputs)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/python -X utf8 -m wind_assets.settings.reference > docs/settings.md
	$(BIN)/python -X utf8 -m wind_assets.lake.dictionary > docs/data-dictionary.md

bench-quick: install
	$(BIN)/python -m benchmarks.quick $(FLEETS)

bench-steps: install
	$(BIN)/python -m benchmarks.steps $(FLEETS)

bench-feeds: install
	$(BIN)/python -m benchmarks.feeds $(FLEETS)

bench-study: install
	$(BIN)/python -m benchmarks.study $(FLEETS)

# OpenSTEF needs Python 3.12 or later, and so has an environment of its own.
PYTHON_312 ?= python3.12
.venv/openstef/installed:
	$(PYTHON_312) -m venv $(@D)
	$(@D)/bin/pip install --quiet "openstef-models[lgbm,xgb-cpu]==4.7.0" pyarrow
	touch $@

bench-peers: .venv/foundation .venv/openstef/installed
	$(BIN)/python -m benchmarks.peers $(FLEETS) .venv/openstef/bin/python

bench-accuracy: install
	$(BIN)/python -m benchmarks.accuracy $(FLEETS)

bench-challengers: install
	$(BIN)/python -m benchmarks.accuracy $(FLEETS) --challengers --no-yardsticks

# FLORIS has an environment of its own, as it and Dagster need different releases of coloredlogs.
.venv/floris/farm/truth.csv: benchmarks/floris_farm.py
	$(PYTHON) -m venv .venv/floris
	.venv/floris/bin/pip install --quiet floris==4.7
	.venv/floris/bin/python $< $(@D)

bench-wakes: install .venv/floris/farm/truth.csv
	$(BIN)/python -m benchmarks.wakes $(FLEETS) .venv/floris/farm

bench-read: install
	$(BIN)/python -m benchmarks.reading

bench-speed: install
	$(BIN)/python -m benchmarks.speed

bench-site-wind: install
	$(BIN)/python -m benchmarks.site_wind $(FLEETS)

bench-intraday: install
	$(BIN)/python -m benchmarks.intraday $(FLEETS)

bench-weather: install
	$(BIN)/python -m benchmarks.weather $(FLEETS)

bench-trading: install
	$(BIN)/python -m benchmarks.trading $(FLEETS)

# OpenOA needs pandas 2, and so has an environment of its own.
.venv/openoa/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet openoa==3.2
	touch $@

bench-energy: install .venv/openoa/installed
	$(BIN)/python -m benchmarks.energy $(FLEETS) --openoa .venv/openoa/bin/python
