PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= .venv-lowest

.PHONY: demo test test-slow test-wheel test-git test-lowest lint bench accuracy lock setup

setup: .venv/installed

.venv/installed: pyproject.toml requirements.lock
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	test -x $(BIN)/uv || $(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --requirement requirements.lock
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --editable .
	touch $@

demo: setup
	$(BIN)/twin demo

test: SELECTION = not slow
test-slow: SELECTION = slow
test test-slow: setup
	@sh tests/install-servers.sh
	$(BIN)/python -m compileall -q connectors twin replay  # the tests start the program many times
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "$(SELECTION)"

test-wheel test-git: setup
	$(BIN)/python -m tests.installed $(@:test-%=%)

# The oldest releases that pyproject.toml allows, with tests that use each of them. The tools for testing are as locked.
test-lowest: setup
	@sh tests/install-servers.sh
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST)/bin/python --resolution lowest-direct --only-binary :all: \
		--requirement pyproject.toml --extra cluster
	$(BIN)/uv pip install --quiet --python $(LOWEST)/bin/python --constraint requirements.lock \
		aiosmtpd hypothesis mpmath playwright pytest trustme
	$(BIN)/uv pip install --quiet --python $(LOWEST)/bin/python --no-deps --editable .
	$(LOWEST)/bin/python -m pytest --quiet --disable-warnings @tests/lowest.txt

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	$(BIN)/python benchmarks/micromodel.py
	$(BIN)/python benchmarks/startup.py
	$(BIN)/python benchmarks/archive.py
	$(BIN)/python benchmarks/ingest.py
	$(BIN)/python benchmarks/console.py
	$(BIN)/python benchmarks/sludge_kernel.py
	$(BIN)/python benchmarks/bias_likelihood.py
	$(BIN)/python benchmarks/fit_speed.py
	$(BIN)/python benchmarks/whatif_speed.py
	$(BIN)/python benchmarks/influent_speed.py
	$(BIN)/python benchmarks/calibration_speed.py
	$(BIN)/python benchmarks/long_run.py
	$(BIN)/python benchmarks/nothing_lost.py

accuracy: setup
	$(BIN)/pytest --quiet -s -m figures
	$(BIN)/python benchmarks/ozone_coverage.py
	$(BIN)/python benchmarks/sensor_faults.py
	$(BIN)/python benchmarks/false_assurance.py
	$(BIN)/python benchmarks/real_sensor_alarms.py
	$(BIN)/python benchmarks/real_sensor_alarms.py --tight
	$(BIN)/python benchmarks/sludge_warnings.py
	$(BIN)/python benchmarks/sludge_forecasts.py
	$(BIN)/python benchmarks/sludge_starts.py
	$(BIN)/python benchmarks/sludge_fits.py
	$(BIN)/python benchmarks/sludge_phosphorus.py
	$(BIN)/python benchmarks/whatif_effects.py
	$(BIN)/python benchmarks/calibration_truth.py
	$(BIN)/python benchmarks/calibration_tilburg.py
	$(BIN)/python benchmarks/influent_statistics.py
	$(BIN)/python benchmarks/sewer_forecasts.py
	$(BIN)/python benchmarks/sewer_simulated.py
	$(BIN)/python benchmarks/risk_chapter1.py
	$(BIN)/python benchmarks/bias_paper.py
	$(BIN)/python benchmarks/fit_coverage.py 200 varied
	$(BIN)/python benchmarks/fit_coverage.py 200 1
	$(BIN)/python benchmarks/fit_coverage.py 200 1 bias+tau
	$(BIN)/python benchmarks/tracer_accuracy.py

lock:
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --extra dev --extra cluster \
		--custom-compile-command "make lock" --output-file requirements.lock pyproject.toml
